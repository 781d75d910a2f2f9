//! The core as a system and the test bench take it.

use anyhow::Result;
use stimcore_hdl::registers::{self, Bus};
use stimcore_signals::recording::Source;

use super::decision::{Comparison, Decider, Judge, Step};
use super::fixed::Fixed;
use super::golden::Golden;
use super::registers::{
    COMMAND, Config, FEATURES, FULL_SCALE_BITS, FeatureConfig, Measure, READING, STATE, STATUS,
    base,
};
use super::{Decision, Params};
use crate::design::{Core, Design};
use crate::framework::model::{Beat, RegisterFile, StreamCore, StreamModel};
use crate::replay::{Fit, Request};

/// A sample's full scale in the registers `value` and `baseline`.
pub const READING_FULL_SCALE: f64 = (1 << (FULL_SCALE_BITS + READING.width - STATE.width)) as f64;

impl StreamCore for Params {
    fn fixed_model(&self) -> Box<dyn StreamModel> {
        Box::new(Streamed::<Fixed>::new(self))
    }

    fn golden_model(&self) -> Box<dyn StreamModel> {
        Box::new(Streamed::<Golden>::new(self))
    }

    fn fit(&self, _: &Design, _: &mut dyn Source, _: &Request) -> Result<Fit> {
        anyhow::bail!(
            "a detector changes no sample; detector::Replay gives its features and events"
        )
    }

    fn restart(&self, bus: &mut dyn Bus) -> Result<u64> {
        bus.write(COMMAND, 1).map(|()| 0)
    }
}

/// The filters of one feature, in either model. Values are shares of full scale.
pub trait Tracker: Clone + Default {
    fn track(&mut self, config: &FeatureConfig, x: f64, step: Step) -> Comparison;
    fn value_and_baseline(&self) -> [f64; 2];
}

#[derive(Clone, Default)]
struct Watched<T> {
    tracker: T,
    judge: Judge,
}

/// A model behind the core's streams and registers.
pub struct Streamed<T> {
    full_scale: f64,
    registers: RegisterFile,
    config: Config,
    /// This frame's good samples of each feature's two channels.
    samples: [[Option<f64>; 2]; FEATURES],
    features: [Watched<T>; FEATURES],
    decider: Decider,
    restarting: bool,
    pub decision: Decision,
}

impl<T: Tracker> Streamed<T> {
    pub fn new(params: &Params) -> Self {
        Self {
            full_scale: f64::from(1 << (params.format.bits - 1)),
            registers: RegisterFile::new(params.registers()),
            config: params.reset.clone(),
            samples: Default::default(),
            features: Default::default(),
            decider: Decider::default(),
            restarting: false,
            decision: Decision::BLIND,
        }
    }

    fn decide(&mut self) {
        if std::mem::take(&mut self.restarting) {
            (self.features, self.decider) = Default::default();
        }
        let (config, mut comparisons) = (&self.config, [Comparison::default(); FEATURES]);
        let is_on = |own: &FeatureConfig| !config.bypass && !own.is(Measure::Off);
        for (n, [plus, minus]) in std::mem::take(&mut self.samples).into_iter().enumerate() {
            let (own, feature) = (&config.features[n], &mut self.features[n]);
            if !is_on(own) {
                *feature = Watched::default();
                continue;
            }
            let x = if own.differential { plus.zip(minus).map(|(a, b)| a - b) } else { plus };
            let step = feature.judge.step(own, x.is_some(), self.decider.active);
            comparisons[n] = feature.tracker.track(own, x.unwrap_or(0.0) / self.full_scale, step);
            feature.judge.finish(own, config.patience, step, comparisons[n].above);
        }
        let on = config.features.iter().zip(&self.features).filter(|(own, _)| is_on(own));
        let levels = on.map(|(own, feature)| feature.judge.level(own));
        self.decision = self.decider.decide(config, levels, comparisons[0]);
    }
}

impl<T: Tracker> Bus for Streamed<T> {
    fn access(&mut self, request: registers::Request) -> Result<u32> {
        let reading = (0..FEATURES).find_map(|n| {
            let place = request.address.checked_sub(base(n))? as usize;
            self.features[n].tracker.value_and_baseline().get(place).copied()
        });
        match (request.write, reading) {
            (None, Some(share)) => Ok((share * READING_FULL_SCALE).floor() as i32 as u32),
            (None, None) if request.address == STATUS => Ok(self.decision.word()),
            (None, None) => Ok(self.registers.apply(request)),
            (Some(word), _) => {
                self.restarting |= request.address == COMMAND && word & 1 == 1;
                self.registers.apply(request);
                self.config = Config::read(&self.registers.map().clone(), &mut self.registers)?;
                Ok(0)
            }
        }
    }
}

impl<T: Tracker> StreamModel for Streamed<T> {
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        for beat in beats {
            for (samples, own) in self.samples.iter_mut().zip(&self.config.features) {
                for (sample, channel) in samples.iter_mut().zip([own.channel, own.minus]) {
                    if channel == i64::from(beat.channel) {
                        *sample = (beat.flags == 0).then_some(beat.value);
                    }
                }
            }
            if beat.last {
                self.decide();
            }
        }
        out.extend(beats);
        Ok(())
    }
}
