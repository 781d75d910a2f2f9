//! A behavioural model of the pins, which shares only the register layout with the circuit.

mod engine;
mod host;

use stimcore_hdl::registers::Request;

use self::engine::{Activity, EngineModel, TickInputs};
use super::params::{DEAD_TIMES, MAX_ENGINES, Params};
use super::registers::{Fault, WATCHDOG_SHIFT, default_watchdog, word_masks};
use super::settings::{SenseMode, WORDS};

/// The inputs in one cycle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Inputs {
    pub request: Option<Request>,
    pub sample: bool,
    pub trigger: u16,
    pub emergency_stop: bool,
    pub link_reset: bool,
}

/// What the host's write does in this cycle.
#[derive(Default)]
struct Commands {
    arm: bool,
    disarm: bool,
    emergency: bool,
    start: u16,
    stop: u16,
    feed: bool,
    /// Faults to clear, and to flag.
    cleared: u8,
    flagged: u8,
    /// The engine whose shadow is being checked.
    committing: Option<usize>,
}

/// The settings outside the engines.
#[derive(Clone)]
struct Shared {
    timeout: u16,
    sources: u16,
    forced: bool,
    modes: [SenseMode; 64],
}

/// The outputs that change only at a tick.
#[derive(Default)]
struct Sensing {
    sense_off: bool,
    stim_enable: u64,
    sense_enable: u64,
    electrodes: [[u8; 2]; MAX_ENGINES],
}

/// The wait for a sample strobe.
#[derive(Default)]
struct Lock {
    wanted: bool,
    exact: bool,
    caught: bool,
    sampled: bool,
}

pub struct Model {
    params: Params,
    masks: [u32; WORDS],
    engines: Vec<EngineModel>,
    pub shadows: Vec<[u32; WORDS]>,
    shared: Shared,
    sensing: Sensing,
    lock: Lock,
    pub armed: bool,
    faults: u8,
    /// Cycles since reset, and the cycles of the last tick, the next one and the last sample.
    now: u64,
    last_tick: Option<u64>,
    next_tick: u64,
    last_sample: u64,
    /// Cycles for which the present request has waited, and for which a commit must.
    waited: u64,
    commit_cycles: u64,
    unfed_ticks: u32,
    /// The inputs one and two cycles ago.
    history: [Inputs; 2],
    /// The triggers as the engines know them, and which have differed from that since.
    triggers: u16,
    differed: u16,
}

impl Model {
    pub fn new(params: &Params) -> Self {
        Self {
            params: *params,
            masks: word_masks(params),
            engines: vec![EngineModel::default(); params.engines],
            shadows: vec![[0; WORDS]; params.engines],
            shared: Shared {
                timeout: default_watchdog(params),
                sources: params.all_engines(),
                forced: false,
                modes: [SenseMode::Off; 64],
            },
            sensing: Sensing::default(),
            lock: Lock::default(),
            armed: false,
            faults: 0,
            now: 0,
            last_tick: None,
            next_tick: u64::from(params.tick_cycles) - 1,
            last_sample: 0,
            waited: 0,
            commit_cycles: 0,
            unfed_ticks: 0,
            history: Default::default(),
            triggers: 0,
            differed: 0,
        }
    }

    /// The names of the outputs, in the order of [`outputs`](Self::outputs).
    pub fn output_names(params: &Params) -> Vec<String> {
        let mut names: Vec<String> = "a_high b_low a_low b_high recovery connect blanking \
            pulse_trigger running armed fault sense_off pulse_phase"
            .split_whitespace()
            .map(String::from)
            .collect();
        names.extend((0..params.engines).map(|engine| format!("dac{engine}")));
        if params.electrodes > 0 {
            names.extend(["stim_enable", "sense_enable"].map(String::from));
            let sides = |engine| ["a", "b"].map(|side| format!("electrode{engine}_{side}"));
            names.extend((0..params.engines).flat_map(sides));
        }
        names
    }

    /// Replaces `values` with the outputs in this cycle.
    pub fn outputs(&self, values: &mut Vec<i64>) {
        let (age, dead) = (self.age(), u64::from(self.params.dead_cycles));
        let current = |engine: &EngineModel| match (engine.before, engine.now) {
            _ if !self.armed => None,
            (_, Activity::Current { phase, anodic, code }) if age > u64::from(phase) * dead => {
                Some((anodic, code))
            }
            (Activity::Current { phase, anodic, code }, _) if age <= u64::from(phase) * dead => {
                Some((anodic, code))
            }
            _ => None,
        };
        let flows =
            |wanted: bool| self.mask(|e| current(e).is_some_and(|(anodic, _)| anodic == wanted));
        let (anodic, cathodic) = (flows(true), flows(false));
        let settled = age > u64::from(DEAD_TIMES) * dead;
        let shorted = self.mask(|e| e.now == Activity::Recovery && (settled || e.before == e.now));
        let begins = self.mask(|e| e.before == Activity::Lead && age == dead + 1);
        let (connected, blanking) =
            (self.mask(|e| e.now.is_connected()), self.mask(|e| e.now.is_blanking()));
        let phase = 16 * (self.now - self.last_sample) / u64::from(self.params.sample_cycles);
        values.clear();
        values.extend(
            [anodic, anodic, cathodic, cathodic, shorted, connected, blanking].map(i64::from),
        );
        values.extend(
            [begins & (anodic | cathodic), self.mask(EngineModel::is_running)].map(i64::from),
        );
        values.extend([self.armed, self.faults != 0, self.sensing.sense_off].map(i64::from));
        values.push(phase.min(15) as i64);
        values
            .extend(self.engines.iter().map(|e| current(e).map_or(0, |(_, code)| i64::from(code))));
        if self.params.electrodes > 0 {
            values.extend([self.sensing.stim_enable as i64, self.sensing.sense_enable as i64]);
            let electrodes = self.sensing.electrodes[..self.params.engines].iter().flatten();
            values.extend(electrodes.copied().map(i64::from));
        }
    }

    /// One clock edge. Returns the answer if the request completes in this cycle.
    pub fn step(&mut self, inputs: Inputs) -> Option<u32> {
        let seen = self.history[1];
        self.history = [inputs, self.history[0]];
        self.differed |= seen.trigger ^ self.triggers;
        let expired = self.shared.timeout > 0
            && self.unfed_ticks >= u32::from(self.shared.timeout) << WATCHDOG_SHIFT;
        let ticks = self.now == self.next_tick;
        let sensing = ticks.then(|| self.next_sensing());

        let mut commands = Commands::default();
        let answer = inputs.request.and_then(|request| self.serve(request, &mut commands));
        self.waited =
            if inputs.request.is_some() && answer.is_none() { self.waited + 1 } else { 0 };
        commands.emergency |= seen.emergency_stop;
        let (armed, events) = self.supervise(&commands, inputs.link_reset, expired);
        if self.scan_begins() {
            self.scan(&commands);
        }
        self.unfed_ticks =
            if commands.feed || !self.armed { 0 } else { self.unfed_ticks + u32::from(ticks) };
        (self.armed, self.faults) = (armed, self.faults & !commands.cleared | events);
        self.keep_time(inputs.sample, sensing);
        answer
    }

    /// Cycles since the last tick.
    fn age(&self) -> u64 {
        self.last_tick.map_or(u64::MAX, |tick| self.now - tick)
    }

    fn scan_begins(&self) -> bool {
        self.age() == u64::from(DEAD_TIMES * self.params.dead_cycles) - 1
    }

    fn mask(&self, bit: impl Fn(&EngineModel) -> bool) -> u16 {
        self.engines.iter().rev().fold(0, |mask, engine| mask << 1 | u16::from(bit(engine)))
    }

    fn has(&self, fault: Fault) -> bool {
        self.faults >> fault as u8 & 1 == 1
    }

    fn halts(&self) -> bool {
        !self.armed || self.has(Fault::Watchdog)
    }

    /// The next arm bit, and the faults to flag.
    fn supervise(&self, commands: &Commands, link_reset: bool, expired: bool) -> (bool, u8) {
        let quiet = self.mask(EngineModel::is_running) == 0;
        let drops = commands.disarm
            || commands.emergency
            || link_reset
            || self.has(Fault::Watchdog) && quiet;
        let barred = [Fault::Emergency, Fault::Watchdog, Fault::Link].iter().any(|&f| self.has(f));
        let armed = !drops && (self.armed || commands.arm && quiet && !barred);
        let able = if self.halts() { 0 } else { self.mask(EngineModel::has_settings) };
        let events = [
            (Fault::Emergency, commands.emergency),
            (Fault::Watchdog, expired),
            (Fault::Link, link_reset),
            (Fault::Cut, self.armed && !armed && self.mask(|e| e.now.is_connected()) != 0),
            (Fault::Refused, commands.arm && !armed || commands.start & !able != 0),
        ];
        let flag = |flags, (fault, happens)| flags | u8::from(happens) << fault as u8;
        (armed, events.into_iter().fold(commands.flagged, flag))
    }

    fn scan(&mut self, commands: &Commands) {
        let (halts, changed) = (self.halts(), std::mem::take(&mut self.differed));
        self.triggers ^= changed;
        for (number, engine) in self.engines.iter_mut().enumerate() {
            let bit = |mask: u16| mask >> number & 1 == 1;
            engine.decide(&TickInputs {
                armed: self.armed,
                start: bit(commands.start),
                stop: bit(commands.stop) || halts,
                may_swap: commands.committing != Some(number),
                trigger: bit(self.triggers),
                trigger_changed: bit(changed),
                sampled: self.lock.sampled,
            });
        }
    }

    /// `sensing` is there in the cycle of a tick.
    fn keep_time(&mut self, sample: bool, sensing: Option<Sensing>) {
        let caught = sample && self.lock.wanted && !self.lock.caught;
        if sensing.is_some() || caught && self.lock.exact {
            self.next_tick = self.now + u64::from(self.params.tick_cycles);
        }
        if let Some(sensing) = sensing {
            use Activity::{AwaitingSample, AwaitingTrigger, Idle};
            self.engines.iter_mut().for_each(|e| (e.before, e.now) = (e.now, e.next));
            self.lock = Lock {
                wanted: self.mask(|e| e.now == AwaitingSample) != 0 && !self.lock.caught,
                exact: self.mask(|e| !matches!(e.now, Idle | AwaitingTrigger | AwaitingSample))
                    == 0,
                caught: false,
                sampled: self.lock.caught,
            };
            (self.sensing, self.last_tick) = (sensing, Some(self.now));
        }
        self.lock.caught |= caught;
        if sample {
            self.last_sample = self.now;
        }
        self.now += 1;
    }

    fn next_sensing(&self) -> Sensing {
        let Shared { sources, forced, ref modes, .. } = self.shared;
        let blanking = self.mask(|engine| engine.next.is_blanking());
        let mut sensing = Sensing {
            sense_off: blanking & sources != 0 && !forced,
            electrodes: self.sensing.electrodes,
            ..Sensing::default()
        };
        for (shown, engine) in sensing.electrodes.iter_mut().zip(&self.engines) {
            if engine.next.is_blanking() {
                *shown = engine.settings.electrodes;
            }
        }
        for (electrode, &mode) in (0..).zip(&modes[..self.params.electrodes]) {
            let users = self.mask(|engine| engine.settings.electrodes.contains(&electrode));
            let sensed = match mode {
                SenseMode::Off => false,
                SenseMode::Blanked => forced || blanking == 0,
                SenseMode::Concurrent => forced || blanking & users == 0,
                SenseMode::Forced => true,
            };
            let connected = users & self.mask(|engine| engine.next.is_connected()) != 0;
            sensing.sense_enable |= u64::from(sensed) << electrode;
            sensing.stim_enable |= u64::from(connected) << electrode;
        }
        sensing
    }
}
