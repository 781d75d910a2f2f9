//! How a recording is joined to a core.

use std::ops::Range;

use stimcore_signals::audit::Warning;

use super::Scale;
use crate::flags::{CLIPPED, HELD};
use crate::framework::model::Pulse;

/// How values become codes.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Coding {
    /// To the nearest, but for the float engine.
    #[default]
    Rounded,
    /// With their fractions.
    Exact,
    /// They must be codes already. These are the lanes' names in the error.
    Raw(Vec<String>),
}

/// How a recording is joined to a core. A lane is a channel of the core.
#[derive(Clone, Debug, Default)]
pub struct Wiring {
    /// The recording's column and the scale of each lane.
    pub inputs: Vec<(usize, Scale)>,
    /// Lanes after those, which are given mid-scale.
    pub spare_lanes: usize,
    /// The lane and the scale of each output channel.
    pub outputs: Vec<(usize, Scale)>,
    pub coding: Coding,
    /// The output's unit, if it is not the input's.
    pub unit: Option<String>,
    /// Each pulse with the first frame after it, in order. That may be before the start.
    pub pulses: Vec<(i64, Pulse)>,
    /// The frames taken while sensing was off, in order.
    pub blanked: Vec<Range<usize>>,
    /// The output is meant to be kept at the core's own rate.
    pub decimates: bool,
    /// The core first learns from the whole recording, and is then given this many held frames,
    /// in which to forget its end.
    pub priming: Option<usize>,
    /// Before all else the core is given these frames, to train on, and then this many held ones.
    pub lead_in: Option<(Range<usize>, usize)>,
    /// For each lane, whose missing samples then go in as held too, or for none.
    pub faults: Vec<Faults>,
    /// The outputs, as indices into `outputs`, that are their input to the last digit and have no
    /// flag but that of training.
    pub verbatim: Vec<usize>,
    /// For the audit: as in a [`Remit`](super::Remit).
    pub references: Vec<Option<usize>>,
    pub window: Option<Range<isize>>,
    pub inner_warnings: Option<Vec<Warning>>,
}

impl Wiring {
    /// A lane for each column, which goes in and comes out on its scale.
    pub fn straight(columns: &[usize], scales: impl IntoIterator<Item = Scale>) -> Self {
        let inputs: Vec<_> = columns.iter().copied().zip(scales).collect();
        let outputs = inputs.iter().map(|input| input.1).enumerate().collect();
        Self { inputs, outputs, ..Self::default() }
    }
}

/// The samples of one lane that go in flagged.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    /// The frames that are no measurements, in order and without overlap.
    pub held: Vec<Range<usize>>,
    /// The values at which the recorder clipped.
    pub rails: Vec<f64>,
}

impl Faults {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.held.is_empty() && self.rails.is_empty()
    }

    pub(super) fn flags(&self, frame: usize, value: f64) -> u8 {
        let next = self.held.get(self.held.partition_point(|span| span.end <= frame));
        let is_held = next.is_some_and(|span| span.start <= frame);
        (HELD * u8::from(is_held)) | (CLIPPED * u8::from(self.rails.contains(&value)))
    }
}
