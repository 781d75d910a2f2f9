//! A pulse as a front-end chip will deliver it.

use serde_json::{Value, json};
use stimcore_cores::stim::program::Compiled;
use stimcore_cores::stim::{Params, Settings};
use stimcore_cores::{Design, rhs2116, soc};
use stimcore_signals::numbers::significant;

use crate::report::Table;

/// The controller of the design's chips, if it is they that stimulate.
pub fn controller(design: &Design) -> Option<&rhs2116::Params> {
    design.params::<soc::Params>().ok()?.front_end().filter(|chips| chips.chip().stimulates())
}

/// A time for which the chip holds one current.
struct Hold {
    /// Ticks since the pulse's onset, and its own.
    from: u32,
    ticks: u32,
    /// Out of electrode A, so that cathodic is negative.
    steps: i64,
}

fn holds(settings: &Settings) -> Vec<Hold> {
    let (mut holds, mut from) = (Vec::new(), 0);
    let mut sign = if settings.anodic_first { 1 } else { -1 };
    for phase in &settings.phases {
        for step in &phase.steps {
            let (ticks, steps) = (step.ticks.into(), sign * i64::from(step.code));
            match holds.last_mut() {
                Some(Hold { from: start, ticks: so_far, steps: same })
                    if *same == steps && *start + *so_far == from =>
                {
                    *so_far += ticks
                }
                _ => holds.push(Hold { from, ticks, steps }),
            }
            from += ticks;
        }
        (from, sign) = (from + phase.gap, -sign);
    }
    holds
}

fn net(holds: &[Hold]) -> i64 {
    holds.iter().map(|hold| hold.steps * i64::from(hold.ticks)).sum()
}

fn micros(params: &Params, ticks: u32) -> f64 {
    significant(f64::from(ticks) * params.tick_us(), 7)
}

fn microamperes(params: &Params, steps: i64) -> f64 {
    significant(steps as f64 * params.code_ua(), 7)
}

/// A table for each engine, at full amplitude.
pub fn text(compiled: &Compiled, chips: &rhs2116::Params) -> String {
    let (params, mut text) = (compiled.params(), String::new());
    for part in compiled.engines() {
        let ([a, b], holds) = (part.settings.electrodes, holds(&part.settings));
        let back = if a == b { "ground".into() } else { format!("electrode {b}") };
        let row = |&Hold { from, ticks, steps }: &Hold| {
            let [from, time] = [from, ticks].map(|ticks| micros(params, ticks).to_string());
            vec![
                format!("  {from}"),
                time,
                steps.to_string(),
                microamperes(params, steps).to_string(),
            ]
        };
        let (headings, rows) =
            (&["  from µs", "for µs", "steps", "µA"], holds.iter().map(row).collect());
        let balance = match net(&holds) {
            0 => "The steps balance exactly.".into(),
            net => format!("Each pulse leaves {net} steps × ticks."),
        };
        text += &format!(
            "\nengine {}, on electrode {a} against {back}; cathodic is negative\n{}  {balance}\n",
            part.engine,
            Table { title: "", about: "", headings, rows }
        );
    }
    let delay = significant(chips.delay_us(), 4);
    text + &format!("\nThe RHS2116 follows the engines by {delay} µs, at every edge alike.\n")
}

/// The same for one engine.
pub fn json(params: &Params, settings: &Settings, chips: &rhs2116::Params) -> Value {
    let ([a, b], holds) = (settings.electrodes, holds(settings));
    let hold = |hold: &Hold| {
        json!({
            "from_us": micros(params, hold.from), "duration_us": micros(params, hold.ticks),
            "steps": hold.steps, "current_ua": microamperes(params, hold.steps),
        })
    };
    json!({
        "electrodes": if a == b { vec![a] } else { vec![a, b] },
        "step_ua": params.code_ua(), "delay_us": significant(chips.delay_us(), 7),
        "currents": holds.iter().map(hold).collect::<Value>(), "net_step_ticks": net(&holds),
    })
}
