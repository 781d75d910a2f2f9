//! The parts of a program that a detector or a list steers, and the worst that they can do.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::Writes;

use super::keys::{EngineKeys, LoopKeys, ProgramKeys, Whole};
use super::list::{self, PulseList};
use super::quantise::{Figure, Quantiser, tidy};
use super::{Compiled, EngineProgram};
use crate::stim::closed_loop::*;
use crate::stim::params::DEAD_TIMES;
use crate::stim::{Params, Settings, Start};

const DEFAULT_DUTY_PERCENT: f64 = 50.0;
/// Trains at a phase are by default at least this share of the band's shortest period apart.
const PHASE_REFRACTORY: f64 = 0.8;
const LATENCY: &str = "loop.latency_us";
/// A host on USB can be away for about this long.
const HOST_SECONDS: f64 = 0.1;

/// What a compiled program has beside its engines' settings.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Steering {
    pub response: Option<LoopSettings>,
    /// From the detector's base, once a system has fitted it.
    pub detector_writes: Vec<(u32, u32)>,
    pub entries: Vec<Entry>,
    pub files: Vec<PathBuf>,
}

/// Follows the compiler through the engines.
pub struct Planner<'a> {
    program: &'a ProgramKeys,
    /// That of the program's file, from which its lists are found.
    folder: &'a Path,
    lists: Vec<(usize, PulseList)>,
    steering: Steering,
}

impl LoopKeys {
    fn action(&self) -> Action {
        let mut actions = Action::VARIANTS.iter().map(|&(action, _)| action);
        actions.find(|action| action.keyword() == self.action).unwrap_or_default()
    }
}

impl<'a> Planner<'a> {
    pub fn new(program: &'a ProgramKeys, folder: &'a Path, params: &Params) -> Result<Self> {
        let has_list = program.engines.iter().any(|engine| engine.pulse_list.is_some());
        ensure!(
            params.has_closed_loop() || !has_list && program.closed_loop.is_none(),
            "a loop or a pulse_list needs a design with \"closed_loop\": true, such as soc-rhs-ulx3s"
        );
        // A lock restarts the tick, by which a list keeps time.
        ensure!(
            !has_list || program.engines.iter().all(|engine| !engine.lock_to_samples),
            "a program with a pulse_list cannot have lock_to_samples on any engine"
        );
        Ok(Self { program, folder, lists: Vec::new(), steering: Steering::default() })
    }

    /// What drives this engine's trigger, and its keys with those that follow from that.
    pub fn source(&self, engine: usize, keys: &EngineKeys) -> Result<(TriggerSource, EngineKeys)> {
        let follows = |the_loop: &&LoopKeys| match &the_loop.engines {
            Some(named) => named.iter().any(|number| number.0 as usize == engine),
            None => keys.pulse_list.is_none(),
        };
        let (the_loop, mut keys) =
            (self.program.closed_loop.as_ref().filter(follows), keys.clone());
        let mut barred = vec![
            ("start", keys.start.is_some()),
            ("trigger_polarity", keys.trigger_polarity.is_some()),
        ];
        let (source, owner, start) = match (the_loop.map(LoopKeys::action), &keys.pulse_list) {
            (None, None) => return Ok((TriggerSource::Pin, keys)),
            (Some(_), Some(_)) => bail!("it has a pulse_list, so remove it from loop.engines"),
            (Some(Action::Gate | Action::Ramp), _) => {
                (TriggerSource::Detector, "loop", Start::Gate)
            }
            (Some(_), _) => (TriggerSource::Detector, "loop", Start::Edge),
            (None, Some(_)) => {
                barred.extend([
                    ("rate_hz", keys.rate_hz.is_some()),
                    ("pulses", keys.pulses.is_some()),
                    ("burst_rate_hz", keys.burst_rate_hz.is_some()),
                    ("bursts", keys.bursts.is_some()),
                    ("delay_us", keys.delay_us.is_some()),
                    ("refractory_us", keys.refractory_us.is_some()),
                    ("ramp_ms", keys.ramp_ms.or(self.program.ramp_ms).is_some_and(|ms| ms > 0.0)),
                ]);
                (TriggerSource::List, "pulse_list", Start::Edge)
            }
        };
        if let Some((key, _)) = barred.iter().find(|(_, is_given)| *is_given) {
            bail!("the {owner} decides when this engine pulses; remove {key}");
        }
        keys.start = Some(start.keyword());
        if start == Start::Edge && keys.rate_hz.is_none() {
            keys.pulses.get_or_insert(Whole(1));
        }
        Ok((source, keys))
    }

    /// Completes the settings of an engine, ahead of their review. Returns any warnings.
    pub fn fit(
        &mut self,
        q: &mut Quantiser,
        (engine, source): (usize, TriggerSource),
        keys: &mut EngineKeys,
        settings: &mut Settings,
    ) -> Result<Vec<String>> {
        let (mut warnings, pause) = (Vec::new(), settings.pause);
        if let Some(file) = &keys.pulse_list {
            let path = self.folder.join(file);
            let list;
            (list, warnings) = PulseList::load(q, &path, settings).context("pulse_list")?;
            self.lists.push((engine, list));
            self.steering.files.push(path);
        } else if let Some(the_loop) = self.program.closed_loop.as_ref()
            && source == TriggerSource::Detector
        {
            fit_follower(q, the_loop, keys, settings)?;
        }
        if settings.pause != pause || source == TriggerSource::List {
            let refractory_us = f64::from(settings.pause) * q.params.tick_us();
            q.note("refractory_us", None, *keys.refractory_us.insert(refractory_us));
        }
        Ok(warnings)
    }

    /// Settles what the engines share, and adds it to their figures.
    pub fn finish(mut self, q: &mut Quantiser, engines: &mut [EngineProgram]) -> Result<Steering> {
        if let Some(keys) = &self.program.closed_loop {
            for named in keys.engines.iter().flatten().map(|number| number.0 as usize) {
                let is_there = engines.iter().any(|part| part.engine == named);
                ensure!(is_there, "loop.engines: the program has no engine {named}");
            }
            let mut followers: Vec<_> =
                engines.iter_mut().filter(|part| part.source == TriggerSource::Detector).collect();
            let upper = followers.iter().map(|part| part.settings.peak()).max();
            let upper = upper.context("no engine follows the loop: each has a pulse_list")?;
            self.steering.response = Some(response(q, keys, upper)?);
            let figures = std::mem::take(&mut q.figures);
            followers.iter_mut().for_each(|part| part.figures.extend(figures.clone()));
        }
        self.steering.entries = list::entries(&self.lists);
        if let Some(seconds) = list::shortest_queue_seconds(&self.steering.entries, q.params)
            && let Some(part) = engines.iter_mut().find(|part| part.source == TriggerSource::List)
        {
            let ms = tidy(seconds * 1e3);
            part.figures.push(Figure { key: "list.queue_ms".into(), asked: None, delivered: ms });
            part.warnings.extend((seconds < HOST_SECONDS).then(|| {
                format!(
                    "a full queue can last only {ms} ms, and a host that is away for longer stops \
                     the list; raise the design's queue_depth"
                )
            }));
        }
        Ok(self.steering)
    }
}

fn time_limit(keys: &LoopKeys, params: &Params) -> TimeLimit {
    let most = params.closed_loop.map_or(1.0, |design| design.most.duty());
    let duty_percent = keys.max_duty_percent.unwrap_or(DEFAULT_DUTY_PERCENT.min(100.0 * most));
    TimeLimit::new(keys.max_on_s, duty_percent, params.tick_hz())
}

/// Ticks from the first lead of a counted train to its last tail.
fn train_ticks(settings: &Settings) -> Option<f64> {
    let [pulses, bursts, rest, pause] =
        [settings.pulses, settings.bursts, settings.rest, settings.pause].map(f64::from);
    let burst = pulses * settings.pulse_ticks() as f64 + (pulses - 1.0) * rest;
    settings.pulses_in_train().map(|_| bursts * burst + (bursts - 1.0) * pause)
}

/// The mean clock cycles from a decision to the current of a train that it starts.
fn latency_cycles(params: &Params, settings: &Settings) -> f64 {
    let ticks = 1.5 + f64::from(settings.lead) + f64::from(settings.delay);
    let lock = f64::from(params.sample_cycles / 2 + params.tick_cycles);
    ticks * f64::from(params.tick_cycles) - f64::from((DEAD_TIMES - 1) * params.dead_cycles)
        + if settings.locked { lock } else { 0.0 }
}

fn fit_follower(
    q: &mut Quantiser,
    the_loop: &LoopKeys,
    keys: &EngineKeys,
    settings: &mut Settings,
) -> Result<()> {
    let (params, action, train) = (*q.params, the_loop.action(), train_ticks(settings));
    let limit = time_limit(the_loop, &params);
    if settings.start == Start::Edge {
        let train = train.context(
            "each decision would start an endless train; give pulses and bursts a count, or use \
             the action \"gate\"",
        )?;
        ensure!(
            train <= limit.on_ticks.into(),
            "one train lasts {} s, and loop.max_on_s allows {}",
            tidy(train / params.tick_hz()),
            the_loop.max_on_s
        );
        let band = the_loop.detector.features[0].band_hz.filter(|_| action == Action::Phase);
        if let Some([_, highest]) = band
            && keys.refractory_us.or(keys.burst_rate_hz).is_none()
        {
            let left = PHASE_REFRACTORY * params.tick_hz() / highest - train;
            settings.pause = settings.pause.max(left as u32).min(params.timer_max());
        }
    }
    // Time is charged by the train, and at a phase also for the refractory time after it.
    let charged = train.zip(settings.pulses_in_train()).map(|(ticks, pulses)| {
        (ticks + f64::from(settings.pause) * f64::from(action == Action::Phase)) / pulses as f64
    });
    let shortest = settings.shortest_period().unwrap_or(u64::MAX) as f64;
    let ticks = (charged.unwrap_or(shortest) / limit.duty()).max(shortest);
    q.note("loop.highest_mean_rate_hz", None, params.tick_hz() / ticks);
    q.note(LATENCY, None, (1e6 * latency_cycles(&params, settings) / params.clock_hz).round());
    Ok(())
}

fn response(q: &mut Quantiser, keys: &LoopKeys, upper: u8) -> Result<LoopSettings> {
    let (params, action, limit) = (*q.params, keys.action(), time_limit(keys, q.params));
    ensure!(
        (action == Action::Phase) == keys.detector.phase_deg.is_some(),
        "the action \"phase\" and loop.detector.phase_deg go together; give both or neither"
    );
    let most = params.closed_loop.map_or(limit, |design| design.most);
    let seconds = |limit: TimeLimit| f64::from(limit.on_ticks) / params.tick_hz();
    ensure!(
        limit.on_ticks > 0 && limit.on_ticks <= most.on_ticks,
        "loop.max_on_s must be {} to {} on this design, not {}",
        tidy(1.0 / params.tick_hz()),
        tidy(seconds(most)),
        keys.max_on_s
    );
    ensure!(
        limit.recovery <= most.recovery,
        "loop.max_duty_percent must be at most {:.1} on this design",
        100.0 * most.duty()
    );
    q.note("loop.max_on_s", Some(keys.max_on_s), seconds(limit));
    q.note("loop.max_duty_percent", keys.max_duty_percent, 100.0 * limit.duty());

    let mut settings = LoopSettings { action, upper, limit, ..LoopSettings::default() };
    if action != Action::Ramp {
        ensure!(
            keys.lower_ua.or(keys.rise_ua_per_s).or(keys.fall_ua_per_s).is_none(),
            "loop.lower_ua, rise_ua_per_s and fall_ua_per_s are for the action \"ramp\""
        );
        return Ok(settings);
    }
    let (lower_ua, below) = (keys.lower_ua.unwrap_or(0.0), u32::from(upper).saturating_sub(1));
    settings.lower = q.round("loop.lower_ua", lower_ua, params.code_ua, 0..=below)? as u8;
    q.note("loop.upper_ua", None, f64::from(upper) * params.code_ua);
    let unit = params.code_ua * params.tick_hz() / (1_u64 << SLOPE_BITS) as f64;
    let mut slope = |key: &str, asked: Option<f64>| {
        let asked = asked.with_context(|| format!("the action \"ramp\" needs {key}"))?;
        q.round(key, asked, unit, 1..=u32::MAX)
    };
    settings.rise = slope("loop.rise_ua_per_s", keys.rise_ua_per_s)?;
    settings.fall = slope("loop.fall_ua_per_s", keys.fall_ua_per_s)?;
    Ok(settings)
}

impl Compiled {
    /// Whether a detector steers any of its engines.
    pub fn has_loop(&self) -> bool {
        self.steering.response.is_some()
    }

    /// The writes that set a system's detector for its loop, from that stage's first address.
    /// Only [`soc::Params::compile`](crate::soc::Params::compile) gives any.
    pub fn detector_writes(&self) -> &[(u32, u32)] {
        &self.steering.detector_writes
    }

    /// The files of its lists.
    pub fn list_files(&self) -> &[PathBuf] {
        &self.steering.files
    }

    /// The writes that put its lists in the queue, which must have room for each when it is made.
    pub fn list_writes(&self) -> Writes {
        Writes(self.entries().iter().map(|entry| (QUEUE, entry.word())).collect())
    }

    /// Adds what only a system knows. `delay_s` is from a sample to the current that it causes.
    pub(crate) fn fit_detector(&mut self, writes: Vec<(u32, u32)>, delay_s: f64) {
        self.steering.detector_writes = writes;
        let sensing_us = 1e6 * (delay_s - self.latency_seconds().unwrap_or(0.0));
        let figures = self.engines.iter_mut().flat_map(|part| &mut part.figures);
        for figure in figures.filter(|figure| figure.key == LATENCY) {
            figure.delivered = (figure.delivered + sensing_us).round();
        }
    }

    /// The mean time from a decision to the current of the first engine that follows it.
    pub(crate) fn latency_seconds(&self) -> Option<f64> {
        let part = self.engines().iter().find(|part| part.source == TriggerSource::Detector)?;
        Some(latency_cycles(self.params(), &part.settings) / self.params().clock_hz)
    }

    pub(in crate::stim) fn loop_settings(&self) -> Option<LoopSettings> {
        self.steering.response
    }

    pub(in crate::stim) fn entries(&self) -> &[Entry] {
        &self.steering.entries
    }

    /// Every engine is given its source, so that none is left following an earlier program.
    pub(super) fn steering_writes(&self) -> Vec<(u32, u32)> {
        let parts = self.engines().iter().filter(|_| self.params().has_closed_loop());
        let sources = parts.map(|part| (TRIGGER_SOURCE + part.engine as u32, part.source as u32));
        let response = self.steering.response.iter().flat_map(LoopSettings::writes);
        let clear = (!self.entries().is_empty()).then_some((QUEUE_CLEAR, 1));
        sources.chain(response).chain(clear).collect()
    }
}
