//! What `verify` runs: words and levels between clocks of many ratios, each with jitter.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::{StreamSink, StreamSource};

use super::{Params, SOURCE, Word};
use crate::verify::{Check, Effort};

/// The periods of the source's clock and of the destination's.
const PERIODS: [[u64; 2]; 7] =
    [[100, 100], [100, 103], [161, 100], [100, 271], [1009, 100], [100, 1213], [3, 4]];

pub fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let rng = &mut ChaCha8Rng::seed_from_u64(2);
    let count = if effort == Effort::Brief { 20 } else { 1000 };
    let (mut sent, mut arrived) = (Vec::new(), Vec::new());
    let (mut shown, mut delayed) = (Vec::new(), Vec::new());
    for (seed, periods) in (0..).zip(PERIODS) {
        let stalls = Stalls { longest: 20, ..Stalls::random(seed) };
        let mut source = StreamSource::<Word<i64>>::new(sim, "s_axis", stalls);
        let mut sink = StreamSink::<Word<i64>>::new(sim, "m_axis", stalls);
        // The last two are still under way at the reset that follows.
        source
            .queue
            .extend((0..count + 2).map(|_| Word { data: unsigned(params.bits).wrap(rng.r#gen()) }));
        sent.extend(source.queue.iter().take(count).copied());
        // The level as the source has launched it, and as the destination's edges have found it.
        let (mut launched, mut found) = (0, vec![0; params.stages]);
        let mut edges = periods.map(|period| rng.gen_range(0..period));
        for _ in 0..2000 * count {
            if sink.received.len() == count {
                break;
            }
            let now = edges[0].min(edges[1]);
            let ticks = edges.map(|edge| edge == now);
            if ticks[1] {
                sink.drive(sim);
                sink.observe(sim);
                shown.push(sim.get("level_out"));
                delayed.push(found[found.len() - params.stages]);
                found.push(launched);
            }
            if ticks[0] {
                source.drive(sim);
                source.observe(sim);
                launched ^= i64::from(rng.gen_ratio(1, 8));
                sim.set("level_in", launched);
            }
            let domains = [SOURCE, ""].into_iter().zip(ticks).filter(|&(_, ticks)| ticks);
            sim.tick_only(&domains.map(|(name, _)| name).collect::<Vec<_>>())?;
            for (edge, period) in edges.iter_mut().zip(periods).filter(|(edge, _)| **edge == now) {
                *edge += period + rng.gen_range(0..=period / 20);
            }
        }
        arrived.append(&mut sink.received);
        source.clear(sim);
        sim.reset()?;
    }
    Ok(vec![
        Check::equal(
            "each word arrives once and in order, at every ratio of clocks",
            &arrived,
            &sent,
        ),
        Check::equal("the level arrives after exactly one edge for each stage", &shown, &delayed),
    ])
}
