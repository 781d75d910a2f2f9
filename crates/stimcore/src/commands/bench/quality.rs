//! Scores the cancellers on recordings from the tissue model, whose neural signal is known.

use anyhow::Result;
use rayon::prelude::*;
use stimcore_cores::Design;
use stimcore_cores::replay::{Choice, Engine, Request};
use stimcore_signals::metrics::{self, Scores};
use stimcore_signals::tissue::{CouplingChange, Pattern, Scene, Synthetic};

use super::Subject;
use crate::print::say;
use crate::progress;

const SEEDS: [u64; 3] = [1, 2, 3];

/// Cleans the first channel of a recording.
type Method<'a> = Box<dyn Fn(&Synthetic) -> Result<Vec<f64>> + Sync + 'a>;

fn cases() -> [(&'static str, Scene); 8] {
    let usual = Scene { seconds: 10.0, ..Scene::default() };
    let with = |pattern| Scene { pattern, ..usual.clone() };
    let theta = Pattern::Bursts { hz: 5.0, pulses: 4, pulse_hz: 100.0 };
    let moved = Some(CouplingChange { at_seconds: 6.0, factor: 1.2 });
    [
        ("130 Hz pulses", usual.clone()),
        ("The same, aliased", Scene { antialias_order: 2, ..usual.clone() }),
        ("125 Hz, locked to the sample clock", with(Pattern::Train { hz: 125.0 })),
        (
            "180 Hz with a 2 ms tail",
            Scene { tail_seconds: 2e-3, ..with(Pattern::Train { hz: 180.0 }) },
        ),
        ("Theta bursts of rising size", Scene { ramp_from: 0.3, ..with(theta) }),
        ("Random times and sizes", with(Pattern::Random { hz: 100.0 })),
        (
            "Offsets, and a 20% change of coupling",
            Scene { offsets: vec![5e3, -8e3], coupling_change: moved, ..usual.clone() },
        ),
        ("Spikes under 18 mV, at 24 kS/s", Scene { seconds: 10.0, ..Scene::spikes() }),
    ]
}

/// Prints a Markdown table for `subjects`, or for the usual cancellers if there are none.
pub fn print(subjects: &[Subject]) -> Result<()> {
    let mut methods: Vec<(&str, Method)> = vec![("Interpolation", Box::new(interpolated))];
    for Subject { label, design } in subjects {
        methods.push((label, Box::new(|made| cleaned(design, made))));
    }
    if subjects.is_empty() {
        for (label, preset) in [
            ("ASAR", "asar-BAND"),
            ("ASAR, least squares", "asar-BAND-ls"),
            ("`template`", "template"),
            ("`periodic`", "periodic"),
        ] {
            let band = |made: &Synthetic| if made.rate > 12e3 { "spike" } else { "lfp" };
            let design =
                move |made: &Synthetic| Design::preset(&preset.replace("BAND", band(made)));
            methods.push((label, Box::new(move |made| cleaned(&design(made)?, made))));
        }
        methods.push(("`auto`", Box::new(chosen)));
    }
    let bar = progress::bar("scoring", cases().len() as u64);
    let mut table = format!(
        "| Case: suppression / kept / kept above 100 Hz, dB |{}\n| --- |{}",
        methods.iter().map(|(label, _)| format!(" {label} |")).collect::<String>(),
        " --- |".repeat(methods.len())
    );
    for (name, scene) in cases() {
        let made = SEEDS.map(|seed| Scene { seed, ..scene.clone() }.record());
        let cells: String = methods.par_iter().map(|(_, method)| cell(method, &made)).collect();
        table += &format!("\n| {name} |{cells}");
        bar.inc(1);
    }
    drop(bar);
    say(&table);
    Ok(())
}

/// The mean scores, unless the method refuses a recording.
fn cell(method: &Method, recordings: &[Synthetic]) -> String {
    let score = |made: &Synthetic| Ok(made.truth(0).score(&method(made)?));
    let Ok(scores) = recordings.iter().map(score).collect::<Result<Vec<Scores>>>() else {
        return " refused |".into();
    };
    let mean = |of: fn(&Scores) -> f64| scores.iter().map(of).sum::<f64>() / scores.len() as f64;
    let [suppression, kept, fast] =
        [mean(|s| s.suppression), mean(|s| s.kept), mean(|s| s.kept_fast)];
    format!(" {suppression:.1} / {kept:.1} / {fast:.1} |")
}

fn interpolated(made: &Synthetic) -> Result<Vec<f64>> {
    let covered = metrics::under_artifact(&made.artifact[0]);
    Ok(metrics::interpolate(&made.recording.column(0), &covered))
}

fn request(made: &Synthetic) -> Request {
    let mut request = Request::new(Some(made.rate), vec![0]);
    request.engine = Engine::Fixed;
    request
}

/// The recording's events give the pulses' times to a core that takes them.
fn cleaned(design: &Design, made: &Synthetic) -> Result<Vec<f64>> {
    let mut source = made.recording.clone();
    Ok(design.plan(&mut source, &request(made))?.collect(&mut source)?.values)
}

/// It is told nothing of the pulses.
fn chosen(made: &Synthetic) -> Result<Vec<f64>> {
    let mut source = made.recording.clone();
    source.set_events(Vec::new());
    Ok(Choice::make(&mut source, &request(made))?.plan.collect(&mut source)?.values)
}
