//! Lost packets. A packet is stamped at its end, and packets that come together share a stamp.
//! Their sequence numbers are no guide, since packets of other kinds use them too.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use super::Stream;
use crate::recording::Description;
use crate::text::quoted;

/// The device's clock counts steps of 50 ms in 16 bits.
const TICK_MS: i64 = 50;
const CLOCK_TURN_MS: i64 = 65_536 * TICK_MS;
const SLACK_MS: f64 = 1.5 * TICK_MS as f64;

/// The number of samples at each stamp, in milliseconds that do not turn over.
type Packets = BTreeMap<i64, usize>;

/// A packet that all channels lost is a gap. One that only some lost is missing samples in those.
pub(super) fn find_lost(streams: &mut [Stream], info: &mut Description) -> Result<()> {
    let (rate, mut origin, mut each) = (info.rate.unwrap_or(f64::NAN), None, Vec::new());
    for stream in &*streams {
        match packets(stream, &mut origin).filter(|_| rate > 0.0) {
            Some(packets) => each.push(packets),
            None => info.notes.push(format!(
                "the packets listed for {} do not add up to its samples, so lost ones cannot be found",
                quoted(&stream.channel)
            )),
        }
    }
    let Some(first) = each.first() else { return Ok(()) };
    let gaps = match merge(&each, rate).filter(|_| each.len() == streams.len()) {
        Some(all) => {
            for (stream, own) in streams.iter_mut().zip(&each) {
                fill(stream, own, &all, info)?;
            }
            gaps(&all, rate)
        }
        None => {
            let found = gaps(first, rate);
            ensure!(
                each.iter().all(|own| gaps(own, rate).keys().eq(found.keys())),
                "the channels lost different packets, and their stamps do not line up; save each \
                 stream in a report of its own"
            );
            found
        }
    };
    let joins: Vec<_> = gaps.keys().copied().collect();
    info.add_gaps(&joins, |at| {
        format!("packets were lost before sample {at}, for about {:.0} ms", gaps[&at])
    });
    Ok(())
}

/// `origin` is the first stamp of the first stream.
fn packets(stream: &Stream, origin: &mut Option<i64>) -> Option<Packets> {
    let list = |text: &str| -> Option<Vec<u32>> {
        text.split(',').map(str::trim).filter(|n| !n.is_empty()).map(|n| n.parse().ok()).collect()
    };
    let (sizes, ticks) = (list(&stream.global_packet_sizes)?, list(&stream.ticks_in_mses)?);
    let samples: usize = sizes.iter().map(|&size| size as usize).sum();
    if ticks.len() != sizes.len() || samples != stream.time_domain_data.len {
        return None;
    }
    let mut time = *origin.get_or_insert(i64::from(*ticks.first()?)) - CLOCK_TURN_MS / 2;
    let mut packets = Packets::new();
    for (tick, size) in ticks.into_iter().zip(sizes) {
        time += (i64::from(tick) - time).rem_euclid(CLOCK_TURN_MS);
        *packets.entry(time).or_default() += size as usize;
    }
    Some(packets)
}

/// For each packet but the first, the stamp before it, its own, and the milliseconds between them
/// that its samples do not fill.
fn pauses(packets: &Packets, rate: f64) -> impl Iterator<Item = (i64, i64, f64)> {
    packets.keys().zip(packets.iter().skip(1)).map(move |(&before, (&time, &size))| {
        (before, time, (time - before) as f64 - 1e3 * size as f64 / rate)
    })
}

/// The milliseconds of each gap, by the sample after it.
fn gaps(packets: &Packets, rate: f64) -> BTreeMap<usize, f64> {
    let mut sample = 0;
    let each = pauses(packets, rate).map(|(before, _, lost)| {
        sample += packets[&before];
        (sample, lost)
    });
    each.filter(|&(_, lost)| lost > SLACK_MS).collect()
}

/// The packets that any channel has, if the channels share their stamps and most of their time.
fn merge(each: &[Packets], rate: f64) -> Option<Packets> {
    let mut all = Packets::new();
    for (&time, &size) in each.iter().flatten() {
        if *all.entry(time).or_insert(size) != size {
            return None;
        }
    }
    let samples = |packets: &Packets| packets.values().sum::<usize>();
    if each.iter().any(|own| 2 * samples(own) < samples(&all)) {
        return None;
    }
    let has_both = |a, b| each.iter().any(|own| own.contains_key(&a) && own.contains_key(&b));
    let fits = pauses(&all, rate).all(|(a, b, lost)| lost >= -SLACK_MS || has_both(a, b));
    fits.then_some(all)
}

/// Puts missing samples in place of the packets that only other channels have.
fn fill(stream: &mut Stream, own: &Packets, all: &Packets, info: &mut Description) -> Result<()> {
    let runs = || all.iter().map(|(time, &size)| (size, own.contains_key(time)));
    let missing: usize = runs().filter(|run| !run.1).map(|run| run.0).sum();
    let before: usize = runs().take_while(|run| run.1).map(|run| run.0).sum();
    let first = (missing > 0).then_some(before);
    if missing > 0 {
        stream.time_domain_data = stream.time_domain_data.spread(runs())?;
    }
    info.notes.extend(first.map(|first| {
        format!(
            "{} lost packets that another channel has, so it has no value at sample {first} \
             (missing in all: {missing})",
            quoted(&stream.channel)
        )
    }));
    Ok(())
}
