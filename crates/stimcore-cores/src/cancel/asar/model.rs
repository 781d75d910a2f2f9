//! What the golden and the fixed-point model share: frames, settings, and when a channel trains.

use rayon::prelude::*;
use stimcore_hdl::enumeration;

use super::params::{LEVEL_STEP_LOG2, UNSOUND};
use super::{Command, Gate, Params, Settings};
use crate::flags;

enumeration! {
    /// What a channel is doing with a sample.
    pub enum Phase { Starting, Training, Slope, Open, Level }
}

/// What one channel sees of one frame.
#[derive(Clone, Copy, Debug)]
pub struct Input<V> {
    /// The sample to clean, then the one before it.
    pub(super) sample: [V; 2],
    /// The reference, newest first.
    pub(super) reference: [V; 3],
    /// The flags to heed: of either sample, and of the newest and the oldest of the reference.
    pub(super) sample_flags: u8,
    pub(super) reference_flags: [u8; 2],
    /// A trigger came before this frame.
    pub(super) triggered: bool,
    pub(super) settings: Settings,
    pub(super) command: Command,
    /// Frames since reset.
    pub(super) frame: u64,
}

impl<V> Input<V> {
    /// Whether the newest sample of the reference is no measurement, and stays out of the filter.
    pub(super) fn lacks_reference(&self) -> bool {
        self.reference_flags[0] & (flags::HELD | flags::BLANKED) != 0
    }
}

/// One channel of a model: [`Golden`](super::Golden) or [`Fixed`](super::Fixed).
pub trait Lane: Send {
    /// A sample, in codes.
    type Value: Copy + Default + Send + Sync;

    #[doc(hidden)]
    fn new(params: &Params) -> Self;

    /// Returns the output and the flags that the core adds to it.
    #[doc(hidden)]
    fn step(&mut self, params: &Params, input: &Input<Self::Value>) -> (Self::Value, u8);
}

/// What the gate tells the later stages about one sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct GateOutput {
    pub phase: Phase,
    /// The filter learns from the difference of taps, not from the taps themselves.
    pub differenced: bool,
    /// The filter may learn.
    pub settled: bool,
    /// An artifact may be in the taps.
    pub watching: bool,
    /// Zero the weights and all that was learned.
    pub clear: bool,
    /// The flags of the reference's samples that have a part in the taps.
    pub spoiled: u8,
}

impl GateOutput {
    pub const RESTART: Self = Self {
        phase: Phase::Starting,
        differenced: false,
        settled: false,
        watching: false,
        clear: true,
        spoiled: 0,
    };

    /// Whether the slope gate is open.
    pub fn is_pulse(self) -> bool {
        self.phase == Phase::Slope && self.differenced
    }

    pub fn learns<V>(self, input: &Input<V>) -> bool {
        self.settled && !input.settings.freeze && self.spoiled | input.sample_flags == 0
    }

    /// Whether the guard may hold the sample. Without its reference, any may be an artifact.
    pub fn guards(self, settings: Settings) -> bool {
        (self.watching || (self.phase == Phase::Slope && self.spoiled != 0)) && !settings.bypass
    }
}

/// A channel's way through training, and the timer of its gate.
#[derive(Clone, Copy, Debug)]
pub(super) struct Schedule {
    /// The phase of the next sample, unless something restarts it.
    pub phase: Phase,
    pub timer: usize,
}

impl Schedule {
    pub const NEW: Self = Self { phase: Phase::Training, timer: 0 };

    /// Moves on by one sample, which is `steep` or not, and returns that sample's phase.
    pub fn advance<V>(&mut self, params: &Params, input: &Input<V>, steep: bool) -> Phase {
        let gate = if params.is_published() { Gate::Slope } else { input.settings.gate };
        let (first, timer) = match gate {
            Gate::Slope => (Phase::Training, (1 << params.training_log2) - 1),
            // Learning from a half-filled delay line would spoil weights that nothing later mends.
            Gate::Open => (Phase::Open, params.taps + 2),
            Gate::Level => (Phase::Level, params.taps + 2),
        };
        let (phase, opens) = (self.phase, if params.triggered { input.triggered } else { steep });
        let same_gate = phase == first || (phase, first) == (Phase::Slope, Phase::Training);
        if !same_gate || matches!(input.command, Command::Retrain | Command::Restart) {
            *self = Self { phase: first, timer };
            return Phase::Starting;
        }
        match phase {
            Phase::Training if self.timer == 0 || input.command == Command::EndTraining => {
                *self = Self { phase: Phase::Slope, timer: 0 };
            }
            Phase::Slope if opens => self.timer = params.hangover + params.taps,
            _ => self.timer = self.timer.saturating_sub(1),
        }
        phase
    }

    /// Whether the slope gate is open. The timer runs on until the taps have emptied.
    pub fn gate_is_open(&self, params: &Params) -> bool {
        self.timer > params.taps
    }

    /// The gate's output for the sample that it has just advanced by.
    pub fn gate_output(&self, params: &Params, phase: Phase, command: Command) -> GateOutput {
        let gated = phase == Phase::Slope;
        GateOutput {
            phase,
            differenced: phase == Phase::Open || (gated && self.gate_is_open(params)),
            settled: gated || (matches!(phase, Phase::Open | Phase::Level) && self.timer == 0),
            watching: gated && self.timer > 0,
            clear: command == Command::Restart,
            spoiled: 0,
        }
    }
}

impl Phase {
    /// The NLMS step size is two to minus this power.
    pub(super) fn step_size_log2(self, settings: Settings) -> u32 {
        u32::from(settings.step + if self == Phase::Level { LEVEL_STEP_LOG2 } else { 0 })
    }

    pub(super) fn is_training(self) -> bool {
        matches!(self, Phase::Starting | Phase::Training)
    }
}

struct Channel<L> {
    lane: L,
    settings: Settings,
    command: Command,
}

/// A whole core in software. Its output lags its input as the circuit's does.
pub struct Model<L: Lane> {
    params: Params,
    channels: Vec<Channel<L>>,
    /// The last frames, as values with their flags.
    history: Vec<(L::Value, u8)>,
    frames: u64,
    /// The frames still to come that have a trigger before them, counted from reset.
    triggers: Vec<u64>,
}

impl<L: Lane> Model<L> {
    /// A core just out of reset.
    pub fn new(params: &Params) -> Self {
        let channel = |index| Channel {
            lane: L::new(params),
            settings: Settings::initial(index, params.channels),
            command: Command::None,
        };
        let before = params.prehistory() * params.channels;
        Self {
            params: params.clone(),
            channels: (0..params.channels).map(channel).collect(),
            history: vec![(L::Value::default(), flags::HELD); before],
            frames: 0,
            triggers: Vec::new(),
        }
    }

    /// The same, putting out only the first channel.
    pub(super) fn first_only(mut self) -> Self {
        self.channels.truncate(1);
        self
    }

    /// As [`Driver::configure`](super::Driver::configure). Panics if there is no such channel.
    pub fn configure(&mut self, channel: usize, settings: Settings, command: Command) {
        assert!(settings.reference < self.params.channels, "there is no such reference");
        (self.channels[channel].settings, self.channels[channel].command) = (settings, command);
    }

    /// Opens the gates of a `triggered` design at the next frame.
    pub fn trigger(&mut self) {
        self.trigger_after(0);
    }

    /// The same, once this many more frames have passed. Calls must be in order of time.
    pub(super) fn trigger_after(&mut self, frames: usize) {
        self.triggers.push(self.frames + frames as u64);
    }

    /// One channel's state.
    pub fn lane(&self, channel: usize) -> &L {
        &self.channels[channel].lane
    }

    /// Takes whole frames of values with their flags, and returns as many.
    pub fn process(&mut self, samples: &[(L::Value, u8)]) -> Vec<(L::Value, u8)> {
        let (params, count, first) = (&self.params, self.params.channels, self.frames);
        assert!(samples.len().is_multiple_of(count), "the last frame is not whole");
        let frames = samples.len() / count;
        self.history.extend(samples);
        let at = |frame: usize, ago: usize, channel: usize| {
            self.history[(params.prehistory() + frame - ago) * count + channel]
        };
        let mut triggered = vec![false; frames];
        let due = self.triggers.partition_point(|&frame| frame < first + frames as u64);
        self.triggers.drain(..due).for_each(|frame| triggered[(frame - first) as usize] = true);
        let heeded = if params.heed_flags { UNSOUND } else { 0 };
        let run = |(index, channel): (usize, &mut Channel<L>)| -> Vec<(L::Value, u8)> {
            let step = |frame: usize| {
                let command = std::mem::replace(&mut channel.command, Command::None);
                let (settings, warming) =
                    (channel.settings, first + (frame as u64) < params.warm_up() as u64);
                let own = |ago: usize| at(frame, params.delay() + ago, index);
                let reference = |ago| at(frame, ago, settings.reference);
                let (sample, before) = (own(0), own(1));
                let (now, previous, older) = (reference(0), reference(1), reference(2));
                let input = Input {
                    sample: [sample.0, before.0],
                    reference: [now.0, previous.0, older.0],
                    sample_flags: (sample.1 | before.1) & heeded,
                    reference_flags: [now.1 & heeded, older.1 & heeded],
                    triggered: triggered[frame],
                    settings,
                    command: if warming { Command::Restart } else { command },
                    frame: first + frame as u64,
                };
                let (value, added) = channel.lane.step(params, &input);
                (value, added | sample.1)
            };
            (0..frames).map(step).collect()
        };
        // Threads pay only for long blocks.
        let least = (4096 / frames.max(1)).max(1);
        let columns: Vec<Vec<_>> =
            self.channels.par_iter_mut().enumerate().with_min_len(least).map(run).collect();
        self.history.drain(..samples.len());
        self.frames += frames as u64;
        let mut output = Vec::with_capacity(samples.len());
        (0..frames).for_each(|frame| output.extend(columns.iter().map(|column| column[frame])));
        output
    }
}
