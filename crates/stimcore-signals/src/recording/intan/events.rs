//! Stimulation pulses, rising edges of the digital inputs, and gaps in the time stamps.

use anyhow::Result;

use super::Signals;
use crate::recording::info::printable;
use crate::recording::opened::Samples;
use crate::recording::stamps::Stamps;
use crate::recording::{MAX_EVENTS, Pulse};

/// The longest pause between the two phases of one pulse.
const INTERPHASE_SECONDS: f64 = 5e-3;

pub(super) fn find(signals: &mut Signals) -> Result<()> {
    let Signals { header, info, binary, has_stamps, stimulators, digital_inputs } = signals;
    let interphase = (INTERPHASE_SECONDS * f64::from(header.rate)) as usize;
    let mut channels: Vec<_> = stimulators.iter().map(|(channel, _)| *channel).collect();
    channels
        .extend(digital_inputs.iter().copied().chain(has_stamps.then_some(info.channels.len())));

    let mut sites: Vec<_> = stimulators.iter().map(|(_, name)| Site::new(name)).collect();
    let line = |&channel: &usize| (info.channels[channel].name.clone(), f64::NAN);
    let mut lines: Vec<_> = digital_inputs.iter().map(line).collect();
    let mut stamps = Stamps::default();
    binary.scan(info.samples, &channels, &mut |n, frame| {
        let (currents, rest) = frame.split_at(sites.len());
        for (site, &current) in sites.iter_mut().zip(currents) {
            if site.starts_pulse(n, current, interphase) && info.events.len() < MAX_EVENTS {
                let names = &mut info.details.sites;
                let index = *site.index.get_or_insert_with(|| {
                    names.push(site.name.clone());
                    names.len() as u16 - 1
                });
                info.details.pulses.push(Pulse::new(n as f64, index, current as f32));
                info.add_event(&format!("stim {}", site.name), n as f64);
            }
        }
        for ((name, previous), &level) in lines.iter_mut().zip(rest) {
            if level > std::mem::replace(previous, level) {
                info.add_event(name, n as f64);
            }
        }
        rest.get(lines.len()).into_iter().for_each(|&stamp| stamps.push(n as u64, stamp));
    })?;
    info.add_jumps(&stamps.finish("sample"));
    Ok(())
}

/// Finds where one electrode's pulses start, so that a second phase is not taken for a new pulse.
#[derive(Default)]
struct Site {
    name: String,
    /// Among the sites that have fired.
    index: Option<u16>,
    last_current: Option<usize>,
    leads_cathodic: bool,
    reversed: bool,
}

impl Site {
    fn new(name: &str) -> Self {
        Self { name: printable(name), ..Self::default() }
    }

    #[inline]
    fn starts_pulse(&mut self, n: usize, current: f64, interphase: usize) -> bool {
        if current == 0.0 || current.is_nan() {
            return false;
        }
        let cathodic = current < 0.0;
        let pause = self.last_current.replace(n).map(|last| n - last - 1);
        let second_phase = cathodic != self.leads_cathodic && !self.reversed;
        let continues =
            pause.is_some_and(|pause| pause == 0 || second_phase && pause <= interphase);
        if continues {
            self.reversed |= second_phase;
        } else {
            (self.leads_cathodic, self.reversed) = (cathodic, false);
        }
        !continues
    }
}
