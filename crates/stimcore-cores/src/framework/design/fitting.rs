//! Which keys `run` may change: those that the user has not written.

use anyhow::{Result, bail, ensure};
use serde_json::{Map, Value};

use super::{Design, RegisterValue, VERSION, suggest};

/// Maps keys to the values that `init` gave them. One that still has its value counts as left out.
pub const MAY_CHANGE: &str = "run_may_change";

/// How many keys `init` printed before it wrote [`MAY_CHANGE`].
const KEYS_OF_UNMARKED_INIT: [(&str, usize); 11] = [
    ("asar", 16),
    ("nlc", 14),
    ("lut-canceller", 18),
    ("sign-lms", 11),
    ("coarse-template", 15),
    ("template", 16),
    ("blanking", 10),
    ("high-pass", 9),
    ("decimator", 10),
    ("band-split", 10),
    ("common-average", 9),
];

/// So that 6000 and 6e3 are one value.
fn same(a: &Value, b: &Value) -> bool {
    a == b || a.as_f64().is_some_and(|a| Some(a) == b.as_f64())
}

impl Design {
    fn value(&self, key: &str) -> Option<&Value> {
        self.parameters.iter().find(|parameter| parameter.key == key).map(|found| &found.value)
    }

    /// Whether `run` may choose the value of `key`.
    pub(crate) fn is_free(&self, key: &str) -> bool {
        let printed = self.given.get(MAY_CHANGE).and_then(|keys| keys.get(key));
        self.given.get(key).is_none_or(|given| printed.is_some_and(|printed| same(given, printed)))
    }

    /// The keys that `run` chooses, if they are free.
    fn fitted_keys(&self) -> impl Iterator<Item = (String, &Value)> {
        self.core.fitted_keys().into_iter().filter_map(|key| self.value(&key).map(|v| (key, v)))
    }

    /// What [`to_json`](Self::to_json) writes for [`MAY_CHANGE`], if anything.
    pub(super) fn may_change(&self) -> Option<Value> {
        self.fitted_keys().next()?;
        let free = self.fitted_keys().filter(|(key, _)| self.is_free(key));
        Some(free.map(|(key, value)| (key, value.clone())).collect())
    }

    /// Checks a file's [`MAY_CHANGE`], or gives one to a file from an `init` that wrote none.
    pub(super) fn with_checked_marks(mut self) -> Result<Self> {
        let fitted: Vec<String> = self.fitted_keys().map(|(key, _)| key).collect();
        match self.given.get(MAY_CHANGE) {
            Some(Value::Object(marked)) => {
                if let Some(stray) = marked.keys().find(|key| self.value(key).is_none()) {
                    let advice = suggest(stray, fitted.iter().map(String::as_str));
                    bail!("{MAY_CHANGE} names {stray:?}, which is no key; {advice}");
                }
            }
            Some(_) => bail!("{MAY_CHANGE} must be an object of keys and values, or be left out"),
            None if KEYS_OF_UNMARKED_INIT
                .iter()
                .any(|&(core, keys)| core == self.kind.name && self.given.len() >= keys) =>
            {
                let presets = self.kind.presets.iter().map(|preset| Self::preset(preset.name));
                let presets = presets.collect::<Result<Vec<_>>>()?;
                let untouched = self.fitted_keys().filter(|(key, value)| {
                    presets.iter().any(|preset| preset.value(key).is_some_and(|v| same(v, value)))
                });
                let marked = untouched.map(|(key, value)| (key, value.clone())).collect();
                self.given.insert(MAY_CHANGE.into(), marked);
            }
            None => {}
        }
        Ok(self)
    }

    /// With `forced`, which the recording dictates, and with those of `choices` that are free.
    pub(crate) fn fitted(
        &self,
        forced: &[(&str, Value)],
        choices: &[(&str, Value)],
    ) -> Result<Self> {
        let (mut changes, mut overruled) = (forced.to_vec(), self.overruled.clone());
        for (key, wanted) in choices {
            let is_listed = self.fitted_keys().any(|(fitted, _)| fitted == *key);
            ensure!(
                is_listed,
                "{key} is not among the core's fitted keys; this is a bug in stimcore"
            );
            if self.is_free(key) {
                changes.push((key, wanted.clone()));
            } else if self.value(key).is_some_and(|value| !same(value, wanted)) {
                overruled.push((key.to_string(), wanted.clone()));
            }
        }
        Ok(Self { overruled, ..self.resized(changes)? })
    }

    /// The same with every key written, and a sentence on those that `run` would have changed.
    pub(crate) fn settled(&self) -> (Self, Option<String>) {
        let mut given = self.given.clone();
        given.extend(self.fitted_keys().map(|(key, value)| (key, value.clone())));
        given.shift_remove(MAY_CHANGE);
        let kept = self.overruled.iter().filter_map(|(key, wanted)| {
            Some(format!("{key} is {} where run would choose {wanted}", self.value(key)?))
        });
        let kept = kept.collect::<Vec<_>>().join("; ");
        let note = format!("The design's own keys stand: {kept}. Leave one out to let run choose.");
        (Self { given, overruled: Vec::new(), ..self.clone() }, (!kept.is_empty()).then_some(note))
    }

    /// The stage of a system whose keys start with `prefix`, as a design of its own.
    pub(crate) fn part(&self, prefix: &str, core: &str, stream: &[(&str, Value)]) -> Result<Self> {
        let own = |keys: &Map<String, Value>| -> Map<String, Value> {
            let bare = |key: &str| key.strip_prefix(prefix).map(String::from);
            keys.iter().filter_map(|(key, value)| Some((bare(key)?, value.clone()))).collect()
        };
        let mut given = own(&self.given);
        let marked = self.given.get(MAY_CHANGE).and_then(Value::as_object);
        given.insert(MAY_CHANGE.into(), marked.map(own).unwrap_or_default().into());
        given.extend([("version".into(), VERSION.into()), ("core".into(), core.into())]);
        given.extend(stream.iter().map(|(key, value)| (key.to_string(), value.clone())));
        let mut part = Self::read(given)?;
        // A key that a system lacks must keep its value.
        let fixed =
            part.fitted_keys().filter(|(key, _)| self.value(&format!("{prefix}{key}")).is_none());
        let fixed: Vec<_> = fixed.map(|(key, value)| (key, value.clone())).collect();
        part.given.extend(fixed);
        let (map, values) = (part.core.registers(), self.register_values()?);
        let own = |value: &RegisterValue| {
            RegisterValue::parse(&map, value.name.strip_prefix(prefix)?, &value.text).ok()
        };
        Ok(part.with_registers(&values.iter().filter_map(own).collect::<Vec<_>>()))
    }

    /// This system, with what was chosen for such a part.
    pub(crate) fn with_part(&self, prefix: &str, part: &Self) -> Result<Self> {
        let named = |key: &str| format!("{prefix}{key}");
        let keys = part.fitted_keys().map(|(key, value)| (named(&key), value.clone()));
        let keys: Vec<_> = keys.filter(|(key, _)| self.value(key).is_some()).collect();
        let mut whole = self.resized(keys.iter().map(|(key, v)| (key.as_str(), v.clone())))?;
        whole.overruled.extend(part.overruled.iter().map(|(key, v)| (named(key), v.clone())));
        Ok(whole)
    }
}
