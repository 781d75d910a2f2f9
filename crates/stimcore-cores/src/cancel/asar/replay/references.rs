//! Chooses each channel's reference: the largest artifact on a channel that does not fail.

use anyhow::{Result, ensure};
use stimcore_signals::recording::{ChannelKind, Health, Info, Source};
use stimcore_signals::triggers::{self, Condition, Fault, Level};

use super::notes;
use super::signs::{self, Profile, Stimulation};
use crate::replay::Request;

/// The channels that are searched for stimulation, and the most of them that have no fault.
const CANDIDATES: usize = 8;
const SOUND_CANDIDATES: usize = 6;
/// At rest a channel is nearer to its median than this share of its artifact.
const RESTING: f64 = 0.1;

pub struct References {
    /// The channels to put out, and the reference of each.
    pub outputs: Vec<usize>,
    pub of_outputs: Vec<usize>,
    /// For every channel of the recording.
    pub surveys: Vec<Health>,
    pub conditions: Vec<Condition>,
    pub levels: Vec<Level>,
    profiles: Vec<Profile>,
}

impl References {
    /// `is_told` if the user has said that there is stimulation, by giving its times.
    pub fn choose(
        source: &mut dyn Source,
        request: &Request,
        is_told: bool,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (rate, info) = (request.known_rate()?, source.info().clone());
        let all: Vec<usize> = (0..info.channels.len()).collect();
        let surveys = Health::of(source, &all)?;
        check(&info, &surveys, request)?;
        let (levels, mut conditions): (Vec<_>, Vec<_>) =
            triggers::survey(source, &all, rate)?.into_iter().unzip();

        let by_size = by_size(source, &surveys);
        let (sound, faulty): (Vec<usize>, Vec<usize>) =
            by_size.iter().partition(|&&channel| conditions[channel].is_good());
        let (first, rest) = sound.split_at(sound.len().min(SOUND_CANDIDATES));
        let mut candidates: Vec<usize> = request.reference.into_iter().collect();
        let others =
            first.iter().chain(&faulty).chain(rest).filter(|&&c| Some(c) != request.reference);
        candidates.extend(others.take(CANDIDATES));
        let profile = |&c: &usize| Profile::new(c, levels[c].noise, conditions[c].clone());
        let mut profiles: Vec<_> = candidates.iter().map(profile).collect();
        signs::search(source, &mut profiles, rate)?;
        // Noise that another channel has a copy of is no fault.
        for profile in profiles.iter().filter(|p| p.stimulation == Some(Stimulation::Noise)) {
            conditions[profile.channel].faults.retain(|fault| fault.1 != Fault::Noise);
        }
        let is_stimulated = |profile: &Profile| profile.stimulation.is_some();
        // Where the user knows better than the search, size alone decides.
        let is_unseen = is_told && !profiles.iter().any(is_stimulated);
        profiles.sort_by_key(|profile| {
            let is_named = Some(profile.channel) == request.reference;
            (
                !is_named,
                !is_unseen && !is_stimulated(profile),
                conditions[profile.channel].faulty_samples(),
            )
        });

        let other_than = |&channel: &usize| {
            let mut ranked = profiles.iter().map(|profile| profile.channel);
            ranked.find(|&other| other != channel).expect("there are two candidates or more")
        };
        let of_outputs = request.channels.iter().map(other_than).collect();
        let references = Self {
            outputs: request.channels.clone(),
            of_outputs,
            surveys,
            conditions,
            levels,
            profiles,
        };
        notes.extend(notes::references(&info, &references, request.reference, &by_size));
        Ok(references)
    }

    pub fn profile(&self, reference: usize) -> &Profile {
        self.used().find(|profile| profile.channel == reference).expect("it is a reference")
    }

    /// The one or two that are references, the better first.
    pub fn used(&self) -> impl Iterator<Item = &Profile> {
        self.profiles.iter().filter(|profile| self.of_outputs.contains(&profile.channel))
    }

    /// Where stimulation starts on the best reference that shows any.
    pub fn onset(&self) -> Option<usize> {
        self.used().find(|profile| profile.stimulation.is_some()).map(Profile::onset)
    }

    /// Whether a reference has pulses and comes to rest between them, as a square wave does not.
    pub fn has_pulses(&self) -> bool {
        let rests = |level: Level| level.spread < RESTING * level.reach();
        self.used()
            .any(|p| p.stimulation == Some(Stimulation::Pulses) && rests(self.levels[p.channel]))
    }

    /// Says so if pulses are not all that would open a slope gate.
    pub fn intruders(&self, info: &Info) -> Option<String> {
        let mut pulsed = self.used().filter(|p| p.stimulation == Some(Stimulation::Pulses));
        pulsed.find_map(|profile| Some(notes::intruders(info, profile.channel, profile.others()?)))
    }
}

fn check(info: &Info, surveys: &[Health], request: &Request) -> Result<()> {
    ensure!(
        info.channels.len() > 1,
        "ASAR needs a second channel as its reference, and was given one; give another with \
         --reference or --channel, or try `template` or `periodic`"
    );
    let Some(reference) = request.reference else { return Ok(()) };
    let name = &info.channels[reference].name;
    ensure!(
        request.channels != [reference],
        "channel {name:?} cannot be its own reference; give another with --reference"
    );
    ensure!(
        surveys[reference].mean_step() > 0.0,
        "the reference, channel {name:?}, is flat; give another with --reference"
    );
    Ok(())
}

/// The channels that may be references, the largest first.
fn by_size(source: &dyn Source, surveys: &[Health]) -> Vec<usize> {
    let channels = &source.info().channels;
    // Status and trigger channels are large, but are no electrodes, and have no voltages.
    let mut ranked: Vec<usize> = (0..channels.len()).collect();
    let mut narrow = |keeps: &dyn Fn(&usize) -> bool| {
        let leaves_two = ranked.iter().filter(|channel| keeps(channel)).count() > 1;
        ranked.retain(|channel| !leaves_two || keeps(channel));
        leaves_two
    };
    narrow(&|&c| source.details().kind(c) == ChannelKind::Electrode);
    let has_voltages = narrow(&|&c| channels[c].microvolts().is_some());
    let unit = |c: usize| channels[c].microvolts().filter(|_| has_voltages).unwrap_or(1.0);
    let energy = |c: usize| surveys[c].energies().iter().map(|&part| f64::from(part)).sum::<f64>();
    let sizes: Vec<f64> = (0..channels.len()).map(|c| unit(c) * energy(c).sqrt()).collect();
    ranked.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
    ranked
}
