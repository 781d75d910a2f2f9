//! Channels' names as EDF's labels: 16 characters of ASCII, and no two the same.

use std::collections::{HashMap, HashSet};

use crate::recording::Channel;

pub(super) const WIDTH: usize = 16;

pub(super) fn ascii(text: &str) -> String {
    let letter = |c| match c {
        'µ' => 'u',
        ' '..='~' => c,
        _ => '_',
    };
    text.chars().map(letter).collect()
}

/// A name keeps its start if that tells it apart, or else both its ends, or else gets a number.
pub(super) fn labels(channels: &[Channel]) -> Vec<String> {
    let start = |name: &str, length: usize| name[..name.len().min(length)].trim_end().to_owned();
    let names: Vec<_> = channels.iter().map(|channel| ascii(&channel.name)).collect();
    let mut holders = HashMap::<_, usize>::new();
    names.iter().for_each(|name| *holders.entry(start(name, WIDTH)).or_default() += 1);
    let mut taken = HashSet::from(["EDF Annotations".to_owned(), "BDF Annotations".to_owned()]);
    let label = |name: &String| {
        let short = match name.len() > WIDTH && holders[&start(name, WIDTH)] > 1 {
            true => format!("{}~{}", &name[..WIDTH / 2 - 1], &name[name.len() - WIDTH / 2..]),
            false => start(name, WIDTH),
        };
        let numbered =
            (1..).map(|n| format!("~{n}")).map(|end| start(name, WIDTH - end.len()) + &end);
        let free = [short].into_iter().chain(numbered).find(|label| taken.insert(label.clone()));
        free.unwrap_or_default()
    };
    names.iter().map(label).collect()
}
