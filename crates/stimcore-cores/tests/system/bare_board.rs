//! A system with nothing on its pins: the artifact source, bypasses, overflow and the stop button.
//! `--nocapture` prints the figures of the datasheet.

use anyhow::Result;
use serde_json::{Value, json};
use stimcore_cores::link::{Host, Port, Streams, Wire};
use stimcore_cores::soc::{Driver, Params, Source, Stage};
use stimcore_cores::stim::{Fault, Program};
use stimcore_hdl::prelude::*;

use crate::{assert_refused, small};

const CHANNELS: usize = 4;
const PROGRAM: &str = r#"{"version": 1, "watchdog_ms": 0, "sensing": {"force_all": true},
    "engines": [{"engine": 1, "rate_hz": 130, "phases": [
        {"amplitude_ua": 3000, "duration_us": 60, "gap_us": 20},
        {"amplitude_ua": 3000, "duration_us": 60}]}]}"#;

struct Board {
    params: Params,
    map: RegisterMap,
    host: Host<Wire<Simulator>>,
}

impl Board {
    fn new(keys: Value) -> Result<Self> {
        let design = small(keys);
        let params = design.params::<Params>()?.clone();
        let host = Host::connect(params.wire(design.simulator()?)?)?;
        Ok(Self { params, map: design.core().registers(), host })
    }

    fn driver(&mut self) -> Driver<'_> {
        Driver::new(&self.params, &mut self.host)
    }

    fn stimulate(&mut self) -> Result<()> {
        let program = Program::from_json(PROGRAM)?.compile(self.params.stimulator())?;
        let mut driver = self.driver();
        driver.load(&program)?;
        driver.stimulator().arm()?;
        driver.stimulator().start(program.engine_mask())
    }

    /// The next frames, by channel, after those that were waiting.
    fn frames(&mut self, count: usize) -> Result<Vec<Vec<i64>>> {
        let mut streams = Streams::open(&mut self.host, self.params.buffer())?;
        let mut codes = Vec::new();
        while codes.len() < count * CHANNELS {
            self.host.wait(0.01)?;
            let batch = streams.poll(&mut self.host)?;
            assert_eq!(batch.lost, 0);
            codes.extend(batch.samples.iter().map(|sample| sample.0));
        }
        Ok((0..CHANNELS)
            .map(|c| codes[c..].iter().step_by(CHANNELS).take(count).copied().collect())
            .collect())
    }
}

fn span(codes: &[i64]) -> (i64, i64) {
    (*codes.iter().min().unwrap(), *codes.iter().max().unwrap())
}

/// The RMS step from one sample to the next, in which the slow triangle hardly counts.
fn roughness(codes: &[i64]) -> f64 {
    let squares: i64 = codes.windows(2).map(|pair| (pair[1] - pair[0]).pow(2)).sum();
    (squares as f64 / (codes.len() - 1) as f64).sqrt()
}

#[test]
fn the_artifact_source_gives_its_wave_its_noise_and_the_charge_of_each_pulse() -> Result<()> {
    let mut board = Board::new(json!({"canceller": "none", "decimator": false}))?;
    board.driver().select(Source::Artifact)?;
    let quiet = board.frames(1024)?;
    assert_eq!([0, 1, 2, 3].map(|c| span(&quiet[c])), [(-128, 127), (0, 7), (-128, 127), (0, 7)]);
    assert!((0..512).all(|n| quiet[0][n] >> 3 == quiet[0][n + 512] >> 3));
    assert!((0..1024).all(|n| quiet[0][n] >> 3 == !quiet[2][n] >> 3));

    board.stimulate()?;
    // Thirteen periods of the pulses.
    let loud = board.frames(600)?;
    let sum = |c: usize| loud[c].iter().map(|&code| code as f64 - 3.5).sum::<f64>();
    // 150 codes for 240 cycles, less half of that back, and doubled by the tail; 8 to a code.
    let expected = -13.0 * 150.0 * 240.0 / 2.0 * 2.0 / 8.0;
    assert!((sum(1) / expected - 1.0).abs() < 0.09, "{} for {expected}", sum(1));
    assert!((0..600).all(|n| (loud[1][n] - loud[0][n] - loud[2][n]).abs() < 24));

    board.map.write(&mut board.host, "follow", 0, &[("engine", 0)])?;
    board.host.wait(0.01)?;
    assert!(span(&board.frames(100)?[1]).0 >= -1);
    Ok(())
}

#[test]
fn both_cancellers_remove_the_built_in_artifacts() -> Result<()> {
    let template = json!({"canceller": "template", "decimator": false, "template_taps": 12,
                          "template_phases": 8, "template_usable": 1});
    for (stage, keys, least) in
        [(Stage::Asar, json!({"decimator": false}), 30.0), (Stage::Template, template, 15.0)]
    {
        let mut board = Board::new(keys)?;
        board.driver().record(Source::Artifact)?;
        while board.driver().is_training()? {}
        board.stimulate()?;
        board.host.wait(0.3)?;
        let cancelled = board.frames(600)?;
        board.driver().bypass(stage, true)?;
        let bypassed = board.frames(600)?;
        for channel in 0..2 {
            let gain =
                20.0 * (roughness(&bypassed[channel]) / roughness(&cancelled[channel])).log10();
            println!("{stage:?}, channel {channel}: {gain:.1} dB");
            assert!(gain > least, "{stage:?} gives {gain:.1} dB on channel {channel}");
        }
    }
    Ok(())
}

#[test]
fn with_every_stage_bypassed_samples_come_back_as_they_went_in() -> Result<()> {
    let keys =
        json!({"common_average": true, "high_pass": true, "band_split": true, "asar_lookahead": 0});
    let mut board = Board::new(keys)?;
    let codes: Vec<i64> = (0..40).map(|n| n * n * 17 - 9000).collect();
    for stage in board.params.stages().into_iter().filter(|&stage| stage != Stage::Output) {
        board.driver().bypass(stage, true)?;
    }
    for entry in board.params.stages() {
        let raw = |code: i64| if entry == Stage::Nlc { (code + 32768) << 5 } else { code };
        let mut streams = board.driver().replay(entry)?;
        let samples: Vec<_> = codes.iter().map(|&code| (raw(code), 0)).collect();
        let mut back = streams.feed(&mut board.host, &samples)?;
        board.driver().settle()?;
        back.extend(streams.drain(&mut board.host)?);
        assert_eq!(back.iter().map(|sample| sample.0).collect::<Vec<_>>(), codes, "at {entry:?}");
    }
    Ok(())
}

#[test]
fn an_overflow_is_counted_to_the_sample_and_the_channels_stay_in_place() -> Result<()> {
    let mut board =
        Board::new(json!({"canceller": "none", "decimator": false, "buffer_samples": 256}))?;
    let mut streams = board.driver().record(Source::Artifact)?;
    let mut stream = Vec::new();
    for pause in [0.002, 0.03, 0.0, 0.002, 0.0113, 0.0, 0.0] {
        board.host.wait(pause)?;
        let batch = streams.poll(&mut board.host)?;
        stream.extend((0..batch.lost).map(|_| None).chain(batch.samples.iter().map(|s| Some(s.0))));
    }
    board.driver().select(Source::Off)?;
    board.driver().settle()?;
    stream.extend(streams.drain(&mut board.host)?.iter().map(|sample| Some(sample.0)));
    assert_eq!(stream.len() as i64, board.map.read(&mut board.host, "captured", 0, "count")?);
    assert!(stream.iter().filter(|sample| sample.is_none()).count() > 400);
    // Odd channels have only noise, and channel 0 climbs a step in eight frames.
    assert!(stream.iter().skip(1).step_by(2).flatten().all(|code| (0..8).contains(code)));
    let ramp: Vec<_> = stream.iter().step_by(CHANNELS).take(230).enumerate().collect();
    let start = ramp[0].1.unwrap();
    assert!(ramp.iter().all(|(n, code)| code.is_none_or(|c| (c - start - *n as i64).abs() < 16)));

    board.driver().select(Source::Artifact)?;
    board.host.wait(0.03)?;
    assert_refused(streams.drain(&mut board.host), &["overflowed", "were lost"]);
    Ok(())
}

#[test]
fn frames_skipped_behind_a_half_fed_one_are_counted() -> Result<()> {
    let mut board = Board::new(json!({}))?;
    let mut streams = board.driver().replay(Stage::Nlc)?;
    streams.feed(&mut board.host, &[(0, 0)])?;
    board.driver().select(Source::Pins)?;
    board.host.wait(0.01)?;
    assert!((59..70).contains(&board.driver().take_overruns()?));
    board.host.wait(0.05)?;
    board.driver().record(Source::Pins)?;
    assert_eq!(board.driver().take_overruns()?, 255);
    assert_eq!(board.frames(5)?[3].len(), 5);
    assert_eq!(board.driver().take_overruns()?, 0);
    Ok(())
}

#[test]
fn the_button_and_the_stop_pin_each_cut_the_current_and_light_the_fault() -> Result<()> {
    for (pin, active) in [("button_n", 0), ("emergency_stop", 1)] {
        let mut board = Board::new(json!({}))?;
        board.stimulate()?;
        let sim = board.host.transport().bench();
        sim.wait_for("cathodic", 100_000)?;
        assert_eq!((sim.get("cathodic"), sim.get("led")), (2, 2));
        sim.set(pin, active);
        sim.run(3)?;
        assert_eq!((sim.get("cathodic"), sim.get("anodic"), sim.get("led")), (0, 0, 1));
        sim.wait_for("recovery", 1000)?;
        assert_eq!(board.driver().stimulator().faults()?, [Fault::Emergency, Fault::Cut]);
    }
    Ok(())
}
