//! The channels from which the artifacts are judged.

use std::ops::{Range, RangeInclusive};

use anyhow::{Result, ensure};

use super::detect::{self, Burst};
use super::{Condition, Fault, Level, Transient, counted, scan, survey};
use crate::recording::{ChannelKind, Source};

/// The most channels on the panel.
const SEATS: usize = 4;
/// A channel needs this share of the best one's prominence to sit on it.
const LEAST_PROMINENCE: f64 = 0.1;
/// The events from which the nature of a series is judged.
pub(super) const JUDGED: usize = 200;

/// One channel.
#[derive(Clone)]
pub(super) struct Member {
    pub channel: usize,
    pub level: Level,
    pub condition: Condition,
}

/// A recording, with the channels on which its artifacts show best and the sharp events on those.
pub(super) struct Witness<'a> {
    pub source: &'a mut dyn Source,
    pub rate: f64,
    /// Every channel that was asked for.
    pub all: Vec<Member>,
    /// A few good ones, the loudest first. Each is blind during the faults that it lists.
    pub panel: Vec<Member>,
    pub bursts: Vec<Burst>,
}

impl Member {
    fn has(&self, fault: Fault) -> bool {
        self.condition.faults.iter().any(|found| found.1 == fault)
    }

    fn is_sharp(&self) -> bool {
        self.level.sharpest > detect::threshold(&self.level)
    }

    /// The samples for which it shows nothing of an artifact.
    fn blind_samples(&self) -> usize {
        let blind = self.condition.faults.iter().filter(|found| found.1 != Fault::Clipped);
        blind.map(|(span, _)| span.len()).sum()
    }
}

/// Keeps those that pass `test`, unless none does.
fn prefer(members: &mut Vec<Member>, test: impl Fn(&Member) -> bool) {
    if members.iter().any(&test) {
        members.retain(test);
    }
}

impl<'a> Witness<'a> {
    /// `marker` is the channel that carries the triggers.
    pub fn new(
        source: &'a mut dyn Source,
        channels: &[usize],
        rate: f64,
        marker: Option<usize>,
    ) -> Result<Self> {
        ensure!(!channels.is_empty(), "no channel was chosen");
        let member = |((level, condition), &channel)| Member { channel, level, condition };
        let all: Vec<Member> =
            survey(source, channels, rate)?.into_iter().zip(channels).map(member).collect();
        let (mut fit, samples) = (all.clone(), source.info().samples);
        let is_mostly_blind = |member: &Member| 10 * member.blind_samples() > 9 * samples;
        prefer(&mut fit, |member| Some(member.channel) != marker);
        prefer(&mut fit, |member| source.details().kind(member.channel) == ChannelKind::Electrode);
        prefer(&mut fit, |member| !is_mostly_blind(member));
        prefer(&mut fit, Member::is_sharp);
        fit.sort_by(|a, b| b.level.prominence.total_cmp(&a.level.prominence));
        let least = LEAST_PROMINENCE * fit[0].level.prominence;
        fit.retain(|member| member.level.prominence >= least || !least.is_finite());
        prefer(&mut fit, |member| !member.has(Fault::Clipped));
        fit.sort_by_key(|member| member.blind_samples() > 0);
        // Neighbours in rank are often neighbours in space, and would all tell the same.
        let seats = fit.len().min(SEATS);
        let mut panel: Vec<Member> =
            (0..seats).map(|seat| fit[seat * fit.len() / seats].clone()).collect();
        for member in &mut panel {
            let is_last_resort = is_mostly_blind(member);
            // What looks like a glitch may be a rare pulse, if nothing else on the channel is.
            let shows = [Some(Fault::Clipped), (!member.is_sharp()).then_some(Fault::Glitch)];
            member.condition.faults.retain(|f| !shows.contains(&Some(f.1)) && !is_last_resort);
        }
        let mut witness = Self { source, rate, all, panel, bursts: Vec::new() };
        witness.bursts = detect::bursts(&mut witness)?;
        Ok(witness)
    }

    /// The good channel on which artifacts stand out most.
    pub fn channel(&self) -> usize {
        self.panel[0].channel
    }

    /// The first sharp sample of each burst.
    pub fn onsets(&self) -> Vec<f64> {
        self.bursts.iter().map(|burst| burst.first as f64).collect()
    }

    /// Names the channels that could not be relied on.
    pub fn note(&self) -> Option<String> {
        let is_blind = |found: &&(_, Fault)| found.1 != Fault::Clipped;
        let mut faulty = self.all.iter().filter_map(|member| {
            Some((member.channel, member.condition.faults.iter().find(is_blind)?))
        });
        let (channel, (span, fault)) = faulty.next().filter(|_| self.all.len() > 1)?;
        let others = match faulty.count() {
            0 => String::new(),
            count => format!(" The same goes for {}.", counted(count, "other channel")),
        };
        Some(format!(
            "Channel {channel} is {fault} from {:.3} s, and was not used to judge the pulses while \
             it is so.{others}",
            span.start as f64 / self.rate
        ))
    }

    /// Visits each of `spans` on the panel, as [`scan::windows`] does. Samples are in units of
    /// their channel's noise, and NaN where it is blind.
    pub fn windows(
        &mut self,
        spans: impl IntoIterator<Item = Range<i64>>,
        visit: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        windows(self.source, &self.panel, spans, visit)
    }

    /// Visits the first differences that lie within `half` of the sample nearest to each time.
    /// Those that are nearer to the time before or after it are NaN.
    pub fn slopes(
        &mut self,
        half: usize,
        times: &[f64],
        mut visit: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        let (reach, mut slopes) = (half as i64, Vec::new());
        let around = |time: &f64| time.round() as i64 - reach - 1..time.round() as i64 + reach + 1;
        self.windows(times.iter().map(around), |index, window| {
            let (own, first) = (nearer(times, index), times[index].round() - half as f64);
            let slope = |(n, pair): (usize, &[f64])| match own.contains(&(first + n as f64)) {
                true => pair[1] - pair[0],
                false => f64::NAN,
            };
            slopes.clear();
            for wave in window.chunks(2 * half + 2) {
                slopes.extend(wave.windows(2).enumerate().map(slope));
            }
            visit(index, &slopes);
        })
    }

    /// The first events of each series. `series` gives that of each of `times`, and counts from 0.
    pub fn transients(&mut self, times: &[f64], series: &[usize]) -> Result<Vec<Vec<Transient>>> {
        let count = series.iter().max().map_or(0, |last| last + 1);
        let mut seen = vec![0; count];
        let is_early = |&n: &usize| {
            seen[series[n]] += 1;
            seen[series[n]] <= JUDGED
        };
        let chosen: Vec<usize> = (0..times.len()).filter(is_early).collect();
        let (rate, reach) = (self.rate, Transient::reach(self.rate));
        let around = |&n: &usize| times[n] as i64 - reach as i64..times[n] as i64 + reach as i64;
        let mut events = vec![Vec::new(); count];
        self.windows(chosen.iter().map(around), |index, window| {
            let (at, own) = (times[chosen[index]], nearer(times, chosen[index]));
            let view = |wave: &[f64]| {
                let known = |(n, &x)| if own.contains(&(n as f64)) { x } else { f64::NAN };
                let wave: Vec<f64> =
                    (around(&chosen[index]).start..).zip(wave).map(known).collect();
                Transient::new(at, &wave, rate)
            };
            let views = window.chunks(2 * reach).map(view);
            let slope = |event: &Transient| event.height / event.rise;
            events[series[chosen[index]]]
                .extend(views.max_by(|a, b| slope(a).total_cmp(&slope(b))));
        })?;
        Ok(events)
    }
}

/// The moments that are nearer to one of `times` than to its neighbours.
fn nearer(times: &[f64], index: usize) -> RangeInclusive<f64> {
    let from = index.checked_sub(1).map_or(f64::MIN, |last| times[last].midpoint(times[index]));
    from..=times.get(index + 1).map_or(f64::MAX, |next| next.midpoint(times[index]))
}

/// As [`Witness::windows`], on any channels.
pub(super) fn windows(
    source: &mut dyn Source,
    members: &[Member],
    spans: impl IntoIterator<Item = Range<i64>>,
    mut visit: impl FnMut(usize, &[f64]),
) -> Result<()> {
    let channels: Vec<usize> = members.iter().map(|member| member.channel).collect();
    scan::windows(source, &channels, spans, |index, span, window| {
        let length = (span.end - span.start) as usize;
        let place = |at: usize| (at as i64 - span.start).clamp(0, length as i64) as usize;
        for (member, wave) in members.iter().zip(window.chunks_mut(length)) {
            let (Level { median, noise, .. }, first) = (member.level, span.start.max(0) as usize);
            wave.iter_mut().for_each(|value| *value = (*value - median) / noise);
            for (fault, _) in member.condition.during(first..span.end.max(0) as usize) {
                wave[place(fault.start)..place(fault.end)].fill(f64::NAN);
            }
        }
        visit(index, window);
    })
}
