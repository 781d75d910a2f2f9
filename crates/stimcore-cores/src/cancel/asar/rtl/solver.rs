//! The least-squares learner. One sweep over the taps adds the sample to the correlations. Each
//! further sweep corrects the weight with the largest residual by a power of two.

use stimcore_hdl::prelude::*;

use super::filter;
use super::learner::LearnerOutput;
use super::logarithm::{self, logarithm};
use super::{Cycles, LearnerInputs, guard};
use crate::asar::fixed::solver::STEP_ROUNDING;
use crate::asar::params::{DESCENTS, LOG_FRACTION, Params};

/// Cycles after a tap's turn begins.
const FETCH: usize = 1;
const STORE: usize = 5;
/// Cycles from the end of a sweep until its descent stands.
const CHOOSING: usize = 2 + logarithm::LATENCY + 2;

/// The cycle before the first of sweep `number`.
fn start(params: &Params, number: usize) -> usize {
    guard::ERROR + number * (params.taps + STORE + CHOOSING)
}

/// The first cycle at which sweep `number` has left its largest residual.
fn end(params: &Params, number: usize) -> usize {
    start(params, number) + 1 + params.taps + STORE
}

pub fn cycles(params: &Params) -> usize {
    end(params, DESCENTS)
}

bundle! {
    /// Where a channel's newest row is, and how many rows are not left over from before a clear.
    struct Ring { head, filled }
}

bundle! {
    struct Entry {
        /// `Δu` at this tap.
        slope,
        /// `b` at this tap, with `correlation_fraction` bits below the point.
        residual,
    }
}

bundle! {
    /// One correction: `weights[tap] += ±2^-shift`, if it is `taken`.
    struct Descent { tap, taken, negative, shift }
}

/// The taps' turns: element `n` of each is as it was `n` cycles ago.
struct Sweep {
    busy: Vec<Signal>,
    tap: Vec<Signal>,
    starts: Signal,
    /// This is the sweep that adds the sample.
    gathers: Signal,
}

pub fn learn(m: &Builder, params: &Params, inputs: LearnerInputs) -> LearnerOutput {
    m.doc("Solves each channel's least-squares problem a little further with every sample.");
    let cycles = Cycles(inputs.cycle);
    let active = m.stage("active", inputs.valid & inputs.has_energy);
    let (old, ring) = ring(m, params, inputs, active);
    let sweep = sweep(m, params, cycles, active);
    let shift = holding(params.tap_weight_fraction().into());
    let descent = m.data_regs(
        "descent",
        Descent { tap: indexing(params.taps), taken: BIT, negative: BIT, shift },
    );

    // R[j][k] is lag |j - k| of the row that was newest min(j, k) samples ago.
    let largest_tap = m.data_reg("largest_tap", indexing(params.taps));
    let wants_diagonal = any_of(cycles, (0..DESCENTS).map(|number| end(params, number)));
    let tap = sweep.tap[0];
    let age = m.stage("age", mux(sweep.gathers, 1, tap.min(descent.tap)));
    let lag = m.stage("lag", mux(sweep.gathers, tap, (tap - descent.tap).abs().wrap(tap.shape())));
    let (age, lag) = (mux(wants_diagonal, largest_tap, age), lag.only_if(!wants_diagonal));
    let depth = (params.channels * params.taps) << tap.width();
    let rows = m.ram("rows", params.correlation(), depth);
    let first_lag = m.stage("first_lag", inputs.channel * params.taps);
    let address = |row: Signal, lag: Signal| {
        cat([first_lag + lag, row.wrap(tap.shape())]).wrap(indexing(depth))
    };
    m.when(sweep.busy[FETCH] | wants_diagonal, || _ = rows.read(address(ring.head - age, lag)));
    let correlation =
        m.stage("correlation", rows.data.only_if(m.stage("is_filled", age.lt(ring.filled))));

    let layout = Entry { slope: params.tap(), residual: params.correlation() };
    let entries = m.bundle_ram("entry", layout, filter::depth(params));
    let at = |stage: usize| filter::address(params, inputs.channel, sweep.tap[stage]);
    let entry = m.enabled(sweep.busy[FETCH], || entries.read(at(FETCH)));
    let kept = entry.map(|_, field| field.only_if(old.filled.any() | !sweep.gathers));
    let Entry { slope: old_slope, residual } = m.stage_all("kept", kept);
    let shifted = mux(sweep.tap[FETCH + 1].eq(0), inputs.newest_slope, old_slope);
    let slope = m.stage("slope", mux(sweep.gathers, shifted, kept.slope));

    let error = inputs.error.only_if(inputs.learns);
    let row_entry =
        m.stage("row_entry", gather(m, params, "row", correlation, inputs.newest_slope * slope));
    let gathered = gather(m, params, "residual", residual, error * slope);
    let correction = m.stage("correction", (correlation >> descent.shift).only_if(descent.taken));
    let uncorrected = m.stage("uncorrected", residual);
    let corrected = uncorrected.add_or_subtract(correction, !descent.negative);
    let residual =
        m.stage("residual", mux(sweep.gathers, gathered, corrected.saturate(layout.residual)));
    m.when(sweep.busy[STORE] & sweep.gathers, || {
        rows.write(address(ring.head, sweep.tap[STORE]), row_entry)
    });
    let slope = m.stage("stored_slope", m.stage("passed_slope", slope));
    m.when(sweep.busy[STORE], || entries.write(at(STORE), Entry { slope, residual }));

    let bit = |name, bits: Signal| m.stage(name, (bits >> sweep.tap[STORE - 1]).bit(0));
    let (top, bottom) = (bit("is_at_top", inputs.at_top), bit("is_at_bottom", inputs.at_bottom));
    let is_free = m.named("is_free", !mux(residual.is_negative(), bottom, top));
    let chosen = choose(m, params, &sweep, residual, is_free, largest_tap, correlation);
    let starts_descent = sweep.starts & !cycles.at(start(params, 0));
    m.when(starts_descent, || {
        descent.set(Descent { taken: chosen.taken & inputs.learns & active, ..chosen })
    });
    hand_over(m, params, inputs, descent)
}

fn any_of(cycles: Cycles, at: impl Iterator<Item = usize>) -> Signal {
    at.fold(false.into(), |any: Signal, cycle| any | cycles.at(cycle))
}

/// The ring before this sample and after it. A silent sample leaves it as it is.
fn ring(m: &Builder, params: &Params, inputs: LearnerInputs, active: Signal) -> (Ring, Ring) {
    let cycles = Cycles(inputs.cycle);
    let layout = Ring { head: indexing(params.taps), filled: holding(params.taps as i64) };
    let rings = m.bundle_ram("ring", layout, params.channels);
    let old = m.enabled(cycles.at(0), || rings.read(inputs.channel));
    let head = (old.head + active).wrap(layout.head);
    let filled = (old.filled + (active & old.filled.ne(params.taps))).wrap(layout.filled);
    let new =
        m.stage_all("new", Ring { head, filled }.map(|_, field| field.only_if(!inputs.clear)));
    m.when(inputs.valid & cycles.at(end(params, 0)), || rings.write(inputs.channel, new));
    (old, new)
}

fn sweep(m: &Builder, params: &Params, cycles: Cycles, active: Signal) -> Sweep {
    let starts =
        m.named("starts", any_of(cycles, (0..=DESCENTS).map(|number| start(params, number))));
    let (running, gathers) = (m.reg("running", BIT, 0), m.reg("gathers", BIT, 0));
    let tap = m.reg("tap", indexing(params.taps), 0);
    m.when(starts, || {
        running.set(1);
        gathers.set(cycles.at(start(params, 0)));
        tap.set(0);
    })
    .else_when(running, || {
        running.set(tap.ne(params.taps - 1));
        tap.set_wrapped(tap + 1);
    });
    let busy = m.pipeline("busy", running & active, STORE);
    Sweep { busy, tap: m.pipeline("tap", tap, STORE), starts, gathers }
}

/// `sum`, faded and with `product` added, one cycle later.
fn gather(m: &Builder, params: &Params, name: &str, sum: Signal, product: Signal) -> Signal {
    let faded = sum.add_with_carry(!(sum >> params.memory_log2), !sum.bit(params.memory_log2 - 1));
    let faded = m.stage(&format!("{name}_faded"), faded.wrap(sum.shape()));
    let product = m.stage(&format!("{name}_product"), product);
    (faded + (product << params.correlation_fraction())).wrap(sum.shape())
}

/// Follows a sweep's largest residual whose weight is free to move, and divides it by its diagonal entry.
fn choose(
    m: &Builder,
    params: &Params,
    sweep: &Sweep,
    residual: Signal,
    is_free: Signal,
    tap: Signal,
    diagonal: Signal,
) -> Descent {
    let magnitude = unsigned(residual.width() - 1);
    let size = m.named("size", residual.invert_if(residual.is_negative()).wrap(magnitude));
    let (largest, largest_negative) =
        (m.data_reg("largest", magnitude), m.data_reg("largest_negative", BIT));
    m.when(sweep.busy[STORE] & (sweep.tap[STORE].eq(0) | (is_free & size.gt(largest))), || {
        largest.set(size.only_if(is_free));
        largest_negative.set(residual.is_negative());
        tap.set(sweep.tap[STORE]);
    });
    let (largest_log, diagonal_log) = (
        logarithm(m, "largest_log", largest),
        logarithm(m, "diagonal_log", diagonal.wrap(magnitude)),
    );
    let shift = m.stage(
        "shift",
        (diagonal_log.value - largest_log.value + ((1 << LOG_FRACTION) - 1 - STEP_ROUNDING))
            >> LOG_FRACTION,
    );
    let possible = m.stage("possible", largest_log.nonzero & diagonal_log.nonzero);
    let most = params.tap_weight_fraction();
    let bounded = shift.only_if(!shift.is_negative()).wrap(holding(most.into()));
    Descent { tap, taken: possible & shift.le(most), negative: largest_negative, shift: bounded }
}

/// Keeps each descent until its channel is next in the filter.
fn hand_over(
    m: &Builder,
    params: &Params,
    inputs: LearnerInputs,
    descent: Descent,
) -> LearnerOutput {
    let cycles = Cycles(inputs.cycle);
    let changes = (1..=DESCENTS).map(|number| {
        m.scope(&format!("pending{number}"), || {
            let ram =
                m.bundle_ram("descent", descent.map(|_, field| field.shape()), params.channels);
            let known = descent.map(|_, field| field.only_if(descent.taken));
            m.when(inputs.valid & cycles.at(start(params, number) + 1), || {
                ram.write(inputs.channel, known)
            });
            let pending = m.enabled(cycles.at(0), || ram.read(inputs.filter_channel));
            let here = pending.taken & pending.tap.eq(inputs.filter_tap);
            let unit = mux(pending.negative, -1, 1) << params.tap_weight_fraction();
            m.stage("change", (unit >> pending.shift).only_if(here))
        })
    });
    let total = changes.reduce(|sum, change| sum + change).expect("there is a descent");
    LearnerOutput { weight_update: m.stage("weight_update", total) << 1 }
}
