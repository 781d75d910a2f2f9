//! The circuit: a small processor for the decisions, and a pipeline for the harmonics.
//!
//! This file joins them to the streams, the trigger and the registers.

mod harmonics;
mod processor;
mod program;
pub mod timing;

use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Fields, RegisterPins};

use self::processor::{Processor, Surroundings};
use self::program::Opcode;
use super::Params;
use super::algorithm::variables::*;
use super::fixed::{self, FRACTION};
use super::language::{FULL_SCALE, Pass, Variable, YES};
use super::model::Arithmetic;
use super::params::{MAX_BLOCK, MIN_BLOCK, NOISE_FRAMES, TRIGGER_PHASE};
use super::registers::{self, RATE_FRACTION, SCALED, SWITCHES};
use super::stream::MISSING_FLAGS;
use crate::flags::{self, CLIPPED, TRAINING, flag_if};
use crate::triggered::control::offer;

/// The bits of a word that a sample's range takes.
const SAMPLE_BITS: u32 = FRACTION + (FULL_SCALE as u32).ilog2() + 1;

type Ports = Vec<(Variable, Signal)>;

pub fn describe(m: &Builder, params: &Params) {
    m.doc("Locks to periodic stimulation, learns its artifact on each channel, and subtracts it.");
    let input = m.stream_input("s_axis", flags::sample_layout(params.sample(), params.channels));
    let beat = m.enabled(input.moves(), || m.delay_all("beat", input.payload));
    let is_idle = m.wire("is_idle", BIT);
    let (port, host_is_waiting) = serve_between_samples(m, params, is_idle);
    let settings = Settings::new(&port);
    let restart = port.command("command").get("restart");

    let (sum, pass_is_over) = (m.wire("pass_sum", fixed::SUM), m.wire("pass_is_over", BIT));
    let mut ports = vec![(SUM, sum), (INPUT, beat.data << (SAMPLE_BITS - params.sample_bits))];
    ports.extend(settings.ports(params, beat));
    ports.extend(frame_ports(m, params, &input, &settings, [beat.id, restart]));
    let around =
        Surroundings { channel: beat.id, ports, sample_arrives: input.moves(), pass_is_over };
    let processor = m.scope("processor", || Processor::new(m, params, around));
    let (value, takes) = (processor.accumulator, processor.does(Opcode::Take));
    let shown =
        |name, variable, value| m.enabled(processor.stores(variable), || m.delay(name, value));
    let condition = |name, variable| shown(name, variable, value.is_negative());

    let (is_omitted, is_coarse) = (m.wire("is_omitted", BIT), condition("is_coarse", COARSE));
    let starts = processor.does(Opcode::Start) & pass_is_over;
    let pass = processor.number.wrap(Pass::shape());
    let inputs = harmonics::Inputs { starts, pass, operand: value, channel: beat.id, is_omitted };
    let passes = m.block("harmonics", inputs, |m, inputs| harmonics::harmonics(m, params, inputs));
    sum.set(passes.sum);
    pass_is_over.set(passes.is_over);
    let is_coarse = m.enabled(starts, || m.delay("pass_is_coarse", is_coarse));
    let is_fine = passes.harmonic.ge(settings.get("pull_in", "harmonics"));
    is_omitted.set(bit_of(&settings.omit, passes.harmonic) | (is_coarse & is_fine));

    let half_codes = shown("half_codes", OUTPUT, value >> (SAMPLE_BITS - params.sample_bits - 1));
    let exact = m.named("exact", half_codes.round(1));
    let user = beat.user
        | flag_if(flags::HELD, condition("is_held", HELD))
        | flag_if(TRAINING, condition("is_unsure", UNSURE))
        | flag_if(CLIPPED, !exact.fits(params.sample()));
    let result = Sample { data: exact.saturate(params.sample()), user, ..beat };
    let out = offer(m, "m_axis", result, processor.does(Opcode::Give));
    is_idle.set(takes & pass_is_over);
    input.ready.set(takes & !out.valid & !host_is_waiting);

    let (locked, acquiring) =
        (condition("is_locked", LOCKED), condition("is_acquiring", ACQUIRING));
    m.output("locked", locked).doc("The tracked channel follows the stimulation.");
    port.status("status", &[("locked", locked), ("acquiring", acquiring)]);
    let rate = (value >> (fixed::PHASE.width - RATE_FRACTION)).wrap(unsigned(32));
    port.status("measured_rate", &[("periods", shown("measured_rate", RATE, rate))]);
    port.finish();
}

/// The register port, which answers only between samples, and whether a request waits for that.
fn serve_between_samples<'m>(
    m: &'m Builder,
    params: &Params,
    is_idle: Signal,
) -> (RegisterPort<'m>, Signal) {
    let map = registers::map(params);
    let pins = m.register_pins(map.address_width);
    let is_waiting = m.delay("host_is_waiting", pins.valid & !pins.ready);
    let serves_host = m.named("serves_host", pins.valid & is_waiting & is_idle);
    (m.serve_registers(&map, RegisterPins { valid: serves_host, ..pins }), is_waiting)
}

struct Settings<'m> {
    single: Vec<(&'static str, Fields<'m>)>,
    skip: Vec<Fields<'m>>,
    omit: Vec<Fields<'m>>,
}

impl<'m> Settings<'m> {
    fn new(port: &RegisterPort<'m>) -> Self {
        let names = ["control", "rate", "pull_in", "learning", "guard"];
        let single = names.map(|name| (name, port.setting(name))).into();
        Self { single, skip: port.settings("skip"), omit: port.settings("omit") }
    }

    fn get(&self, register: &str, field: &str) -> Signal {
        let found = self.single.iter().find(|(name, _)| *name == register);
        found.expect("the circuit knows its registers").1.get(field)
    }

    /// The ports that follow from the settings and the sample alone.
    fn ports(&self, params: &Params, beat: Sample) -> Ports {
        let word = |value: f64| Signal::from(i64::from_real(value));
        let scaled = SCALED.map(|(port, register, field, factor)| {
            (port, self.get(register, field) << i64::from_real(factor).ilog2())
        });
        let switches = SWITCHES.map(|(port, field)| (port, self.get("control", field)));
        let conditions = [
            (MISSING, (beat.user & MISSING_FLAGS).any()),
            (TRACKED, beat.id.eq(self.get("learning", "channel"))),
            (SKIPPED, bit_of(&self.skip, beat.id) | self.get("control", "bypass")),
            (STAGED, self.get("pull_in", "harmonics").lt(params.harmonics)),
        ];
        let [guarded, unguarded] = registers::least_limits(params).map(word);
        let others = [
            (LEAST_STEP, word(1.0) >> self.get("learning", "memory_log2")),
            (LEAST_LIMIT, mux(self.get("guard", "factor").any(), guarded, unguarded)),
            (RADIAN, word(registers::radian(params))),
        ];
        let conditions = switches.into_iter().chain(conditions).map(as_word);
        scaled.into_iter().chain(conditions).chain(others).collect()
    }
}

fn as_word((port, holds): (Variable, Signal)) -> (Variable, Signal) {
    (port, Signal::from(i64::from_real(YES)).only_if(holds))
}

/// One bit of an array of registers.
fn bit_of(words: &[Fields], index: Signal) -> Signal {
    let words = words.iter().map(|word| word.get("bits"));
    pick(index, words.flat_map(|word| (0..word.width()).map(move |bit| word.bit(bit))))
}

/// The ports that tell where the sample is in its frame and its block.
fn frame_ports(
    m: &Builder,
    params: &Params,
    input: &Stream,
    settings: &Settings,
    [channel, restart]: [Signal; 2],
) -> Ports {
    let is_between_frames = m.reg("is_between_frames", BIT, 1);
    let starts_frame = m.enabled(input.moves(), || {
        is_between_frames.set(input.payload.last);
        m.delay("starts_frame", is_between_frames)
    });
    let frame_arrives = m.named("frame_arrives", input.moves() & is_between_frames);
    let restarts = m.reg("restarts", BIT, 1);
    restarts.set(restart | (restarts & !frame_arrives));
    let left = m.reg("frames_left", holding(MAX_BLOCK as i64), 0);
    let is_resetting = m.enabled(frame_arrives, || {
        left.set_wrapped(mux(restarts | left.eq(0), settings.get("learning", "block"), left) - 1);
        m.delay("is_resetting", restarts)
    });
    let gauges_noise = left.wrap(indexing(NOISE_FRAMES)).eq(channel.wrap(indexing(NOISE_FRAMES)));
    let ends_block = left.eq(channel.wrap(indexing(MIN_BLOCK)));
    let conditions = [
        (STARTS_FRAME, starts_frame),
        (RESETTING, is_resetting),
        (ENDS_BLOCK, ends_block),
        (GAUGES_NOISE, gauges_noise),
    ];
    let mut ports: Ports = conditions.map(as_word).into();
    if params.triggered {
        let (pulsed, phase) = trigger(m, frame_arrives);
        ports.extend(
            [(TRIGGERED, settings.get("control", "triggered")), (PULSED, pulsed)].map(as_word),
        );
        ports.push((PULSE_AGE, !phase << (FRACTION - TRIGGER_PHASE.width)));
    }
    ports
}

/// Whether a pulse came before this frame, and its phase. It waits for the next strobe, and then
/// for the frame that was sampled at it.
fn trigger(m: &Builder, frame_arrives: Signal) -> (Signal, Signal) {
    let strobe = m.input("sample_strobe", BIT).doc(
        "The converters sample. Their frame must start in a later cycle, by the next strobe. \
         Tie it high if frames arrive without delay.",
    );
    let fires = m.input("trigger", BIT).doc("A period of the stimulation starts.");
    let phase = m.input("trigger_phase", TRIGGER_PHASE);
    phase.doc("With trigger: the time since the last sample, as a fraction of the period.");
    let (is_waiting, is_armed) = (m.reg("is_waiting", BIT, 0), m.reg("is_armed", BIT, 0));
    let waiting = m.enabled(fires, || m.delay("waiting_phase", phase));
    let armed = m.enabled(strobe & is_waiting, || m.delay("armed_phase", waiting));
    is_waiting.set(fires | (is_waiting & !strobe));
    is_armed.set((strobe & is_waiting) | (is_armed & !frame_arrives));
    m.enabled(frame_arrives, || (m.delay("has_pulsed", is_armed), m.delay("pulse_phase", armed)))
}
