//! Register writes in any cycle and back-pressure of any length, while samples flow.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use stimcore_cores::flags;
use stimcore_cores::soc::{Params, Source, Stage};
use stimcore_cores::verify::Effort;
use stimcore_hdl::faults;
use stimcore_hdl::prelude::*;

use crate::small;

const CHANNELS: usize = 3;
/// Fed codes are negative, and the converter's count up from zero.
const FED: i64 = -20_000;

#[test]
fn no_write_and_no_stall_loses_repeats_or_splits_a_frame() -> Result<()> {
    let design = small(json!({
        "host": "registers", "pins": "parallel", "channels": CHANNELS, "nlc": false,
        "common_average": true, "asar_lookahead": 0, "high_pass": true, "decimator_max_ratio": 8,
    }));
    let (stages, map) = (design.params::<Params>()?.stages(), design.core().registers());
    let mut sim = design.simulator()?;
    for seed in 0..4 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let longest = [3, 150, 150, 5000][seed as usize];
        let mut bench = StreamBench::new(&mut sim, Stalls { chance: 0.02, longest, seed });
        bench.reset()?;
        let bypass = |bench: &mut StreamBench, stage: Stage, channel| match stage {
            Stage::Asar => map.modify(bench, "asar_channel", channel, &[("bypass", 1)]),
            _ => map.modify(bench, &format!("{}_control", stage.keyword()), 0, &[("bypass", 1)]),
        };
        for (&stage, channel) in stages[..4].iter().flat_map(|s| (0..CHANNELS).map(move |c| (s, c)))
        {
            bypass(&mut bench, stage, channel)?;
        }
        let live: Vec<i64> = (0..300 * CHANNELS as i64).collect();
        bench.source.queue.extend(flags::beats(&live, CHANNELS));

        let mut fed = 0;
        while !bench.source.queue.is_empty() || fed % CHANNELS as i64 != 0 {
            (0..rng.gen_range(0..40)).try_for_each(|_| bench.step())?;
            match rng.gen_range(0..4) {
                0 => {
                    let source = if rng.gen_ratio(2, 3) { Source::Pins } else { Source::Off };
                    map.write(&mut bench, "source", 0, &[("select", source.code())])?;
                }
                1 => map.write(&mut bench, "entry", 0, &[("stage", rng.gen_range(0..=8))])?,
                2 => bypass(&mut bench, stages[rng.gen_range(0..4)], rng.gen_range(0..CHANNELS))?,
                _ => {
                    map.write(&mut bench, "feed", 0, &[("data", (FED + fed) & 0xff_ffff)])?;
                    fed += 1;
                }
            }
        }
        let mut out = bench.receive(live.len() + fed as usize)?;
        (0..3000).try_for_each(|_| bench.step())?;
        out.append(&mut bench.sink.received);
        assert_eq!(map.read(&mut bench, "captured", 0, "count")?, out.len() as i64);

        let codes: Vec<i64> = out.iter().map(|beat| beat.data).collect();
        let places = flags::beats(&codes, CHANNELS).map(|beat| (beat.id, beat.last));
        assert!(places.eq(out.iter().map(|beat| (beat.id, beat.last))));
        assert!(codes.chunks(CHANNELS).all(|f| f.windows(2).all(|pair| pair[1] == pair[0] + 1)));
        let (from_pins, mut from_host): (Vec<i64>, Vec<i64>) = codes.iter().partition(|&&c| c >= 0);
        // A frame fed in late in the chain may overtake one fed in earlier.
        from_host.sort();
        assert!(from_pins == live && from_host == Vec::from_iter(FED..FED + fed), "seed {seed}");
        assert!(fed > 30);

        // The next round's reset falls on a full chain.
        map.write(&mut bench, "source", 0, &[("select", Source::Pins.code())])?;
        bench.source.queue.extend(flags::beats(&live, CHANNELS));
        (0..rng.gen_range(200..400)).try_for_each(|_| bench.step())?;
    }
    Ok(())
}

/// No stage of this system counts channels, so only the ring can show a split frame.
#[test]
fn the_exercise_notices_a_join_that_splits_frames() -> Result<()> {
    let keys = json!({"host": "registers", "canceller": "template", "decimator": false});
    let (design, wire) = (small(keys), "to_output_between_frames: bit 0 is stuck at 1");
    let module = design.module()?;
    let fault = faults::list(&module).into_iter().find(|fault| fault.to_string().contains(wire));
    let mut sim = Simulator::new(&fault.unwrap().inject(&module))?;
    let checks = design.core().exercise(&mut sim, Effort::Full)?;
    let failed: Vec<_> = checks.iter().filter(|check| !check.passed).map(|c| &c.claim).collect();
    assert_eq!(failed, ["fed frames split no others"]);
    Ok(())
}
