//! The rate, names and units of the samples. They come from the structure that holds the samples,
//! or else from one around that, and never from an unrelated one such as a stimulator's.

mod rate;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::iter::successors;

use anyhow::{Result, bail};

use super::array::{Array, MAX_SMALL, parent};
use crate::recording::clock::{Clock, RATE_TOLERANCE, Role};
use crate::recording::description::some_of;
use crate::recording::{Channel, Description, units};
use crate::text::quoted;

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
    /// By a structure and the plain name of a field, the rates there that are named after it.
    owned_rates: HashMap<(&'a str, String), Vec<&'a Array>>,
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
        let mut owned_rates = HashMap::<_, Vec<_>>::new();
        for array in arrays {
            let scope = array.scope();
            for owner in rate::owners(array) {
                owned_rates.entry((scope, owner)).or_default().push(array);
            }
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
        Ok(Self { arrays, places, clocks, owned_rates, used: HashSet::new() })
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

    /// Whether there are this many labels, mostly distinct. Those of samples would repeat.
    pub fn has_labels_for(&self, scope: &'a str, count: u64) -> Result<bool> {
        let lists: Vec<_> =
            around(scope).map(|place| self.lists(place, LABELS)).collect::<Result<_>>()?;
        let fits = |list: &Vec<String>| {
            list.len() as u64 == count && 2 * list.iter().collect::<HashSet<_>>().len() > list.len()
        };
        Ok(lists.iter().flat_map(BTreeMap::values).any(fits))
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
        self.read_rate(holders, length, info)?;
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

    /// Refuses epochs whose own structures give different rates or units. Each has its length.
    pub fn compare_epochs(
        &mut self,
        epochs: impl Iterator<Item = (&'a Array, u64)>,
        info: &mut Description,
    ) -> Result<()> {
        let (mut first_rate, mut first_units, mut first_labels) = (None, None, None);
        let (mut previous, mut relabelled) = (None, None);
        for (epoch, length) in epochs {
            let (scope, name) = (epoch.scope(), &epoch.name);
            if previous.replace(scope) == Some(scope) {
                continue;
            }
            let fix = format!("so they are not one recording; read one with --variable '{name}'");
            let (own, header) = ((scope, false), (scope, true));
            let stated = [self.stated_rates(own)?, self.stated_rates(header)?].concat();
            let timed = || self.clocks_at(own, length).iter().find_map(|(_, clock)| clock.rate());
            if let Some(rate) = stated.first().map(|(_, rate)| *rate).or_else(timed) {
                let (first, usual) = *first_rate.get_or_insert((name, rate));
                if (rate / usual - 1.0).abs() > RATE_TOLERANCE {
                    bail!("the epoch {first} is at {usual} Hz but {name} at {rate} Hz, {fix}");
                }
            }
            let texts = |names: &[&str]| -> Result<Option<Vec<String>>> {
                let lists = [self.lists(own, names)?, self.lists(header, names)?];
                Ok(lists.into_iter().flat_map(BTreeMap::into_values).next())
            };
            if let Some(list) = texts(UNITS)? {
                let standard = |unit| Channel::new("", unit).unit.unwrap_or_default();
                let units: Vec<_> = list.iter().map(String::as_str).map(standard).collect();
                let (first, usual) = first_units.get_or_insert_with(|| (name, units.clone()));
                if let Some((usual, unit)) = usual.iter().zip(&units).find(|(a, b)| a != b) {
                    let (usual, unit) = (quoted(usual), quoted(unit));
                    bail!("the epoch {first} is in {usual} but {name} in {unit}, {fix}");
                }
            }
            if let Some(labels) = texts(LABELS)?
                && *first_labels.get_or_insert_with(|| labels.clone()) != labels
            {
                relabelled.get_or_insert(name);
            }
        }
        info.notes.extend(relabelled.map(|name| {
            format!(
                "{name} has other labels than the first epoch; if its channels differ, read it \
                 alone with --variable"
            )
        }));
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
}
