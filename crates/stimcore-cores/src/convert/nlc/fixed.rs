//! The core's numbers and registers, bit for bit, without its clock.

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};
use stimcore_hdl::round;

use super::params::{FLOAT_AS_FIXED, FLOAT_FRACTION, SCALE_FRACTION};
use super::registers::{self, SECTION_STRIDE, Words};
use super::{Arithmetic, Params};
use crate::flags::{CLIPPED, HELD};

/// The bit-exact model, in either arithmetic. It is set up like the circuit, as a [`Bus`].
#[derive(Clone, Debug)]
pub struct Fixed {
    params: Params,
    map: RegisterMap,
    draft: Words,
    table: Vec<Words>,
    bypass: i64,
    idle: i64,
    clipped: i64,
    bad_channel: i64,
}

impl Fixed {
    /// The core just after reset: every channel is a straight line.
    pub fn new(params: &Params) -> Self {
        let draft = Words::straight(params);
        Self {
            params: params.clone(),
            map: registers::map(params),
            table: vec![draft.clone(); params.channels],
            draft,
            bypass: 0,
            idle: 0,
            clipped: 0,
            bad_channel: 0,
        }
    }

    /// The beat that comes out for one that goes in.
    pub fn process(&mut self, sample: Sample<i64>) -> Sample<i64> {
        let (p, channel) = (&self.params, sample.id as usize);
        self.bad_channel |= i64::from(channel >= p.channels);
        let (data, flag) = if self.is_idle(channel) {
            (0, HELD)
        } else if self.bypass == 1 {
            ((sample.data - p.input.middle()) << p.output.width >> p.input.width, 0)
        } else {
            let (data, clipped) = correct(p, &self.table[channel], sample.data);
            self.clipped |= i64::from(clipped);
            (data, if clipped { CLIPPED } else { 0 })
        };
        Sample { data, user: sample.user | i64::from(flag), ..sample }
    }

    /// Whether a sample of `channel` goes through its curve.
    pub(super) fn corrects(&self, channel: usize) -> bool {
        !self.is_idle(channel) && self.bypass == 0
    }

    fn is_idle(&self, channel: usize) -> bool {
        channel >= self.params.channels || self.idle >> (channel % self.params.engines) & 1 == 1
    }

    fn copy(&mut self, channel: i64, recall: bool) {
        match self.table.get_mut(channel as usize) {
            None => self.bad_channel = 1,
            Some(words) if recall => self.draft.clone_from(words),
            Some(words) => words.clone_from(&self.draft),
        }
    }

    fn storage(&mut self, register: &str, element: usize, field: &str) -> Option<&mut i64> {
        match (register, field) {
            ("control", "bypass") => Some(&mut self.bypass),
            ("control", "idle") => Some(&mut self.idle),
            ("events", "clipped") => Some(&mut self.clipped),
            ("events", "bad_channel") => Some(&mut self.bad_channel),
            ("centre", _) => Some(&mut self.draft.centre),
            ("scale", _) => Some(&mut self.draft.scale),
            ("coefficient", _) => {
                self.draft.coefficients[element / SECTION_STRIDE].get_mut(element % SECTION_STRIDE)
            }
            _ => None,
        }
    }
}

impl Bus for Fixed {
    fn access(&mut self, Request { address, write }: Request) -> Result<u32> {
        let Some(register) = self.map.at(address).cloned() else { return Ok(0) };
        if let ("copy", Some(word)) = (register.name.as_str(), write) {
            let (channel, recall) = (register.field("channel")?, register.field("recall")?);
            self.copy(channel.decode(word), recall.decode(word) == 1);
        }
        let element = (address - register.address) as usize;
        let mut reply = register.reset_word();
        for field in &register.fields {
            let Some(stored) = self.storage(&register.name, element, &field.name) else { continue };
            reply = field.encode(reply, *stored)?;
            match write.map(|word| field.decode(word)) {
                Some(ones) if register.access == Access::WriteOneToClear => *stored &= !ones,
                Some(value) => *stored = value,
                None => {}
            }
        }
        Ok(if write.is_some() { 0 } else { reply })
    }
}

/// The output, and whether it or the code met the end of its range.
fn correct(p: &Params, words: &Words, code: i64) -> (i64, bool) {
    let (fraction, offset) = (p.fraction(), code - words.centre);
    let scaled = match p.arithmetic {
        Arithmetic::Fixed => (offset * words.scale) >> (SCALE_FRACTION - fraction),
        Arithmetic::Float => to_fixed(offset as f32 * single(words.scale)),
    };
    let (one, sections) = (1 << fraction, p.sections as i64);
    let position = scaled + sections * one;
    let inside = position.clamp(0, 2 * sections * one - 1);
    let (section, u) = (inside / (2 * one), inside % (2 * one) - one);

    let from_the_top = words.coefficients[section as usize].iter().rev();
    let sum = match p.arithmetic {
        Arithmetic::Fixed => from_the_top.fold(0, |sum, a| ((sum * u) >> fraction) + a),
        Arithmetic::Float => {
            let u = u as f32 / one as f32;
            to_fixed(from_the_top.fold(0.0, |sum, &a| sum * u + single(a)))
        }
    };
    let rounded = round(sum, fraction + 1 - p.output.width);
    (p.output.saturate(rounded), inside != position || !p.output.holds(rounded))
}

fn single(word: i64) -> f32 {
    f32::from_bits(word as u32)
}

/// Rounds towards zero and saturates. NaN counts as positive infinity.
fn to_fixed(value: f32) -> i64 {
    let most = FLOAT_AS_FIXED.max();
    let scaled = f64::from(value) * f64::from(1 << FLOAT_FRACTION);
    if value.is_nan() { most } else { (scaled as i64).clamp(-most, most) }
}
