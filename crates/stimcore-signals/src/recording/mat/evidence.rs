//! The rate, names and units of the samples. They come from the structure that holds the samples,
//! or else from one around that, and never from an unrelated one such as a stimulator's.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::iter::successors;

use anyhow::Result;

use super::array::{Array, MAX_SMALL, parent};
use crate::recording::clock::{Clock, RATE_TOLERANCE, Role};
use crate::recording::description::some_of;
use crate::recording::stamps::roundest;
use crate::recording::{Channel, Description, units};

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
const LABELS: &[&str] = &["label", "labels", "names", "channels", "channelnames", "chnames"];
const UNITS: &[&str] = &["unit", "units", "chanunit"];
/// Structures that describe the samples beside them: FieldTrip's and EEGLAB's.
const HEADERS: [&str; 3] = ["hdr", "header", "chanlocs"];

/// A structure's name, and whether its headers are meant in place of its own fields.
type Place<'a> = (&'a str, bool);

pub(super) struct Evidence<'a> {
    arrays: &'a [Array],
    places: HashMap<Place<'a>, Vec<&'a Array>>,
    /// By name, the vectors that are named like time and behave like it.
    clocks: HashMap<&'a str, Clock>,
    /// The stems of the arrays that said something.
    used: HashSet<&'a str>,
}

/// From a structure out to the top level.
fn around(scope: &str) -> impl Iterator<Item = Place<'_>> {
    successors(Some(scope), |scope| parent(scope)).flat_map(|scope| [(scope, false), (scope, true)])
}

impl<'a> Evidence<'a> {
    pub fn new(arrays: &'a [Array]) -> Result<Self> {
        let (mut places, mut clocks) = (HashMap::<_, Vec<_>>::new(), HashMap::new());
        for array in arrays {
            let scope = array.scope();
            places.entry((scope, false)).or_default().push(array);
            let own_name = scope.rsplit('.').next().and_then(|field| field.split('(').next());
            if own_name.is_some_and(|name| HEADERS.contains(&name.to_lowercase().as_str())) {
                places.entry((parent(scope).unwrap_or_default(), true)).or_default().push(array);
            }
            let role = Role::of(array.field());
            if role != Role::Signal && !array.is_text() && array.is_vector() {
                let clock = Clock { name: array.name.clone(), role, timing: array.grid.timing()? };
                clocks.extend(clock.timing.rises.then_some((array.name.as_str(), clock)));
            }
        }
        Ok(Self { arrays, places, clocks, used: HashSet::new() })
    }

    pub fn is_clock(&self, array: &Array) -> bool {
        self.clocks.contains_key(array.name.as_str())
    }

    pub fn was_used(&self, array: &Array) -> bool {
        self.used.contains(array.stem())
    }

    pub fn unused_clocks(&self) -> impl Iterator<Item = String> {
        let unused = |array: &&Array| self.is_clock(array) && !self.was_used(array);
        self.arrays.iter().filter(unused).map(Array::describe)
    }

    fn at(&self, place: Place<'a>) -> impl Iterator<Item = &'a Array> + use<'a> {
        self.places.get(&place).cloned().into_iter().flatten()
    }

    pub fn beside<'n>(
        &self,
        scope: &'a str,
        names: &'n [&str],
    ) -> impl Iterator<Item = &'a Array> + use<'a, 'n> {
        self.at((scope, false)).filter(|array| array.is_called(names))
    }

    /// The values of a structure's field; none if it has no such field.
    pub fn numbers(&mut self, scope: &'a str, name: &str) -> Result<Vec<f64>> {
        let found = self.beside(scope, &[name]).find(|array| !array.is_text());
        self.used.extend(found.map(Array::stem));
        found.map_or(Ok(Vec::new()), Array::values)
    }

    pub fn number(&mut self, scope: &'a str, name: &str) -> Result<Option<f64>> {
        Ok(self.numbers(scope, name)?.first().copied())
    }

    pub fn texts(&self, scope: &'a str, names: &[&str]) -> Result<Vec<String>> {
        Ok(self.lists((scope, false), names)?.into_values().next().unwrap_or_default())
    }

    /// By field, the rows of text in it or in its cells.
    fn lists(&self, place: Place<'a>, names: &[&str]) -> Result<BTreeMap<&'a str, Vec<String>>> {
        let mut lists = BTreeMap::<_, Vec<_>>::new();
        for array in
            self.at(place).filter(|a| a.is_text() && a.is_called(names) && a.len() <= MAX_SMALL)
        {
            lists.entry(array.field()).or_default().extend(array.text()?);
        }
        Ok(lists)
    }

    /// Whether a structure is one of Spike2's channels, whose `interval` is that of its samples.
    pub fn is_spike2(&self, scope: &'a str) -> bool {
        ["values", "interval"].iter().all(|name| self.beside(scope, &[name]).next().is_some())
    }

    pub fn has_labels_for(&self, scope: &'a str, count: u64) -> Result<bool> {
        let lists: Vec<_> =
            around(scope).map(|place| self.lists(place, LABELS)).collect::<Result<_>>()?;
        Ok(lists.iter().flat_map(BTreeMap::values).any(|list| list.len() as u64 == count))
    }

    /// Whether EEGLAB's count of points, or a vector of the samples' times, is this long.
    pub fn is_length_of_time(&mut self, scope: &'a str, length: u64) -> Result<bool> {
        let timed = |place| self.clocks_at(place, length).iter().any(|(_, c)| c.rate().is_some());
        Ok(around(scope).any(timed) || self.number(scope, "pnts")? == Some(length as f64))
    }

    fn clocks_at(&self, place: Place<'a>, length: u64) -> Vec<(&'a Array, &Clock)> {
        let fitting = self.at(place).filter(|array| array.len() == length);
        fitting.filter_map(|array| Some((array, self.clocks.get(array.name.as_str())?))).collect()
    }

    /// Gives the rate and the channels' names and units. `holders` has each channel's array, and
    /// `length` is that of the first epoch.
    pub fn describe(
        &mut self,
        holders: &[&'a Array],
        length: u64,
        info: &mut Description,
    ) -> Result<()> {
        let mut scopes: Vec<_> = holders.iter().map(|array| array.scope()).collect();
        scopes.dedup();
        self.read_rate(&scopes, length, info)?;
        // Outer structures come first, so that nearer ones overrule them.
        let mut places: Vec<_> = scopes.iter().flat_map(|scope| around(scope)).collect();
        places.sort_by_key(|&(scope, header)| (scope.len(), scope, !header));
        places.dedup();
        for place in places {
            let within = |&n: &usize| around(holders[n].scope()).any(|outer| outer == place);
            self.read_labels(place, &(0..holders.len()).filter(within).collect::<Vec<_>>(), info)?;
        }
        Ok(())
    }

    fn read_labels(
        &self,
        place: Place<'a>,
        channels: &[usize],
        info: &mut Description,
    ) -> Result<()> {
        let mut labels =
            self.lists(place, if self.is_spike2(place.0) { &["title"] } else { LABELS })?;
        labels.retain(|_, list| list.len() == channels.len());
        let mut units = self.lists(place, UNITS)?;
        units
            .values_mut()
            .for_each(|list| list.retain(|unit| units::seconds(unit.trim()).is_none()));
        units.retain(|_, list| [1, channels.len()].contains(&list.len()));
        let [labels, units] = [labels, units].map(|lists| {
            let first = lists.values().next()?;
            if lists.values().any(|list| list != first) {
                let fields = some_of(lists.keys().map(|field| field.to_string()));
                info.notes.push(format!("the fields {fields} disagree, so none is used"));
                return None;
            }
            Some(first.clone())
        });
        for (n, &channel) in channels.iter().enumerate() {
            let Channel { name, unit } = &info.channels[channel];
            let unit = units.as_ref().map(|units| &units[n % units.len()]).or(unit.as_ref());
            let name = labels.as_ref().map_or(name, |labels| &labels[n]);
            info.channels[channel] =
                Channel::new(name, unit.map_or("", |unit| unit.trim_end_matches("unknown")));
        }
        Ok(())
    }

    /// The numbers in one place that are named like a rate.
    fn stated_rates(&mut self, place: Place<'a>) -> Result<Vec<(String, f64)>> {
        let mut rates = Vec::new();
        for array in
            self.at(place).filter(|a| !a.is_text() && a.len() <= MAX_SMALL && a.is_called(RATES))
        {
            let values = array.values()?;
            if values.iter().all(|&value| value == values[0]) {
                rates.push((array.name.clone(), values[0]));
                self.used.insert(array.stem());
            }
        }
        if !place.1 && self.is_spike2(place.0) {
            let rate = self.number(place.0, "interval")?.map(|step| roundest(1.0 / step, 1e-12));
            rates.extend(rate.map(|rate| (format!("{}.interval", place.0), rate)));
        }
        Ok(rates)
    }

    fn read_rate(&mut self, scopes: &[&'a str], length: u64, info: &mut Description) -> Result<()> {
        let (mut rates, mut overruled, mut times) = (Vec::new(), Vec::new(), Vec::new());
        for scope in scopes {
            let before = rates.len();
            for place in around(scope) {
                let stated = self.stated_rates(place)?;
                if rates.len() == before { &mut rates } else { &mut overruled }.extend(stated);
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

        let differs = |(_, rate): &&(String, f64)| info.rate.is_some_and(|used| used != *rate);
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
