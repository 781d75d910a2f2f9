//! The recording at the system's rate, in microvolts, and the silence that follows it.

use anyhow::{Context, Result, ensure};
use stimcore_signals::numbers::{mean, significant, variance};
use stimcore_signals::recording::{Info, Source};
use stimcore_signals::spectrum::Complex64;
use stimcore_signals::waves;

use super::Setup;
use crate::detector::{FeatureKind, Settings};
use crate::soc::Params;

/// Of the recording, and of the system.
const MOST_FRAMES: f64 = (1 << 22) as f64;
/// The recording's last value dies away over this time, so that its end is no step.
const FADE_SECONDS: f64 = 0.2;

pub struct Brain {
    /// The system's channels that the detector watches, in order, and the signal on each.
    pub watched: Vec<usize>,
    waves: Vec<Vec<f64>>,
    /// That of the first.
    pub rms_uv: f64,
    /// If the first feature is a band's power: what it watches within that band, in hindsight.
    pub rhythm: Option<Vec<Complex64>>,
    fade: f64,
}

impl Brain {
    pub fn load(
        source: &mut dyn Source,
        system: &Params,
        settings: &Settings,
        setup: &Setup,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let named = settings.features.iter().flat_map(|own| [Some(own.channel), own.minus]);
        let mut watched: Vec<usize> = named.flatten().collect();
        watched.sort_unstable();
        watched.dedup();
        let info = source.info().clone();
        let columns = columns(&info, &watched, &setup.channels)?;
        let (rate, own_rate) =
            (system.rate_hz(), info.rate.context("the file gives no sample rate; add --rate HZ")?);
        let seconds = setup.seconds.unwrap_or(f64::INFINITY).min(info.samples as f64 / own_rate);
        let longest = (MOST_FRAMES / rate.max(own_rate)).floor();
        ensure!(
            seconds <= longest,
            "at most {longest} s can be played at this rate; add --seconds"
        );
        ensure!(
            seconds * rate.min(own_rate) >= 16.0,
            "at least 16 samples must be played; give a longer recording, or more --seconds"
        );

        let mut recorded = read(source, &columns, (seconds * own_rate).round() as usize)?;
        for (wave, &column) in recorded.iter_mut().zip(&columns) {
            let (offset, unit) = (mean(wave), info.channels[column].microvolts().unwrap_or(1.0));
            wave.iter_mut().for_each(|value| *value = (*value - offset) * unit);
        }
        let size = variance(&recorded[0]).sqrt();
        let name = &info.channels[columns[0]].name;
        ensure!(
            size > 0.0 && size.is_finite(),
            "channel {name:?} is flat, or its values too large"
        );
        let rms_uv = setup.rms_uv.unwrap_or(size);
        recorded.iter_mut().flatten().for_each(|value| *value *= rms_uv / size);
        let waves: Vec<_> =
            recorded.iter().map(|wave| waves::resample(wave, rate / own_rate)).collect();

        let pairs = columns.iter().zip(&watched);
        let pairs: Vec<_> = pairs
            .map(|(&from, to)| format!("{:?} on channel {to}", info.channels[from].name))
            .collect();
        notes.push(format!(
            "The system senses {} at {} samples a second. The signal is {} µV RMS, and a full \
             pulse's artifact peaks at {} µV.",
            pairs.join(" and "),
            significant(rate, 6),
            significant(rms_uv, 3),
            significant(rms_uv * setup.artifact_ratio, 3)
        ));
        if setup.rms_uv.is_none() && info.channels[columns[0]].microvolts().is_none() {
            let guess = "The recording gives no voltage, so its values are taken as microvolts; \
                         --rms-uv scales it.";
            notes.push(guess.into());
        }
        let first = &settings.features[0];
        if let Some([low, high]) =
            first.band_hz.or((first.kind == FeatureKind::Spike).then_some([300.0, 5e3]))
            && own_rate < 2.0 * high.min(rate / 2.0).max(low)
        {
            notes.push(format!(
                "The recording holds nothing above {} Hz, and the detector's band reaches higher.",
                own_rate / 2.0
            ));
        }
        let mut brain = Self { watched, waves, rms_uv, rhythm: None, fade: FADE_SECONDS * rate };
        if let Some(band) = first.band_hz.filter(|_| first.kind == FeatureKind::Power) {
            let minus = |n| first.minus.map_or(0.0, |channel| brain.at(channel, n));
            let seen: Vec<_> =
                (0..brain.frames()).map(|n| brain.at(first.channel, n) - minus(n)).collect();
            brain.rhythm = Some(waves::rhythm(&seen, band, rate));
        }
        Ok(brain)
    }

    /// The recording's length.
    pub fn frames(&self) -> usize {
        self.waves[0].len()
    }

    /// The frame to play, for a recording that never runs out and has no step.
    pub fn back_and_forth(&self, frame: usize) -> usize {
        let place = frame % (2 * self.frames());
        place.min(2 * self.frames() - 1 - place)
    }

    /// A channel that is not watched has the first one's signal from another time, so that a
    /// reference has a brain of its own.
    pub fn at(&self, channel: usize, frame: usize) -> f64 {
        let (frames, last) = (self.frames(), frame.min(self.frames() - 1));
        let value = match self.watched.binary_search(&channel) {
            Ok(place) => self.waves[place][last],
            Err(_) => {
                self.waves[0][self.back_and_forth(last + (channel + 1) * (frames * 382 / 1000))]
            }
        };
        value * (1.0 - (frame - last) as f64 / self.fade).max(0.0)
    }
}

/// Without a choice, the channels of the same numbers if the recording has them, else its first.
fn columns(info: &Info, watched: &[usize], chosen: &[usize]) -> Result<Vec<usize>> {
    let (count, needed) = (info.channels.len(), watched.len());
    if chosen.is_empty() {
        ensure!(
            needed <= count,
            "the detector watches {needed} channels, and the file has {count}"
        );
        let has_all = watched.iter().all(|&channel| channel < count);
        return Ok(if has_all { watched.to_vec() } else { (0..needed).collect() });
    }
    ensure!(
        chosen.len() == needed && chosen.iter().all(|&column| column < count),
        "the detector watches channels {watched:?}; give --channel once for each, in that order"
    );
    Ok(chosen.to_vec())
}

fn read(source: &mut dyn Source, columns: &[usize], samples: usize) -> Result<Vec<Vec<f64>>> {
    let (width, mut frames) = (source.info().channels.len(), Vec::new());
    let mut waves = vec![Vec::new(); columns.len()];
    source.rewind()?;
    while waves[0].len() < samples
        && source.read((samples - waves[0].len()).min(1024), &mut frames)? > 0
    {
        for (wave, &column) in waves.iter_mut().zip(columns) {
            wave.extend(frames.iter().skip(column).step_by(width));
        }
    }
    Ok(waves)
}
