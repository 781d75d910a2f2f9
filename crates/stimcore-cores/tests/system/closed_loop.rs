//! `soc-icebreaker` through its pins alone, with tissue and converters round it.
//! `--nocapture` prints the figures of the datasheet.

use std::collections::VecDeque;

use anyhow::Result;
use stimcore_cores::link::{Host, Port};
use stimcore_cores::nlc::{Calibration, FitOptions, Measurement};
use stimcore_cores::soc::{Driver, Params, Source};
use stimcore_cores::stim::Program;
use stimcore_cores::{Design, asar, decimator, flags, nlc, stage};
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::{Bench, PortId};
use stimcore_signals::tissue::{Amplifier, Current, Pattern, Randles, Scene};
use stimcore_signals::vco::{self, Chip, Converter, FULL_SCALE_MV};

use crate::rms_difference;

const CHANNELS: usize = 8;
const RATE: f64 = 6000.0;
const CLOCK: f64 = 12e6;
const CODE_BITS: usize = 21;
const AMPERES_PER_CODE: f64 = 20e-6;
const FRAMES: usize = 4400;
/// The electrode forgets a pulse well within this many samples.
const MEMORY: usize = 80;
const PROGRAM: &str = r#"{"version": 1, "watchdog_ms": 50, "engines": [{"engine": 1, "rate_hz": 130,
    "phases": [{"amplitude_ua": 1000, "duration_us": 200, "gap_us": 50},
               {"amplitude_ua": 1000, "duration_us": 200}]}]}"#;

/// Drivers, electrodes, tissue and converters, wired as the manual says.
struct Tissue {
    sim: Simulator,
    pins: [PortId; 8],
    /// `adc_convert` and `adc_clock` in the last cycle.
    was_high: [bool; 2],
    dac: i64,
    steps: Vec<(f64, f64)>,
    neural: Vec<Vec<f64>>,
    converters: Vec<Converter>,
    bits: VecDeque<i64>,
    sensing_was_off: bool,
    /// Each code with its flags, and what it would have been without stimulation.
    converted: Vec<(i64, u8)>,
    undisturbed: Vec<(i64, u8)>,
}

impl Tissue {
    fn new(sim: Simulator, converters: Vec<Converter>) -> Self {
        let names = "adc_convert adc_clock adc_data dac_code dac_latch anodic cathodic sense_off";
        let pins: Vec<PortId> = names.split(' ').map(|name| sim.port(name)).collect();
        let quiet =
            Scene { channels: CHANNELS, seconds: 1.0, pattern: Pattern::Off, ..Scene::default() };
        Self {
            sim,
            pins: pins.try_into().unwrap(),
            was_high: [false; 2],
            dac: 0,
            steps: vec![(f64::NEG_INFINITY, 0.0)],
            neural: quiet.record().neural,
            converters,
            bits: VecDeque::new(),
            sensing_was_off: false,
            converted: Vec::new(),
            undisturbed: Vec::new(),
        }
    }

    fn convert(&mut self, now: f64) {
        let start = now - MEMORY as f64 / RATE;
        let recent = self.steps.iter().filter(|step| step.0 >= start);
        let current = Current::from_steps(recent.map(|&(at, level)| (at - start, level)).collect());
        let frame = self.converted.len() / CHANNELS;
        for (channel, converter) in self.converters.iter_mut().enumerate() {
            let transfer_ohms = 900.0 + 80.0 * channel as f64;
            let cell = Randles {
                series_ohms: 1e3,
                transfer_ohms,
                double_layer_farads: 0.6e-3 / transfer_ohms,
            };
            let amplifier = Amplifier { rate: RATE, order: 8, lag_seconds: 25e-6 };
            let coupling = [0.02, 0.03][channel % 2];
            let artifact_mv =
                1e3 * coupling * cell.voltage(&current, &amplifier, MEMORY + 1)[MEMORY];
            let neural_mv = self.neural[channel][frame] / 1e3;
            self.undisturbed.push((converter.clone().convert(neural_mv), 0));
            let code = converter.convert(neural_mv + artifact_mv);
            self.converted.push((code, 0));
            self.bits.extend((0..CODE_BITS).rev().map(|bit| code >> bit & 1));
        }
    }
}

impl Bench for Tissue {
    fn sim(&mut self) -> &mut Simulator {
        &mut self.sim
    }

    fn tick(&mut self) -> Result<()> {
        let [convert, clock, _, code, latch, anodic, cathodic, sense_off] =
            self.pins.map(|pin| self.sim.get(pin));
        let now = self.sim.cycle() as f64 / CLOCK;
        if latch == 2 {
            self.dac = code;
        }
        let amperes = ((anodic >> 1) - (cathodic >> 1)) as f64 * self.dac as f64 * AMPERES_PER_CODE;
        if self.steps.last().is_some_and(|step| step.1 != amperes) {
            self.steps.push((now, amperes));
        }
        self.sensing_was_off |= sense_off == 1;
        if convert == 1 && !self.was_high[0] {
            self.convert(now);
        } else if clock == 0 && self.was_high[1] {
            self.bits.pop_front();
            // A frame is marked as its first code has been read.
            if self.bits.len() == (CHANNELS - 1) * CODE_BITS
                && std::mem::take(&mut self.sensing_was_off)
            {
                self.converted.iter_mut().rev().take(CHANNELS).for_each(|s| s.1 = flags::BLANKED);
            }
        }
        self.was_high = [convert == 1, clock == 1];
        self.sim.set(self.pins[2], self.bits.front().copied().unwrap_or(0));
        Ok(self.sim.tick()?)
    }
}

/// The core of `preset` with the keys that the system gives its stage.
fn stage_of(system: &Design, preset: &str, prefix: &str) -> Design {
    let own = system.parameters().iter();
    let keys = own.filter_map(|p| Some((p.key.strip_prefix(prefix)?, p.value.clone())));
    let stream = [("channels", CHANNELS.into()), ("rate_hz", RATE.into())];
    Design::preset(preset).unwrap().with_all(keys.chain(stream)).unwrap()
}

/// NLC, ASAR and decimator in fixed point.
fn chained(
    system: &Design,
    calibration: &Calibration,
    codes: &[(i64, u8)],
    cancels: bool,
) -> Result<Vec<(i64, u8)>> {
    let plain = |beat: Sample<i64>| (beat.data, beat.user as u8);
    let linear = stage_of(system, "nlc", "nlc_");
    let mut model = nlc::Fixed::new(linear.params()?);
    linear.params::<nlc::Params>()?.load(&mut model, calibration)?;
    let linear: Vec<_> =
        flags::flagged_beats(codes, CHANNELS).map(|b| plain(model.process(b))).collect();

    let mut model =
        asar::Model::<asar::Fixed>::new(stage_of(system, "asar-lfp", "asar_").params()?);
    for channel in 0..CHANNELS {
        let mut settings = asar::Settings::initial(channel, CHANNELS);
        settings.bypass = !cancels;
        model.configure(channel, settings, asar::Command::None);
    }
    let cleaned = model.process(&linear);

    let slow = stage_of(system, "decimator", "decimator_");
    let mut model = stage::Model::fixed(slow.params::<decimator::Params>()?);
    Ok(model.process(flags::flagged_beats(&cleaned, CHANNELS)).into_iter().map(plain).collect())
}

#[test]
fn a_stimulated_recording_comes_back_clean_and_equals_the_chained_models() -> Result<()> {
    let design = Design::preset("soc-icebreaker")?;
    let params: &Params = design.params()?;
    let mut converters: Vec<_> = (0..CHANNELS).map(|n| Chip::new(7).channel(n)).collect();
    let ramp = vco::ramp(FULL_SCALE_MV, 4096);
    let measure =
        |converter: &mut Converter| Measurement::ramp("0", &ramp, &converter.record(&ramp));
    let measured: Vec<_> = converters.iter_mut().map(measure).collect();
    let options = FitOptions::new(stage_of(&design, "nlc", "nlc_").params()?);
    let calibration = Calibration::fit(&measured, &options)?.0;
    let program = Program::from_json(PROGRAM)?.compile(params.stimulator())?;

    let mut host = Host::connect(params.wire(Tissue::new(design.simulator()?, converters))?)?;
    params.check(&mut host)?;
    let mut driver = Driver::new(params, &mut host);
    driver.calibrate(&calibration)?;
    driver.load(&program)?;
    let mut streams = driver.record(Source::Pins)?;
    let (mut recorded, mut started) = (Vec::new(), None);
    while host.transport().bench().converted.len() < FRAMES * CHANNELS {
        host.wait(0.01)?;
        let batch = streams.poll(&mut host)?;
        assert_eq!(batch.lost, 0);
        recorded.extend(batch.samples);
        let mut driver = Driver::new(params, &mut host);
        if started.is_none() && !driver.is_training()? {
            driver.stimulator().arm()?;
            driver.stimulator().start(program.engine_mask())?;
            started = Some(recorded.len());
        }
        driver.stimulator().feed_watchdog()?;
    }
    let mut driver = Driver::new(params, &mut host);
    driver.select(Source::Off)?;
    driver.settle()?;
    assert_eq!((driver.take_overruns()?, driver.stimulator().faults()?), (0, Vec::new()));
    recorded.extend(streams.drain(&mut host)?);

    let tissue = host.transport().bench();
    assert!(recorded == chained(&design, &calibration, &tissue.converted, true)?);
    assert_eq!(recorded.len(), tissue.converted.len() / CHANNELS / 8 * CHANNELS);
    assert!(recorded.iter().any(|(_, user)| user & flags::BLANKED != 0));

    let truth = chained(&design, &calibration, &tissue.undisturbed, false)?;
    let uncancelled = chained(&design, &calibration, &tissue.converted, false)?;
    let settled = (started.unwrap() + recorded.len()) / 2 / CHANNELS * CHANNELS;
    let error = |out: &[(i64, u8)]| rms_difference(&out[settled..], &truth[settled..]);
    let suppression = 20.0 * (error(&uncancelled) / error(&recorded)).log10();
    let pulses = tissue.steps.len() / 4;
    println!("{} samples, {pulses} pulses, artifacts {suppression:.1} dB lower", recorded.len());
    assert!(suppression > 20.0, "{suppression:.1} dB");
    Ok(())
}
