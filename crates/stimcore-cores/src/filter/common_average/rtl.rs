//! The circuit: it gathers a group in RAM, divides its sum, and then goes through it again.

use stimcore_hdl::prelude::*;

use super::params::{Params, SPREADING};
use crate::flags;
use crate::stage::{Divider, Shell};

enumeration! {
    enum State { Gather, Start, Divide, Subtract }
}

bundle! {
    struct Entry { value, flags }
}

bundle! {
    /// Over the channels of this group that count.
    struct Totals { sum, count, flags }
}

/// The cycles between a group going in and coming out.
pub fn pause(params: &Params) -> usize {
    params.sum().width as usize + 1
}

pub fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("common_average", |m| {
        m.doc("Subtracts from each channel the mean of its group.");
        let shell = Shell::new(m, params);
        let Sample { data: value, id: channel, user: flags, .. } = shell.sample;
        let size = params.largest_group();
        let member = m.reg("member", indexing(size), 0);
        let ends_group = ends_group(m, params, &shell, member);
        let next_member =
            m.named("next_member", (member + 1).only_if(!ends_group).wrap(member.shape()));
        let group =
            m.bundle_ram("group", Entry { value: value.shape(), flags: flags::SHAPE }, size);
        let layout = Totals { sum: params.sum(), count: holding(size as i64), flags: flags::SHAPE };
        let totals = m.regs("total", layout);
        let divider = Divider::new(m, params.sum().width - 1, totals.count);
        let counts = counts(m, params, &shell);

        let state = m.fsm("state", State::Gather);
        m.when(state.is(State::Gather) & shell.working, || {
            group.write(member, Entry { value, flags });
            member.set(next_member);
            m.when(counts, || {
                totals.sum.set_wrapped(totals.sum + value);
                totals.count.set_wrapped(totals.count + 1);
                totals.flags.set(totals.flags | (flags & SPREADING));
            });
            m.when(ends_group, || {
                channel.set_wrapped(channel - member);
                state.goto(State::Start);
            })
            .otherwise(|| shell.skip());
        });
        state.on(State::Start, || {
            divider.start((totals.sum + (totals.count >> 1)).wrap(params.sum()));
            group.read(member);
            state.goto(State::Divide);
        });
        state.on(State::Divide, || _ = state.goto_if(divider.is_done, State::Subtract));

        let mean =
            m.named("mean", divider.quotient.wrap(value.shape()).only_if(totals.count.any()));
        m.when(state.is(State::Subtract) & shell.working, || {
            shell.replace(group.data.value - mean, group.data.flags | totals.flags);
            shell.offer();
        });
        m.when(shell.output.moves(), || {
            member.set(next_member);
            group.read(next_member);
            m.when(ends_group, || {
                totals.set(layout.map(|_, shape| constant(0, shape)));
                state.goto(State::Gather);
            })
            .otherwise(|| shell.busy.set(1));
        });
        shell.rest(&[totals.sum, totals.count, totals.flags, state.state()]);
        shell.finish();
    })
}

fn ends_group(m: &Builder, params: &Params, shell: &Shell, member: Signal) -> Signal {
    let mut is_full = member.eq(params.group - 1);
    if params.largest_group() > params.group {
        is_full = is_full & shell.sample.id.ne(params.format.channels - 2);
    }
    m.named("ends_group", is_full | shell.sample.last)
}

/// Whether the channel in hand is part of the mean. In a bypass none is, so the mean is zero.
fn counts(m: &Builder, params: &Params, shell: &Shell) -> Signal {
    let words = shell.settings("exclude", "channels");
    let mask = words.iter().flat_map(|word| (0..word.width()).map(|bit| word.bit(bit)));
    let excluded = pick(shell.sample.id, mask.take(params.format.channels));
    m.named("counts", !excluded & !shell.setting("control", "bypass"))
}
