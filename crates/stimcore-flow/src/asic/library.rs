//! A library of standard cells.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

const OSU_180_NM: &str = "/usr/share/qflow/tech/osu018/osu018_stdcells.lib";
const MOST_BYTES: u64 = 1 << 30;

/// A Liberty file.
#[derive(Clone, Debug)]
pub struct Library {
    pub(super) name: String,
    pub(super) text: Vec<u8>,
}

impl Library {
    /// The OSU 180 nm teaching library, from Debian's `qflow-tech-osu018`.
    pub fn osu_180_nm() -> Result<Self> {
        ensure!(
            Path::new(OSU_180_NM).exists(),
            "the default cell library was not found; install it (on Debian: apt-get install \
             qflow-tech-osu018), or give your own with --liberty"
        );
        Self::read(Path::new(OSU_180_NM))
    }

    /// Reads an uncompressed Liberty file of up to 1 GiB.
    pub fn read(path: &Path) -> Result<Self> {
        let (shown, unreadable) = (path.display(), || format!("cannot read {}", path.display()));
        let found = fs::metadata(path).with_context(unreadable)?;
        ensure!(
            found.is_file() && found.len() <= MOST_BYTES,
            "{shown} must be a file of up to 1 GiB"
        );
        let text = fs::read(path).with_context(unreadable)?;
        let name = String::from_utf8_lossy(&text).lines().find_map(|line| {
            let rest = line.trim_start().strip_prefix("library")?.trim_start().strip_prefix('(')?;
            Some(rest.split(')').next()?.trim().trim_matches('"').to_owned())
        });
        let name = name.with_context(|| {
            format!(
                "{shown} has no `library (NAME)` line; give an uncompressed Liberty (.lib) file"
            )
        })?;
        Ok(Self { name, text })
    }
}
