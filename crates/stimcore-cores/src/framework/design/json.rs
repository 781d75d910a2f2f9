//! The JSON files that users write.

use std::fmt;

use anyhow::{Context, Result};
use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::{Map, Value};

/// One JSON object, in which no key comes twice.
pub fn object(text: &str) -> Result<Map<String, Value>> {
    let object: Object =
        serde_json::from_str(text).context("not a JSON design, such as `stimcore init` prints")?;
    Ok(object.0)
}

struct Object(Map<String, Value>);

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Map::new()))
    }
}

impl<'de> Visitor<'de> for Object {
    type Value = Object;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object in braces")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Object, A::Error> {
        while let Some((key, value)) = entries.next_entry::<String, Value>()? {
            if self.0.contains_key(&key) {
                return Err(de::Error::custom(format!("the key {key:?} comes twice")));
            }
            self.0.insert(key, value);
        }
        Ok(self)
    }
}
