//! A program into settings and register writes.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::registers::Writes;

use super::keys::{Direction, EngineKeys, LimitKeys, ProgramKeys, SensingKeys};
use super::quantise::{Figure, Quantiser, SLACK, tidy};
use super::steering::{Planner, Steering};
use super::{exposure, shape, train};
use crate::stim::closed_loop::{Entry, LoopSettings, TriggerSource};
use crate::stim::driver::commit_writes;
use crate::stim::registers::{self as at, UPPER, WATCHDOG_SHIFT};
use crate::stim::{Params, Phase, SenseMode, Settings};

const DEFAULT_TOLERANCE_PERCENT: f64 = 1.0;
const DEFAULT_LEAD_US: f64 = 20.0;
const DEFAULT_RECOVERY_US: f64 = 100.0;

/// One engine's part of a compiled program.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EngineProgram {
    /// The engine's number.
    pub engine: usize,
    /// Its settings.
    pub settings: Settings,
    /// What was asked beside what will be delivered.
    pub figures: Vec<Figure>,
    /// What can be delivered, but is likely to be a mistake or to do harm.
    pub warnings: Vec<String>,
    pub(in crate::stim) source: TriggerSource,
}

/// A program that one design can deliver.
#[derive(Clone, Debug, PartialEq)]
pub struct Compiled {
    params: Params,
    pub(super) engines: Vec<EngineProgram>,
    watchdog: Figure,
    /// The writes outside the engines.
    shared: Vec<(u32, u32)>,
    pub(super) steering: Steering,
}

impl Compiled {
    /// The design that it is for.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The engines that it sets.
    pub fn engines(&self) -> &[EngineProgram] {
        &self.engines
    }

    /// The same as a mask, to start or stop them.
    pub fn engine_mask(&self) -> u16 {
        self.engines.iter().fold(0, |mask, part| mask | 1 << part.engine)
    }

    /// The watchdog's timeout in milliseconds, or zero if it is off.
    pub fn watchdog(&self) -> &Figure {
        &self.watchdog
    }

    /// The writes that load and commit it. They neither arm nor start anything.
    pub fn writes(&self) -> Writes {
        let commit =
            |part: &EngineProgram| commit_writes(&self.params, part.engine, &part.settings);
        let shared = self.shared.iter().copied().chain(self.steering_writes());
        Writes(shared.chain(self.engines.iter().flat_map(commit)).collect())
    }

    /// The writes that then fill the queue from any list, arm the stimulator and start its engines.
    pub fn start_writes(&self) -> Writes {
        let mut writes = self.list_writes();
        writes.0.truncate(self.params.queue_depth());
        writes.0.extend([(at::CONTROL, 1), (at::RUN, self.engine_mask().into())]);
        writes
    }

    /// The engines that raise `sense_off`, and none if sensing is forced.
    pub(in crate::stim) fn sense_off_sources(&self) -> u16 {
        let word = self.shared.iter().find(|write| write.0 == at::SENSING).map(|write| write.1);
        word.map_or(u16::MAX, |word| if word >> UPPER == 0 { word as u16 } else { 0 })
    }

    /// Whether any engine's pulse takes this electrode off its amplifier.
    pub(crate) fn blanks(&self, electrode: usize) -> bool {
        let mode = (at::SENSE_MODE + electrode as u32, SenseMode::Blanked as u32);
        let is_forced =
            |&(address, word): &(u32, u32)| address == at::SENSING && word >> UPPER == 1;
        self.shared.contains(&mode) && !self.shared.iter().any(is_forced)
    }

    /// Adds to the review of the first engine that follows the detector.
    pub(crate) fn add_review(&mut self, figures: Vec<Figure>, warnings: Vec<String>) {
        if let Some(part) = self.engines.iter_mut().find(|e| e.source == TriggerSource::Detector) {
            part.figures.extend(figures);
            part.warnings.extend(warnings);
        }
    }

    /// Engines that follow a loop or else a list, from the hardware's own units.
    pub(in crate::stim) fn steered(
        params: &Params,
        engines: &[(usize, Settings)],
        response: Option<LoopSettings>,
        entries: Vec<Entry>,
    ) -> Self {
        let source = response.map_or(TriggerSource::List, |_| TriggerSource::Detector);
        let part = |(engine, settings)| EngineProgram {
            engine,
            settings,
            figures: vec![],
            warnings: vec![],
            source,
        };
        Self {
            params: *params,
            engines: engines.iter().cloned().map(part).collect(),
            watchdog: Figure { key: "watchdog_ms".into(), asked: None, delivered: 0.0 },
            shared: vec![(at::WATCHDOG, 0)],
            steering: Steering { response, entries, ..Steering::default() },
        }
    }
}

pub fn program(keys: &ProgramKeys, folder: &Path, params: &Params) -> Result<Compiled> {
    let tolerance_percent = keys.tolerance_percent.unwrap_or(DEFAULT_TOLERANCE_PERCENT);
    let mut q = Quantiser { params, tolerance_percent, figures: Vec::new() };
    let mut engines: Vec<EngineProgram> = Vec::new();
    let mut planner = Planner::new(keys, folder, params)?;
    let (ramp_ms, area_mm2) = (keys.ramp_ms, keys.electrode_area_mm2);
    let settles = !keys.sensing.force_all;
    for (place, keys) in keys.engines.iter().enumerate() {
        let (engine, last) = (keys.engine.map_or(place, |n| n.0 as usize), params.engines - 1);
        ensure!(
            engine <= last,
            "engines[{place}]: this design has engines 0 to {last}, not {engine}"
        );
        ensure!(
            engines.iter().all(|other| other.engine != engine),
            "engines[{place}]: engine {engine} is programmed twice"
        );
        let mut fit = || {
            let (source, mut keys) = planner.source(engine, keys)?;
            let mut settings = settings(&mut q, &keys)?;
            let mut warnings = planner.fit(&mut q, (engine, source), &mut keys, &mut settings)?;
            let area_mm2 = keys.electrode_area_mm2.or(area_mm2);
            warnings.extend(exposure::assess(&mut q, &keys, area_mm2, &settings));
            warnings.extend(exposure::settling(params, &settings).filter(|_| settles));
            warnings.extend(train::ramp(&mut q, keys.ramp_ms.or(ramp_ms), &mut settings)?);
            params.ceilings.admit(params, &settings, |key, _| format!("the design's {key}"))?;
            keep_apart(&settings, &engines, params)?;
            let figures = std::mem::take(&mut q.figures);
            anyhow::Ok(EngineProgram { engine, settings, figures, warnings, source })
        };
        engines.push(fit().with_context(|| format!("engines[{place}]"))?);
    }
    let steering = planner.finish(&mut q, &mut engines)?;
    let unit_ms = params.tick_us() * f64::from(1 << WATCHDOG_SHIFT) / 1e3;
    let timeout = match keys.watchdog_ms {
        Some(asked) => q.count("watchdog_ms", asked, unit_ms, 0..=u16::MAX.into())?,
        None => at::default_watchdog(params).into(),
    };
    let delivered = tidy(f64::from(timeout) * unit_ms);
    let watchdog = Figure { key: "watchdog_ms".into(), asked: keys.watchdog_ms, delivered };
    let mut shared = vec![(at::WATCHDOG, timeout)];
    shared.extend(sensing(&keys.sensing, params)?);
    Ok(Compiled { params: *params, engines, watchdog, shared, steering })
}

fn settings(q: &mut Quantiser, keys: &EngineKeys) -> Result<Settings> {
    let mut settings = Settings {
        anodic_first: keys.first == Some(Direction::Anodic),
        electrodes: electrodes(keys, q.params)?,
        lead: q.ticks("lead_us", keys.lead_us, DEFAULT_LEAD_US)?,
        ..Settings::default()
    };
    let mut asked_net_nc = Some(0.0);
    for (place, phase) in keys.phases.iter().enumerate() {
        let sign = if place % 2 == 0 { 1 } else { -1 };
        let owed = (place + 1 == keys.phases.len()).then(|| -sign * settings.net_charge());
        let (phase, asked_nc) = shape::phase(q, &format!("phases[{place}]"), phase, owed)?;
        asked_net_nc = asked_net_nc.zip(asked_nc).map(|(net, more)| net + sign as f64 * more);
        settings.phases.push(phase);
    }
    // A phase that balances asks for no net charge.
    let asked_net_nc = asked_net_nc.filter(|net| net.abs() > SLACK).map_or(0.0, tidy);
    q.note(
        "net_charge_nc",
        Some(asked_net_nc),
        settings.net_charge() as f64 * q.params.charge_nc(),
    );
    settings.recovery = q.ticks("recovery_us", keys.recovery_us, DEFAULT_RECOVERY_US)?;
    settings.tail =
        q.ticks("tail_us", keys.tail_us, f64::from(settings.lead) * q.params.tick_us())?;
    train::start(q, keys, &mut settings)?;
    train::repeat(q, keys, &mut settings)?;
    limits(q, &keys.limits, &mut settings)?;
    balance(q, &settings, asked_net_nc)?;
    settings.check(q.params)?;
    Ok(settings)
}

fn electrodes(keys: &EngineKeys, params: &Params) -> Result<[u8; 2]> {
    let named = keys.electrodes.iter().flatten().map(|number| number.0 as u8);
    match (&named.collect::<Vec<_>>()[..], params.electrodes) {
        ([], 0) => Ok([0; 2]),
        (_, 0) => {
            bail!(
                "this design has no switch matrix; remove electrodes, or name one that has with --design"
            )
        }
        (&[a, b], _) if a == b => bail!("electrodes must differ, and both are {a}"),
        (&[a, b], _) => Ok([a, b]),
        // The controller takes two sides on one electrode for a return through ground.
        (&[a], _) if params.has_front_end => Ok([a; 2]),
        _ if params.has_front_end => bail!("add \"electrodes\": [A, B], or [A] for monopolar"),
        _ => bail!("this design has a switch matrix; add \"electrodes\": [A, B]"),
    }
}

/// Engines keep their own time, so on a shared electrode one's supply could meet another's short.
fn keep_apart(settings: &Settings, others: &[EngineProgram], params: &Params) -> Result<()> {
    for electrode in settings.electrodes.iter().filter(|_| params.electrodes > 0) {
        if let Some(other) = others.iter().find(|o| o.settings.electrodes.contains(electrode)) {
            bail!(
                "electrode {electrode} is also on engine {}, and two engines on one electrode would \
                 work against each other; give each engine its own",
                other.engine
            );
        }
    }
    Ok(())
}

/// A limit is rounded down, and one beyond the hardware's range becomes the stricter top of it.
fn limits(q: &mut Quantiser, keys: &LimitKeys, settings: &mut Settings) -> Result<()> {
    let (code_ua, charge_nc, widest) =
        (q.params.code_ua, q.params.charge_nc(), q.params.timer_max());
    let mut limit = |key: &str, asked: Option<f64>, default: u32, unit: f64, most: u32| {
        let count = asked.map_or(default, |asked| (asked / unit + SLACK) as u32).min(most);
        q.note(&format!("limits.{key}"), asked, f64::from(count) * unit);
        count
    };
    let peak = settings.peak();
    let charge = settings.phases.iter().map(Phase::charge).max().unwrap_or(0);
    settings.amplitude_limit =
        limit("amplitude_ua", keys.amplitude_ua, peak.into(), code_ua, 255) as u8;
    settings.phase_limit =
        limit("phase_charge_nc", keys.phase_charge_nc, charge, charge_nc, widest);
    settings.net_limit = limit("net_charge_nc", keys.net_charge_nc, 0, charge_nc, widest);
    ensure!(
        peak <= settings.amplitude_limit,
        "the pulse reaches {} µA, and limits.amplitude_ua allows {}",
        tidy(f64::from(peak) * code_ua),
        tidy(f64::from(settings.amplitude_limit) * code_ua)
    );
    ensure!(
        charge <= settings.phase_limit,
        "a phase carries {} nC, and {} allows {}",
        tidy(f64::from(charge) * charge_nc),
        if charge > widest { "the design's timer_bits" } else { "limits.phase_charge_nc" },
        tidy(f64::from(settings.phase_limit) * charge_nc)
    );
    Ok(())
}

fn balance(q: &Quantiser, settings: &Settings, asked_net_nc: f64) -> Result<()> {
    let net = settings.net_charge().abs();
    let allowed_nc = tidy(f64::from(settings.net_limit) * q.params.charge_nc());
    ensure!(
        net <= settings.net_limit.into(),
        "the pulse is unbalanced{}: it leaves {} nC, and limits.net_charge_nc allows {allowed_nc}; \
         give its last phase \"amplitude_ua\": \"balance\"",
        if asked_net_nc.abs() <= allowed_nc { " once rounded to ticks and codes" } else { "" },
        tidy(net as f64 * q.params.charge_nc())
    );
    Ok(())
}

fn sensing(keys: &SensingKeys, params: &Params) -> Result<Vec<(u32, u32)>> {
    let mut sources = if keys.sources.is_some() { 0 } else { u32::from(params.all_engines()) };
    for engine in keys.sources.iter().flatten().map(|number| number.0) {
        let last = params.engines as u32 - 1;
        ensure!(
            engine <= last,
            "sensing.sources: this design has engines 0 to {last}, not {engine}"
        );
        sources |= 1 << engine;
    }
    let mut modes = vec![SenseMode::Blanked; params.electrodes];
    for (key, listed, mode) in [
        ("off", &keys.off, SenseMode::Off),
        ("concurrent", &keys.concurrent, SenseMode::Concurrent),
        ("forced", &keys.forced, SenseMode::Forced),
    ] {
        for electrode in listed.iter().map(|number| number.0 as usize) {
            match modes.get_mut(electrode) {
                Some(slot @ SenseMode::Blanked) => *slot = mode,
                Some(_) => bail!("sensing.{key}: electrode {electrode} is listed twice"),
                None => bail!("sensing.{key}: this design has no electrode {electrode}"),
            }
        }
    }
    let modes = (at::SENSE_MODE..).zip(modes.into_iter().map(|mode| mode as u32));
    Ok([(at::SENSING, sources | u32::from(keys.force_all) << UPPER)]
        .into_iter()
        .chain(modes)
        .collect())
}
