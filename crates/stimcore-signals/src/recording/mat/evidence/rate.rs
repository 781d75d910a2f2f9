//! The rate, from numbers that state it and from vectors of times.

use anyhow::Result;

use super::{Evidence, Place, around};
use crate::recording::Description;
use crate::recording::clock::{RATE_TOLERANCE, Role};
use crate::recording::mat::array::{Array, MAX_SMALL, parent, plain};
use crate::recording::stamps::roundest;

const RATES: &[&str] = &[
    "fs",
    "sr",
    "srate",
    "sfreq",
    "fsample",
    "rate",
    "samplerate",
    "samplingrate",
    "samplefrequency",
    "samplingfrequency",
    "samplingfreq",
];

/// With the name of the variable that gives it.
type Rate = (String, f64);

/// The plain names of the variables whose rate this may be: `lfp`, for `lfp_fs` or `FsLFP`.
pub(super) fn owners(array: &Array) -> Vec<String> {
    if array.is_text() || array.len() != 1 || array.is_called(RATES) {
        return Vec::new();
    }
    let name = plain(array.field());
    let rests = RATES.iter().flat_map(|rate| [name.strip_prefix(rate), name.strip_suffix(rate)]);
    rests.flatten().map(Into::into).collect()
}

impl<'a> Evidence<'a> {
    /// The rates that are named after an array, or else after its structure. Each says whether it
    /// is surely a rate of sampling, as `stim_rate` beside `stim` is not.
    fn named_rates(&self, holder: &'a Array) -> Result<Vec<(Rate, bool)>> {
        let found = [holder.stem(), holder.scope()].into_iter().find_map(|name| {
            let owner = plain(name.rsplit('.').next()?);
            Some((self.owned_rates.get(&(parent(name)?, owner.clone()))?, owner))
        });
        let Some((arrays, owner)) = found else { return Ok(Vec::new()) };
        let rate = |array: &&Array| {
            let is_sure = plain(array.field()).replacen(&owner, "", 1) != "rate";
            Ok(((array.name.clone(), array.values()?[0]), is_sure))
        };
        arrays.iter().map(rate).collect()
    }

    /// The numbers in one place that are named like a rate.
    pub(super) fn stated_rates(&mut self, place: Place<'a>) -> Result<Vec<Rate>> {
        let mut rates = Vec::new();
        for array in
            self.at(place).filter(|a| !a.is_text() && a.len() <= MAX_SMALL && a.is_called(RATES))
        {
            let values = array.values()?;
            if values.iter().all(|&value| value == values[0]) {
                let unit = ["unit", "units"].map(|end| plain(array.field()) + end);
                let unit = self.texts(array.scope(), &[&unit[0], &unit[1]])?.concat();
                let hertz = if unit.trim().eq_ignore_ascii_case("khz") { 1e3 } else { 1.0 };
                rates.push((array.name.clone(), values[0] * hertz));
                self.used.insert(array.stem());
            }
        }
        if !place.1 && self.is_spike2(place.0) {
            let rate = self.number(place.0, "interval")?.map(|step| roundest(1.0 / step, 1e-12));
            rates.extend(rate.map(|rate| (format!("{}.interval", place.0), rate)));
        }
        Ok(rates)
    }

    pub(super) fn read_rate(
        &mut self,
        holders: &[&'a Array],
        length: u64,
        info: &mut Description,
    ) -> Result<()> {
        let (mut rates, mut overruled, mut times) = (Vec::new(), Vec::new(), Vec::new());
        for together in holders.chunk_by(|a, b| a.scope() == b.scope()) {
            let (scope, mut is_settled) = (together[0].scope(), true);
            for holder in together {
                let before = rates.len();
                for (rate, is_sure) in self.named_rates(holder)? {
                    if is_sure { &mut rates } else { &mut overruled }.push(rate);
                }
                is_settled &= rates.len() > before;
            }
            for place in around(scope) {
                let stated = self.stated_rates(place)?;
                let is_overruled = is_settled;
                is_settled |= !stated.is_empty();
                if is_overruled { &mut overruled } else { &mut rates }.extend(stated);
            }
            let nearest = around(scope)
                .map(|place| self.clocks_at(place, length))
                .find(|found| !found.is_empty());
            times.extend(nearest.into_iter().flatten().map(|(array, _)| array));
        }
        self.used.extend(times.iter().map(|array| array.stem()));
        let clocks: Vec<_> = times.iter().map(|array| &self.clocks[array.name.as_str()]).collect();
        clocks.first().into_iter().for_each(|clock| info.add_jumps(&clock.timing));
        let stated = rates.first().map(|(_, rate)| *rate);
        for clock in &clocks {
            // Times in no stated unit may be in milliseconds, in microseconds or in samples.
            let agrees = |stated: f64| {
                let near = |unit| {
                    clock
                        .timing
                        .rate(unit)
                        .is_some_and(|rate| (rate / stated - 1.0).abs() < RATE_TOLERANCE)
                };
                clock.role == Role::Time(None) && [1e-3, 1e-6, 1.0 / stated].into_iter().any(near)
            };
            if !stated.is_some_and(agrees) {
                rates.extend(clock.rate().map(|rate| (clock.name.clone(), rate)));
            }
        }
        info.agree_on_rate(&rates, RATE_TOLERANCE);

        let differs = |(_, rate): &&Rate| info.rate.is_some_and(|used| used != *rate);
        if let Some(((other, rate), (name, used))) =
            overruled.iter().find(differs).zip(rates.first())
        {
            info.notes.push(format!(
                "the rate is {name}, {used} Hz, which is nearer to the samples than {other}, {rate} \
                 Hz; --rate settles it"
            ));
        } else if rates.is_empty() {
            info.notes.extend(clocks.first().and_then(|clock| clock.explain()));
            let unrelated =
                self.arrays.iter().find(|a| !a.is_text() && a.len() == 1 && a.is_called(RATES));
            if let Some(array) = unrelated {
                let (name, rate) = (&array.name, array.values()?[0]);
                info.notes.push(format!(
                    "{name} is {rate}, but it is not beside the samples; if it is their rate, give --rate"
                ));
            }
        }
        Ok(())
    }
}
