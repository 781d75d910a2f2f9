//! The command's own work, for the Python package. Nothing here is a stable API.

use serde_json::Value;

pub use crate::commands::device::embedded::Device;
pub use crate::commands::generate::write as generate;
pub use crate::commands::run::embedded::{Cleaner, Samples, run};
pub use crate::print::keep_quiet;

/// Whole frames of values with their flags, and whatever else there is to say.
#[derive(Default)]
pub struct Output {
    pub values: Vec<f64>,
    pub flags: Vec<u8>,
    pub about: Value,
}

/// Parses `arguments` as a command line would be, into one sentence if they are wrong.
pub(crate) fn parse<T: clap::Args + clap::FromArgMatches>(
    arguments: impl IntoIterator<Item = std::ffi::OsString>,
) -> anyhow::Result<T> {
    let command = T::augment_args(clap::Command::new("stimcore")).no_binary_name(true);
    let parsed =
        command.try_get_matches_from(arguments).and_then(|found| T::from_arg_matches(&found));
    parsed.map_err(|error| {
        let text = error.to_string();
        let first = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        anyhow::anyhow!(Vec::from_iter(first.split_whitespace()).join(" "))
    })
}
