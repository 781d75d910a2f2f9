//! The circuit. A sample enters a delay line and the oldest one leaves. If that one is blanked,
//! the line is searched for the next good one, and the channel's level takes a step towards it.

use stimcore_hdl::prelude::*;

use super::mark;
use super::params::{Fill, Params};
use crate::flags::{self, BLANKED, HELD};
use crate::stage::{Divider, Shell};

enumeration! {
    enum State { Idle, Store, Judge, Search, Divide }
}

bundle! {
    struct Entry { value, flags }
}

impl Entry {
    fn is_blanked(self) -> Signal {
        self.flags.bit(BLANKED.ilog2())
    }
}

/// The most cycles that a sample takes.
pub fn cycles(params: &Params) -> usize {
    match params.lookahead {
        0 => 3,
        search => search + params.level().width as usize + 5,
    }
}

pub fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("blanking", |m| {
        m.doc("Replaces blanked samples, for all channels in turn.");
        let shell = Shell::behind(m, params, |input| match params.has_pin {
            true => {
                let doc = "Sensing is off. It blanks the next frame to start. In step with clk.";
                mark(m, input, m.input("sense_off", BIT).doc(doc))
            }
            false => input,
        });
        let bypass = shell.setting("control", "bypass");
        let (channel, fraction) = (shell.sample.id, params.fraction());
        let as_level = |value: Signal| (value << fraction) | (1 << (fraction - 1));
        let levels = m.ram("levels", params.level(), params.format.channels);
        let zero = as_level(constant(0, params.format.sample()));
        let level = m.named("level", mux(shell.first_frame(), zero, levels.data));
        m.when(shell.takes, || _ = levels.read(channel));

        let state = m.fsm("state", State::Idle);
        let emit = |level: Signal| {
            levels.write(channel, level);
            shell.sample.data.set(level >> fraction);
            shell.offer();
            state.goto(State::Idle);
        };
        let judge = |oldest: Entry, searches: Signal| {
            let replaced = oldest.is_blanked() & !bypass;
            shell.sample.user.set(oldest.flags | flags::flag_if(HELD, replaced));
            state.goto_if(replaced & searches, State::Search).otherwise(|| {
                emit(mux(oldest.is_blanked(), level, as_level(oldest.value)));
                m.when(bypass, || shell.sample.data.set(oldest.value));
            });
        };
        if params.lookahead == 0 {
            // There is nothing to search, so both methods hold.
            shell.written("fill", "method");
            let newest = Entry { value: shell.sample.data, flags: shell.sample.user };
            m.when(shell.working, || judge(newest, false.into()));
        } else {
            let linear = shell.setting("fill", "method").eq(Fill::Linear);
            let distance = m.data_reg("distance", holding(params.lookahead as i64 + 1));
            let seen = delay_line(m, params, &shell, state, distance);
            let divider = Divider::new(m, params.level().width, distance);
            m.when(shell.takes, || {
                distance.set(0);
                state.goto(State::Store);
            });
            state.on(State::Store, || state.goto(State::Judge));
            state.on(State::Judge, || judge(seen, linear));
            let looks_on = state.is(State::Search) & seen.is_blanked();
            m.when(state.is_any(&[State::Store, State::Judge]) | looks_on, || {
                distance.set_wrapped(distance + 1)
            });
            m.when(looks_on & distance.eq(params.lookahead + 1), || emit(level));
            m.when(state.is(State::Search) & !seen.is_blanked(), || {
                divider.start(as_level(seen.value) - level);
                state.goto(State::Divide);
            });
            m.when(state.is(State::Divide) & divider.is_done, || {
                emit((level + divider.quotient).wrap(params.level()))
            });
            shell.rest(&[state.state()]);
            m.assert("works_only_on_a_sample", state.is(State::Idle).ne(shell.working));
        }
        shell.finish();
    })
}

/// Stores each sample, and shows a cycle later the one that is `distance` after the oldest.
fn delay_line(
    m: &Builder,
    params: &Params,
    shell: &Shell,
    state: Fsm<State>,
    distance: Signal,
) -> Entry {
    let newest = m.reg("newest_place", holding(params.lookahead as i64), 0);
    let filling = m.reg("filling", BIT, 1);
    m.when(shell.ends_frame, || {
        newest.set_wrapped(newest + 1);
        m.when(newest.eq(params.lookahead - 1), || filling.set(0));
    });
    let depth = params.format.channels << newest.width();
    let layout = Entry { value: params.format.sample(), flags: flags::SHAPE };
    let line = m.bundle_ram("line", layout, depth);
    let address =
        |place: Signal| cat([shell.sample.id, place.wrap(newest.shape())]).wrap(indexing(depth));
    state.on(State::Store, || {
        line.write(address(newest), Entry { value: shell.sample.data, flags: shell.sample.user })
    });
    m.when(state.is_any(&[State::Store, State::Judge, State::Search]), || {
        line.read(address(newest - params.lookahead + distance));
    });
    let value = line.data.value.only_if(!filling);
    m.name_all("seen", Entry { value, flags: mux(filling, HELD, line.data.flags) })
}
