//! Where a sample lies after the trigger. Both models use this.

use super::Params;
use super::params::POSITION;

/// One pulse of the stimulator.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pulse {
    /// Its time after the last sample, in steps of 2^-`phase_bits` of a sample period.
    pub phase: i64,
    /// The commanded amplitude. A pulse of 0 is ignored, unless `amplitude_bits` is 0. It may be
    /// negative with `signed_amplitude`.
    pub amplitude: i64,
}

/// The place of one sample in the table.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub own: usize,
    /// The entries just before and after it in time, where the table has them.
    pub earlier: Option<usize>,
    pub later: Option<usize>,
    /// How far into its entry the sample lies.
    pub position: i64,
    /// The pulse's size, and its polarity as 1 or -1.
    pub amplitude: i64,
    pub sign: i64,
    pub is_first_tap: bool,
}

/// The pins of a trigger.
#[derive(Clone, Copy)]
struct Trigger {
    table: usize,
    phase: i64,
    amplitude: i64,
    sign: i64,
}

#[derive(Clone, Default)]
pub(super) struct Window {
    armed: Option<Trigger>,
    /// The pulse under way, and the samples since it.
    open: Option<(Trigger, usize)>,
    mid_frame: bool,
}

impl Window {
    pub fn trigger(&mut self, params: &Params, table: usize, Pulse { phase, amplitude }: Pulse) {
        let sign = if params.signed_amplitude && amplitude < 0 { -1 } else { 1 };
        let size = amplitude.wrapping_mul(sign) & params.full_amplitude();
        let amplitude = if params.scales() { size } else { 1 };
        if amplitude > 0 {
            self.armed = Some(Trigger { table: table % params.tables, phase, amplitude, sign });
        }
    }

    /// Moves on to the next sample, which ends its frame if `last`.
    pub fn advance(&mut self, params: &Params, last: bool) -> Option<Place> {
        let started = self.armed.take_if(|_| !self.mid_frame).map(|pulse| (pulse, 0));
        let continued = self.open.map(|(pulse, samples)| (pulse, samples + 1));
        self.open = started.or(continued).filter(|open| open.1 < params.window_samples());
        self.mid_frame = !last;

        let (pulse, samples) = self.open?;
        let (tap, channel) = (samples / params.channels, samples % params.channels);
        // The later the pulse, the younger its artifact at the next sample.
        let age = !pulse.phase & ((1 << params.phase_bits) - 1);
        let step = tap * params.phases + (age >> params.offset_bits()) as usize;
        let first = (pulse.table * params.channels + channel) * params.taps * params.phases;
        let entry = |step: usize| first + step;
        Some(Place {
            own: entry(step),
            earlier: step.checked_sub(1).map(entry),
            later: (step + 1 < params.taps * params.phases).then(|| entry(step + 1)),
            position: POSITION.wrap(age << (POSITION.width - params.offset_bits())),
            amplitude: pulse.amplitude,
            sign: pulse.sign,
            is_first_tap: tap == 0,
        })
    }
}

impl Place {
    /// The learned entry to draw a line through, and which side it is on: -1 or 1. It is the one
    /// on the sample's side of its own entry's mean position if that is learned, else the other.
    pub fn neighbour(&self, early: bool, learned: impl Fn(usize) -> bool) -> Option<(usize, i64)> {
        let [earlier, later] = [(self.earlier, -1), (self.later, 1)]
            .map(|(entry, side)| entry.filter(|&entry| learned(entry)).map(|entry| (entry, side)));
        if early { earlier.or(later) } else { later.or(earlier) }
    }
}

/// What one channel was doing before the pulse.
#[derive(Clone, Copy, Default)]
pub(super) struct Baseline<T> {
    /// The last output without a flag.
    pub last: Option<T>,
    /// What `last` was when the pulse began.
    pub before_pulse: Option<T>,
}

/// The artifact at one channel's last sample. It is zero if no pulse covered that.
#[derive(Clone, Copy, Default)]
pub(super) struct Tails<T> {
    /// What the pulses before the newest left.
    pub earlier: T,
    /// The same with the newest.
    pub all: T,
}

impl<T: Copy> Tails<T> {
    /// The part of it that the sample at `place` has from earlier pulses, before it decays.
    pub fn inherited(&self, place: &Place) -> T {
        if place.is_first_tap { self.all } else { self.earlier }
    }
}
