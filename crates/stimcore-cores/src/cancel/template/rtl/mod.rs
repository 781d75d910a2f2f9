//! The circuit. One sample is in it at a time.

mod steps;
mod table;
mod tails;
mod timer;

use stimcore_hdl::prelude::*;

use self::steps::{Fraction, Steps, Timed};
use self::table::Table;
use self::tails::Tails;
use self::timer::Timer;
use super::params::{DECAY, FRACTION_BITS, GAIN_BITS};
use super::{Params, Update, registers};
use crate::flags::{self, CLIPPED, HELD, flag_if};
use crate::triggered::control::{Sweep, offer, one_for_one};

bundle! {
    /// The registers as they were when the sample was taken.
    struct Settings { bypass, freeze, pulses, usable, learn_limit, clearing }
}

bundle! {
    /// A channel's last output without a flag, and what that was when the pulse began.
    struct Baseline { last, has_last, before_pulse, has_before_pulse }
}

/// The circuit, and the cycles that it takes for a sample under an artifact.
pub(super) fn build(params: &Params) -> (Result<Module, BuildError>, usize) {
    let mut last_step = 0;
    let module = Module::build("template", |m| last_step = describe(m, params));
    // One cycle to take the sample, steps from 0, and one to give it.
    (module, last_step + 3)
}

fn describe(m: &Builder, params: &Params) -> usize {
    m.doc("Learns the artifact that follows a trigger, and subtracts it.");
    let layout = flags::sample_layout(params.sample(), params.channels);
    let input = m.stream_input("s_axis", layout);
    let beat = m.enabled(input.moves(), || m.delay_all("beat", input.payload));
    let timer = Timer::new(m, params, &input);
    let (busy, done) = (m.reg("busy", BIT, 0), m.wire("done", BIT));
    busy.set(input.moves() | (busy & !done));
    let (settings, decay, sweep) = serve_registers(m, params, input.moves(), !busy);

    let inverse = params.scales().then(|| {
        let operands = [1.into(), timer.amplitude];
        Fraction::new(m, "inverse", timer.starts, operands, params.inverse_bits())
    });
    let is_new = m.reg("is_new", BIT, 0);
    let begins =
        m.named("begins", inverse.as_ref().map_or(is_new, |inverse| is_new & !inverse.busy));
    is_new.set(input.moves() | (is_new & !begins));
    let covered = m.named("covered", timer.open & !settings.bypass);
    let uses_table = m.named("uses_table", covered & !settings.clearing & !beat.user.any());

    // Tails go on decaying under flagged samples.
    let works =
        if decay.is_some() { m.named("works", covered & !settings.clearing) } else { uses_table };

    let narrow = if params.scales() { params.sample_bits + 1 } else { 0 }.max(GAIN_BITS + 2);
    let narrow = narrow.max(if decay.is_some() { DECAY.width + 1 } else { 0 });
    let mut steps = Steps::new(m, begins & works, params.value().wider(1), signed(narrow));
    let commit = m.wire("commit", BIT);
    let table = Table::new(&mut steps, params, &timer, sweep, commit);
    let result = m.wires("result", layout);
    let (baseline, wake) = baselines(m, params, &input, &timer, result, done);
    let tails = decay.map(|decay| Tails::new(&mut steps, params, &input, &timer, decay));
    let alone =
        tails.as_ref().map_or(Timed::new(beat.data, 0), |tails| tails.taken_from(beat.data));

    let rise = Timed::new(alone.value - baseline.before_pulse, alone.from);
    let observed = observe(&mut steps, params, &timer, rise, inverse);
    let artifact = predict(&mut steps, params, &table, &timer);
    let most_pulses = match params.update {
        Update::Mean => params.pulses.into(),
        Update::Kalman => m.named("most_pulses", settings.pulses | !settings.pulses.any()),
    };
    let last_step = table.learn(&mut steps, observed, most_pulses).max(artifact.from);
    let learns = !settings.freeze & timer.amplitude.le(settings.learn_limit);
    let is_measured = m.named("is_measured", uses_table & baseline.has_before_pulse);
    commit.set(steps.at(last_step) & learns & is_measured);
    done.set(steps.at(last_step) | (begins & !works));

    let count = table.count.own.value;
    let trusted = count.any() & (count.ge(settings.usable) | count.ge(most_pulses));
    if let Some(tails) = tails {
        let newest = mux(is_measured & !trusted, rise.value, artifact.value);
        tails.store(m, newest, works, (beat.id, done), wake);
    }
    let cleaned = m.named("cleaned", alone.value - artifact.value);
    result.set(beat);
    m.when(uses_table & trusted, || {
        result.data.set_saturated(cleaned);
        result.user.set(flag_if(CLIPPED, !cleaned.fits(params.sample())));
    })
    .else_when(covered, || {
        result.data.set(baseline.last);
        result.user.set(beat.user | HELD);
    });
    let out = offer(m, "m_axis", result, done);
    one_for_one(m, [input.moves(), done], busy, &out);
    steps.assert_one_token(is_new, busy);
    input.ready.set(!busy & !out.valid & !wake.busy);
    last_step
}

/// The settings, and the decay if tails are followed.
fn serve_registers(
    m: &Builder,
    params: &Params,
    takes: Signal,
    idle: Signal,
) -> (Settings, Option<Signal>, Sweep) {
    let port = m.register_port(&registers::map(params));
    let (control, learning) = (port.setting("control"), port.setting("learning"));
    let sweep = Sweep::on_command(m, &port, params.entries(), idle);
    let now = Settings {
        bypass: control.get("bypass"),
        freeze: control.get("freeze"),
        pulses: learning.get("pulses"),
        usable: learning.get("usable"),
        learn_limit: port.setting("learn_limit").get("amplitude"),
        clearing: sweep.busy | sweep.start,
    };
    let decay = params.follows_tails().then(|| port.setting("tail").get("decay"));
    port.finish();
    let decay = decay.map(|decay| m.enabled(takes, || m.delay("taken_decay", decay)));
    (m.enabled(takes, || m.delay_all("taken", now)), decay, sweep)
}

/// The baseline of the sample's channel, and the sweep that clears their RAM.
fn baselines(
    m: &Builder,
    params: &Params,
    input: &Stream,
    timer: &Timer,
    result: Sample,
    done: Signal,
) -> (Baseline, Sweep) {
    let (level, depth) = (params.sample(), 1 << input.payload.id.width());
    let layout =
        Baseline { last: level, has_last: BIT, before_pulse: level, has_before_pulse: BIT };
    let ram = m.ram("baselines", packed_shape(layout), depth);
    let stored = unpack(m.enabled(input.moves(), || ram.read(input.payload.id)), layout);
    let latches = timer.open & timer.is_first_tap;
    let before_pulse = mux(latches, stored.last, stored.before_pulse);
    let has_before_pulse = mux(latches, stored.has_last, stored.has_before_pulse);
    let baseline = m.name_all("baseline", Baseline { before_pulse, has_before_pulse, ..stored });

    let measured = !result.user.any();
    let last = mux(measured, result.data, baseline.last);
    let next = Baseline { last, has_last: baseline.has_last | measured, ..baseline };
    let wake = Sweep::after_reset(m, "wake", depth);
    m.when(wake.busy, || ram.write(wake.address, 0))
        .else_when(done, || ram.write(result.id, pack(next)));
    (baseline, wake)
}

/// This pulse's artifact per step of amplitude.
fn observe(
    steps: &mut Steps,
    params: &Params,
    timer: &Timer,
    rise: Timed,
    inverse: Option<Fraction>,
) -> Timed {
    let rise = steps.keep("rise", rise.from, timer.with_sign(rise.value).saturate(params.rise()));
    let Some(inverse) = inverse else { return Timed::new(rise.value << FRACTION_BITS, rise.from) };
    steps.multiply("observed", Timed::new(inverse.quotient, 0), rise, |product| {
        product.round(params.sample_bits - FRACTION_BITS).wrap(params.value())
    })
}

/// The artifact to subtract, in codes.
fn predict(steps: &mut Steps, params: &Params, table: &Table, timer: &Timer) -> Timed {
    let unit = table.predict(steps);
    if !params.scales() {
        return Timed::new(timer.with_sign(unit.value.round(FRACTION_BITS)), unit.from);
    }
    let whole = params.value().wider(params.amplitude_bits);
    let size = steps.multiply("artifact", unit, Timed::new(timer.amplitude, 0), |product| {
        product.wrap(whole).round(params.value_fraction())
    });
    Timed::new(timer.with_sign(size.value), size.from)
}
