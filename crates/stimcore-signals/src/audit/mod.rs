//! Judges a canceller's work with no truth at hand, as a recording streams by.
//!
//! ```
//! use stimcore_signals::audit::{Audit, Kind, Method, Setup};
//! use stimcore_signals::recording::Source;
//! use stimcore_signals::tissue::{Pattern, Scene};
//!
//! let made = Scene { pattern: Pattern::Off, ..Scene::default() }.record();
//! let mut audit = Audit::new(made.recording.info(), Setup::new(Method::Periodic, vec![0]));
//! let doubled: Vec<f64> = made.recording.column(0).iter().map(|x| 2.0 * x).collect();
//! audit.push(made.recording.frames(), &doubled, &vec![0; doubled.len()]);
//! assert!(audit.finish().warnings.iter().any(|warning| warning.kind == Kind::Worse));
//! ```

mod ends;
mod events;
mod holds;
mod leak;
mod remains;
mod segment;
mod sizes;
mod spectra;
mod warnings;

use std::ops::Range;

use self::ends::Ends;
use self::events::Events;
use self::holds::Holds;
use self::leak::Leak;
use self::remains::Remains;
use self::segment::Segment;
use self::sizes::Sizes;
use self::spectra::{Spectra, Transform};
pub use self::warnings::{Kind, Warning};
use crate::recording::{Channel, Info};

/// Long enough to resolve the space between the lines of slow stimulation.
const SEGMENT_SECONDS: f64 = 2.0;
const SEGMENT_SAMPLES: std::ops::RangeInclusive<usize> = 256..=16384;
/// The most samples in a segment over all channels, which bounds the memory.
const MOST_SAMPLES: usize = 1 << 19;
/// A longer recording has the spectra of only this many segments taken, evenly spread.
const MOST_SPECTRA: usize = 256;

/// What kind of core ran. It decides what can go wrong, and what a user can try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// It cancels artifacts with a reference channel.
    Blind,
    /// It subtracts a template after each pulse.
    Triggered,
    /// It replaces the samples after each pulse, and flags them.
    Blanking,
    /// It subtracts a waveform that repeats.
    Periodic,
    /// It corrects raw codes. Only sizes and flags are counted.
    Calibrated,
    /// Anything else that is no canceller. Only sizes and flags are counted.
    Filter,
}

impl Method {
    /// Whether it is meant to remove artifacts and leave the rest.
    pub fn cancels(self) -> bool {
        !matches!(self, Self::Calibrated | Self::Filter)
    }
}

/// What the audit is told of a run. Channels are indices into the recording.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// What ran.
    pub method: Method,
    /// The channels that were put out, in order.
    pub channels: Vec<usize>,
    /// The reference of each of those, for a blind canceller.
    pub references: Vec<Option<usize>>,
    /// The pulses' times in ascending order, as sample indices from the first frame pushed.
    pub pulses: Vec<f64>,
    /// The samples that a template covers, counted from the first after each pulse's time.
    pub window: Option<Range<isize>>,
    /// The outputs that are meant to be left as they are, as indices into `channels`.
    pub spared: Vec<usize>,
}

impl Setup {
    /// A run of which nothing else is known.
    pub fn new(method: Method, channels: Vec<usize>) -> Self {
        let (references, pulses, window, spared) = Default::default();
        Self { method, channels, references, pulses, window, spared }
    }
}

/// What happened to one channel. Sizes are RMS values in the channel's unit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figures {
    /// Its index in the recording.
    pub channel: usize,
    /// The input's size about its mean.
    pub before: f64,
    /// The output's.
    pub after: f64,
    /// The fall in decibels of the signal, of its steps between samples, or of its steep or
    /// abrupt steps alone, whichever fell most. Those show rare pulses, even beside a response.
    pub reduction: f64,
    /// What still looks like artifact in the output: spectral lines or steep steps. Hum and
    /// spikes count too, and noise stimulation does not, so compare it between runs on one input.
    pub residual: f64,
    /// The change to what is not artifact. For periodic stimulation it is measured between the
    /// lines. Otherwise it is a lower bound.
    pub disturbance: f64,
    /// Samples that were held or blanked.
    pub held: usize,
    /// Samples that were clipped.
    pub clipped: usize,
    /// Samples that passed while the core trained.
    pub training: usize,
    /// Samples that had no value.
    pub missing: usize,
}

/// The result of an audit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Findings {
    /// The frames that were pushed.
    pub samples: usize,
    /// For each channel that was put out.
    pub figures: Vec<Figures>,
    /// At most one of each kind, the gravest first.
    pub warnings: Vec<Warning>,
}

/// All that is gathered about one channel.
struct Evidence {
    channel: usize,
    reference: Option<usize>,
    is_spared: bool,
    segment: Segment,
    sizes: Sizes,
    events: Events,
    holds: Holds,
    remains: Remains,
    ends: Ends,
    leak: Leak,
    spectra: Spectra,
}

/// Takes each block of a run, in bounded memory, and then says what was done.
pub struct Audit {
    method: Method,
    rate: Option<f64>,
    channels: Vec<Channel>,
    /// The stretches that templates cover, none touching another, and the samples of a template.
    windows: Vec<Range<usize>>,
    taps: usize,
    evidence: Vec<Evidence>,
    transform: Transform,
    /// The samples in a segment, and the segments from one spectrum to the next.
    length: usize,
    stride: usize,
    position: usize,
}

impl Audit {
    /// `info` describes the input, with all its channels, and about as many samples as will come.
    ///
    /// # Panics
    /// If `setup` names a channel that `info` lacks, at the first push.
    pub fn new(info: &Info, setup: Setup) -> Self {
        let wanted = info.rate.map_or(4096, |rate| (SEGMENT_SECONDS * rate * 1.5) as usize);
        let length = wanted.min(info.samples / 8).min(MOST_SAMPLES / setup.channels.len().max(1));
        let length = 1 << length.clamp(*SEGMENT_SAMPLES.start(), *SEGMENT_SAMPLES.end()).ilog2();
        let evidence = |(index, &channel): (usize, &usize)| Evidence {
            channel,
            reference: setup.references.get(index).copied().flatten(),
            is_spared: setup.spared.contains(&index),
            segment: Segment::default(),
            sizes: Sizes::default(),
            events: Events::new(info.rate),
            holds: Holds::new(info.rate),
            remains: Remains::default(),
            ends: Ends::default(),
            leak: Leak::new(info.rate),
            spectra: Spectra::default(),
        };
        Self {
            method: setup.method,
            rate: info.rate,
            channels: info.channels.clone(),
            taps: setup.window.as_ref().map_or(0, |window| window.len()).max(1),
            windows: setup.window.map_or_else(Vec::new, |w| ends::merged(&setup.pulses, w)),
            evidence: setup.channels.iter().enumerate().map(evidence).collect(),
            transform: Transform::new(length),
            length,
            stride: (info.samples / length).div_ceil(MOST_SPECTRA).max(1),
            position: 0,
        }
    }

    /// Takes whole frames: `input` with all the recording's channels, and `output` and its
    /// `flags` with those that were put out. A missing value is NaN. The flags are those of a
    /// stream: 1 held, 2 clipped, 4 blanked, 8 training.
    ///
    /// # Panics
    /// If the three do not hold the same number of frames.
    pub fn push(&mut self, input: &[f64], output: &[f64], flags: &[u8]) {
        let (width, outputs) = (self.channels.len(), self.evidence.len());
        let frames = input.len() / width;
        assert!(output.len() == frames * outputs && flags.len() == output.len(), "frames differ");
        let mut done = 0;
        while done < frames {
            let count = (frames - done).min(self.length - self.position % self.length);
            for (index, evidence) in self.evidence.iter_mut().enumerate() {
                let Evidence { channel, reference, segment, .. } = evidence;
                for frame in done..done + count {
                    let n = frame * outputs + index;
                    segment.push(input[frame * width + *channel], output[n], flags[n]);
                    if let Some(reference) = reference {
                        segment.push_reference(input[frame * width + *reference]);
                    }
                }
            }
            done += count;
            self.position += count;
            if self.position.is_multiple_of(self.length) {
                self.examine();
            }
        }
    }

    fn examine(&mut self) {
        let whole = self.position.is_multiple_of(self.length);
        let takes_spectra = whole && (self.position / self.length).is_multiple_of(self.stride);
        for evidence in &mut self.evidence {
            let Evidence { segment, sizes, events, holds, remains, ends, leak, spectra, .. } =
                evidence;
            let scale = segment.scale();
            sizes.add(segment, scale);
            if self.method.cancels() {
                events.add(segment, scale);
                leak.add(segment, scale);
                remains.add(segment, scale, evidence.is_spared);
                match self.method {
                    Method::Blind | Method::Periodic => holds.add(segment, scale),
                    Method::Blanking => ends.add_flagged(segment),
                    _ => ends.add_windows(segment, &self.windows, self.taps),
                }
                if takes_spectra {
                    spectra.add(segment, scale, &self.transform);
                }
            }
            segment.advance();
        }
    }

    /// The figures and the warnings.
    pub fn finish(mut self) -> Findings {
        if !self.position.is_multiple_of(self.length) {
            self.examine();
        }
        let figures = self.evidence.iter().map(|evidence| evidence.figures(self.position));
        let figures: Vec<_> = figures.collect();
        Findings { samples: self.position, warnings: warnings::all(&self, &figures), figures }
    }
}

impl Evidence {
    fn figures(&self, samples: usize) -> Figures {
        let Sizes { held, clipped, training, missing, .. } = self.sizes;
        let [before, after] = self.sizes.levels();
        // A stand-in is wrong by a step of the signal at least.
        let stand_ins = self.sizes.usual().step.powi(2) * held as f64 / samples.max(1) as f64;
        Figures {
            channel: self.channel,
            before,
            after,
            reduction: self.sizes.reduction(),
            residual: self.spectra.line_power().max(self.sizes.steep_power()).abs().sqrt(),
            disturbance: self.spectra.disturbance().max(stand_ins).abs().sqrt(),
            held,
            clipped,
            training,
            missing,
        }
    }
}
