//! The stages of the sensing chain, and which of them a design has.

use anyhow::{Result, anyhow};
use stimcore_hdl::prelude::*;

use crate::design::{Core, Keys};
use crate::stage::Format;
use crate::{asar, band_split, blanking, common_average, decimator, high_pass, nlc, template};

/// A rate that every stage accepts.
const ANY_RATE_HZ: f64 = 24e3;

enumeration! {
    /// A place in the chain. Samples pass them in this order.
    #[derive(PartialOrd, Ord)]
    #[non_exhaustive]
    pub enum Stage {
        /// Linearisation of the converter's codes.
        Nlc,
        /// The common-average reference.
        CommonAverage,
        /// The blind canceller.
        Asar,
        /// The triggered canceller.
        Template,
        /// The simple canceller, which replaces samples taken during `sense_off`.
        Blanking,
        /// Removal of the offset.
        HighPass,
        /// The filters for field potentials and for spikes.
        BandSplit,
        /// The decimator.
        Decimator,
        /// After every stage.
        Output,
    }
}

enumeration! {
    enum Canceller { None, Asar, Template, Blanking }
}

#[derive(Clone, Debug)]
pub(super) struct Chain {
    pub nlc: Option<nlc::Params>,
    pub common_average: Option<common_average::Params>,
    pub asar: Option<asar::Params>,
    pub template: Option<template::Params>,
    pub blanking: Option<blanking::Params>,
    pub high_pass: Option<high_pass::Params>,
    pub band_split: Option<band_split::Params>,
    pub decimator: Option<decimator::Params>,
}

impl Chain {
    pub fn parse(keys: &mut Keys, format: Format) -> Result<Self> {
        let mut reader = Reader { keys, format };
        let nlc = reader.optional(Stage::Nlc, true, |keys, f| {
            nlc::Params::for_stream(keys, f.channels, f.rate_hz, f.bits)
        })?;
        let common_average =
            reader.optional(Stage::CommonAverage, false, common_average::Params::for_stream)?;
        let doc = "The stage that removes artifacts. Its keys start with its name.";
        let canceller = reader.keys.choice("canceller", Canceller::Asar, doc)?;
        Ok(Self {
            nlc,
            common_average,
            asar: reader.read(Stage::Asar, canceller == Canceller::Asar, |keys, f| {
                asar::Params::for_stream(keys, f.channels, f.rate_hz, f.bits)
            })?,
            template: reader.read(
                Stage::Template,
                canceller == Canceller::Template,
                |keys, f| template::Params::parse(keys, f.channels, f.rate_hz, f.bits),
            )?,
            blanking: reader.read(
                Stage::Blanking,
                canceller == Canceller::Blanking,
                blanking::Params::for_stream,
            )?,
            high_pass: reader.optional(Stage::HighPass, false, high_pass::Params::for_stream)?,
            band_split: reader.optional(Stage::BandSplit, false, band_split::Params::for_stream)?,
            decimator: reader.optional(Stage::Decimator, true, decimator::Params::for_stream)?,
        })
    }

    /// The stages that are there, in order.
    pub fn stages(&self) -> impl Iterator<Item = (Stage, &dyn Core)> {
        fn core(params: &Option<impl Core>) -> Option<&dyn Core> {
            params.as_ref().map(|params| params as &dyn Core)
        }
        [
            (Stage::Nlc, core(&self.nlc)),
            (Stage::CommonAverage, core(&self.common_average)),
            (Stage::Asar, core(&self.asar)),
            (Stage::Template, core(&self.template)),
            (Stage::Blanking, core(&self.blanking)),
            (Stage::HighPass, core(&self.high_pass)),
            (Stage::BandSplit, core(&self.band_split)),
            (Stage::Decimator, core(&self.decimator)),
        ]
        .into_iter()
        .filter_map(|(stage, core)| Some((stage, core?)))
    }
}

struct Reader<'a> {
    keys: &'a mut Keys,
    format: Format,
}

impl Reader<'_> {
    /// A stage that a key of its own name puts in or leaves out.
    fn optional<T>(
        &mut self,
        stage: Stage,
        default: bool,
        parse: impl FnOnce(&mut Keys, Format) -> Result<T>,
    ) -> Result<Option<T>> {
        let doc = "The chain has this stage. Its keys start with its name.";
        let present = self.keys.flag(&stage.keyword(), default, doc)?;
        self.read(stage, present, parse)
    }

    fn read<T>(
        &mut self,
        stage: Stage,
        present: bool,
        parse: impl FnOnce(&mut Keys, Format) -> Result<T>,
    ) -> Result<Option<T>> {
        let prefix = format!("{}_", stage.keyword());
        // A stage that is left out must not refuse the stream.
        let harmless =
            Format { rate_hz: ANY_RATE_HZ, channels: self.format.channels.max(2), ..self.format };
        let format = if present { self.format } else { harmless };
        let params = self.keys.prefixed(&prefix, |keys| parse(keys, format));
        let params = params.map_err(|error| anyhow!(self.reworded(&prefix, &error)))?;
        Ok(present.then_some(params))
    }

    /// A stage's complaint, with its keys named as the system names them.
    fn reworded(&self, prefix: &str, error: &anyhow::Error) -> String {
        let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
        let word = |piece: &str| {
            let key = format!("{prefix}{}", piece.trim_end_matches(|c| !is_in_word(c)));
            let is_key = self.keys.asked().iter().any(|parameter| parameter.key == key);
            if is_key { format!("{prefix}{piece}") } else { piece.to_owned() }
        };
        let text: String =
            format!("{error:#}").split_inclusive(|c| !is_in_word(c)).map(word).collect();
        format!("in the {} stage: {text}", prefix.trim_end_matches('_'))
    }
}
