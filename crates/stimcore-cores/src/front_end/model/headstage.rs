//! The cable, the chips and the tissue, as one thing on the pins.

use anyhow::{Context, Result, anyhow};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_signals::tissue::Medium;

use super::cable::Miso;
use super::chip::Chip;
use super::timing::{Edge, Timing};
use super::{Delivery, Pins, Setup, bit};

/// The longest step of the analogue parts. They are also stepped to each sample and each change.
const STEP_SECONDS: f64 = 6e-6;

/// All that is on the far side of the controller's pins.
pub struct Headstage {
    setup: Setup,
    timing: Timing,
    /// `None` where a chip is missing or has no power.
    chips: Vec<Option<Chip>>,
    lines: Vec<Miso>,
    medium: Medium,
    random: ChaCha8Rng,
    is_plugged: bool,
    /// As the chips last saw it.
    stim_en: Option<bool>,
    cycle: u64,
    /// The cycle that the analogue parts have reached, and the most that they may lag.
    analog_cycle: u64,
    step_cycles: u64,
    pull_cycle: u64,
    /// Each electrode's last delivery, and the charge through it.
    flows: Vec<(f64, bool)>,
    coulombs: Vec<f64>,
    deliveries: Vec<Delivery>,
    breach: Option<String>,
}

impl Headstage {
    /// Just powered up. Fails if the set-up is out of range.
    pub fn new(setup: &Setup) -> Result<Self> {
        setup.check()?;
        let electrodes = setup.tissue.electrodes.len();
        let mut headstage = Self {
            timing: Timing::new(setup.part, setup.clock_hz),
            chips: (0..setup.chips).map(|_| None).collect(),
            lines: (0..setup.chips).map(|_| Miso::new(setup)).collect(),
            medium: Medium::new(setup.tissue.clone()),
            random: ChaCha8Rng::seed_from_u64(setup.seed),
            is_plugged: false,
            stim_en: None,
            cycle: 0,
            analog_cycle: 0,
            step_cycles: ((STEP_SECONDS * setup.clock_hz) as u64).max(1),
            pull_cycle: setup.pull_at_seconds.map_or(u64::MAX, |at| (at * setup.clock_hz) as u64),
            flows: vec![(0.0, false); electrodes],
            coulombs: vec![0.0; electrodes],
            deliveries: Vec::new(),
            breach: None,
            setup: setup.clone(),
        };
        headstage.plug();
        Ok(headstage)
    }

    /// One clock cycle with these pins. Returns each chip's MISO as the next edge samples it.
    ///
    /// It fails at the first breach of a chip's rules, and ever after.
    #[inline]
    pub fn cycle(&mut self, pins: Pins) -> Result<u8> {
        if self.breach.is_none()
            && let Err(error) = self.follow(pins)
        {
            let (part, at) = (format!("{:?}", self.setup.part).to_uppercase(), self.now() * 1e6);
            self.breach = Some(format!("the {part} model, at {at:.3} µs: {error:#}"));
        }
        if let Some(breach) = &self.breach {
            return Err(anyhow!(breach.clone()));
        }
        self.cycle += 1;
        let mut miso = 0;
        for (n, (line, chip)) in self.lines.iter_mut().zip(&self.chips).enumerate() {
            let level = chip.as_ref().and_then(|chip| chip.miso).filter(|_| self.is_plugged);
            miso |= u8::from(line.carry(level, &mut self.random)) << n;
        }
        Ok(miso)
    }

    /// Seconds since it was made.
    pub fn now(&self) -> f64 {
        self.cycle as f64 / self.setup.clock_hz
    }

    /// Pulls the cable out.
    pub fn pull(&mut self) {
        self.catch_up();
        self.is_plugged = false;
        if self.setup.powered_by_cable {
            self.chips.fill_with(|| None);
        }
    }

    /// Puts it back. Chips that had lost their power start afresh.
    pub fn plug(&mut self) {
        self.catch_up();
        (self.is_plugged, self.stim_en) = (true, None);
        self.timing = Timing::new(self.setup.part, self.setup.clock_hz);
        let electrodes = self.medium.volts().chunks(self.setup.part.channels());
        for (n, (chip, volts)) in self.chips.iter_mut().zip(electrodes).enumerate() {
            if chip.is_none() && !bit(self.setup.missing.into(), n) {
                let random = ChaCha8Rng::seed_from_u64(self.random.r#gen());
                *chip = Some(Chip::power_up(&self.setup, volts, random));
            }
        }
    }

    /// Lets the word under way be cut short, as by a reset. The chips then ignore it.
    pub fn forgive_word(&mut self) {
        self.timing.forgive_word();
    }

    /// Every change of a source's current so far, in order.
    pub fn deliveries(&mut self) -> &[Delivery] {
        self.catch_up();
        &self.deliveries
    }

    /// What an electrode's source is set to now.
    pub fn amperes(&self, electrode: usize) -> f64 {
        let (chip, channel) = self.chip_of(electrode);
        chip.and_then(|chip| chip.analog.sources.amperes.get(channel).copied()).unwrap_or(0.0)
    }

    /// The net charge that has really gone through an electrode, with that of recovery.
    pub fn coulombs(&mut self, electrode: usize) -> f64 {
        self.catch_up();
        self.coulombs[electrode]
    }

    /// The value in force in a chip's RAM, or 0 if it has no power.
    pub fn register(&self, chip: usize, number: usize) -> u16 {
        self.chips[chip].as_ref().map_or(0, |chip| chip.logic.register(number) as u16)
    }

    /// Whether a chip has been set up, all but for its enabling words.
    pub fn is_started(&self, chip: usize) -> bool {
        self.chips[chip].as_ref().is_some_and(|chip| chip.logic.is_started())
    }

    /// An electrode's last AC code, as it was sent.
    pub fn last_sample(&self, electrode: usize) -> Option<u16> {
        let (chip, channel) = self.chip_of(electrode);
        chip?.analog.samples[channel]
    }

    /// The tissue, whose electrodes may be changed.
    pub fn tissue(&mut self) -> &mut Medium {
        self.catch_up();
        &mut self.medium
    }

    fn chip_of(&self, electrode: usize) -> (Option<&Chip>, usize) {
        let channels = self.setup.part.channels();
        (self.chips[electrode / channels].as_ref(), electrode % channels)
    }

    #[inline]
    fn follow(&mut self, pins: Pins) -> Result<()> {
        if self.cycle == self.pull_cycle {
            self.pull();
        }
        let stim_en = !self.setup.stim_en_wired || (self.is_plugged && pins.stim_en);
        if self.stim_en.replace(stim_en) != Some(stim_en) {
            self.catch_up();
            self.each_chip(|_, chip, _| chip.enable(stim_en))?;
        }
        if self.is_plugged
            && let Some(edge) = self.timing.watch(self.cycle, pins)?
        {
            self.take(edge, pins.mosi)?;
        }
        if self.cycle - self.analog_cycle >= self.step_cycles {
            self.catch_up();
        }
        Ok(())
    }

    #[inline]
    fn take(&mut self, edge: Edge, mosi: u8) -> Result<()> {
        let seconds = self.now();
        for n in 0..self.chips.len() {
            let Some(chip) = &mut self.chips[n] else { continue };
            chip.shift(edge, bit(mosi.into(), n), seconds).with_context(|| format!("chip {n}"))?;
            if let Some(moment) = chip.acts_at(edge) {
                self.catch_up();
                self.each_chip(
                    |m, chip, volts| if m == n { chip.act(moment, volts) } else { Ok(()) },
                )?;
            }
        }
        Ok(())
    }

    fn each_chip(&mut self, act: impl Fn(usize, &mut Chip, &[f64]) -> Result<()>) -> Result<()> {
        let electrodes = self.medium.volts().chunks(self.setup.part.channels());
        for (n, (chip, volts)) in self.chips.iter_mut().zip(electrodes).enumerate() {
            let Some(chip) = chip else { continue };
            act(n, chip, volts).with_context(|| format!("chip {n}"))?;
        }
        Ok(())
    }

    /// Brings the tissue and the amplifiers to the present cycle.
    fn catch_up(&mut self) {
        let from = std::mem::replace(&mut self.analog_cycle, self.cycle);
        if from == self.cycle {
            return;
        }
        let (clock_hz, channels) = (self.setup.clock_hz, self.setup.part.channels());
        let (began, seconds) = (from as f64 / clock_hz, (self.cycle - from) as f64 / clock_hz);
        let mut tests = [None; 2];
        for (test, chip) in tests.iter_mut().zip(&mut self.chips) {
            let Some(chip) = chip else { continue };
            *test = chip.analog.amplifiers.test_current(seconds);
            chip.analog.return_amperes = 0.0;
        }
        self.medium.step(seconds, |electrode, load| {
            let (n, channel) =
                if electrode < channels { (0, electrode) } else { (1, electrode - channels) };
            let (mut amperes, mut flow) = (0.0, (0.0, false));
            if let Some(Chip { analog, .. }) = &mut self.chips[n] {
                (amperes, flow.1) = analog.sources.drive(channel, load, analog.rail_volts);
                flow.0 = analog.sources.amperes.get(channel).copied().unwrap_or(0.0);
                analog.out_of_compliance |= u32::from(flow.1) << channel;
                analog.return_amperes += amperes;
                let test = tests[n]
                    .filter(|test| test.0 == channel && !bit(analog.sources.shorted, channel));
                amperes += test.map_or(0.0, |test| test.1);
            }
            if std::mem::replace(&mut self.flows[electrode], flow) != flow {
                let (amperes, is_limited) = flow;
                self.deliveries.push(Delivery { seconds: began, electrode, amperes, is_limited });
            }
            self.coulombs[electrode] += amperes * seconds;
            amperes
        });
        for (chip, volts) in self.chips.iter_mut().zip(self.medium.volts().chunks(channels)) {
            chip.iter_mut().for_each(|chip| chip.analog.amplifiers.step(seconds, volts));
        }
    }
}
