//! From the trigger pins to the place of a sample in the table.

use stimcore_hdl::prelude::*;

use crate::template::Params;
use crate::template::params::POSITION;
use crate::triggered::control::{address, index_bits};

/// The pins of the trigger, as they were for the pulse under way.
struct Pulse {
    phase: Signal,
    amplitude: Signal,
    table: Signal,
    negative: Option<Signal>,
}

/// An entry next to the sample's own. Where there is none, the address is the sample's own.
#[derive(Clone, Copy)]
pub struct Beside {
    pub exists: Signal,
    pub address: Signal,
}

/// It describes the sample last taken.
pub struct Timer {
    /// The sample being taken now is the first of a pulse.
    pub starts: Signal,
    /// The sample lies under an artifact.
    pub open: Signal,
    pub is_first_tap: Signal,
    pub amplitude: Signal,
    negative: Option<Signal>,
    pub position: Signal,
    pub address: Signal,
    pub earlier: Beside,
    pub later: Beside,
}

impl Timer {
    pub fn new(m: &Builder, params: &Params, input: &Stream) -> Self {
        let between_frames = m.reg("between_frames", BIT, 1);
        m.when(input.moves(), || between_frames.set(input.payload.last));
        let (starts, pulse) = arm(m, params, input.moves() & between_frames);

        // Counting samples gives tap × channels + channel without a multiplier.
        let (total, channels) = (params.window_samples(), params.channels);
        let (open, cursor) = (m.reg("open", BIT, 0), m.reg("cursor", indexing(total), 0));
        m.when(starts, || {
            open.set(1);
            cursor.set(0);
        })
        .else_when(input.moves() & open, || {
            m.when(cursor.eq(total - 1), || open.set(0))
                .otherwise(|| cursor.set_wrapped(cursor + 1));
        });

        let (age, offset_bits) = (!pulse.phase, params.offset_bits());
        let bin = if params.phases > 1 { age >> offset_bits } else { constant(0, BIT) };
        let table = (pulse.table, params.tables.ilog2());
        let locate =
            |row, bin| address(&[(row, index_bits(total)), table, (bin, params.phases.ilog2())]);
        let entry = m.named("entry", locate(cursor, bin));
        let beside = |edge: usize, has_row: Signal, row: Signal, other_bin: Signal| {
            let exists = bin.ne(edge) | has_row;
            let row = mux(bin.eq(edge), row, cursor);
            Beside { exists, address: mux(exists, locate(row, other_bin), entry) }
        };
        let is_first_tap = m.named("is_first_tap", cursor.lt(channels));
        Self {
            starts,
            open,
            is_first_tap,
            amplitude: pulse.amplitude,
            negative: pulse.negative,
            position: (age << (POSITION.width - offset_bits)).wrap(POSITION),
            address: entry,
            earlier: beside(0, !is_first_tap, cursor - channels, bin - 1),
            later: beside(
                params.phases - 1,
                cursor.lt(total - channels),
                cursor + channels,
                bin + 1,
            ),
        }
    }

    /// `value`, negated under a negative pulse.
    pub fn with_sign(&self, value: Signal) -> Signal {
        self.negative.map_or(value, |negative| mux(negative, -value, value))
    }
}

/// A trigger waits for the next strobe, and then for the frame sampled at it.
fn arm(m: &Builder, params: &Params, frame_starts: Signal) -> (Signal, Pulse) {
    let strobe = m.input("sample_strobe", BIT).doc(
        "The converters sample. Their frame must start in a later cycle, by the next strobe. \
         Tie it high if frames arrive without delay.",
    );
    let trigger = m.input("trigger", BIT).doc("A pulse starts. Its first tap is the next strobe.");
    let pin = |name: &str, bits: u32, doc: &str| {
        (bits > 0).then(|| m.input(&format!("trigger_{name}"), unsigned(bits)).doc(doc))
    };
    let doc = "With trigger: the time since the last sample, as a fraction of the period.";
    let phase = pin("phase", params.phase_bits, doc);
    let doc = "With trigger: the commanded current. A trigger with 0 is ignored.";
    let amplitude = pin("amplitude", params.amplitude_bits, doc);
    let doc = "With trigger: the table of this pulse's stimulator or shape.";
    let table = pin("table", params.tables.ilog2(), doc);
    let doc = "With trigger: the pulse has the opposite polarity.";
    let negative = pin("negative", params.signed_amplitude.into(), doc);

    let fires = m.named("fires", amplitude.map_or(trigger, |amplitude| trigger & amplitude.any()));
    let (is_waiting, is_armed) = (m.reg("is_waiting", BIT, 0), m.reg("is_armed", BIT, 0));
    is_waiting.set(fires | (is_waiting & !strobe));
    is_armed.set((strobe & is_waiting) | (is_armed & !frame_starts));
    let starts = m.named("pulse_starts", is_armed & frame_starts);
    let stages = [("waiting", fires), ("armed", strobe & is_waiting), ("pulse", starts)];
    let follow = |name: &str, pin: Option<Signal>| {
        let stage =
            |value, (stage, takes)| m.enabled(takes, || m.delay(&format!("{stage}_{name}"), value));
        pin.map(|pin| stages.into_iter().fold(pin, stage))
    };
    let pulse = Pulse {
        phase: follow("phase", phase).unwrap_or(constant(0, BIT)),
        amplitude: follow("amplitude", amplitude).unwrap_or(constant(1, BIT)),
        table: follow("table", table).unwrap_or(constant(0, BIT)),
        negative: follow("negative", negative),
    };
    (starts, pulse)
}
