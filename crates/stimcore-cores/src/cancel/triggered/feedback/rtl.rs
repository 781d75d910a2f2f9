//! The engine as a circuit: its ports, its sequence and its table.

use stimcore_hdl::prelude::*;

use super::Layout;
use crate::flags::{self, CLIPPED, TRAINING, flag_if};
use crate::triggered::control::{Sweep, address, index_bits, offer, one_for_one};

enumeration! {
    /// Idle between frames; then, for each channel, the others in order.
    pub enum State { Idle, Play, Gather, Drive, Convert, Learn, Finish }
}

/// An entry that a frame may use. A part that is left out is the lane's own number.
#[derive(Clone, Copy)]
pub struct Lane {
    pub active: Signal,
    pub bank: Option<Signal>,
    pub tap: Option<Signal>,
}

/// What a core keeps in an entry above its value, as a cleared and as a loaded entry have it.
#[derive(Clone, Copy)]
pub struct Extra {
    pub bits: u32,
    pub cleared: i64,
    pub loaded: i64,
}

impl Extra {
    pub const NONE: Self = Self { bits: 0, cleared: 0, loaded: 0 };
}

/// A core calls [`address`](Self::address), [`drive`](Self::drive), [`learn`](Self::learn) and
/// [`put`](Self::put) once each.
pub struct Datapath<'m> {
    m: &'m Builder,
    layout: Layout,
    pub state: Fsm<'m, State>,
    /// A frame starts in the next cycle. Registers that describe it load now.
    pub start: Signal,
    /// With `start`: that frame may update the table.
    pub will_learn: Signal,
    /// The table is about to be cleared.
    pub clear: Signal,
    pub channel: Signal,
    /// In `Drive`: the sum of the lanes' values.
    pub sum: Signal,
    /// From `Learn` on: the ADC's code, whether it clipped, whether any lane was in use for it,
    /// and whether it was at low gain.
    pub code: Signal,
    pub clipped: Signal,
    pub covered: Signal,
    pub training: Signal,
    /// The entry being updated: its value in the low bits, and the core's extra bits above.
    pub word: Signal,
    input: Stream,
    flags: Signal,
    counters: Counters,
    table: Ram,
    /// The frame is bypassed or began while clearing; the table has been under clearing in it;
    /// it may update the table.
    off: Signal,
    wiped: Signal,
    learns: Signal,
    low_gain: Signal,
    dac_offered: Signal,
}

#[derive(Clone, Copy)]
struct Counters {
    lane: Signal,
    dac: Signal,
    /// The channel is the first of its DAC.
    leads: Signal,
}

impl<'m> Datapath<'m> {
    pub fn new(m: &'m Builder, layout: &Layout, port: &RegisterPort, extra: Extra) -> Self {
        let input = m.stream_input("s_axis", flags::sample_layout(layout.adc(), layout.channels));
        let strobe = m
            .input("sample_strobe", BIT)
            .doc("Starts a frame: a DAC code, then a sample, for each channel.");
        let state = m.fsm("state", State::Idle);
        let start = m.named("start", strobe & state.is(State::Idle));
        let (channel, counters) = sequence(m, layout, state, start, input.moves());
        let Sample { data, id, last, user } = input.payload;
        let out_of_turn =
            input.moves() & (id.ne(channel) | last.ne(channel.eq(layout.channels - 1)));
        port.sticky("events", &[("overrun", strobe & !start), ("misordered", out_of_turn)]);

        let free = m.named("table_is_free", state.is_any(&[State::Idle, State::Convert]));
        let sweep = Sweep::on_command(m, port, layout.words(), free);
        let table = table(m, layout, port, extra, sweep, free);
        let control = port.setting("control");
        let off = control.get("bypass") | sweep.busy;
        let will_learn = m.named("will_learn", !off & !control.get("freeze"));
        let wiped = m.reg("wiped", BIT, 0);
        wiped.set(sweep.start | mux(start, sweep.busy, wiped));

        let code = m.enabled(input.moves(), || m.delay("adc_code", data));
        let flags = m.enabled(input.moves(), || m.delay("adc_flags", user));
        let at_rail = code.eq(layout.adc().min()) | code.eq(layout.adc().max());
        Self {
            m,
            layout: *layout,
            state,
            start,
            will_learn,
            clear: sweep.start,
            channel,
            sum: m.reg("sum", layout.sum(), 0),
            code,
            clipped: m.named("clipped", at_rail | (flags & CLIPPED).any()),
            covered: m.wire("covered", BIT),
            training: m.wire("training", BIT),
            word: table.data,
            input,
            flags,
            counters,
            table,
            off: m.enabled(start, || m.delay("off", off)),
            wiped,
            learns: m.enabled(start, || m.delay("learns", will_learn)),
            low_gain: m.wire("low_gain", BIT),
            dac_offered: m.wire("dac_offered", BIT),
        }
    }

    /// With `start`: the bits of `pins` that have been high since the last frame began.
    pub fn gather(&self, pins: Signal) -> Signal {
        let fired = self.m.reg("fired", pins.shape(), 0);
        fired.set(pins | fired.only_if(!self.start));
        fired
    }

    /// Whether a pulse is under way in this frame, and its tap. `fired` restarts it.
    pub fn timer(&self, fired: Signal) -> (Signal, Signal) {
        let (m, taps) = (self.m, self.layout.taps);
        let (active, tap) = (m.reg("active", BIT, 0), m.reg("tap", indexing(taps), 0));
        m.when(self.start & (fired | active), || {
            active.set(fired | tap.ne(taps - 1));
            tap.set_wrapped((tap + 1).only_if(!fired));
        });
        (active, tap)
    }

    /// A setting as it was when the frame began.
    pub fn for_frame(&self, name: &str, value: Signal) -> Signal {
        self.m.enabled(self.start, || self.m.delay(name, value))
    }

    /// A value of each frame, as it was in the frame that the ADC now answers.
    pub fn answered(&self, name: &str, value: Signal) -> Signal {
        let delay = self.layout.loop_delay;
        self.m.enabled(self.start, || self.m.pipeline(name, value, delay))[delay]
    }

    /// The value of the entry being updated.
    pub fn value(&self) -> Signal {
        self.word.wrap(self.layout.value())
    }

    /// Reads these lanes, which hold for a whole frame. Returns what [`learn`](Self::learn) needs.
    pub fn address(&self, lanes: &[Lane], low_gain: Signal) -> Pending {
        let (m, Counters { lane, dac, leads }) = (self.m, self.counters);
        let now: Vec<Lane> =
            lanes.iter().map(|&lane| Lane { active: lane.active & !self.off, ..lane }).collect();
        let answered = |(index, lane): (usize, &Lane)| {
            let delay = |part, value| self.answered(&format!("lane{index}_{part}"), value);
            Lane {
                active: delay("active", lane.active),
                bank: lane.bank.map(|bank| delay("bank", bank)),
                tap: lane.tap.map(|tap| delay("tap", tap)),
            }
        };
        let past: Vec<Lane> = now.iter().enumerate().map(answered).collect();
        self.low_gain.set(low_gain & !self.off);
        self.training.set(self.answered("low_gain", self.low_gain));
        self.covered.set(cat(past.iter().map(|lane| lane.active)).any());

        let (plays, learns) = (self.state.is(State::Play), self.state.is(State::Learn));
        let choose = |part: fn(&Lane) -> Option<Signal>| {
            let of = |lanes: &[Lane]| pick(lane, lanes.iter().filter_map(part));
            if part(&lanes[0]).is_some() { mux(learns, of(&past), of(&now)) } else { lane }
        };
        let active = m.named("lane_is_active", choose(|lane| Some(lane.active)) & !self.wiped);
        let lane_address =
            word(&self.layout, choose(|lane| lane.bank), choose(|lane| lane.tap), dac);
        let lane_address = m.named("lane_address", lane_address);
        let measured = !(self.flags & !constant(CLIPPED.into(), flags::SHAPE)).any();
        let updates = learns & active & leads & measured & self.learns;
        m.when((plays & active) | updates, || _ = self.table.read(lane_address));
        m.when(m.delay("adds", plays & active), || self.sum.set_wrapped(self.sum + self.value()));
        m.when(self.state.is(State::Convert), || self.sum.set(0));
        Pending { due: m.delay("due", updates), address: m.stage("update_address", lane_address) }
    }

    /// Offers `code`, saturated, to the DAC. Returns what is on `m_axis_dac_tdata`.
    pub fn drive(&self, code: Signal) -> Signal {
        let (shape, dac) = (self.layout.dac(), self.counters.dac);
        let code = self.m.named("wanted_code", code);
        let user = flag_if(CLIPPED, !code.fits(shape)) | flag_if(TRAINING, self.low_gain);
        let last = dac.eq(self.layout.dacs() - 1);
        let beat = Sample { data: code.saturate(shape), id: dac, last, user };
        let stream = offer(self.m, "m_axis_dac", beat, self.state.is(State::Drive));
        self.dac_offered.set(stream.valid);
        let waits = stream.valid.implies(self.state.is(State::Convert));
        self.m.assert("a_code_leaves_before_its_sample_comes", waits);
        stream.payload.data
    }

    /// Replaces [`word`](Self::word) with `next`, one cycle after each lane's read in `Learn`.
    pub fn learn(&self, pending: Pending, next: Signal) {
        self.m.when(pending.due, || self.table.write(pending.address, next.as_unsigned()));
    }

    /// Offers `data`, as it is in `Finish`, on `m_axis`.
    pub fn put(&self, data: Signal) {
        let user = self.flags | flag_if(CLIPPED, self.clipped) | flag_if(TRAINING, self.training);
        let (id, last) = (self.channel, self.channel.eq(self.layout.channels - 1));
        let done = self.state.is(State::Finish);
        let out = offer(self.m, "m_axis", Sample { data, id, last, user }, done);
        let works = self.state.is_any(&[State::Learn, State::Finish]);
        one_for_one(self.m, [self.input.moves(), done], works, &out);
        self.input.ready.set(self.state.is(State::Convert) & !self.dac_offered & !out.valid);
    }
}

/// An entry that has been read to be updated.
pub struct Pending {
    due: Signal,
    address: Signal,
}

impl Pending {
    /// The same, dropped unless `condition` is high.
    pub fn only_if(self, condition: Signal) -> Self {
        Self { due: self.due & condition, ..self }
    }
}

fn word(layout: &Layout, bank: Signal, tap: Signal, dac: Signal) -> Signal {
    let parts = [(bank, layout.banks), (tap, layout.taps), (dac, layout.dacs())];
    address(&parts.map(|(part, count)| (part, index_bits(count))))
}

/// Steps through lanes and channels. Returns the channel, and the other counters.
fn sequence(
    m: &Builder,
    layout: &Layout,
    state: Fsm<State>,
    start: Signal,
    converted: Signal,
) -> (Signal, Counters) {
    let count = |name, count: usize, advance: Signal, restart: Signal| {
        let counter = m.reg(name, indexing(count), 0);
        let ends = counter.eq(count - 1) | restart;
        m.when(advance, || counter.set_wrapped((counter + 1).only_if(!ends)));
        (counter, ends)
    };
    let (finishes, never) = (state.is(State::Finish), constant(0, BIT));
    let (lane, last_lane) =
        count("lane", layout.lanes, state.is_any(&[State::Play, State::Learn]), never);
    let (channel, last_channel) = count("channel", layout.channels, finishes, never);
    let (mut dac, mut leads, mut last_member) = (channel, !never, !never);
    if layout.channels_per_dac > 1 {
        let member;
        (member, last_member) = count("member", layout.channels_per_dac, finishes, last_channel);
        (dac, leads) = (count("dac", layout.dacs(), finishes & last_member, never).0, member.eq(0));
    }
    state.goto_if(start, State::Play);
    state.on(State::Play, || _ = state.goto_if(last_lane, State::Gather));
    state.on(State::Gather, || state.goto(State::Drive));
    state.on(State::Drive, || state.goto(State::Convert));
    state.goto_if(converted, State::Learn);
    state.on(State::Learn, || _ = state.goto_if(last_lane, State::Finish));
    state.on(State::Finish, || {
        state
            .goto_if(last_channel, State::Idle)
            .else_when(last_member, || state.goto(State::Play))
            .otherwise(|| state.goto(State::Convert));
    });
    (channel, Counters { lane, dac, leads })
}

/// The table's RAM, with its clearing and the host's window on it.
fn table(
    m: &Builder,
    layout: &Layout,
    port: &RegisterPort,
    extra: Extra,
    sweep: Sweep,
    free: Signal,
) -> Ram {
    let shape = layout.value();
    let table = m.ram("table", unsigned(shape.width + extra.bits), layout.words());
    let entry =
        |above: i64, value: Signal| address(&[(above.into(), extra.bits), (value, shape.width)]);
    let (pointer, window) = (port.setting("pointer"), port.window("table"));
    let pointed = word(layout, pointer.get("bank"), pointer.get("tap"), pointer.get("dac"));
    let host_has_table = m.named("host_has_table", window.selected & free & !sweep.busy);
    let reads = host_has_table & !window.write;
    m.when(reads, || _ = table.read(pointed));
    m.when(sweep.busy, || table.write(sweep.address, entry(extra.cleared, 0.into())))
        .else_when(host_has_table & window.write, || {
            table.write(pointed, entry(extra.loaded, window.data.get("value")))
        });
    let done = host_has_table & (window.write | m.delay("host_has_read", reads));
    window.respond(done, &[("value", table.data.wrap(shape))]);
    table
}
