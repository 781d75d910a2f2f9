//! The stages' fixed-point models, chained.

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use crate::soc::{Params, Stage};
use crate::{asar, flags, nlc, stage, template};

type Beats = Vec<Sample<i64>>;

enum Part {
    Nlc(Box<nlc::Fixed>),
    Asar(Box<asar::Model<asar::Fixed>>, usize),
    Template(Box<template::Fixed>),
    Small(Box<stage::Model>),
}

/// A chain just out of reset, on which no pulse falls.
pub struct Model(Vec<(Stage, Part)>);

impl Model {
    pub fn new(params: &Params) -> Self {
        fn small(params: &Option<impl stage::Stage>) -> Option<Part> {
            params.as_ref().map(|params| Part::Small(stage::Model::fixed(params).into()))
        }
        let (chain, channels) = (&params.chain, params.channels());
        let nlc = chain.nlc.as_ref().map(|p| Part::Nlc(nlc::Fixed::new(p).into()));
        let asar = chain.asar.as_ref().map(|p| Part::Asar(asar::Model::new(p).into(), channels));
        let template =
            chain.template.as_ref().map(|p| Part::Template(template::Fixed::new(p).into()));
        let parts = [
            (Stage::Nlc, nlc),
            (Stage::CommonAverage, small(&chain.common_average)),
            (Stage::Asar, asar),
            (Stage::Template, template),
            (Stage::Blanking, small(&chain.blanking)),
            (Stage::HighPass, small(&chain.high_pass)),
            (Stage::BandSplit, small(&chain.band_split)),
            (Stage::Decimator, small(&chain.decimator)),
        ];
        Self(parts.into_iter().filter_map(|(stage, part)| Some((stage, part?))).collect())
    }

    /// Follows a write to a register of a filter or of the decimator.
    pub fn write(&mut self, stage: Stage, address: u32, word: u32) -> Result<()> {
        match self.0.iter_mut().find(|(other, _)| *other == stage) {
            Some((_, Part::Small(model))) => model.write(address - stage.base(), word),
            _ => Ok(()),
        }
    }

    /// What comes out for whole frames that go in at `entry`.
    pub fn process(&mut self, entry: Stage, beats: Beats) -> Beats {
        let parts = self.0.iter_mut().filter(|(stage, _)| *stage >= entry);
        parts.fold(beats, |beats, (_, part)| match part {
            Part::Nlc(nlc) => beats.into_iter().map(|beat| nlc.process(beat)).collect(),
            Part::Asar(asar, channels) => {
                let samples: Vec<_> =
                    beats.iter().map(|beat| (beat.data, beat.user as u8)).collect();
                flags::flagged_beats(&asar.process(&samples), *channels).collect()
            }
            Part::Template(template) => beats.into_iter().map(|b| template.process(b)).collect(),
            Part::Small(model) => model.process(beats),
        })
    }
}
