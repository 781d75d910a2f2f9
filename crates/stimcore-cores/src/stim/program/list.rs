//! A list of pulses, from a table of times and amplitudes into entries of the queue.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use stimcore_signals::text::{self, Table};

use super::quantise::{Quantiser, tidy};
use crate::stim::closed_loop::{Entry, EntryKind, WAIT_BITS};
use crate::stim::{Params, Settings};

const MAX_PULSES: usize = 1_000_000;
/// Half a day at 10 µs.
const MAX_TICKS: u64 = u32::MAX as u64;
const LONGEST_WAIT: u64 = (1 << WAIT_BITS) - 1;
/// An engine takes a tick to see a trigger, and rests for at least one after a pulse.
const TURNAROUND_TICKS: u64 = 2;

/// The words that head a column, and its units with their sizes.
struct Quantity {
    names: &'static [&'static str],
    units: &'static [(&'static [&'static str], f64)],
    examples: &'static str,
}

const TIME_US: Quantity = Quantity {
    names: &["time", "times", "onset", "t", "timestamp"],
    units: &[
        (&["s", "sec", "seconds"], 1e6),
        (&["ms", "msec", "milliseconds"], 1e3),
        (&["us", "µs", "μs", "usec", "microseconds"], 1.0),
        (&["ns", "nsec", "nanoseconds"], 1e-3),
    ],
    examples: "time_s, time_ms or time_us",
};
const AMPLITUDE_UA: Quantity = Quantity {
    names: &["amplitude", "amplitudes", "amp", "current"],
    units: &[
        (&["ua", "µa", "μa", "microamps"], 1.0),
        (&["ma", "milliamps"], 1e3),
        (&["na", "nanoamps"], 1e-3),
    ],
    examples: "amplitude_ua or amplitude_ma",
};

/// One engine's pulses, in order.
pub struct PulseList {
    /// Each one's tick since the start, and its highest code.
    pulses: Vec<(u64, u8)>,
    /// The ticks from the last to the list's end, by which the engine is ready for another list.
    closing: u64,
}

fn has_word(heading: &str, words: &[&str]) -> bool {
    heading.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| words.contains(&word))
}

impl Quantity {
    /// Its column and the size of that column's unit. No unit is guessed: a wrong one would be a
    /// current a thousand times too high.
    fn find(&self, table: &Table) -> Result<Option<(usize, f64)>> {
        // Under a row of names, a row of units is what heads the columns.
        let is_unit = |heading: &str| {
            let bare = heading.trim_matches(|c: char| !c.is_alphabetic()).to_lowercase();
            self.units.iter().any(|(words, _)| words.contains(&&*bare))
        };
        let is_named = |heading: &&String| has_word(heading, self.names) || is_unit(heading);
        if let Some(heading) = table.text_names.iter().find(is_named) {
            bail!("the column {heading:?} holds text; give it plain numbers, without units");
        }
        let mut columns = table.names.iter().enumerate().filter(|(_, name)| is_named(name));
        let Some((column, heading)) = columns.next() else { return Ok(None) };
        if let Some((_, other)) = columns.next() {
            bail!("both {heading:?} and {other:?} could be meant; remove or rename one");
        }
        let unit = self.units.iter().find(|(words, _)| has_word(heading, words));
        let advice = || {
            format!(
                "the heading {heading:?} has no unit that is known; give the values as {}",
                self.examples
            )
        };
        Ok(Some((column, unit.with_context(advice)?.1)))
    }
}

impl PulseList {
    /// Reads the file, and makes the engine's refractory time its shortest interval, so that the
    /// hardware holds a host to the rate that was reviewed. Also returns any warnings.
    pub fn load(
        q: &mut Quantiser,
        path: &Path,
        settings: &mut Settings,
    ) -> Result<(Self, Vec<String>)> {
        let table = text::read_table(path)?;
        let name = path.display().to_string();
        let (list, warnings) = Self::fit(q, &table, settings).context(name.clone())?;
        Ok((list, warnings.iter().map(|warning| format!("{name}: {warning}")).collect()))
    }

    fn fit(
        q: &mut Quantiser,
        table: &Table,
        settings: &mut Settings,
    ) -> Result<(Self, Vec<String>)> {
        let (count, params) = (table.rows.len(), *q.params);
        ensure!(count <= MAX_PULSES, "a list has at most {MAX_PULSES} pulses, not {count}");
        let (time, amplitude) = (TIME_US.find(table)?, AMPLITUDE_UA.find(table)?);
        let advice = || format!("no column is headed as the time; write {}", TIME_US.examples);
        let (time, unit_us) = time.with_context(advice)?;
        let mut warnings = table.notes.clone();
        for (column, heading) in table.names.iter().enumerate() {
            // pandas and R put the number of each row first, under no heading.
            let is_index = column == 0 && (heading.is_empty() || has_word(heading, &["unnamed"]));
            if column != time && amplitude.is_none_or(|(at, _)| at != column) && !is_index {
                ensure!(
                    amplitude.is_some(),
                    "the column {heading:?} is not understood; remove it, or head it {}",
                    AMPLITUDE_UA.examples
                );
                warnings.push(format!("the column {heading:?} is not used"));
            }
        }

        let (mut pulses, mut shift_us) = (Vec::with_capacity(count), 0_f64);
        for (row, line) in table.rows.iter().zip(&table.lines) {
            let time_us = row[time] * unit_us;
            let asked_ua = amplitude.map(|(column, unit)| row[column] * unit);
            let pulse = fit_pulse(q, settings, time_us, asked_ua, pulses.last());
            let (tick, code) = pulse.with_context(|| format!("line {line}"))?;
            if code > 0 {
                shift_us = shift_us.max((tick as f64 * params.tick_us() - time_us).abs());
                pulses.push((tick, code));
            }
        }
        let &(last, _) = pulses.last().context("it lists no pulse with any current")?;
        let shortest = pulses.windows(2).map(|pair| pair[1].0 - pair[0].0).min();
        let pause = shortest.map_or(1, |ticks| ticks - settings.pulse_ticks() - 1);
        settings.pause = pause.min(params.timer_max().into()) as u32;

        let codes = || pulses.iter().map(|pulse| f64::from(pulse.1) * params.code_ua);
        let seconds = (last + settings.pulse_ticks()) as f64 / params.tick_hz();
        q.note("list.pulses", Some(count as f64), pulses.len() as f64);
        q.note("list.duration_s", None, seconds);
        q.note("list.mean_rate_hz", None, pulses.len() as f64 / seconds);
        q.note("list.lowest_amplitude_ua", None, codes().fold(f64::INFINITY, f64::min));
        q.note("list.highest_amplitude_ua", None, codes().fold(0.0, f64::max));
        q.note("list.largest_shift_us", None, (shift_us * 1e3).round() / 1e3);
        let closing = settings.pulse_ticks() + u64::from(settings.pause) + 1;
        Ok((Self { pulses, closing }, warnings))
    }
}

/// Each time is rounded on its own, so no error adds up.
fn fit_pulse(
    q: &Quantiser,
    settings: &Settings,
    time_us: f64,
    asked_ua: Option<f64>,
    before: Option<&(u64, u8)>,
) -> Result<(u64, u8)> {
    let (tick_us, code_ua, peak) = (q.params.tick_us(), q.params.code_ua, settings.peak());
    let ticks = (time_us / tick_us).round();
    ensure!(
        (0.0..=MAX_TICKS as f64).contains(&ticks),
        "a time must be 0 to {} s on this design, not {}",
        (MAX_TICKS as f64 * tick_us / 1e6).floor(),
        tidy(time_us / 1e6)
    );
    let peak_ua = tidy(f64::from(peak) * code_ua);
    let asked_ua = asked_ua.map_or(peak_ua, tidy);
    ensure!(
        asked_ua >= 0.0,
        "the amplitude is {asked_ua} µA; give its size alone, and the direction by the key first"
    );
    ensure!(
        asked_ua <= peak_ua,
        "the amplitude is {asked_ua} µA, and the engine's phases allow {peak_ua}; check the \
         column's unit, or raise their amplitude_ua"
    );
    let code = q.count("the amplitude in µA", asked_ua, code_ua, 0..=peak.into())? as u8;
    if let Some(&(last, _)) = before.filter(|_| code > 0) {
        let (interval, least) = (ticks - last as f64, settings.pulse_ticks() + TURNAROUND_TICKS);
        ensure!(interval >= 0.0, "the time is before that of the pulse above; sort the rows");
        ensure!(
            interval >= least as f64,
            "the pulse is {} µs after the last, and each takes {} µs; move it, or shorten the \
             pulses",
            tidy(interval * tick_us),
            tidy(least as f64 * tick_us)
        );
    }
    Ok((ticks as u64, code))
}

/// The entries that play the lists of these engines together, and then end.
pub fn entries(lists: &[(usize, PulseList)]) -> Vec<Entry> {
    let (mut timed, mut end) = (Vec::new(), None);
    for (engine, PulseList { pulses, closing }) in lists {
        timed.extend(pulses.iter().map(|&(at, code)| (at, EntryKind::Pulse, *engine as u8, code)));
        end = end.max(pulses.last().map(|last| last.0 + closing));
    }
    timed.sort_by_key(|pulse| pulse.0);
    timed.extend(end.map(|at| (at, EntryKind::End, 0, 0)));
    let (mut entries, mut now) = (Vec::with_capacity(timed.len()), 0);
    for (at, kind, engine, amplitude) in timed {
        while at - now > LONGEST_WAIT {
            let wait = LONGEST_WAIT as u32;
            entries.push(Entry { wait, kind: EntryKind::Wait, engine: 0, amplitude: 0 });
            now += LONGEST_WAIT;
        }
        entries.push(Entry { wait: (at - now) as u32, kind, engine, amplitude });
        now = at;
    }
    entries
}

/// The shortest time that a full queue lasts, unless it holds the whole list.
pub fn shortest_queue_seconds(entries: &[Entry], params: &Params) -> Option<f64> {
    let depth = params.queue_depth();
    let times = entries.iter().scan(0, |now, entry| {
        *now += u64::from(entry.wait);
        Some(*now)
    });
    let times: Vec<u64> = [0].into_iter().chain(times).collect();
    let spans = times.iter().zip(times.get(depth..entries.len())?).map(|(from, to)| to - from);
    Some(spans.min()? as f64 / params.tick_hz())
}
