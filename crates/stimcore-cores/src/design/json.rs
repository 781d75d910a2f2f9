//! The JSON files that users write.

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::{Map, Value};

/// The largest design file.
const MAX_BYTES: u64 = 1 << 20;

/// Reads a design file's text, in any encoding that editors save.
pub fn read(path: &Path) -> Result<String> {
    let size = std::fs::metadata(path).map_or(0, |metadata| metadata.len());
    ensure!(
        size <= MAX_BYTES,
        "{}: a design is at most {MAX_BYTES} bytes, not {size}",
        path.display()
    );
    stimcore_signals::text::read(path)
}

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
