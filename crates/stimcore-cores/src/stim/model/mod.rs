//! A behavioural model of the pins, which shares only the register layout with the circuit.

mod clock;
mod engine;
mod host;
pub mod hosted;
mod monitor;
mod outputs;
mod ramp;
mod steering;
pub mod ticks;

use stimcore_hdl::registers::Request;

use self::clock::Clock;
use self::engine::{Activity, EngineModel, TickInputs};
use self::monitor::{Monitor, Pins};
use self::outputs::Sensing;
use self::steering::Order;
use super::Fault;
use super::params::{DEAD_TIMES, MAX_ENGINES, Params, SLOT_CYCLES};
use super::registers::{WATCHDOG_SHIFT, default_watchdog, word_masks};
use super::settings::{SenseMode, WORDS};

/// The cycle of an engine's slot in which its electrodes are compared with the others'.
const ELECTRODES_CYCLE: usize = 5;

/// The inputs in one cycle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Inputs {
    pub request: Option<Request>,
    pub sample: bool,
    pub trigger: u16,
    pub emergency_stop: bool,
    pub link_reset: bool,
    pub out_of_compliance: bool,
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
    cleared: u32,
    flagged: u32,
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

pub struct Model {
    params: Params,
    masks: [u32; WORDS],
    engines: Vec<EngineModel>,
    pub shadows: Vec<[u32; WORDS]>,
    shared: Shared,
    sensing: Sensing,
    clock: Clock,
    pub armed: bool,
    faults: u32,
    monitor: Monitor,
    heartbeat: bool,
    /// Cycles since reset, and the cycle of the last sample.
    now: u64,
    last_sample: u64,
    /// Cycles for which the present request has waited.
    waited: u64,
    /// The cycles that the commit under way takes, and the faults that it will flag.
    commit: (u64, u32),
    unfed_ticks: u32,
    /// The inputs one and two cycles ago.
    history: [Inputs; 2],
    /// The triggers as the engines know them, and which have differed from that since.
    triggers: u16,
    differed: u16,
    /// The stops and amplitudes that a loop or a list asks for.
    orders: [Order; MAX_ENGINES],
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
                modes: [if params.has_front_end { SenseMode::Blanked } else { SenseMode::Off }; 64],
            },
            sensing: Sensing::default(),
            clock: Clock::new(u64::from(params.tick_cycles) - 1),
            armed: false,
            faults: 0,
            monitor: Monitor::new(params),
            heartbeat: false,
            now: 0,
            last_sample: 0,
            waited: 0,
            commit: (0, 0),
            unfed_ticks: 0,
            history: Default::default(),
            triggers: 0,
            differed: 0,
            orders: [Order::NONE; MAX_ENGINES],
        }
    }

    /// One clock edge. Returns the answer if the request completes in this cycle.
    pub fn step(&mut self, inputs: Inputs) -> Option<u32> {
        let seen = self.history[1];
        self.history = [inputs, self.history[0]];
        self.differed |= seen.trigger ^ self.triggers;
        let expired = self.shared.timeout > 0
            && self.unfed_ticks >= u32::from(self.shared.timeout) << WATCHDOG_SHIFT;
        let ticks = self.now == self.clock.next_tick;
        let sensing = ticks.then(|| self.next_sensing());

        let times_out = expired && (self.scan_begins() || self.has(Fault::Watchdog));
        let trips = self.watch(seen.out_of_compliance && ticks);

        let mut commands = Commands::default();
        let answer = inputs.request.and_then(|request| self.serve(request, &mut commands));
        self.waited =
            if inputs.request.is_some() && answer.is_none() { self.waited + 1 } else { 0 };
        commands.emergency |= seen.emergency_stop;
        commands.flagged |= trips;
        let halt = !self.armed || self.has_any(Fault::halts) || times_out;
        let (armed, events) = self.supervise(&commands, inputs.link_reset, times_out, halt);
        if self.scan_begins() {
            self.scan(&commands, halt);
        }
        self.unfed_ticks =
            if commands.feed || !self.armed { 0 } else { self.unfed_ticks + u32::from(ticks) };
        (self.armed, self.faults) = (armed, self.faults & !commands.cleared | events);
        self.keep_time(inputs.sample, sensing);
        answer
    }

    /// Cycles since the last tick.
    fn age(&self) -> u64 {
        self.clock.last_tick.map_or(u64::MAX, |tick| self.now - tick)
    }

    fn scan_begins(&self) -> bool {
        self.clock.scan(&self.params) == Some(self.now)
    }

    fn mask(&self, bit: impl Fn(&EngineModel) -> bool) -> u16 {
        self.engines.iter().rev().fold(0, |mask, engine| mask << 1 | u16::from(bit(engine)))
    }

    fn has(&self, fault: Fault) -> bool {
        self.faults >> fault as u32 & 1 == 1
    }

    fn has_any(&self, wanted: fn(Fault) -> bool) -> bool {
        self.faults != 0 && Fault::all(&self.params).any(|fault| wanted(fault) && self.has(fault))
    }

    /// Steps the monitor, and returns this cycle's trips as flags.
    fn watch(&mut self, out_of_compliance: bool) -> u32 {
        let highest = self.engines.iter().filter_map(|engine| Some(self.current(engine)?.1)).max();
        let mut trips = self.monitor.judge(highest.unwrap_or(0));
        let is_out = self.params.has_compliance && out_of_compliance && highest.is_some();
        trips |= u32::from(is_out) << Fault::TripCompliance as u32;
        let ended = self.monitor.visit.is_some_and(|(engine, _)| engine + 1 == self.engines.len());
        self.heartbeat ^= ended && !self.has_any(Fault::is_trip);

        // Cycles since the scan began, in which the monitor and the sequencer each take turns.
        let cycle = self.age().wrapping_sub((DEAD_TIMES * self.params.dead_cycles).into()) as usize;
        let visit = self.engines.get(cycle).map(|engine| {
            let (connected, is_unbalanced) = (engine.now.is_connected(), engine.is_unbalanced);
            (cycle, Pins { current: self.current(engine), connected, is_unbalanced })
        });
        self.monitor.count(visit, self.armed);
        let (slot, within) = (cycle / SLOT_CYCLES as usize, cycle % SLOT_CYCLES as usize);
        let shares = within == ELECTRODES_CYCLE && self.shares_an_electrode(slot);
        trips | u32::from(shares) << Fault::TripSharedElectrode as u32
    }

    /// Whether this engine and an earlier one are both to run, on one electrode.
    fn shares_an_electrode(&self, engine: usize) -> bool {
        let electrodes = |engine: &EngineModel| {
            let exist = engine
                .settings
                .electrodes
                .into_iter()
                .filter(|&n| usize::from(n) < self.params.electrodes);
            exist.fold(0_u64, |mask, number| {
                mask | u64::from(engine.next != Activity::Idle) << number
            })
        };
        let own = self.engines.get(engine).map_or(0, electrodes);
        self.engines.iter().take(engine).any(|other| electrodes(other) & own != 0)
    }

    /// The next arm bit, and the faults to flag.
    fn supervise(
        &self,
        commands: &Commands,
        link_reset: bool,
        times_out: bool,
        halt: bool,
    ) -> (bool, u32) {
        let quiet = self.mask(EngineModel::is_running) == 0;
        let drops = commands.disarm
            || commands.emergency
            || link_reset
            || self.has_any(Fault::is_trip)
            || self.has_any(Fault::halts) && quiet;
        let barred = self.has_any(Fault::bars_arming);
        let armed = !drops && (self.armed || commands.arm && quiet && !barred);
        let able = if halt { 0 } else { self.mask(|engine| engine.may_start) };
        let events = [
            (Fault::Emergency, commands.emergency),
            (Fault::Watchdog, times_out),
            (Fault::Link, link_reset),
            (Fault::Cut, self.armed && !armed && self.mask(|e| e.now.is_connected()) != 0),
            (Fault::Refused, commands.arm && !armed || commands.start & !able != 0),
        ];
        let flag = |flags, (fault, happens)| flags | u32::from(happens) << fault as u32;
        (armed, events.into_iter().fold(commands.flagged, flag))
    }

    fn scan(&mut self, commands: &Commands, halt: bool) {
        let changed = std::mem::take(&mut self.differed);
        self.triggers ^= changed;
        for (number, engine) in self.engines.iter_mut().enumerate() {
            let bit = |mask: u16| mask >> number & 1 == 1;
            engine.decide(&TickInputs {
                armed: self.armed,
                start: bit(commands.start),
                stop: bit(commands.stop) || self.orders[number].stop,
                halt,
                may_swap: commands.committing != Some(number),
                trigger: bit(self.triggers),
                trigger_changed: bit(changed),
                sampled: self.clock.sampled,
                amplitude: self.orders[number].amplitude,
            });
        }
    }

    /// `sensing` is there in the cycle of a tick.
    fn keep_time(&mut self, sample: bool, sensing: Option<Sensing>) {
        self.clock.step(&self.params, self.now, sample, &mut self.engines);
        if let Some(sensing) = sensing {
            self.sensing = sensing;
        }
        if sample {
            self.last_sample = self.now;
        }
        self.now += 1;
    }
}
