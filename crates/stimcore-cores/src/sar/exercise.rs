//! What `verify` runs: codes from every starting range, with stalls, early starts and resets.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;

use super::analog::search;
use super::{Model, Params, convert};
use crate::design::Core;
use crate::flags::CLIPPED;
use crate::verify::{Check, Effort};

pub fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let rng = &mut ChaCha8Rng::seed_from_u64(10);
    let cycles = params.throughput().map_or(1.0, |work| work.cycles_per_sample);
    let count = (if effort == Effort::Brief { 5e3 } else { 400e3 } / cycles) as usize + 20;
    let (mut model, code) = (Model::new(params), params.code());
    let (mut actual, mut expected, mut slowest) = (Vec::new(), Vec::new(), 0);
    for turn in 0..count {
        if rng.gen_ratio(1, 50) {
            sim.set("start", 1);
            sim.run(rng.gen_range(1..cycles as u64))?;
            sim.set("start", 0);
            sim.reset()?;
            model = Model::new(params);
        }
        // The first half leaves narrowing to the timer.
        let narrowings = if turn < count / 2 { 0 } else { rng.gen_range(0..4) };
        sim.set("narrow", narrowings > 0);
        sim.run(narrowings)?;
        sim.set("narrow", 0);
        (0..narrowings).for_each(|_| model.narrow());

        let reach = f64::from(1 << rng.gen_range(0..=params.bits));
        let (input, began) = (rng.gen_range(-reach..reach), sim.cycle());
        let (found, range, comparisons) = search(sim, input)?;
        slowest = slowest.max(sim.cycle() - began + 1);
        let (flags, missed_before) = (sim.get("m_axis_tuser"), sim.is_high("missed"));
        let too_early = rng.gen_ratio(1, 30);
        sim.set("start", too_early);
        sim.run(rng.gen_range(0..3))?;
        sim.set("m_axis_tready", 1);
        sim.tick()?;
        ["m_axis_tready", "start"].iter().for_each(|pin| sim.set(pin, 0));
        actual.push((found, range, comparisons, flags, sim.is_high("missed")));

        let ideal = model.convert(input);
        let flags = if [code.min(), code.max()].contains(&ideal.code) { CLIPPED.into() } else { 0 };
        expected.push((
            ideal.code,
            ideal.range,
            ideal.comparisons,
            flags,
            missed_before || too_early,
        ));
    }
    sim.reset()?;
    let ends = [convert(sim, f64::MAX)?.code, convert(sim, f64::MIN)?.code, sim.get("missed")];
    Ok(vec![
        Check::equal("codes, ranges, comparisons and flags equal the model's", &actual, &expected),
        Check::equal(
            "an input beyond the range gives the nearest code",
            &ends,
            &[code.max(), code.min(), 0],
        ),
        Check::new(
            "it is as fast as its datasheet says",
            slowest as f64 <= cycles,
            format!("{slowest} cycles for a conversion, at most"),
        ),
    ])
}
