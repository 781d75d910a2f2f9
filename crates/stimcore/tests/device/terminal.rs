//! A simulated board at the far end of a pseudo-terminal, on a line that damages bytes.

use std::io::{Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;
use serialport::{SerialPort, TTYPort};
use stimcore_cores::Design;
use stimcore_cores::link::Transport;
use stimcore_cores::soc::Params;
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::{Bench, PortId};

/// The simulated cycles between two looks at the terminal.
const SLICE_CYCLES: f64 = 1500.0;
/// The board's clock stands still after this many cycles without a byte. A host that a busy machine
/// holds up can then neither starve the watchdog nor overflow the buffer.
const QUIET_CYCLES: u64 = 40_000;

/// What the board's pins have shown, and what the test asks of it.
#[derive(Default)]
pub struct Watch {
    pub cycles: AtomicU64,
    pub pulses: AtomicU64,
    /// The last cycle in which the `armed` LED was lit.
    pub armed_until: AtomicU64,
    pub damaged: AtomicU64,
    /// The stop button is held down.
    pub pressed: AtomicBool,
    /// Counts down the requests that find the board armed. The button goes down before the last.
    pub requests_to_press: AtomicU64,
    run_until: AtomicU64,
    ended: AtomicBool,
}

impl Watch {
    pub fn is_armed(&self) -> bool {
        // The board stores these in the other order.
        let now = self.cycles.load(SeqCst);
        self.armed_until.load(SeqCst) >= now
    }

    fn allow(&self, cycles: u64) {
        self.run_until.fetch_max(self.cycles.load(SeqCst) + cycles, SeqCst);
    }

    fn is_time_to_press(&self) -> bool {
        let count_down = |left: u64| left.checked_sub(1);
        self.is_armed() && self.requests_to_press.fetch_update(SeqCst, SeqCst, count_down) == Ok(1)
    }
}

struct Watched {
    sim: Simulator,
    pins: [PortId; 3],
    had_current: bool,
    watch: Arc<Watch>,
}

impl Bench for Watched {
    fn sim(&mut self) -> &mut Simulator {
        &mut self.sim
    }

    fn tick(&mut self) -> Result<()> {
        let (cycle, [cathodic, led, button_n]) = (self.sim.cycle(), self.pins);
        // Often enough for any pulse.
        if cycle % 16 == 0 {
            let has_current = self.sim.is_high(cathodic);
            self.watch.pulses.fetch_add((has_current && !self.had_current).into(), SeqCst);
            self.had_current = has_current;
            if self.sim.get(led) & 2 != 0 {
                self.watch.armed_until.store(cycle, SeqCst);
            }
            self.watch.cycles.store(cycle, SeqCst);
            self.sim.set(button_n, !self.watch.pressed.load(SeqCst));
        }
        Ok(self.sim.tick()?)
    }
}

pub struct Terminal {
    pub path: String,
    pub watch: Arc<Watch>,
    /// Held open, so that the far end does not hang up between two commands.
    near_end: TTYPort,
    board: Option<JoinHandle<Result<()>>>,
}

impl Terminal {
    /// Every `spacing` bytes, counting both directions, one is dropped or corrupted in turn.
    pub fn new(design: Design, spacing: u64) -> Self {
        let (far_end, near_end) = TTYPort::pair().expect("cannot open a pseudo-terminal");
        let watch = Arc::new(Watch::default());
        let shared = watch.clone();
        let board = std::thread::spawn(move || serve(&design, far_end, spacing, shared));
        let terminal = Self { path: near_end.name().unwrap(), watch, near_end, board: Some(board) };
        terminal.run(1);
        terminal
    }

    /// Lets at least this many cycles pass, with or without a host.
    pub fn run(&self, cycles: u64) {
        let end = self.watch.cycles.load(SeqCst) + cycles;
        self.watch.allow(cycles);
        self.until(|watch| watch.cycles.load(SeqCst) >= end);
    }

    /// A killed process leaves a pseudo-terminal marked as its own. Closing a port clears that.
    pub fn release(&self) {
        drop(self.near_end.try_clone_native().unwrap());
    }

    #[track_caller]
    pub fn until(&self, holds: impl Fn(&Watch) -> bool) {
        let began = Instant::now();
        while !holds(&self.watch) {
            assert!(began.elapsed().as_secs() < 300, "it never happened");
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.watch.ended.store(true, SeqCst);
        let ended = self.board.take().map(JoinHandle::join);
        assert!(std::thread::panicking() || matches!(ended, Some(Ok(Ok(())))), "{ended:?}");
    }
}

fn serve(design: &Design, mut port: TTYPort, spacing: u64, watch: Arc<Watch>) -> Result<()> {
    let sim = design.simulator()?;
    let pins = ["cathodic", "led", "button_n"].map(|name| sim.port(name));
    let bench = Watched { sim, pins, had_current: false, watch: watch.clone() };
    let mut wire = design.params::<Params>()?.wire(bench)?;
    let mut passed = 0;
    let mut damage = |byte: u8| {
        passed += 1;
        if passed % spacing != 0 {
            return Some(byte);
        }
        let count = watch.damaged.fetch_add(1, SeqCst);
        count.is_multiple_of(2).then_some(byte ^ 1 << (count / 2 % 8))
    };
    port.set_timeout(Duration::from_millis(1))?;
    let mut bytes = [0; 4096];
    while !watch.ended.load(SeqCst) {
        let count = port.read(&mut bytes).unwrap_or(0);
        if count == 0 && watch.cycles.load(SeqCst) >= watch.run_until.load(SeqCst) {
            continue;
        }
        if count > 0 && watch.is_time_to_press() {
            watch.pressed.store(true, SeqCst);
            wire.wait(QUIET_CYCLES as f64 / design.clock_hz())?;
        }
        wire.send(&bytes[..count].iter().copied().filter_map(&mut damage).collect::<Vec<_>>())?;
        wire.wait(SLICE_CYCLES / design.clock_hz())?;
        let reply: Vec<u8> = wire.receive(0.0)?.into_iter().filter_map(&mut damage).collect();
        if count > 0 || !reply.is_empty() {
            watch.allow(QUIET_CYCLES);
        }
        // As on a real line, what nobody reads is lost.
        _ = port.write_all(&reply);
    }
    Ok(())
}
