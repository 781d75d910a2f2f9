//! Reads a design's keys. Asking for a key also describes it, so that the checks, the datasheet
//! and the schema all come from one line.

use std::fmt;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail};
use serde_json::{Map, Value};
use stimcore_hdl::Enumeration;

/// The values that a key may have.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Legal {
    /// A whole number in this range.
    Integer(RangeInclusive<i64>),
    /// Any number in this range.
    Number(RangeInclusive<f64>),
    /// `true` or `false`.
    Flag,
    /// One of these words.
    Choice(Vec<String>),
    /// A Verilog identifier.
    Name,
}

impl fmt::Display for Legal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Legal::Integer(range) if range.start() == range.end() => write!(f, "{}", range.start()),
            Legal::Integer(range) => write!(f, "{} to {}", range.start(), range.end()),
            Legal::Number(range) => write!(f, "{} to {}", range.start(), range.end()),
            Legal::Flag => write!(f, "true or false"),
            Legal::Choice(words) => write!(f, "one of \"{}\"", words.join("\", \"")),
            Legal::Name => write!(f, "a Verilog identifier"),
        }
    }
}

/// One key of a design.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name.
    pub key: String,
    /// Its value in this design.
    pub value: Value,
    /// Its value if it is left out, which may follow from the keys before it.
    pub default: Value,
    /// The values that it may have.
    pub legal: Legal,
    /// What it means.
    pub doc: String,
}

/// The keys of one design, as they are being read.
#[derive(Debug)]
pub struct Keys {
    given: Map<String, Value>,
    asked: Vec<Parameter>,
    prefix: String,
}

impl Keys {
    pub(super) fn new(given: Map<String, Value>) -> Self {
        Self { given, asked: Vec::new(), prefix: String::new() }
    }

    /// A whole number.
    pub fn integer<T>(
        &mut self,
        key: &str,
        range: RangeInclusive<T>,
        default: T,
        doc: &str,
    ) -> Result<T>
    where
        T: Copy + TryFrom<i64> + TryInto<i64>,
    {
        let wide = |value: T| value.try_into().unwrap_or(i64::MAX);
        let range = wide(*range.start())..=wide(*range.end());
        self.ask(key, Legal::Integer(range.clone()), wide(default).into(), doc, |value| {
            let whole =
                value.as_f64().filter(|number| number.fract() == 0.0).map(|number| number as i64);
            T::try_from(value.as_i64().or(whole).filter(|number| range.contains(number))?).ok()
        })
    }

    /// Any number.
    pub fn number(
        &mut self,
        key: &str,
        range: RangeInclusive<f64>,
        default: f64,
        doc: &str,
    ) -> Result<f64> {
        self.ask(key, Legal::Number(range.clone()), Self::plain(default), doc, |value| {
            value.as_f64().filter(|number| range.contains(number))
        })
    }

    /// `true` or `false`.
    pub fn flag(&mut self, key: &str, default: bool, doc: &str) -> Result<bool> {
        self.ask(key, Legal::Flag, default.into(), doc, Value::as_bool)
    }

    /// A variant of an enum, by its keyword.
    pub fn choice<E: Enumeration>(&mut self, key: &str, default: E, doc: &str) -> Result<E> {
        let index = self.word(key, E::keywords(), &default.keyword(), doc)?;
        Ok(E::VARIANTS[index].0)
    }

    /// The `channels` key.
    pub fn channels(&mut self, most: usize, default: usize) -> Result<usize> {
        self.integer("channels", 1..=most, default, "Interleaved channels.")
    }

    /// The `rate_hz` key.
    pub fn rate_hz(&mut self, default: f64) -> Result<f64> {
        self.number("rate_hz", 1.0..=10e6, default, "Samples a second on each channel.")
    }

    /// Reads keys that all start with `prefix`, for a core that is part of another.
    pub fn prefixed<T>(
        &mut self,
        prefix: &str,
        read: impl FnOnce(&mut Keys) -> Result<T>,
    ) -> Result<T> {
        let outer = self.prefix.len();
        self.prefix += prefix;
        let result = read(self);
        self.prefix.truncate(outer);
        result
    }

    /// A number as JSON, without a fraction if it has none.
    pub(crate) fn plain(number: f64) -> Value {
        let is_whole = number.fract() == 0.0 && number.abs() < 1e15;
        if is_whole { (number as i64).into() } else { number.into() }
    }

    /// The keys read so far.
    pub(crate) fn asked(&self) -> &[Parameter] {
        &self.asked
    }

    /// One of `words`, as its position.
    pub(crate) fn word(
        &mut self,
        key: &str,
        words: Vec<String>,
        default: &str,
        doc: &str,
    ) -> Result<usize> {
        self.ask(key, Legal::Choice(words.clone()), default.into(), doc, |value| {
            words.iter().position(|word| Some(word.as_str()) == value.as_str())
        })
    }

    pub(super) fn name(&mut self, default: &str, doc: &str) -> Result<String> {
        let name = self.ask("name", Legal::Name, default.into(), doc, |value| {
            value.as_str().map(String::from)
        })?;
        stimcore_hdl::check_identifier(&name)
            .map_err(|why| anyhow::anyhow!("name {}", shortened(&why)))?;
        Ok(name)
    }

    /// Refuses keys that nothing asked for, and returns those that were.
    pub(super) fn finish(self) -> Result<Vec<Parameter>> {
        let known = || self.asked.iter().map(|parameter| parameter.key.as_str());
        if let Some(stray) = self.given.keys().find(|key| !known().any(|known| known == *key)) {
            bail!("unknown key {:?}; {}", shortened(stray), suggest(stray, known()));
        }
        Ok(self.asked)
    }

    fn ask<T>(
        &mut self,
        key: &str,
        legal: Legal,
        default: Value,
        doc: &str,
        convert: impl Fn(&Value) -> Option<T>,
    ) -> Result<T> {
        let key = format!("{}{key}", self.prefix);
        let value = self.given.get(&key).unwrap_or(&default).clone();
        let converted = convert(&value).with_context(|| {
            let whole = matches!(&legal, Legal::Integer(_)) && value.as_i64().is_none();
            let kind = if whole { "a whole number, " } else { "" };
            format!("{key} must be {kind}{legal}, not {}", shortened(&value.to_string()))
        })?;
        self.asked.push(Parameter { key, value, default, legal, doc: doc.to_owned() });
        Ok(converted)
    }
}

fn shortened(text: &str) -> String {
    match text.char_indices().nth(200) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// "did you mean ...?" if one of `known` is near `word`, otherwise the list of them.
pub fn suggest<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> String {
    let (word, known): (_, Vec<&str>) = (shortened(word).to_lowercase(), known.collect());
    let likeness = |other: &str| strsim::jaro_winkler(&word, other);
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) > 0.75 => format!("did you mean {nearest:?}?"),
        _ => format!("the choices are {}", known.join(", ")),
    }
}
