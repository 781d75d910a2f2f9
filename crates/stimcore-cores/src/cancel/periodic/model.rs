//! The algorithm run in software, in either arithmetic.

use super::algorithm::{self, variables::*};
use super::language::{Binary, Machine, NO, Pass, Reader, Slot, Term, Unary, Variable, YES};

/// What the passes need to know.
#[derive(Clone, Debug)]
pub struct Setup {
    /// For each harmonic from the first up, whether it is left out.
    pub omitted: Vec<bool>,
    /// The harmonics with which the rate is pulled in.
    pub coarse: usize,
}

impl Setup {
    /// The power of two that keeps the waveform's slope as small as the waveform.
    pub fn slope_harmonic(&self) -> usize {
        self.omitted.len().next_power_of_two()
    }
}

/// The numbers of the golden model or of the fixed-point one.
pub trait Arithmetic: Copy + Default + PartialOrd {
    fn from_real(value: f64) -> Self;
    fn real(self) -> f64;
    /// What goes out for a value in codes.
    fn code(value: f64) -> f64;
    fn unary(self, operation: Unary) -> Self;
    fn binary(self, operation: Binary, other: Self) -> Self;
    /// The cosine and sine of `harmonic` times this phase.
    fn basis(self, harmonic: usize) -> [Self; 2];
    fn value(waveform: &[[Self; 2]], basis: &[[Self; 2]]) -> Self;
    fn slope(waveform: &[[Self; 2]], basis: &[[Self; 2]], slope_harmonic: usize) -> Self;
    fn learn(self, waveform: &mut [[Self; 2]], basis: &[[Self; 2]]);
}

#[derive(Clone, Debug)]
struct Channel<W> {
    variables: [W; CHANNEL_SLOTS],
    waveform: Vec<[W; 2]>,
}

/// The state of all channels.
#[derive(Clone, Debug)]
pub struct Model<W> {
    setup: Setup,
    channels: Vec<Channel<W>>,
    common: Common<W>,
}

#[derive(Clone, Debug)]
struct Common<W> {
    shared: [W; SHARED_SLOTS],
    ports: [W; PORTS],
    basis: Vec<[W; 2]>,
    /// The phase and the harmonics of a basis that is worked out only if it is used.
    basis_phase: Option<(W, usize)>,
}

impl<W: Arithmetic> Model<W> {
    pub fn new(channels: usize, setup: Setup) -> Self {
        let zero = W::default();
        let waveform = vec![[zero; 2]; setup.omitted.len()];
        let (shared, ports) = ([zero; SHARED_SLOTS], [zero; PORTS]);
        let common = Common { shared, ports, basis: waveform.clone(), basis_phase: None };
        let channel = Channel { variables: [zero; CHANNEL_SLOTS], waveform };
        Self { setup, channels: vec![channel; channels], common }
    }

    /// It holds from the next frame. The number of harmonics must not change.
    pub fn set_up(&mut self, setup: Setup) {
        self.common.basis(&self.setup);
        self.setup = setup;
    }

    /// Gives a port its value.
    #[inline(always)]
    pub fn drive(&mut self, port: Variable, value: f64) {
        if let Slot::Port(index) = port.0 {
            self.common.ports[usize::from(index)] = W::from_real(value);
        }
    }

    #[inline(always)]
    pub fn drive_condition(&mut self, port: Variable, holds: bool) {
        self.drive(port, if holds { YES } else { NO });
    }

    /// A variable, as `channel` sees it.
    #[inline(always)]
    pub fn get(&self, channel: usize, variable: Variable) -> f64 {
        read(&self.channels[channel], &self.common, variable.0).real()
    }

    /// Runs the algorithm on the sample that the ports describe.
    pub fn step(&mut self, channel: usize) {
        let Self { setup, channels, common } = self;
        algorithm::sample(&mut Running { setup, channel: &mut channels[channel], common });
    }
}

#[inline(always)]
fn read<W: Copy>(channel: &Channel<W>, common: &Common<W>, slot: Slot) -> W {
    match slot {
        Slot::Channel(index) => channel.variables[index as usize],
        Slot::Shared(index) => common.shared[index as usize],
        Slot::Port(index) => common.ports[index as usize],
    }
}

struct Running<'a, W> {
    setup: &'a Setup,
    channel: &'a mut Channel<W>,
    common: &'a mut Common<W>,
}

impl<W: Arithmetic> Reader for Running<'_, W> {
    type Value = W;

    #[inline(always)]
    fn constant(&self, value: f64) -> W {
        W::from_real(value)
    }

    #[inline(always)]
    fn read(&self, slot: Slot) -> W {
        read(self.channel, self.common, slot)
    }

    #[inline(always)]
    fn unary(&self, operation: Unary, operand: W) -> W {
        operand.unary(operation)
    }

    #[inline(always)]
    fn binary(&self, operation: Binary, left: W, right: W) -> W {
        left.binary(operation, right)
    }
}

impl<W: Arithmetic> Machine for Running<'_, W> {
    #[inline(always)]
    fn set(&mut self, variable: Variable, value: impl Term) {
        let value = value.value(self);
        match variable.0 {
            Slot::Channel(index) => self.channel.variables[index as usize] = value,
            Slot::Shared(index) => self.common.shared[index as usize] = value,
            Slot::Port(index) => self.common.ports[index as usize] = value,
        }
    }

    #[inline(always)]
    fn pass(&mut self, pass: Pass, operand: impl Term) {
        let operand = operand.value(self);
        let sum = match pass {
            Pass::Basis => {
                let coarse = read(self.channel, self.common, COARSE.0) < W::default();
                let harmonics = if coarse { self.setup.coarse } else { usize::MAX };
                return self.common.basis_phase = Some((operand, harmonics));
            }
            Pass::Clear => return self.channel.waveform.fill([W::default(); 2]),
            Pass::Learn => {
                return operand.learn(&mut self.channel.waveform, self.common.basis(self.setup));
            }
            Pass::Value => W::value(&self.channel.waveform, self.common.basis(self.setup)),
            Pass::Slope => W::slope(
                &self.channel.waveform,
                self.common.basis(self.setup),
                self.setup.slope_harmonic(),
            ),
        };
        if let Slot::Port(index) = SUM.0 {
            self.common.ports[index as usize] = sum;
        }
    }

    #[inline(always)]
    fn either(
        &mut self,
        condition: impl Term,
        then: impl FnOnce(&mut Self),
        otherwise: impl FnOnce(&mut Self),
    ) {
        if condition.value(self) < W::default() { then(self) } else { otherwise(self) }
    }
}

impl<W: Arithmetic> Common<W> {
    fn basis(&mut self, setup: &Setup) -> &[[W; 2]] {
        if let Some((phase, harmonics)) = self.basis_phase.take() {
            for (index, (pair, &omitted)) in self.basis.iter_mut().zip(&setup.omitted).enumerate() {
                *pair = if omitted || index >= harmonics {
                    [W::default(); 2]
                } else {
                    phase.basis(index + 1)
                };
            }
        }
        &self.basis
    }
}
