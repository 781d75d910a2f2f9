//! What the golden and the fixed-point model share: frames, settings, and when a channel trains.

use rayon::prelude::*;
use stimcore_hdl::enumeration;

use super::params::LEVEL_STEP_LOG2;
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
    pub(super) settings: Settings,
    pub(super) command: Command,
    /// Frames since reset.
    pub(super) frame: u64,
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
}

impl GateOutput {
    pub const RESTART: Self = Self {
        phase: Phase::Starting,
        differenced: false,
        settled: false,
        watching: false,
        clear: true,
    };

    /// Whether the slope gate is open.
    pub fn is_pulse(self) -> bool {
        self.phase == Phase::Slope && self.differenced
    }

    pub fn learns(self, settings: Settings) -> bool {
        self.settled && !settings.freeze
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
        let phase = self.phase;
        let same_gate = phase == first || (phase, first) == (Phase::Slope, Phase::Training);
        if !same_gate || matches!(input.command, Command::Retrain | Command::Restart) {
            *self = Self { phase: first, timer };
            return Phase::Starting;
        }
        match phase {
            Phase::Training if self.timer == 0 || input.command == Command::EndTraining => {
                *self = Self { phase: Phase::Slope, timer: 0 };
            }
            Phase::Slope if steep => self.timer = params.hangover + params.taps,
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
        let run = |(index, channel): (usize, &mut Channel<L>)| -> Vec<(L::Value, u8)> {
            let step = |frame: usize| {
                let command = std::mem::replace(&mut channel.command, Command::None);
                let (settings, warming) =
                    (channel.settings, first + (frame as u64) < params.warm_up() as u64);
                let input = Input {
                    sample: [0, 1].map(|ago| at(frame, params.delay() + ago, index).0),
                    reference: [0, 1, 2].map(|ago| at(frame, ago, settings.reference).0),
                    settings,
                    command: if warming { Command::Restart } else { command },
                    frame: first + frame as u64,
                };
                let (value, added) = channel.lane.step(params, &input);
                (value, added | at(frame, params.delay(), index).1)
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
