//! Programs: checked, loaded, and read back after their registers have been written by name.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use stimcore_cores::stim::program::{Compiled, EngineProgram};
use stimcore_cores::stim::{Params, Phase, Program, Settings, Start};
use stimcore_hdl::Enumeration;
use stimcore_signals::numbers::significant;

use super::Session;
use crate::commands::device::stimulation::check_may_load;

/// The most bytes in a program, as in a file.
const PROGRAM_BYTES: usize = 1 << 20;

impl Session {
    fn compile(&self, text: &str) -> Result<Compiled> {
        ensure!(text.len() <= PROGRAM_BYTES, "a program is at most 1 MiB");
        self.board.params.compile(&self.parse(text)?)
    }

    fn parse(&self, text: &str) -> Result<Program> {
        Ok(Program::from_json(text)?.with_lists_in(&self.loaded.folder))
    }

    /// What `stim check` would say, with the corners of each engine's pulse.
    pub(super) fn check(&self, text: &str) -> Result<Value> {
        let compiled = self.compile(text)?;
        let engine = |EngineProgram { engine, figures, warnings, settings, .. }: &EngineProgram| {
            let pulse = pulse(compiled.params(), settings);
            json!({"engine": engine, "figures": figures, "warnings": warnings, "pulse": pulse})
        };
        let engines: Value = compiled.engines().iter().map(engine).collect();
        Ok(json!({"engines": engines, "watchdog": compiled.watchdog()}))
    }

    /// Lists are found from `folder` from now on, if one is given.
    pub(super) fn load(&mut self, text: &str, folder: Option<PathBuf>) -> Result<Value> {
        self.loaded.folder = folder.unwrap_or(self.loaded.folder.clone());
        let compiled = self.compile(text)?;
        let warning = compiled.engines().iter().flat_map(|part| &part.warnings).next();
        if let Some(warning) = warning.filter(|_| self.loaded.is_strict) {
            anyhow::bail!("--strict allows no warning: {warning}");
        }
        check_may_load(&mut self.board, &compiled)?;
        let loaded = self.board.driver().load(&compiled);
        // One that was refused midway may have changed some engines.
        self.is_program_stale = loaded.is_err();
        loaded?;
        let dose = |EngineProgram { engine, settings, .. }: &EngineProgram| {
            let code = settings.phases.iter().map(Phase::peak).max().unwrap_or(0);
            let ua = significant(f64::from(code) * compiled.params().code_ua(), 6);
            format!("; engine {engine} at {ua} uA")
        };
        let doses: String = compiled.engines().iter().map(dose).collect();
        self.hold(Some((compiled, text.into())));
        self.watch_loop()?;
        self.note(&format!("program loaded{doses}"));
        self.adopt()?;
        self.check(text)
    }

    fn hold(&mut self, program: Option<(Compiled, String)>) {
        (self.loaded.program, self.loaded.text) = program.unzip();
        self.program_number += 1;
    }

    /// Follows the detector of the program's loop, if it has one.
    pub(super) fn watch_loop(&mut self) -> Result<()> {
        let program = self.loaded.text.as_deref().map(|text| self.parse(text)).transpose()?;
        if let Some(settings) = program.as_ref().and_then(Program::detector) {
            self.detector = Some((settings.clone(), self.board.params.detector(settings)?));
        }
        Ok(())
    }

    /// Gives the detector these thresholds for one feature, and the program with it.
    pub(super) fn set_thresholds(
        &mut self,
        n: usize,
        upper: f64,
        lower: Option<f64>,
    ) -> Result<()> {
        let mut settings = self.detector.as_ref().context("set the detector first")?.0.clone();
        let feature = settings.features.get_mut(n).context("the detector has no such feature")?;
        (feature.threshold, feature.lower_threshold) = (upper, lower);
        let driver = self.board.params.detector(&settings)?;
        let mut keys: Value = serde_json::from_str(self.loaded.text.as_deref().unwrap_or("{}"))?;
        let mut program = None;
        if let Some(Value::Object(own)) = keys.pointer_mut(&format!("/loop/detector/features/{n}"))
        {
            own.insert("threshold".into(), upper.into());
            own.shift_remove("lower_threshold");
            own.extend(lower.map(|lower| ("lower_threshold".into(), lower.into())));
            let text = format!("{keys:#}\n");
            program = Some((self.compile(&text)?, text));
        }
        driver.load_thresholds(&mut self.board.host)?;
        self.detector = Some((settings, driver));
        self.note(&format!("threshold {upper}"));
        if program.is_some() {
            self.hold(program);
        }
        Ok(())
    }

    /// Makes the program that the session holds describe what the engines do, or else holds none.
    pub(super) fn read_program_back(&mut self) -> Result<()> {
        let mut driver = self.board.driver();
        if driver.stimulator().status()?.pending != 0 {
            return Ok(());
        }
        self.is_program_stale = false;
        let loaded = self.loaded.program.as_ref();
        let mask = loaded.map_or_else(|| driver.loaded_engines(), |own| Ok(own.engine_mask()))?;
        let numbers = (0..u16::BITS as usize).filter(|n| mask >> n & 1 == 1);
        let active = numbers.map(|n| Ok((n, driver.stimulator().active(n)?)));
        let active: Vec<(usize, Settings)> = active.collect::<Result<_>>()?;
        self.has_settings = !active.is_empty();
        let watchdog_ms = driver.watchdog_seconds()?.unwrap_or(0.0) * 1e3;
        let matches = |program: &Compiled| {
            let is_held = |part: &EngineProgram| {
                active
                    .iter()
                    .any(|(n, held)| *n == part.engine && do_the_same(held, &part.settings))
            };
            let is_timed = (program.watchdog().delivered - watchdog_ms).abs() <= 1e-3 * watchdog_ms;
            program.engines().iter().all(is_held) && is_timed
        };
        if active.is_empty() || loaded.is_some_and(matches) {
            return Ok(());
        }

        let text = self.loaded.text.as_deref().unwrap_or(r#"{"version": 1}"#);
        let mut keys: Value = serde_json::from_str(text)?;
        let engine = |(number, settings): &(usize, Settings)| {
            let parts = loaded.map_or(&[][..], Compiled::engines);
            let place = parts.iter().position(|part| part.engine == *number);
            let before = place.map(|place| (&keys["engines"][place], &parts[place].settings));
            engine_keys(self.board.params.stimulator(), *number, settings, before)
        };
        keys["engines"] = active.iter().map(engine).collect();
        keys["watchdog_ms"] = significant(watchdog_ms, 9).into();
        let text = format!("{keys:#}\n");
        let compiled = self.compile(&text).ok().filter(matches);
        if compiled.is_none() {
            let why = "The engines hold settings that no program describes. Start runs those.";
            self.news.notices.push((why.into(), false));
        }
        self.hold(compiled.map(|compiled| (compiled, text)));
        Ok(())
    }
}

/// One burst on command never waits for its pause.
fn do_the_same(held: &Settings, wanted: &Settings) -> bool {
    let mut held = held.clone();
    if held.start == Start::Command && held.bursts == 1 {
        held.pause = wanted.pause;
    }
    held == *wanted
}

/// The times in µs at which the current changes, each with the µA from then on.
fn pulse(params: &Params, settings: &Settings) -> Value {
    let us = |ticks: u64| significant(ticks as f64 * params.tick_us(), 9);
    let (mut tick, mut steps) = (u64::from(settings.lead.max(1)), vec![[0.0, 0.0]]);
    for (n, phase) in settings.phases.iter().enumerate() {
        let sign = if settings.anodic_first == (n % 2 == 0) { 1.0 } else { -1.0 };
        for step in &phase.steps {
            steps.push([us(tick), sign * f64::from(step.code) * params.code_ua()]);
            tick += u64::from(step.ticks);
        }
        steps.push([us(tick), 0.0]);
        tick += u64::from(phase.gap);
    }
    let recovery = [us(tick), us(tick + u64::from(settings.recovery.max(1)))];
    json!({"steps": steps, "recovery_us": recovery, "end_us": us(settings.pulse_ticks())})
}

/// The keys for `now`. Those of the program `before` stay as they were written, where they hold.
fn engine_keys(
    params: &Params,
    number: usize,
    now: &Settings,
    before: Option<(&Value, &Settings)>,
) -> Value {
    let wanted = keys_of(params, number, now);
    let Some((written, before)) = before else { return wanted };
    let (before, mut keys) = (keys_of(params, number, before), written.clone());
    let names = [&wanted, &before].map(|keys| keys.as_object().into_iter().flatten());
    for (name, _) in names.into_iter().flatten().filter(|(name, _)| wanted[name] != before[name]) {
        match (wanted.get(name), keys.as_object_mut()) {
            (Some(value), Some(keys)) => _ = keys.insert(name.clone(), value.clone()),
            (None, Some(keys)) => _ = keys.shift_remove(name),
            _ => {}
        }
    }
    keys
}

/// A guess, which counts only if it compiles to the same settings.
fn keys_of(params: &Params, number: usize, settings: &Settings) -> Value {
    let us = |ticks: u32| significant(f64::from(ticks) * params.tick_us(), 9);
    let ua = |code: u8| significant(f64::from(code) * params.code_ua(), 9);
    let nc = |charge: u32| significant(us(charge) * params.code_ua() / 1e3, 9);
    let hz = |ticks: u64| significant(1e6 / (ticks as f64 * params.tick_us()), 9);
    let phase = |phase: &Phase| {
        let mut keys = json!({"duration_us": us(phase.ticks()), "gap_us": us(phase.gap)});
        if phase.steps.iter().all(|step| step.code == phase.peak()) {
            keys["amplitude_ua"] = ua(phase.peak()).into();
        } else {
            keys["shape"] = "custom".into();
            keys["samples_ua"] = phase.steps.iter().map(|step| ua(step.code)).collect();
        }
        keys
    };
    let period = settings.pulse_ticks() + u64::from(settings.rest);
    let mut keys = json!({
        "engine": number,
        "first": if settings.anodic_first { "anodic" } else { "cathodic" },
        "phases": settings.phases.iter().map(phase).collect::<Value>(),
        "lead_us": us(settings.lead), "recovery_us": us(settings.recovery),
        "tail_us": us(settings.tail), "delay_us": us(settings.delay),
        "rate_hz": hz(period), "pulses": settings.pulses, "start": settings.start.keyword(),
        "lock_to_samples": settings.locked,
        "ramp_ms": us(u32::from(settings.ramp) << 10) / 1e3,
        "limits": {
            "amplitude_ua": ua(settings.amplitude_limit),
            "phase_charge_nc": nc(settings.phase_limit), "net_charge_nc": nc(settings.net_limit),
        },
    });
    if params.electrodes() > 0 {
        let mut electrodes = settings.electrodes.to_vec();
        electrodes.dedup();
        keys["electrodes"] = electrodes.into();
    }
    if settings.bursts != 1 {
        let pulses = u64::from(settings.pulses.saturating_sub(1)) * period;
        keys["burst_rate_hz"] =
            hz(pulses + settings.pulse_ticks() + u64::from(settings.pause)).into();
        keys["bursts"] = settings.bursts.into();
    } else if settings.start != Start::Command {
        keys["refractory_us"] = us(settings.pause).into();
    }
    if settings.trigger_low {
        keys["trigger_polarity"] = "low".into();
    }
    keys
}
