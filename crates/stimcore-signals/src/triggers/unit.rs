//! The unit of a list of triggers.

use anyhow::{Result, bail};

use super::list::has_word;
use super::{Pulses, Unit, median};

const OTHER_UNITS: &str =
    "or name another unit in a heading, time_ms or time_us, and leave out --trigger-unit";

fn is_inside(time: f64, samples: f64) -> bool {
    (-1.0..=samples + 1e-6).contains(&time)
}

/// What the list would be in one unit.
struct Reading {
    inside: f64,
    too_dense: bool,
}

impl Reading {
    fn new(pulses: &Pulses, factor: f64, samples: f64) -> Self {
        let inside = pulses.times.iter().filter(|&time| is_inside(time * factor, samples)).count();
        let gap = median(pulses.gaps().into_iter().filter(|&gap| gap > 0.0));
        Self { inside: inside as f64 / pulses.times.len() as f64, too_dense: gap * factor < 2.0 }
    }

    fn is_possible(&self) -> bool {
        self.inside > 0.0 && !self.too_dense
    }

    fn rules_out(&self) -> bool {
        self.inside < 0.1 || self.too_dense
    }

    fn fits(&self) -> bool {
        self.inside > 0.9 && !self.too_dense
    }
}

pub(super) fn samples_per_unit(
    pulses: &mut Pulses,
    given: Option<Unit>,
    heading: &str,
    samples: f64,
    rate: f64,
) -> Result<f64> {
    let units = [
        ("seconds", rate),
        ("samples", 1.0),
        ("milliseconds", rate / 1e3),
        ("microseconds", rate / 1e6),
    ];
    let spellings: [&[&str]; 4] = [
        &["s", "sec", "seconds"],
        &["sample", "samples"],
        &["ms", "milliseconds"],
        &["us", "µs", "μs", "microseconds"],
    ];
    let headed = spellings.iter().position(|words| has_word(heading, words));
    let readings = units.map(|(_, factor)| Reading::new(pulses, factor, samples));
    let (first, last) = (pulses.times[0], pulses.times[pulses.times.len() - 1]);
    let facts = format!(
        "the triggers run from {first} to {last}, and the recording has {samples} samples ({:.3} s)",
        samples / rate
    );
    let stated = given.map(|unit| usize::from(unit == Unit::Samples)).or(headed);
    let Some(stated) = stated else {
        let certain = (0..2).find(|&unit| readings[unit].fits() && readings[1 - unit].rules_out());
        let Some(unit) = certain else {
            if readings[..2].iter().any(Reading::is_possible) {
                bail!(
                    "{facts}, so their unit is not certain; give --trigger-unit seconds or samples"
                );
            }
            bail!(
                "{facts}, so they fit it neither as seconds nor as samples; count them from its \
                 start, {OTHER_UNITS}"
            );
        };
        let name = units[unit].0;
        pulses.notes.push(format!("The triggers were read as {name}, the only unit that fits."));
        return Ok(units[unit].1);
    };
    let (reading, name) = (&readings[stated], units[stated].0);
    let other = (0..2).find(|&unit| unit != stated && readings[unit].fits());
    if !reading.is_possible() || (reading.inside < 0.5 && other.is_some()) {
        let fault = match reading.too_dense {
            true => "they are less than two samples apart",
            false => "they lie outside the recording",
        };
        let fix = other.map_or("count them from its start, and check their unit".into(), |unit| {
            format!("the unit looks wrong, so try --trigger-unit {}", units[unit].0)
        });
        bail!("{facts}; as {name} {fault}; {fix}, {OTHER_UNITS}");
    }
    Ok(units[stated].1)
}
