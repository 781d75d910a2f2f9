//! The curves, words and samples that the exercise plays.

use anyhow::Result;
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;

use crate::nlc::golden::locate;
use crate::nlc::registers::Words;
use crate::nlc::{Arithmetic, Curve, Params};

/// Any code and flags, on this channel.
pub fn sample(p: &Params, rng: &mut ChaCha8Rng, channel: usize) -> Sample<i64> {
    let (lowest, highest) = (p.input.min(), p.input.max());
    let data = match rng.gen_range(0..24) {
        0 => lowest,
        1 => highest,
        _ => rng.gen_range(lowest..=highest),
    };
    // Flags that come in would hide those that the core sets, so most samples have none.
    let user = if rng.gen_ratio(1, 4) { rng.gen_range(0..16) } else { 0 };
    Sample { data, id: channel as i64, last: rng.gen_range(0..2), user }
}

/// A smooth curve over most of the codes that passes full scale at both ends.
pub fn curve(p: &Params, rng: &mut ChaCha8Rng) -> Result<Curve> {
    let half = half_range(p);
    let mut coefficients: Vec<f64> = (0..=p.order).map(|_| rng.gen_range(-0.05..0.05)).collect();
    coefficients[1] += 1.1;
    let centre = p.input.middle() as f64 + half * rng.gen_range(-0.05..0.05);
    Curve::new(centre, 1.0 / (half * rng.gen_range(0.8..0.95)), vec![coefficients])
}

/// In turn: a curve whose sections have nothing in common, and one whose large coefficients
/// cancel, so that the output shows the roundings on the way.
pub fn words(p: &Params, rng: &mut ChaCha8Rng, turn: usize) -> Result<Words> {
    let mut words = Words::of(p, &curve(p, rng)?)?;
    for section in &mut words.coefficients {
        let mut values: Vec<f64> = section.iter().map(|_| rng.gen_range(-0.4..0.4)).collect();
        for power in (3..=p.order).filter(|_| turn % 2 == 1) {
            let large = rng.gen_range(-2.0..2.0);
            values[power] += large;
            values[power - 2] -= large;
        }
        *section = values.into_iter().map(|value| coefficient(p, value)).collect();
    }
    Ok(words)
}

/// Words that reach the limits of the datapath, each with the codes that show it.
pub fn extremes(p: &Params, rng: &mut ChaCha8Rng) -> Result<Vec<(Words, Vec<i64>)>> {
    let (middle, quarter) = (p.input.middle(), half_range(p) as i64 / 2);
    let line = Curve::new(middle as f64, 1.0 / quarter as f64, vec![vec![0.0, 0.5]])?;
    let line = Words::of(p, &line)?;
    let with = |value: &mut dyn FnMut(usize, usize) -> i64| {
        let mut section = |section| (0..=p.order).map(|power| value(section, power)).collect();
        Words { coefficients: (0..p.sections).map(&mut section).collect(), ..line.clone() }
    };
    let sections = p.sections as i64;
    let joins = (0..=sections).map(|join| middle - quarter + 2 * quarter * join / sections);
    let edges: Vec<i64> = joins.flat_map(|join| [join - 1, join, join + 1]).collect();
    let spread = vec![p.input.min(), middle - quarter, middle - 1, middle, middle + quarter - 1];

    let steps = with(&mut |section, power| {
        coefficient(p, 0.1 * (1 + section) as f64 / (1 << power) as f64)
    });
    let mut scenes = vec![(steps, edges)];
    // Outputs that round to each end of the range, and just past it.
    for lsbs in [-0.75, -0.5, -0.25] {
        for end in [-1.0, 1.0] {
            let constant = coefficient(p, end + lsbs / p.output_unit());
            let flat = with(&mut |_, power| if power == 0 { constant } else { 0 });
            scenes.push((flat, vec![middle]));
        }
    }
    for (even, odd) in [(7.99, 7.99), (-8.0, -8.0), (-8.0, 7.99), (2.0, 0.0), (4.0, 0.0)] {
        let largest = with(&mut |_, power| coefficient(p, [even, odd][power % 2]));
        scenes.push((largest, spread.clone()));
    }
    // The narrowest range, and the largest offsets from a centre, in both directions.
    let narrow = Curve::new(0.0, 1.0 / (257.0 * p.sections as f64), vec![vec![0.0, 0.9]])?;
    for (centre, inward) in [(p.input.min(), 1), (p.input.max(), -1)] {
        let distances = (0..p.input.width).map(|bit| (2 << bit) - 1);
        let codes = distances.map(|distance| centre + inward * distance).collect();
        scenes.push((Words { centre, ..Words::of(p, &narrow)? }, codes));
    }
    if p.arithmetic == Arithmetic::Float {
        for special in [f32::INFINITY, -f32::INFINITY, f32::NAN, f32::MAX, 1e-40, -0.0, 1e-20] {
            let special = i64::from(special.to_bits());
            let mut words = with(&mut |_, _| coefficient(p, rng.gen_range(-0.3..0.3)));
            words.coefficients.iter_mut().for_each(|section| section[p.order] = special);
            scenes.push((words, spread.clone()));
            scenes.push((Words { scale: special, ..line.clone() }, spread.clone()));
        }
    }
    Ok(scenes)
}

/// Huge single-precision coefficients, and a code at which the constant cancels them exactly.
/// The output would otherwise hide the lowest bits of every product and sum.
pub fn cancelling(p: &Params, rng: &mut ChaCha8Rng) -> Result<(Words, i64)> {
    let reach = half_range(p) as i64;
    // Some variables are tiny or have few bits, which brings long shifts and ties.
    let offset = rng.gen_range(-reach..reach) >> rng.gen_range(0..p.input.width / 2);
    let offset = offset & -1 << rng.gen_range(0..p.input.width / 2);
    let (section, u) = locate(offset as f64 / reach as f64, p.sections);
    let largest = if rng.gen_ratio(1, 4) { 128 } else { rng.gen_range(16..128) };

    let (mut words, mut sum) = (Words::straight(p), 0.0_f32);
    for word in words.coefficients[section][1..].iter_mut().rev() {
        let size = 2_f64.powi(largest - rng.gen_range(0..30) * rng.gen_range(0..2));
        let term = sum * u as f32;
        // Some terms nearly cancel too, and leave the adder much to normalise.
        let nearly = if rng.gen_ratio(1, 4) { term } else { 0.0 };
        let value = (size * rng.gen_range(-1.0..1.0)) as f32 - nearly;
        (*word, sum) = (value.to_bits().into(), term + value);
    }
    words.coefficients[section][0] = (-(sum * u as f32)).to_bits().into();
    Ok((words, p.input.middle() + offset))
}

fn half_range(p: &Params) -> f64 {
    f64::from(1 << (p.input.width - 1))
}

fn coefficient(p: &Params, value: f64) -> i64 {
    match p.arithmetic {
        Arithmetic::Fixed => {
            p.coefficient().saturate((value * f64::from(1 << p.fraction())) as i64)
        }
        Arithmetic::Float => (value as f32).to_bits().into(),
    }
}
