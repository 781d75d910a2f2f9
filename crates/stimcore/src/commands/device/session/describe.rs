//! A session as JSON: its design, its stream and its status.

use std::time::Instant;

use anyhow::Result;
use serde_json::{Value, json};
use stimcore_cores::link::Port;
use stimcore_cores::soc::Stage;
use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::{Access, Field, Register};

use super::stimulator::Stimulation;
use super::{SURVEY, Session};
use crate::commands::device::chips;
use crate::commands::device::stimulation::numbers;

impl Session {
    /// What never changes.
    pub fn describe_design(&self) -> Value {
        let (board, params) = (&self.board, &self.board.params);
        let stimulator = params.stimulator();
        let field =
            |field: &Field| json!({"name": field.name, "doc": field.doc, "choices": field.choices});
        let register = |register: &Register| {
            json!({
                "name": register.name, "count": register.count, "doc": register.doc,
                "effect": register.effect, "readable": register.access != Access::WriteOnly,
                "writable": register.access != Access::ReadOnly,
                "fields": register.fields.iter().map(field).collect::<Value>(),
            })
        };
        let ratios =
            (0..u32::BITS).map(|log2| 1 << log2).filter(|&n| params.check_ratio(n).is_ok());
        let kind = match (board.is_simulated, board.host.model()) {
            (false, _) => "board",
            (true, None) => "rtl",
            (true, Some(_)) => "fixed",
        };
        json!({
            "name": board.name, "kind": kind, "channels": params.channels(),
            "rate_hz": params.rate_hz(), "ratios": ratios.collect::<Value>(),
            "has_artifact_source": params.has_artifact_source() && kind != "fixed",
            "chip": params.front_end().map(|chips| chips.chip().keyword()),
            "engines": stimulator.engines(), "electrodes": stimulator.electrodes(),
            "tick_us": stimulator.tick_us(), "code_ua": stimulator.code_ua(),
            "has_loop": stimulator.has_closed_loop(),
            "stages": params.stages().iter().map(|stage| stage.keyword()).collect::<Value>(),
            "folder": std::path::absolute(&self.folder).unwrap_or_default().to_string_lossy(),
            "registers": board.map.registers.iter().map(register).collect::<Value>(),
        })
    }

    /// What holds until the next epoch.
    pub fn describe_stream(&self) -> Value {
        json!({
            "epoch": self.epoch, "channels": self.view.chosen, "rate_hz": self.view.rate_hz,
            "source": self.view.source.keyword(),
            "zero": self.scale.zero, "step": self.scale.step, "unit": self.scale.unit,
        })
    }

    /// The number and the text of the program that the device holds.
    pub fn program(&self) -> (u64, Option<&str>) {
        (self.program_number, self.loaded.text.as_deref())
    }

    pub(super) fn look(&mut self) -> Result<Value> {
        if self.survey.is_null() || self.surveyed.is_none_or(|(at, _)| at.elapsed() >= SURVEY) {
            self.survey = self.take_survey()?;
        }
        if self.is_program_stale {
            self.read_program_back()?;
        }
        self.look_at_link()?;
        let status = self.board.driver().stimulator().status()?;
        if status.armed && !self.is_armed() {
            self.adopt()?;
        }
        let measured = self.detector.as_ref().map(|own| own.1.measure(&mut self.board.host));
        let measured = measured.transpose()?.unwrap_or_default().into_iter();
        let features =
            measured.map(|own| json!({"value": own.value, "thresholds": own.thresholds}));
        let recording = self.recording.as_ref().map(|recording| {
            let seconds = recording.spool.frames() as f64 / self.view.rate_hz;
            json!({"path": recording.path.to_string_lossy(), "seconds": seconds})
        });
        let mut all = json!({
            "armed": status.armed, "running": numbers(status.running),
            "stopping": matches!(self.stimulation, Stimulation::Stopping(_)),
            "is_loaded": self.has_settings || self.loaded.program.is_some(),
            "frames": self.frames, "halted": self.halted, "recording": recording,
            "lost": self.losses, "repeats": self.board.host.repeats(),
            "detector": self.detector.as_ref().map(|own| &own.0),
            "features": features.collect::<Value>(),
        });
        let surveyed = self.survey.as_object().into_iter().flatten();
        surveyed.for_each(|(key, value)| all[key] = value.clone());
        Ok(all)
    }

    /// What changes slowly, or takes many accesses to find.
    fn take_survey(&mut self) -> Result<Value> {
        let (params, now) = (self.board.params.clone(), (Instant::now(), self.board.host.now()));
        let of_chips = chips::faults(&params, &mut self.board.host)?;
        let mut driver = self.board.driver();
        self.losses.frames += u64::from(driver.take_overruns()?);
        let of_chips = of_chips
            .iter()
            .map(|fault| json!({"name": "chip", "text": fault.to_string(), "bars": true}));
        let own = driver.stimulator().faults()?.into_iter().map(|fault| {
            json!({"name": fault.keyword(), "text": fault.meaning(), "bars": fault.bars_arming()})
        });
        let mut bypassed = Vec::new();
        for stage in params.stages().into_iter().filter(|&stage| stage != Stage::Output) {
            bypassed.extend(driver.is_bypassed(stage)?.then(|| stage.keyword()));
        }
        let counts = (0..params.stimulator().engines()).map(|n| driver.stimulator().delivered(n));
        let delivered: Option<Vec<u32>> = counts.collect::<Result<_>>()?;
        let speed = self.surveyed.replace(now).and_then(|(at, seconds)| {
            (now.0 - at >= SURVEY).then(|| (now.1 - seconds) / (now.0 - at).as_secs_f64())
        });
        Ok(json!({
            "faults": of_chips.chain(own).collect::<Value>(), "bypassed": bypassed,
            "training": driver.is_training()?, "delivered": delivered, "speed": speed,
        }))
    }
}
