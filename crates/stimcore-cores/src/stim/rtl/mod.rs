//! The circuit: one sequencer and one checker, shared by engines that are little more than their
//! output stages.

pub(super) mod amplitude;
pub(super) mod bridge;
pub(super) mod checker;
mod dac_bus;
pub(super) mod engine;
pub(super) mod monitor;
mod parity;
mod queue;
mod ramp;
pub(super) mod response;
mod ring;
mod sensing;
pub(super) mod sequencer;
pub(super) mod steering;
pub(super) mod store;
mod supervisor;
pub(super) mod timebase;
mod transitions;

use stimcore_hdl::prelude::*;

use self::checker::Checker;
use self::engine::Engine;
use self::monitor::Watched;
use self::sequencer::Scan;
use self::store::{Storage, Store};
use self::supervisor::Commands;
use self::timebase::Timebase;
use super::Fault;
use super::params::{MAX_ENGINES, Params};
use super::registers;
use super::settings::WORDS;

/// What to build.
#[derive(Clone, Copy)]
pub struct Build<'p> {
    pub params: &'p Params,
    /// What holds the shadow and the active settings, and what holds the counts.
    pub settings: Storage,
    pub counts: Storage,
    /// It is a copy for proofs. To shorten searches from reset, its shadow RAM is not cleared, a
    /// copy into [`Storage::Arbitrary`] is one word long, and what can only disarm it is left out.
    pub narrow: bool,
}

impl<'p> Build<'p> {
    /// The circuit as it ships, with its memories made of `storage`.
    pub fn new(params: &'p Params, storage: Storage) -> Self {
        Self { params, settings: storage, counts: storage, narrow: false }
    }

    fn has_word_parity(&self) -> bool {
        !self.narrow && parity::has_word_parity(self.params)
    }

    fn scrubs(&self) -> bool {
        !self.narrow && !self.has_word_parity()
    }

    fn engine_shape(&self) -> Shape {
        indexing(self.params.engines)
    }

    /// The address of `within` in a memory that has a block of that size for each engine.
    fn address(&self, engine: Signal, within: Signal) -> Signal {
        cat([engine, within]).wrap(indexing(self.params.engines << within.width()))
    }
}

/// The circuit's parts, for proofs to state their invariants on.
pub struct Parts<'m> {
    pub time: Timebase,
    pub checker: Checker<'m>,
    pub engines: Vec<Engine>,
    pub active: Store,
    pub counters: Store,
    pub commands: Commands,
    pub scanning: Signal,
    pub sensing: sensing::Sensing,
}

/// What a register address says of an engine and of a word of its settings.
#[derive(Clone, Copy)]
struct Place {
    engine: Signal,
    word: Signal,
    /// The design has that engine.
    exists: Signal,
}

pub fn stimulator(params: &Params, has_dac_bus: bool) -> Result<Module, BuildError> {
    Module::build("stimulator", |m| {
        m.doc("Pulse engines with checked, double-buffered settings.");
        let Parts { time, engines, commands, .. } = describe(m, &Build::new(params, Storage::Ram));
        if has_dac_bus {
            let (start, permit) = (time.delayed_ticks[1], commands.permit);
            let illegal = m.scope("bus", || dac_bus::dac_bus(m, params, &engines, start, permit));
            commands.flag(m, Fault::TripSwitches, illegal);
        }
    })
}

pub fn describe<'m>(m: &'m Builder, build: &Build) -> Parts<'m> {
    let params = build.params;
    let pins = m.register_pins(registers::ADDRESS_WIDTH);
    let port = m.serve_registers(&registers::served(params, !build.narrow), pins);
    let place = place(build, pins.address);
    let sample = m.input("sample", BIT).doc("High for one cycle at each sample of the converter.");

    let engines: Vec<Engine> = (0..params.engines).map(|n| Engine::new(m, build, n)).collect();
    let segments: Vec<Signal> = engines.iter().map(|engine| engine.segment).collect();
    let time = timebase::timebase(m, params, sample, &segments);
    let banks = registers::word_masks(params).repeat(2 * params.engines);
    let word = registers::word_shape(params).wider(build.has_word_parity().into());
    let active = Store::new(m, build.settings, "active", word, &banks);
    let armed = m.reg("armed", BIT, 0);
    let checker = checker::checker(m, build, &port, place, &engines, &active, armed);
    let commands = supervisor::supervisor(m, params, &port, &time, &engines, &checker, armed);
    if let Some(design) = params.closed_loop {
        steering::steer(m, design, &port, &engines, &commands, [time.scan_begins, sample]);
        amplitude::track_peaks(m, &checker, &engines);
    }
    let (scan, counters) = sequencer::sequencer(m, build, &time, &engines, &active, &commands);
    read_back(m, build, &port, place, &engines, &active, &scan, time.scan_begins);
    engine::connect(m, build, &engines, &time, &commands, &checker);
    let sensing = sensing::sensing(m, params, &port, &time, &engines, &scan, active.data);
    sensing::sample_phase(m, params, sample);
    if let Some(is_shared) = sensing.is_shared {
        commands.flag(m, Fault::TripSharedElectrode, is_shared);
    }
    let (spare_word, is_wrong) = match build.scrubs() {
        true => {
            m.scope("scrub", || parity::scrub(m, &scan, &active, &checker, &engines, time.tick))
        }
        false => (0.into(), parity::check_words(&scan, &active) & build.has_word_parity()),
    };
    scan.spare_word.set(spare_word);
    commands.flag(m, Fault::TripParity, is_wrong);
    if !build.narrow {
        let is_unasked = m
            .scope("orders", || parity::is_unasked(m, &time, &scan, &checker, &commands, &engines));
        commands.flag(m, Fault::TripParity, is_unasked);
        watch_pins(m, params, &port, &engines, time.scan_begins, &commands);
    }
    port.finish();
    Parts {
        time,
        checker,
        engines,
        active,
        counters,
        commands,
        scanning: scan.is_running(),
        sensing,
    }
}

fn watch_pins(
    m: &Builder,
    params: &Params,
    port: &RegisterPort,
    engines: &[Engine],
    start: Signal,
    commands: &Commands,
) {
    let (ceilings, ignored) = monitor::ceilings(m, params, port);
    commands.flag(m, Fault::Refused, ignored);
    let watched =
        |engine: &Engine| Watched { drive: engine.drive, is_unbalanced: engine.is_unbalanced };
    let watched: Vec<_> = engines.iter().map(watched).collect();
    let monitor = m.scope("monitor", || {
        monitor::monitor(m, params, &watched, ceilings, start, commands.armed)
    });
    monitor.trips.iter().for_each(|&(fault, trips)| commands.flag(m, fault, trips));
    monitor.serve_counts(port);
    if params.has_heartbeat {
        monitor.heartbeat(m, commands.tripped);
    }
}

fn place(build: &Build, address: Signal) -> Place {
    let number = address.wrap(indexing(MAX_ENGINES));
    Place {
        engine: number.wrap(build.engine_shape()),
        word: (address >> number.width()).wrap(indexing(WORDS)),
        exists: number.lt(build.params.engines),
    }
}

/// The host reads the active settings while the sequencer does not, just before it begins.
#[expect(clippy::too_many_arguments, reason = "it joins that many parts")]
fn read_back(
    m: &Builder,
    build: &Build,
    port: &RegisterPort,
    place: Place,
    engines: &[Engine],
    active: &Store,
    scan: &Scan,
    scan_begins: Signal,
) {
    let window = port.window("active");
    let of_engine = |field: fn(&Engine) -> Signal| pick(place.engine, engines.iter().map(field));
    let within = cat([of_engine(|engine| engine.bank), place.word]);
    m.when(!scan.is_running(), || active.read(build.address(place.engine, within)));
    let was_read = m.delay("active_was_read", window.selected & !window.write);
    let done = window.write | scan_begins & was_read;
    let known = place.exists & of_engine(|engine| engine.loaded);
    window.respond(
        done,
        &[("word", active.data.wrap(registers::word_shape(build.params)).only_if(known))],
    );
}

/// A bit for each item, the first at the bottom.
fn gather<T>(items: &[T], bit: impl Fn(&T) -> Signal) -> Signal {
    cat(items.iter().rev().map(bit))
}

/// `a > b`, given `!b`, as one carry chain with no logic before it.
fn exceeds(a: Signal, not_b: Signal) -> Signal {
    (a + not_b).msb()
}
