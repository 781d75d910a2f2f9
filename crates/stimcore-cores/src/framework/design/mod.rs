//! A design: one core with its parameters, from a preset or a JSON file.

mod datasheet;
mod fitting;
mod json;
mod keys;
mod kind;
mod registers;

use std::any::Any;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Map, Value};
use stimcore_hdl::ResetStyle;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;
use stimcore_signals::text;

use self::fitting::MAY_CHANGE;
pub use self::keys::{Keys, Legal, Parameter, suggest};
pub use self::kind::{Budget, Core, Kind, Parse, Preset, Throughput};
use self::registers::REGISTERS;
pub use self::registers::{RegisterName, RegisterValue};
use crate::framework::model::StreamCore;
use crate::replay::{Plan, Request};
use crate::verify::{Effort, Verification};

/// The format of design files.
pub const VERSION: u32 = 1;

enumeration! {
    enum Reset { Sync, Async }
}

/// A core whose parameters have been checked. Cheap to clone.
#[derive(Clone)]
pub struct Design {
    name: String,
    kind: &'static Kind,
    reset: ResetStyle,
    clock_hz: f64,
    parameters: Vec<Parameter>,
    /// The keys that were given, so that the other ones follow when one is changed.
    given: Map<String, Value>,
    core: Arc<dyn Core>,
    /// The values that `run` would have chosen for keys that the user wrote.
    overruled: Vec<(String, Value)>,
}

/// Making one.
impl Design {
    /// A preset's name, or else the path of a JSON file.
    pub fn load(preset_or_path: impl AsRef<Path>) -> Result<Self> {
        let path = preset_or_path.as_ref();
        let name = path.to_string_lossy();
        let is_preset = crate::presets().any(|preset| preset.name == name);
        if is_preset || !(path.exists() || name.contains(['.', '/', '\\'])) {
            return Self::preset(&name);
        }
        Self::from_json(&text::read_small(path, "a design")?)
            .with_context(|| path.display().to_string())
    }

    /// The preset of this name.
    pub fn preset(name: &str) -> Result<Self> {
        let mut all =
            crate::kinds().flat_map(|kind| kind.presets.iter().map(move |preset| (kind, preset)));
        let Some((kind, preset)) = all.find(|(_, preset)| preset.name == name) else {
            let known = crate::presets().map(|preset| preset.name);
            bail!("there is no preset {name:?}; {}", suggest(name, known));
        };
        let mut given = json::object(preset.keys)?;
        given.insert(MAY_CHANGE.into(), given.clone().into());
        given.insert("version".into(), VERSION.into());
        given.insert("core".into(), kind.name.into());
        given.insert("name".into(), name.replace('-', "_").into());
        Self::from_keys(given)
    }

    /// The design that this JSON text describes.
    pub fn from_json(text: &str) -> Result<Self> {
        let design = Self::from_keys(json::object(text)?)?.with_checked_marks()?;
        design.check_registers().context(REGISTERS)?;
        Ok(design)
    }

    /// This design with one key changed.
    pub fn with(&self, key: &str, value: impl Into<Value>) -> Result<Self> {
        self.with_all([(key, value.into())])
    }

    /// This design with several keys changed at once.
    pub fn with_all<'a>(
        &self,
        changes: impl IntoIterator<Item = (&'a str, Value)>,
    ) -> Result<Self> {
        Ok(Self { overruled: self.overruled.clone(), ..Self::from_keys(self.changed(changes))? })
    }

    /// As [`with_all`](Self::with_all), with the clock raised to the next megahertz that keeps up
    /// if it has to be. For sizing a design to a recording.
    pub fn resized<'a>(&self, changes: impl IntoIterator<Item = (&'a str, Value)>) -> Result<Self> {
        let design =
            Self { overruled: self.overruled.clone(), ..Self::read(self.changed(changes))? };
        let least = design.core.throughput().map_or(0.0, |work| work.least_clock_hz());
        if least <= design.clock_hz {
            return Ok(design);
        }
        design.with("clock_hz", Keys::plain((least / 1e6).ceil() * 1e6))
    }

    /// Its keys with these changes, unchecked, from which a part of it can be read again.
    pub(crate) fn keys_with<'a>(
        &self,
        changes: impl IntoIterator<Item = (&'a str, Value)>,
    ) -> Keys {
        Keys::new(self.changed(changes))
    }

    fn changed<'a>(
        &self,
        changes: impl IntoIterator<Item = (&'a str, Value)>,
    ) -> Map<String, Value> {
        let mut given = self.given.clone();
        for (key, value) in changes {
            if let Some(Value::Object(marked)) = given.get_mut(MAY_CHANGE) {
                marked.shift_remove(key);
            }
            given.insert(key.to_owned(), value);
        }
        given
    }

    fn from_keys(given: Map<String, Value>) -> Result<Self> {
        let design = Self::read(given)?;
        if let Some(work) = design.core.throughput() {
            let Throughput { channels, rate_hz, cycles_per_sample, .. } = work;
            let (least, clock) = (work.least_clock_hz().ceil(), design.clock_hz);
            ensure!(
                least <= clock,
                "clock_hz must be at least {least}, not {clock}, for {channels} channels at a \
                 rate_hz of {rate_hz} and {cycles_per_sample} cycles a sample; raise it, or lower \
                 channels or rate_hz"
            );
        }
        Ok(design)
    }

    fn read(mut given: Map<String, Value>) -> Result<Self> {
        // It tells an editor where the schema is.
        given.shift_remove("$schema");
        ensure!(
            given.contains_key("version"),
            "the key version is missing; add \"version\": {VERSION}"
        );
        if let Some(newer) =
            given["version"].as_u64().filter(|&version| version > u64::from(VERSION))
        {
            bail!("version must be {VERSION}, not {newer}; a newer stimcore may read this design");
        }
        let kinds: Vec<&Kind> = crate::kinds().collect();
        let names: Vec<String> = kinds.iter().map(|kind| kind.name.to_owned()).collect();
        ensure!(
            given.contains_key("core"),
            "the key core is missing; it is one of {}",
            names.join(", ")
        );

        let is_key = |(key, _): &(String, Value)| ![MAY_CHANGE, REGISTERS].contains(&key.as_str());
        let mut keys = Keys::new(given.clone().into_iter().filter(is_key).collect());
        keys.integer("version", 1..=VERSION, VERSION, "The format of this file.")?;
        let kind = kinds[keys.word("core", names, "", "The kind of core.")?];
        let name = keys.name(&kind.name.replace('-', "_"), "The top module and its files.")?;
        let doc = "`sync` for the port `rst`, `async` for `rst_n`.";
        let reset = match keys.choice("reset", Reset::Sync, doc)? {
            Reset::Sync => ResetStyle::Synchronous,
            Reset::Async => ResetStyle::Asynchronous,
        };
        let clock_hz = keys.number("clock_hz", 1e3..=100e9, 12e6, "The frequency of `clk`.")?;
        let core = (kind.parse)(&mut keys, clock_hz)?.into();
        let (parameters, overruled) = (keys.finish()?, Vec::new());
        Ok(Self { name, kind, reset, clock_hz, parameters, given, core, overruled })
    }
}

/// Asking about it.
impl Design {
    /// The name of the top module.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The kind of core.
    pub fn kind(&self) -> &'static Kind {
        self.kind
    }

    /// The frequency of `clk`.
    pub fn clock_hz(&self) -> f64 {
        self.clock_hz
    }

    /// Every key with its value, whether it was given or not.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// The core.
    pub fn core(&self) -> &dyn Core {
        &*self.core
    }

    /// The core's own parameters, if they are of this type.
    pub fn params<T: Core>(&self) -> Result<&T> {
        let core: &dyn Any = &*self.core;
        core.downcast_ref().with_context(|| {
            format!("{} is a {} core, which will not do here", self.name, self.kind.name)
        })
    }

    pub(crate) fn stream_core(&self) -> Result<Arc<dyn StreamCore>> {
        let core = self.core.clone().stream_core();
        core.with_context(|| format!("the {} core does not process recordings", self.kind.name))
    }

    /// Every key, as a file to edit, with those that `run` may change and any register values.
    pub fn to_json(&self) -> String {
        let keys = self
            .parameters
            .iter()
            .map(|parameter| (parameter.key.clone(), parameter.value.clone()));
        let others =
            [(MAY_CHANGE, self.may_change()), (REGISTERS, self.given.get(REGISTERS).cloned())];
        let others = others.into_iter().filter_map(|(key, value)| Some((key.into(), value?)));
        format!("{:#}\n", Value::Object(keys.chain(others).collect()))
    }

    /// The circuit.
    pub fn module(&self) -> Result<Module> {
        Ok(self.core.module()?)
    }

    /// The name and the style of reset, for the Verilog writer.
    pub fn verilog_options(&self) -> VerilogOptions {
        VerilogOptions::new(&self.name).reset(self.reset)
    }

    /// The circuit as Verilog.
    pub fn verilog(&self) -> Result<String> {
        self.module()?
            .verilog(&self.verilog_options())
            .map_err(|error| anyhow::anyhow!("name {}", error.message))
    }

    /// A simulation of the circuit, just out of reset.
    pub fn simulator(&self) -> Result<Simulator> {
        Ok(Simulator::new(&self.module()?)?)
    }

    /// Compares the circuit with its models.
    pub fn verify(&self, effort: Effort) -> Result<Verification> {
        let mut sim = self.simulator()?;
        sim.record()?;
        let mut checks = self.core.exercise(&mut sim, effort)?;
        for part in self.core.parts()? {
            checks.push((part.check)(&mut Simulator::new(&part.module)?, effort)?);
        }
        Ok(Verification { checks, trace: sim.take_trace().context("the exercise took the trace")? })
    }

    /// Sizes the design to a recording.
    pub fn plan(&self, source: &mut dyn Source, request: &Request) -> Result<Plan> {
        request.check(source.info())?;
        let mut plan = self.core.plan(self, source, request)?;
        let (design, kept) = plan.design.settled();
        plan.notes.extend(kept);
        Ok(Plan { design, ..plan })
    }
}

impl fmt::Debug for Design {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_json())
    }
}
