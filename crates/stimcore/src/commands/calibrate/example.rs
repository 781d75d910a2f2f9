//! Recordings from the VCO model, in the layout that `calibrate` reads.

use std::path::Path;

use anyhow::{Result, ensure};
use stimcore_signals::vco::{self, Chip, FULL_SCALE_MV};

const CHANNELS: usize = 4;
const RATE: f64 = 6250.0;
const SAMPLES: usize = 1 << 14;

pub fn write(folder: &Path) -> Result<()> {
    let mut converters: Vec<_> = (0..CHANNELS).map(|n| Chip::new(1).channel(n)).collect();
    let mut table = |heading: &str, first: &[f64], inputs: &[f64]| {
        let names: String = (0..CHANNELS).map(|n| format!(",ch{n}")).collect();
        let row = |(first, &input): (&f64, &f64)| {
            let codes = converters.iter_mut().map(|one| format!(",{}", one.convert(input)));
            format!("{first:.6}{}\n", codes.collect::<String>())
        };
        format!("{heading}{names}\n{}", first.iter().zip(inputs).map(row).collect::<String>())
    };
    let ramp = vco::ramp(FULL_SCALE_MV, SAMPLES);
    let times: Vec<f64> = (0..SAMPLES).map(|n| n as f64 / RATE).collect();
    let sine = |hz: f64| vco::sine(FULL_SCALE_MV, hz / RATE, 1.0, SAMPLES);
    let paths = ["ramp.csv", "sine.csv", "tone.csv"].map(|name| folder.join(name));
    let files = [
        (&paths[0], table("input (mV)", &ramp, &ramp)),
        (&paths[1], table("time (s)", &times, &sine(37.3))),
        (&paths[2], table("time (s)", &times, &sine(203.0))),
    ];
    // A file of such a name could well be a real measurement.
    for (path, text) in &files {
        ensure!(
            !path.exists() || std::fs::read(path).is_ok_and(|found| found == text.as_bytes()),
            "{} exists; choose another folder",
            path.display()
        );
    }
    super::write_all(&files, &[])
}
