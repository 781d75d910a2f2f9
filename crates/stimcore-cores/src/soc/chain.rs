//! The stages of the sensing chain, and which of them a design has.

use std::any::Any;
use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use crate::design::{Core, Keys};
use crate::framework::model::{self, Alignment, Offset, StreamCore};
use crate::periodic::{self, Role};
use crate::replay::Engine;
use crate::stage::Format;
use crate::{
    asar, band_split, blanking, common_average, decimator, detector, high_pass, nlc, template,
};

/// A rate that every stage accepts.
const ANY_RATE_HZ: f64 = 24e3;

/// What puts a stage in a design.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Switch {
    /// A key of the stage's own name, with this default.
    Flag(bool),
    /// The key `canceller`.
    Canceller,
}

pub(super) struct Row {
    pub stage: Stage,
    /// The address of its first register.
    pub base: u32,
    pub switch: Switch,
    /// Reads the keys that a system does not decide for its stages.
    parse: fn(&mut Keys, Format) -> Result<Arc<dyn StreamCore>>,
}

/// Makes [`Stage`] and `ROWS` from one table.
macro_rules! chain {
    ($($(#[$doc:meta])* $stage:ident = $code:literal, $base:literal, $switch:expr, $parse:expr;)+) => {
        /// A place in the chain. They compare in the order in which samples pass them, and their
        /// codes are those of the register `entry`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Stage {
            $($(#[$doc])* $stage = $code,)+
            /// After every stage.
            Output = 8,
        }

        const ROWS: &[Row] = &[$(Row {
            stage: Stage::$stage,
            base: $base,
            switch: $switch,
            parse: |keys, format| {
                let parse: fn(&mut Keys, Format) -> Result<_> = $parse;
                Ok(Arc::new(parse(keys, format)?))
            },
        }),+];

        impl Enumeration for Stage {
            const NAME: &'static str = "Stage";
            const VARIANTS: &'static [(Self, &'static str)] = &{
                let mut by_code = [(Self::Output, "Output"); ROWS.len() + 1];
                $(by_code[$code] = (Self::$stage, stringify!($stage));)+
                by_code
            };

            fn code(self) -> i64 {
                self as i64
            }
        }
    };
}

// In the order of the chain: the stage, whose name gives its keyword, then its code, base address,
// switch and parser. Codes and addresses are released, so a new stage takes the next code after
// the highest, and a free block, wherever its row stands.
chain! {
    /// Linearisation of the converter's codes.
    Nlc = 0, 0x2000, Switch::Flag(true),
        |keys, f| nlc::Params::for_stream(keys, f.channels, f.rate_hz, f.bits);
    /// The common-average reference.
    CommonAverage = 1, 0x2800, Switch::Flag(false), common_average::Params::for_stream;
    /// A periodic canceller ahead of the others, for the mains or a second stimulator.
    Interference = 10, 0x6000, Switch::Flag(false),
        |keys, f| periodic::Params::for_stream(keys, f, Role::Interference);
    /// The blind canceller.
    Asar = 2, 0x8000, Switch::Canceller,
        |keys, f| asar::Params::for_stream(keys, f.channels, f.rate_hz, f.bits);
    /// The triggered canceller.
    Template = 3, 0x3000, Switch::Canceller,
        |keys, f| template::Params::parse(keys, f.channels, f.rate_hz, f.bits)?.with_pulse_kinds(keys);
    /// The canceller that locks to periodic stimulation.
    Periodic = 9, 0x5800, Switch::Canceller,
        |keys, f| periodic::Params::for_stream(keys, f, Role::Canceller);
    /// The simple canceller, which replaces samples taken during `sense_off`.
    Blanking = 4, 0x3800, Switch::Canceller, blanking::Params::for_stream;
    /// The detector, which changes no sample. It sees the full rate and the whole band.
    Detector = 11, 0x6800, Switch::Flag(false), detector::Params::for_stream;
    /// Removal of the offset.
    HighPass = 5, 0x4000, Switch::Flag(false), high_pass::Params::for_stream;
    /// The filters for field potentials and for spikes.
    BandSplit = 6, 0x4800, Switch::Flag(false), band_split::Params::for_stream;
    /// The decimator.
    Decimator = 7, 0x5000, Switch::Flag(true), decimator::Params::for_stream;
}

impl Ord for Stage {
    fn cmp(&self, other: &Self) -> Ordering {
        let place = |stage: &Self| ROWS.iter().take_while(|row| row.stage != *stage).count();
        place(self).cmp(&place(other))
    }
}

impl PartialOrd for Stage {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// A stage that a design has.
#[derive(Clone)]
pub(super) struct Link {
    pub row: &'static Row,
    pub core: Arc<dyn StreamCore>,
}

impl Link {
    /// What the system's names for its keys and registers start with.
    pub fn prefix(&self) -> String {
        self.row.stage.keyword() + "_"
    }

    /// The value of the key `core` that gives it on its own.
    pub fn core_name(&self) -> String {
        self.row.stage.keyword().replace('_', "-")
    }

    /// Its registers, among those of the system behind `bus`.
    pub fn bus<'a>(&self, bus: &'a mut dyn Bus) -> Offset<'a> {
        Offset(bus, self.row.base)
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.row.stage.fmt(f)
    }
}

/// The stages that are there, in order.
#[derive(Clone, Debug)]
pub(super) struct Chain(pub Vec<Link>);

impl Chain {
    pub fn parse(keys: &mut Keys, format: Format) -> Result<Self> {
        let (mut links, mut canceller) = (Vec::new(), None);
        for row in ROWS {
            let doc = "The chain has this stage. Its keys start with its name.";
            let is_present = match (row.switch, canceller) {
                (Switch::Flag(default), _) => keys.flag(&row.stage.keyword(), default, doc)?,
                (Switch::Canceller, Some(chosen)) => row.stage == chosen,
                (Switch::Canceller, None) => row.stage == *canceller.insert(ask_canceller(keys)?),
            };
            // A stage that is left out must not refuse the stream.
            let harmless =
                Format { rate_hz: ANY_RATE_HZ, channels: format.channels.max(2), ..format };
            let (prefix, format) =
                (format!("{}_", row.stage.keyword()), if is_present { format } else { harmless });
            let core = keys.prefixed(&prefix, |keys| (row.parse)(keys, format));
            let core = core.map_err(|error| anyhow!(reworded(keys, &prefix, &error)))?;
            links.extend(is_present.then_some(Link { row, core }));
        }
        Ok(Self(links))
    }

    pub fn stages(&self) -> impl Iterator<Item = (Stage, &dyn StreamCore)> {
        self.0.iter().map(|link| (link.row.stage, &*link.core))
    }

    pub fn link(&self, stage: Stage) -> Option<&Link> {
        self.0.iter().find(|link| link.row.stage == stage)
    }

    /// The parameters of the first stage of this type.
    pub fn params<T: Core>(&self) -> Option<&T> {
        self.stages().find_map(|(_, core)| (core as &dyn Any).downcast_ref())
    }

    /// The number of links that samples skip when they enter at `entry`.
    pub fn before(&self, entry: Stage) -> usize {
        self.stages().take_while(|(stage, _)| *stage < entry).count()
    }

    /// The whole chain on `engine`, with its registers where the system has them.
    pub fn model(&self, engine: Engine) -> Result<model::Chain> {
        let watched = self.0.iter().position(|link| link.row.switch == Switch::Canceller);
        let chain = model::Chain::new(&self.at_addresses(), engine)?;
        Ok(model::Chain { watched: watched.unwrap_or(0), ..chain })
    }

    pub fn at_addresses(&self) -> Vec<(u32, Arc<dyn StreamCore>)> {
        self.0.iter().map(|link| (link.row.base, link.core.clone())).collect()
    }

    /// From `entry` on, with the registers behind `bus` as they are.
    pub fn alignment(&self, bus: &mut dyn Bus, entry: Stage) -> Result<Alignment> {
        self.0[self.before(entry)..].iter().try_fold(Alignment::NONE, |so_far, link| {
            Ok(so_far.then(link.core.alignment(&mut link.bus(bus))?))
        })
    }
}

/// The stage that the key `canceller` names, or the output for none.
fn ask_canceller(keys: &mut Keys) -> Result<Stage> {
    let rows = || ROWS.iter().filter(|row| row.switch == Switch::Canceller);
    let words = ["none".into()].into_iter().chain(rows().map(|row| row.stage.keyword()));
    let doc = "The stage that removes artifacts. Its keys start with its name.";
    let place = keys.word("canceller", words.collect(), &Stage::Asar.keyword(), doc)?;
    Ok(place.checked_sub(1).and_then(|n| rows().nth(n)).map_or(Stage::Output, |row| row.stage))
}

/// A stage's complaint, with its keys named as the system names them.
fn reworded(keys: &Keys, prefix: &str, error: &anyhow::Error) -> String {
    let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
    let word = |piece: &str| {
        let key = format!("{prefix}{}", piece.trim_end_matches(|c| !is_in_word(c)));
        let is_key = keys.asked().iter().any(|parameter| parameter.key == key);
        if is_key { format!("{prefix}{piece}") } else { piece.to_owned() }
    };
    let text: String = format!("{error:#}").split_inclusive(|c| !is_in_word(c)).map(word).collect();
    format!("in the {} stage: {text}", prefix.trim_end_matches('_'))
}
