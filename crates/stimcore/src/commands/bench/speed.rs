//! Times the simulators on the vectors of a design's test bench.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Serialize;
use stimcore_cores::Design;
use stimcore_flow::simulate;
use stimcore_hdl::sim::Trace;

use super::{Engine, Subject};
use crate::hand_over::{brief_trace, circuit};
use crate::progress;

/// The quick simulators repeat the vectors for this long, and their fastest pass counts.
const REPEAT_FOR: Duration = Duration::from_secs(1);

/// How one simulator did.
#[derive(Serialize)]
pub struct Speed {
    design: String,
    engine: Engine,
    cycles_per_second: f64,
    #[serde(skip)]
    start_up: Duration,
}

/// Simulators that all gave the outputs of the vectors.
pub struct Race {
    label: String,
    cycles: u64,
    pub speeds: Vec<Speed>,
}

pub fn race(Subject { label, design }: &Subject, engines: &[Engine]) -> Result<Race> {
    let trace = brief_trace(design)?;
    let cycles = trace.cycles();
    let time = |&engine: &Engine| {
        let _spinner = progress::spinner(&format!("timing {label} in {}", name(engine)));
        let (start_up, pass) = time(engine, design, &trace).with_context(|| {
            format!("{label} was not timed in {}; --engine chooses the simulators", name(engine))
        })?;
        let cycles_per_second = (cycles as f64 / pass.as_secs_f64()).round();
        Ok(Speed { design: label.clone(), engine, cycles_per_second, start_up })
    };
    let speeds = engines.iter().map(time).collect::<Result<_>>()?;
    Ok(Race { label: label.clone(), cycles, speeds })
}

/// How long the engine takes to get ready, and then to pass over the trace once.
fn time(engine: Engine, design: &Design, trace: &Trace) -> Result<(Duration, Duration)> {
    let replayed = match engine {
        Engine::Verilator => simulate::time_verilator(&circuit(design)?, trace, REPEAT_FOR)?,
        Engine::Icarus => simulate::replay(simulate::Engine::Icarus, &circuit(design)?, trace)?,
        _ => return time_our_own(design, trace),
    };
    Ok((replayed.build, replayed.elapsed))
}

fn time_our_own(design: &Design, trace: &Trace) -> Result<(Duration, Duration)> {
    let start = Instant::now();
    let mut sim = design.simulator()?;
    let (start_up, mut fastest) = (start.elapsed(), Duration::MAX);
    while fastest == Duration::MAX || start.elapsed() < start_up + REPEAT_FOR {
        let pass = Instant::now();
        sim.replay(trace)?;
        fastest = fastest.min(pass.elapsed());
    }
    Ok((start_up, fastest))
}

fn name(engine: Engine) -> String {
    format!("{engine:?}").to_lowercase()
}

impl fmt::Display for Race {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: every output matches the vectors for {} cycles", self.label, self.cycles)?;
        let ours = self.speeds.iter().find(|speed| speed.engine == Engine::Rtl);
        for Speed { engine, cycles_per_second, start_up, .. } in &self.speeds {
            let (name, seconds) = (name(*engine), start_up.as_secs_f64());
            write!(
                f,
                "  {name:9} {cycles_per_second:9} cycles a second, ready in {seconds:5.2} s"
            )?;
            if let Some(ours) = ours.filter(|ours| ours.engine != *engine) {
                let ratio = ours.cycles_per_second / cycles_per_second;
                write!(f, "; rtl is {ratio:.*} times as fast", if ratio < 10.0 { 2 } else { 0 })?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
