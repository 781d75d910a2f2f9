//! Whether a device does what its models do, and holds what it was given.

use anyhow::{Context, Result, ensure};
use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::Bus;
use stimcore_signals::tissue::{Preparation, Scene};

use super::{Driver, Model, Params, Stage};
use crate::asar;
use crate::link::Port;
use crate::nlc::{self, Calibration};

/// The vector's quiet start, which covers a preset's training, and its whole length.
const QUIET_SECONDS: f64 = 0.4;
const SECONDS: f64 = 0.5;
/// Its microvolts in a full-scale code.
const FULL_SCALE_UV: f64 = 100e3;
/// An ASAR whose timer has more phases trains for longer than the vector lasts.
const MOST_PHASES: usize = 256;
/// More than any stage's delay line holds. It leaves that timer's phase as it was.
const FLUSHING_FRAMES: usize = MOST_PHASES;
/// Nothing but a reset clears these stages' filters.
const UNFORGETTING: [Stage; 2] = [Stage::HighPass, Stage::BandSplit];

/// What test vectors covered.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tested {
    /// The stages that worked on them.
    pub stages: Vec<Stage>,
    /// The samples that were fed.
    pub fed: usize,
    /// Those that came out, each equal to the model's with its flags.
    pub compared: usize,
}

impl Params {
    /// Fails at the first word in which the NLC behind `port` differs from `calibration`.
    pub fn compare(&self, port: &mut dyn Port, calibration: &Calibration) -> Result<()> {
        let nlc = self.chain.link(Stage::Nlc).zip(self.chain.params::<nlc::Params>());
        let (link, nlc) = nlc.context("this design has no NLC")?;
        nlc.compare(&mut link.bus(port), calibration)
    }

    /// Feeds a synthetic recording to the device and to the fixed-point models, set as the device
    /// is, and fails at the first difference. The NLC is tested if its `calibration` is given.
    ///
    /// It leaves the source off and the canceller restarted.
    pub fn test_vectors(
        &self,
        port: &mut dyn Port,
        calibration: Option<&Calibration>,
    ) -> Result<Tested> {
        let is_skipped = |stage: &Stage| *stage == Stage::Nlc && calibration.is_none();
        let stages: Vec<Stage> = self.stages().into_iter().filter(|s| !is_skipped(s)).collect();
        let (mut driver, mut working) = (Driver::new(self, port), Vec::new());
        for &stage in stages.iter().filter(|&&stage| stage != Stage::Output) {
            working.extend((!driver.is_bypassed(stage)?).then_some(stage));
        }
        let mut model = Model::new(self, Preparation::resistors(self.channels(), 1e3))?;
        calibration.map(|given| Driver::new(self, &mut model).calibrate(given)).transpose()?;
        self.copy_settings(port, &mut model)?;

        let vector = self.vector(stages[0]);
        let found = self.answer(port, stages[0], &working, &vector)?;
        // ASAR has a timer that only a reset clears, so the model tries each of its phases.
        let asar = self.chain.params::<asar::Params>();
        let (phases, mut nearest) =
            (asar.map_or(1, |own| MOST_PHASES.min(1 << own.peak_period_log2())), None);
        for _ in 0..phases {
            let wanted = self.answer(&mut model, stages[0], &working, &vector)?;
            let same = found.iter().zip(&wanted).take_while(|(a, b)| a == b).count();
            let is_whole = wanted == found;
            nearest = nearest.max(Some((same, wanted.get(same).copied())));
            if is_whole {
                break;
            }
            let passed = vector.len() / self.channels() + 2 * self.ratio(&mut model, stages[0])?;
            self.rest(&mut model, stages[0], (phases + 1 - passed % phases) % phases)?;
        }
        let (same, wanted) = nearest.unwrap_or_default();
        let shown = |sample: Option<(i64, u8)>| {
            sample.map_or("nothing".into(), |(code, flags)| format!("{code} with flags {flags}"))
        };
        ensure!(
            wanted.is_none() && same == found.len(),
            "the device differs from the model in frame {}, channel {}: it gives {}, not {}",
            same / self.channels(),
            same % self.channels(),
            shown(found.get(same).copied()),
            shown(wanted)
        );
        working.retain(|stage| !UNFORGETTING.contains(stage));
        Ok(Tested { stages: working, fed: vector.len(), compared: same })
    }

    fn copy_settings(&self, port: &mut dyn Port, model: &mut Model) -> Result<()> {
        for link in self.chain.0.iter().filter(|link| link.row.stage != Stage::Nlc) {
            let map = link.core.registers();
            let settings = map.registers.iter().filter(|register| link.core.is_setting(register));
            let elements = settings.flat_map(|r| (link.row.base + r.address..).take(r.count));
            let addresses: Vec<u32> = elements.collect();
            let mut words = addresses.iter().zip(port.read_all(&addresses)?);
            words.try_for_each(|(&address, word)| model.write(address, word))?;
        }
        match self.chain.link(Stage::Nlc) {
            Some(link) => {
                let is_bypassed = link.core.is_bypassed(&mut link.bus(port))?;
                link.core.bypass(&mut link.bus(model), is_bypassed)
            }
            None => Ok(()),
        }
    }

    fn vector(&self, entry: Stage) -> Vec<(i64, u8)> {
        let (channels, shape) = (self.channels(), self.shape_at(entry));
        let scene =
            Scene { channels, seconds: SECONDS, quiet_seconds: QUIET_SECONDS, ..Scene::default() };
        let half = f64::from(1 << (shape.width - 1));
        let code = |uv: &f64| shape.saturate((uv / FULL_SCALE_UV * half) as i64 + shape.middle());
        scene.record().recording.frames().iter().map(|uv| (code(uv), 0)).collect()
    }

    fn ratio(&self, port: &mut dyn Port, entry: Stage) -> Result<usize> {
        Ok(self.chain.alignment(port, entry)?.ratio)
    }

    /// Feeds this many frames of silence.
    fn rest(&self, port: &mut dyn Port, entry: Stage, frames: usize) -> Result<()> {
        let silence = vec![(self.shape_at(entry).middle(), 0); frames * self.channels()];
        Driver::new(self, port).replay(entry)?.feed(port, &silence).map(drop)
    }

    /// What comes out for `vector`, whatever went in before.
    fn answer(
        &self,
        port: &mut dyn Port,
        entry: Stage,
        working: &[Stage],
        vector: &[(i64, u8)],
    ) -> Result<Vec<(i64, u8)>> {
        let switch = |port: &mut dyn Port, stages: &[Stage], is_bypassed: bool| {
            let mut own = stages.iter().filter(|stage| working.contains(stage));
            own.try_for_each(|&stage| {
                let context = || format!("cannot set the bypass of {}", stage.keyword());
                Driver::new(self, port).bypass(stage, is_bypassed).with_context(context)
            })
        };
        let ratio = self.ratio(port, entry)?;
        let run = |port: &mut dyn Port| {
            // The decimator starts afresh once it has ended its block and been bypassed.
            switch(port, &[&UNFORGETTING[..], &[Stage::Decimator]].concat(), true)?;
            self.rest(port, entry, 2 * ratio + FLUSHING_FRAMES)?;
            let mut streams = Driver::new(self, port).replay(entry)?;
            switch(port, &[Stage::Decimator], false)?;
            let mut out = streams.feed(port, vector)?;
            Driver::new(self, port).settle()?;
            out.extend(streams.drain(port)?);
            anyhow::Ok(out)
        };
        let out = run(port);
        switch(port, working, false).and(out)
    }
}
