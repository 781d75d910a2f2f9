//! The table: reading a point on the artifact from it, and averaging a new one into it.

use stimcore_hdl::prelude::*;

use super::steps::{Fraction, Steps, Timed};
use super::timer::Timer;
use crate::template::params::{COUNT, GAIN_BITS, POSITION, WEIGHT_BITS, gain};
use crate::template::{Params, Update};
use crate::triggered::control::{Sweep, address, index_bits};

/// The steps in which the RAMs give the sample's own entry, the later one and the earlier one.
const OWN: usize = 1;
const LATER: usize = 2;
const EARLIER: usize = 3;

/// One field of every entry, in a RAM of its own.
#[derive(Clone, Copy)]
pub struct Column {
    name: &'static str,
    data: Signal,
    pub own: Timed,
    /// What a commit writes.
    next: Signal,
}

/// The ports that all columns share.
struct Ports {
    depth: usize,
    read: Signal,
    read_address: Signal,
    address: Signal,
    commit: Signal,
    sweep: Sweep,
}

impl Ports {
    fn column(&self, steps: &mut Steps, name: &'static str, shape: Shape) -> Column {
        let m = steps.m;
        let (ram, next) = (m.ram(name, shape, self.depth), m.wire(&format!("next_{name}"), shape));
        m.when(self.read, || _ = ram.read(self.read_address));
        m.when(self.sweep.busy, || ram.write(self.sweep.address, 0))
            .else_when(self.commit, || ram.write(self.address, next));
        Column {
            name,
            data: ram.data,
            own: steps.keep(&format!("own_{name}"), OWN, ram.data),
            next,
        }
    }
}

pub struct Table<'p> {
    params: &'p Params,
    timer: &'p Timer,
    ports: Ports,
    value: Column,
    position: Option<Column>,
    pub count: Column,
}

impl<'p> Table<'p> {
    /// While `commit` is high, the sample's entry takes what [`learn`](Self::learn) worked out.
    pub fn new(
        steps: &mut Steps,
        params: &'p Params,
        timer: &'p Timer,
        sweep: Sweep,
        commit: Signal,
    ) -> Self {
        let (mut read, mut read_address) = (steps.at(OWN - 1), timer.address);
        if params.interpolates() {
            for (step, beside) in [(LATER, timer.later), (EARLIER, timer.earlier)] {
                read = read | steps.at(step - 1);
                read_address = mux(steps.at(step - 1), beside.address, read_address);
            }
        }
        let read_address = steps.m.named("table_read_address", read_address);
        let (depth, address) = (params.entries(), timer.address);
        let ports = Ports { depth, read, read_address, address, commit, sweep };
        let count = if params.update == Update::Mean { holding(params.pulses) } else { COUNT };
        Self {
            value: ports.column(steps, "value", params.value()),
            position: params.interpolates().then(|| ports.column(steps, "position", POSITION)),
            count: ports.column(steps, "count", count),
            params,
            timer,
            ports,
        }
    }

    /// The artifact per step of amplitude: on the line through the entry and a neighbour.
    pub fn predict(&self, steps: &mut Steps) -> Timed {
        let (m, own) = (steps.m, self.value.own);
        let Some(position) = self.position else { return own };
        let distance = m.named("distance", self.timer.position - position.own.value);
        let learned = self.count.data.any();
        let has_later = steps.keep("has_later", LATER, self.timer.later.exists & learned).value;
        let earlier = self.timer.earlier.exists & learned & (distance.is_negative() | !has_later);
        let neighbour_loads =
            m.named("neighbour_loads", steps.at(LATER) | (steps.at(EARLIER) & earlier));
        let [other_value, other_position] = [self.value, position].map(|column| {
            m.enabled(neighbour_loads, || {
                m.stage(&format!("neighbour_{}", column.name), column.data)
            })
        });
        let earlier = steps.keep("uses_earlier", EARLIER, earlier);

        let gap = other_position - position.own.value;
        let one = Signal::from(1 << POSITION.width);
        let span = one.add_or_subtract(gap, earlier.value).wrap(POSITION.wider(1));
        let span = steps.keep("span", earlier.from, span);
        let operands = [distance.abs().min(span.value), span.value];
        let size = Fraction::new(m, "weight", steps.at(span.from), operands, WEIGHT_BITS).quotient;
        let extrapolates = distance.is_negative() ^ earlier.value;
        let weight = mux(extrapolates, -size, size).only_if(earlier.value | has_later);
        let weight = Timed::new(weight, span.from + 1 + WEIGHT_BITS as usize);
        let rise = Timed::new(other_value - own.value, earlier.from);
        steps.multiply("interpolated", rise, weight, |product| {
            (own.value + product.round(WEIGHT_BITS)).saturate(self.params.value())
        })
    }

    /// Works out the entry that has seen `observed` too, and gives the step from which it stands.
    pub fn learn(&self, steps: &mut Steps, observed: Timed, most_pulses: Signal) -> usize {
        let (m, Timed { value: count, from }) = (steps.m, self.count.own);
        let full = m.named("entry_is_full", count.ge(most_pulses));
        self.count.next.set_wrapped(mux(full, most_pulses, count + 1));
        let is_mean = self.params.update == Update::Mean;
        let gains: Vec<i64> =
            (0..=if is_mean { self.params.pulses } else { COUNT.max() }).map(gain).collect();
        let read_gain = || m.rom("gain", unsigned(GAIN_BITS + 1), &gains, self.count.next);
        let gain = Timed::new(m.enabled(steps.at(from), read_gain), from + 1);
        let slot = is_mean.then(|| self.history_slot(steps));

        let position = self.position.map(|column| (column, Timed::new(self.timer.position, 0)));
        let mut done = 0;
        for (column, observed) in position.into_iter().chain([(self.value, observed)]) {
            let (own, shape) = (column.own, column.next.shape());
            let surprise = match slot {
                Some(slot) => self.shortfall(steps, column, observed, slot, full),
                None => Timed::new(observed.value - own.value, observed.from.max(own.from)),
            };
            let next = steps.multiply(&format!("new_{}", column.name), surprise, gain, |product| {
                let moved = own.value + product.round(GAIN_BITS);
                // A step towards the observation cannot pass it.
                if is_mean { moved.saturate(shape) } else { moved.wrap(shape) }
            });
            column.next.set(next.value);
            done = done.max(next.from);
        }
        done
    }

    /// The address of the entry's oldest observation, which the new one replaces.
    fn history_slot(&self, steps: &mut Steps) -> Timed {
        let pulses = self.params.pulses as usize;
        let Column { own, next, .. } = self.ports.column(steps, "slot", indexing(pulses));
        next.set_wrapped((own.value + 1).only_if(own.value.ne(pulses - 1)));
        let entry = (self.ports.address, index_bits(self.ports.depth));
        Timed::new(address(&[(own.value, index_bits(pulses)), entry]), own.from)
    }

    /// The sum of the last observations less their number times the mean. It is small, so the
    /// sum is kept modulo a few times the range.
    fn shortfall(
        &self,
        steps: &mut Steps,
        column: Column,
        observed: Timed,
        slot: Timed,
        full: Signal,
    ) -> Timed {
        let (m, shape) = (steps.m, column.next.shape());
        let modular = signed(shape.width + 2);
        m.scope(column.name, || {
            let history = m.ram("history", shape, self.params.history_words());
            let oldest = m.enabled(steps.at(slot.from), || history.read(slot.value));
            m.when(self.ports.commit, || history.write(slot.value, observed.value));
            let sum = self.ports.column(steps, "sum", modular);
            sum.next.set_wrapped(sum.own.value + observed.value - oldest.only_if(full));
            let count = Timed::new(self.count.next, self.count.own.from);
            let assumed = steps.multiply("assumed", column.own, count, |all| all.wrap(modular));
            let shortfall = (sum.next - assumed.value).wrap(modular);
            let step = assumed.from.max(observed.from);
            steps.keep("shortfall", step, shortfall.saturate(signed(shape.width + 1)))
        })
    }
}
