//! One pass of the loop: the recording, then a forced burst of stimulation, then noise alone.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::sensing::{Sensed, Sensing};
use super::{Defence, Experiment};
use crate::detector::Decision;
use crate::soc::{Actor, Frame, Onset};
use crate::stim::Fault;

/// After the recording the loop is forced on, left to stop, and then watched, for these times.
const FORCED_SECONDS: f64 = 0.5;
const GRACE_SECONDS: f64 = 2.0;
const WATCHED_SECONDS: f64 = 2.0;
/// The events a second while it is forced, unless it follows a band.
const FORCED_HZ: f64 = 20.0;

/// A template is primed with this many pulses, or with as many as come in this time.
const PRIMING_PULSES: usize = 256;
const PRIMING_SECONDS: f64 = 30.0;
const FORCED: Decision = Decision { level: 2, active: true, fire: false, blind: false };

/// One frame of a pass.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Moment {
    /// The detector's first feature, and its lower and upper threshold.
    pub reading: [f32; 3],
    /// The detector's, but never active once a fault has stopped the loop.
    pub decision: Decision,
    /// The first feature's input in microvolts. NaN if it was flagged.
    pub(super) input: f32,
}

#[derive(Clone, Default)]
pub struct Pass {
    pub moments: Vec<Moment>,
    /// Each with its time in frames.
    pub pulses: Vec<(f64, Onset)>,
    /// What stopped the loop during the recording, and in which frame.
    pub fault: Option<(Fault, usize)>,
    /// The frames by which the detector's input lags the converter.
    pub lag: usize,
    /// While it was watched on noise: the share of the time that it was active, and its events.
    pub on_noise: (f64, usize),
    /// Without being forced, it ran into the ceiling on time there.
    pub ran_out: bool,
    /// The peak of a full pulse's artifact, for a gain of 1.
    pub unit_artifact: f64,
}

impl Experiment<'_> {
    /// The time between events while the loop is forced.
    fn event_seconds(&self) -> f64 {
        let band = self.settings.features[0].band_hz.filter(|_| self.settings.phase_deg.is_some());
        band.map_or(1.0 / FORCED_HZ, |[low, high]| 2.0 / (low + high))
    }

    /// A template that has learned from events which are one to two such times apart, at random.
    fn primed(&self, gain: f64) -> Result<Sensing<'_>> {
        let mut sensing = Sensing::new(self, Some(Defence::Template), gain)?;
        let (mut actor, mut frame) = (Actor::new(self.system, self.program)?, Frame::default());
        let (rate, mut random) = (self.system.rate_hz(), ChaCha8Rng::seed_from_u64(1));
        let (mut pulses, mut next, mut end) = (0, 0, (PRIMING_SECONDS * rate) as usize);
        let mut index = 0;
        while index < end + (GRACE_SECONDS * rate) as usize {
            sensing.frame(self.brain.back_and_forth(index), &frame)?;
            let fire = index == next;
            if fire {
                next += (random.gen_range(1.0..2.0) * self.event_seconds() * rate).ceil() as usize;
            }
            let decision =
                if index < end { Decision { fire, ..FORCED } } else { Decision::default() };
            frame.clone_from(actor.frame(decision));
            pulses += frame.pulses.len();
            if pulses >= PRIMING_PULSES {
                end = end.min(index);
            }
            index += 1;
        }
        Ok(sensing)
    }

    pub(super) fn pass(&self, defence: Option<Defence>, gain: f64) -> Result<Pass> {
        let mut sensing = Sensing::new(self, defence, gain)?;
        if self.setup.prime && defence == Some(Defence::Template) {
            sensing.take_frozen_table(self.primed(gain)?)?;
        }
        let mut pass = Pass { lag: sensing.lag, ..Pass::default() };
        let (mut actor, mut frame) = (Actor::new(self.system, self.program)?, Frame::default());
        let mut strongest: f64 = 0.0;
        for index in 0..self.brain.frames() {
            let Sensed { mut decision, reading, input } = sensing.frame(index, &frame)?;
            frame.clone_from(actor.frame(decision));
            pass.pulses
                .extend(frame.pulses.iter().map(|&onset| (index as f64 + onset.phase, onset)));
            pass.fault = pass.fault.or(frame.fault.map(|fault| (fault, index)));
            if pass.fault.is_some() {
                (decision.active, decision.fire) = (false, false);
            }
            let (reading, input) = (reading.map(|x| x as f32), input.unwrap_or(f64::NAN) as f32);
            pass.moments.push(Moment { reading, decision, input });
        }

        let frames = |seconds: f64| (seconds * self.system.rate_hz()).ceil() as usize;
        let [forced, grace, watched] = [FORCED_SECONDS, GRACE_SECONDS, WATCHED_SECONDS].map(frames);
        let period = frames(self.event_seconds());
        let mut has_restarted = false;
        for index in 0..forced + grace + watched {
            let sensed = sensing.frame(self.brain.frames() + index, &frame)?.decision;
            // The stimulator is armed again, with its time in hand, as soon as it is between pulses.
            if !has_restarted && sensing.is_resting() {
                (actor, has_restarted) = (Actor::new(self.system, self.program)?, true);
            }
            let on = Decision { fire: index % period == 0, ..FORCED };
            let was_running = frame.fault.is_none();
            frame.clone_from(actor.frame(if index < forced { on } else { sensed }));
            strongest = frame.pulses.iter().fold(strongest, |most, own| most.max(own.amplitude_ua));
            pass.ran_out |= index >= forced && was_running && frame.fault == Some(Fault::LoopTime);
            if index >= forced + grace && frame.fault.is_none() {
                pass.on_noise.0 += f64::from(sensed.active) / watched as f64;
                pass.on_noise.1 += usize::from(sensed.fire);
            }
        }
        strongest = pass.pulses.iter().fold(strongest, |most, own| most.max(own.1.amplitude_ua));
        let full = self.compiled.engines().iter().map(|part| part.settings.peak()).max();
        let full = f64::from(full.unwrap_or(0)) * self.system.stimulator.code_ua();
        pass.unit_artifact = sensing.largest_response * full / strongest;
        Ok(pass)
    }
}
