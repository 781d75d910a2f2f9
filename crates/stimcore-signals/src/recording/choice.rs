//! Picks one of the recordings in a file that holds several.

use anyhow::{Result, bail, ensure};

use super::Description;
use super::description::some_of;
use crate::text::quoted;

/// One of a file's series or streams.
pub(super) struct Candidate<T> {
    /// Its parts are divided by `/`, and the last ones are enough to choose it by.
    pub name: String,
    pub channels: u64,
    pub samples: u64,
    pub item: T,
}

impl<T> Candidate<T> {
    fn describe(&self) -> String {
        format!("{} ({}×{})", quoted_path(&self.name), self.channels, self.samples)
    }
}

/// Whole, since the user must be able to type it.
fn quoted_path(name: &str) -> String {
    format!("{:?}", &name[..name.floor_char_boundary(200)])
}

/// The one that is `wanted`, or else the largest among those that are `preferred`. There must be
/// some. A note names the others.
pub(super) fn choose<T>(
    mut candidates: Vec<Candidate<T>>,
    wanted: Option<&str>,
    preferred: impl Fn(&T) -> bool,
    info: &mut Description,
) -> Result<T> {
    let rank = |candidate: &Candidate<T>| {
        let Candidate { name, channels, samples, item } = candidate;
        match wanted.map(|wanted| wanted.trim_matches('/')) {
            Some(wanted) => {
                (name.ends_with(&format!("/{wanted}")) || name == wanted, u64::from(name == wanted))
            }
            None => (preferred(item), channels.saturating_mul(*samples)),
        }
    };
    candidates.sort_by_key(|candidate| std::cmp::Reverse(rank(candidate)));
    let list = |candidates: &[Candidate<T>]| some_of(candidates.iter().map(Candidate::describe));
    let best = rank(&candidates[0]);
    if let (Some(wanted), false) = (wanted, best.0) {
        bail!("there is no recording {}; the file has {}", quoted(wanted), list(&candidates));
    }
    let equals = &candidates[..candidates.partition_point(|candidate| rank(candidate) == best)];
    ensure!(
        equals.len() == 1,
        "the samples could be any of {}; choose with --variable",
        list(equals)
    );
    let chosen = candidates.remove(0);
    if !candidates.is_empty() {
        let (chosen, rest) = (chosen.describe(), list(&candidates));
        info.notes.push(format!("read {chosen} and left out {rest}; --variable reads another"));
    }
    Ok(chosen.item)
}
