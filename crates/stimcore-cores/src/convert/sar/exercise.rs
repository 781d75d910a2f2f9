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
        // The first half is a quiet signal with rare peaks, and leaves narrowing to the timer.
        let is_quiet = turn < count / 2;
        if !is_quiet && rng.gen_ratio(1, 50) {
            sim.set("start", 1);
            sim.run(rng.gen_range(1..cycles as u64))?;
            sim.set("start", 0);
            sim.reset()?;
            model = Model::new(params);
        }
        let narrowings = if is_quiet { 0 } else { rng.gen_range(0..4) };
        sim.set("narrow", narrowings > 0);
        sim.run(narrowings)?;
        sim.set("narrow", 0);
        (0..narrowings).for_each(|_| model.narrow());

        let peaks = !is_quiet || turn % (params.narrowing_period as usize + 7) < 3;
        let reach = f64::from(1 << rng.gen_range(0..=if peaks { params.bits } else { 1 }));
        let (input, began) = (rng.gen_range(-reach..reach), sim.cycle());
        let found = search(sim, input)?;
        slowest = slowest.max(sim.cycle() - began + 1);
        let beat = ["m_axis_tid", "m_axis_tlast", "m_axis_tuser"].map(|pin| sim.get(pin));
        let missed = sim.get("missed");
        let too_early = rng.gen_ratio(1, 30);
        sim.set("start", too_early);
        sim.run(rng.gen_range(0..3))?;
        sim.set("m_axis_tready", 1);
        sim.tick()?;
        ["m_axis_tready", "start"].iter().for_each(|pin| sim.set(pin, 0));
        let after = ["dac_negative", "dac_magnitude", "missed"].map(|pin| sim.get(pin));
        actual.push((found, beat, after));

        let ideal = model.convert(input);
        let flags = if [code.min(), code.max()].contains(&ideal.code) { CLIPPED.into() } else { 0 };
        expected.push((ideal, [0, 1, flags], [0, 0, missed | i64::from(too_early)]));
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
