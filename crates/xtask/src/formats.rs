//! Reads files that h5py, hdf5storage and PyNWB wrote, and an Open Ephys folder beside Neo.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use stimcore_flow::tools;
use stimcore_signals::recording::{self, OpenOptions, Recording, Source};

use crate::jobs::{Job, Length};
use crate::workspace::{output, root};

const PACKAGES: [&str; 4] = ["h5py==3.16.0", "hdf5storage==0.2.2", "pynwb==4.2.0", "neo==0.14.6"];
/// Of the largest value. PyNWB scales single precision in single precision.
const TOLERANCE: f64 = 2e-7;
/// These have no checksums to keep damage from the parsers, unlike the tests' own files.
const DAMAGED: [&str; 2] = ["eeglab.mat", "steady.nwb"];
const DAMAGES: usize = 300;

pub fn jobs() -> Vec<Job> {
    vec![Job::new("formats read as in h5py, PyNWB and Neo", Length::Long, compare_all)]
}

fn compare_all() -> Result<String> {
    let (programs, folder) =
        (tools::python_packages("formats-1", &PACKAGES)?, tempfile::tempdir()?);
    let script = root().join("crates/xtask/src/formats/write.py");
    output(Command::new(programs.join("python")).arg(script).arg(folder.path()))?;
    let (mut files, mut values) = (0, 0);
    for entry in fs::read_dir(folder.path())? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "expected") {
            values += compare(&path).with_context(|| path.display().to_string())?;
            files += 1;
        }
    }
    ensure!(files > 0, "the script wrote nothing");
    let refused: usize =
        DAMAGED.iter().map(|name| damage(&folder.path().join(name))).sum::<Result<_>>()?;
    let copies = DAMAGED.len() * DAMAGES;
    Ok(format!("{files} recordings, {values} values; {refused} of {copies} damaged copies refused"))
}

/// Reads copies with some bytes changed, none of which may cause a panic. Counts those refused.
fn damage(path: &Path) -> Result<usize> {
    let (sound, mut random, mut refused) = (fs::read(path)?, ChaCha8Rng::seed_from_u64(1), 0);
    // Headers are sparse, unlike samples.
    let places: Vec<_> = (4..sound.len())
        .filter(|&at| sound[at - 4..at].contains(&0) && sound[at - 4..at] != [0; 4])
        .collect();
    for _ in 0..DAMAGES {
        let mut bytes = sound.clone();
        (0..8).for_each(|_| bytes[places[random.gen_range(0..places.len())]] = random.r#gen());
        fs::write(path, bytes)?;
        refused += usize::from(load(path).is_err());
    }
    Ok(refused)
}

fn load(path: &Path) -> Result<Recording> {
    Recording::load(&mut *recording::open(path, &OpenOptions::default())?)
}

/// Gives the number of values.
fn compare(expected: &Path) -> Result<usize> {
    let (ours, theirs) =
        (load(&expected.with_extension(""))?, load(&expected.with_extension("npy"))?);
    let (info, details) = (ours.info(), ours.details());
    let shapes = [&ours, &theirs].map(|read| (read.info().samples, read.info().channels.len()));
    ensure!(shapes[0] == shapes[1], "the shape is {:?}, not {:?}", shapes[0], shapes[1]);
    let limit = TOLERANCE * theirs.frames().iter().fold(0.0, |most, value| value.abs().max(most));
    for (n, (value, wanted)) in ours.frames().iter().zip(theirs.frames()).enumerate() {
        ensure!((value - wanted).abs() <= limit, "value {n} is {value}, not {wanted}");
    }
    let found = json!({
        "rate": info.rate,
        "names": info.channels.iter().map(|channel| &channel.name).collect::<Vec<_>>(),
        "events": info.events.iter().map(|event| event.at).collect::<Vec<_>>(),
        "joins": details.joins,
        "start": details.start.map(|start| start.to_string()),
    });
    let expected: serde_json::Map<_, _> = serde_json::from_str(&fs::read_to_string(expected)?)?;
    for (key, wanted) in &expected {
        ensure!(agree(&found[key], wanted), "{key} is {}, not {wanted}", found[key]);
    }
    Ok(ours.frames().len())
}

fn agree(a: &Value, b: &Value) -> bool {
    match (a, b, a.as_f64().zip(b.as_f64())) {
        (_, _, Some((a, b))) => (a - b).abs() < 1e-6,
        (Value::Array(a), Value::Array(b), _) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| agree(a, b))
        }
        _ => a == b,
    }
}
