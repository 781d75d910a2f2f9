//! What the two chips share: the shift registers, the pipeline of two words, and the converter.

use anyhow::{Context, Result, ensure};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::amplifier::{Amplifiers, Controls};
use super::rhd::Rhd;
use super::rhs::Rhs;
use super::sources::Sources;
use super::timing::Edge;
use super::{Part, Setup, bit, tables};

/// Enough that the pauses between frames even out.
const WORDS_TIMED: u32 = 1000;

/// When, in the word that follows it, a command acts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Moment {
    AcSample,
    Access,
    Update,
    DcSample,
}

/// What a command can reach besides the registers.
pub(super) struct Analog {
    pub amplifiers: Amplifiers,
    pub sources: Sources,
    /// The channels whose source has run out of voltage.
    pub out_of_compliance: u32,
    pub return_amperes: f64,
    pub rail_volts: f64,
    pub random: ChaCha8Rng,
    /// Each channel's last answer.
    pub samples: Vec<Option<u16>>,
    /// The last channel converted.
    multiplexer: Option<usize>,
    has_converted: bool,
}

/// The registers and the commands of one kind of chip.
pub(super) trait Logic {
    /// Checks a word that has just come in whole. Returns whether it is to be carried out.
    fn accept(&mut self, word: u32, seconds: f64) -> Result<bool>;

    /// Whether `word` does anything at `moment`.
    fn acts(&self, word: u32, moment: Moment) -> bool;

    /// Does it, with these voltages on the electrodes. Returns bits of the answer.
    fn act(&mut self, word: u32, moment: Moment, analog: &mut Analog, volts: &[f64])
    -> Result<u32>;

    fn controls(&self) -> Controls;

    /// With `stim_en` at this level.
    fn sources(&self, _stim_en: bool) -> Result<Sources> {
        Ok(Sources::default())
    }

    /// The ADC buffer's and the multiplexer's, once the amplifiers are set up.
    fn biases(&self) -> Option<(u32, u32)>;

    /// The value in force.
    fn register(&self, number: usize) -> u32;

    fn is_started(&self) -> bool;
}

impl Analog {
    /// The channel that a CONVERT of `asked` means.
    pub fn select(&mut self, asked: u32) -> Result<usize> {
        let next = self.multiplexer.map(|last| (last + 1) % self.samples.len());
        let channel = if asked == 63 { next } else { Some(asked as usize) };
        self.multiplexer = channel;
        channel.context("channel 63 was converted before any other")
    }

    /// The last channel selected.
    pub fn channel(&self) -> usize {
        self.multiplexer.unwrap_or(0)
    }

    /// The selected channel's code, which is noise unless the chip `is_ready`.
    pub fn convert(&mut self, is_ready: bool, zeroes: bool) -> u32 {
        let channel = self.channel();
        let code = match is_ready {
            true => self.amplifiers.convert(channel, zeroes, &mut self.random),
            false => self.random.r#gen::<u16>().into(),
        };
        self.has_converted |= is_ready;
        self.samples[channel] = Some(code as u16);
        code
    }
}

/// A chip that has power.
pub(super) struct Chip {
    pub logic: Box<dyn Logic + Send>,
    pub analog: Analog,
    /// What MISO drives.
    pub miso: Option<bool>,
    word_bits: u32,
    stim_en: bool,
    incoming: u32,
    /// The last word, which acts during this one, and its answer so far.
    command: Option<u32>,
    answer: u32,
    outgoing: u32,
    /// When the count of words began, and the count.
    timed: (f64, u32),
}

impl Chip {
    pub fn power_up(setup: &Setup, volts: &[f64], mut random: ChaCha8Rng) -> Self {
        let (logic, word_bits): (Box<dyn Logic + Send>, _) = match setup.part {
            Part::Rhs2116 => (Box::new(Rhs::new(setup.stim_en_wired, &mut random)), 32),
            Part::Rhd2132 => (Box::new(Rhd::new(&mut random)), 16),
        };
        let mut amplifiers = Amplifiers::new(volts, &mut random);
        amplifiers.controls = logic.controls();
        let (answer, out_of_compliance) = (random.r#gen(), random.r#gen::<u16>().into());
        let analog = Analog {
            amplifiers,
            sources: Sources::default(),
            out_of_compliance,
            return_amperes: 0.0,
            rail_volts: setup.rail_volts,
            random,
            samples: vec![None; volts.len()],
            multiplexer: None,
            has_converted: false,
        };
        Self {
            logic,
            analog,
            miso: None,
            word_bits,
            stim_en: false,
            incoming: 0,
            command: None,
            answer,
            outgoing: 0,
            timed: (0.0, 0),
        }
    }

    /// The moment that `edge` is, if the last word acts at it.
    #[inline]
    pub fn acts_at(&self, edge: Edge) -> Option<Moment> {
        let moment = match edge {
            Edge::Select => Moment::AcSample,
            Edge::Fall(4) => Moment::Access,
            Edge::Fall(17) => Moment::Update,
            Edge::Rise(22) => Moment::DcSample,
            _ => return None,
        };
        self.command.is_some_and(|word| self.logic.acts(word, moment)).then_some(moment)
    }

    pub fn act(&mut self, moment: Moment, volts: &[f64]) -> Result<()> {
        let Some(word) = self.command else { return Ok(()) };
        self.answer |= self.logic.act(word, moment, &mut self.analog, volts)?;
        if matches!(moment, Moment::Access | Moment::Update) {
            self.analog.amplifiers.controls = self.logic.controls();
            self.enable(self.stim_en)?;
        }
        Ok(())
    }

    pub fn enable(&mut self, stim_en: bool) -> Result<()> {
        self.stim_en = stim_en;
        self.analog.sources = self.logic.sources(stim_en)?;
        Ok(())
    }

    #[inline]
    pub fn shift(&mut self, edge: Edge, mosi: bool, seconds: f64) -> Result<()> {
        let top = self.word_bits - 1;
        match edge {
            Edge::Select => {
                let fresh = if self.command.is_some() { 0 } else { self.analog.random.r#gen() };
                (self.outgoing, self.incoming) = (std::mem::replace(&mut self.answer, fresh), 0);
                self.miso = Some(bit(self.outgoing, top as usize));
            }
            Edge::Rise(_) => self.incoming = self.incoming << 1 | u32::from(mosi),
            Edge::Fall(clocks) => {
                let next = top.checked_sub(clocks).map(|index| bit(self.outgoing, index as usize));
                self.miso = Some(next.unwrap_or_else(|| self.analog.random.r#gen()));
            }
            Edge::Deselect | Edge::Abandon => {
                self.miso = self.miso.filter(|_| bit(self.analog.amplifiers.controls.format, 7));
                self.command = None;
                if edge == Edge::Deselect {
                    self.take_word(seconds)?;
                }
            }
        }
        Ok(())
    }

    fn take_word(&mut self, seconds: f64) -> Result<()> {
        let (word, digits) = (self.incoming, self.word_bits as usize / 4);
        let accepted = self.logic.accept(word, seconds);
        self.command =
            accepted.with_context(|| format!("the word {word:0digits$X}"))?.then_some(word);
        self.timed.1 += 1;
        if self.timed.1 < WORDS_TIMED {
            return Ok(());
        }
        let rate = f64::from(WORDS_TIMED) / (seconds - self.timed.0);
        self.timed = (seconds, 0);
        let has_converted = std::mem::take(&mut self.analog.has_converted);
        if let Some((buffer, multiplexer)) = self.logic.biases().filter(|_| has_converted) {
            // The count may take in up to one frame more than its share.
            let most = tables::most_words_a_second(buffer, multiplexer).unwrap_or(0.0);
            ensure!(
                rate <= most * 1.04,
                "converter biases of {buffer} and {multiplexer} are not for {rate:.0} words a second"
            );
        }
        Ok(())
    }
}
