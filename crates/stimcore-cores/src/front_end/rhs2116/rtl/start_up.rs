//! Turns stimulation off, finds each cable's delay, and sets the chips up. It runs after reset,
//! after any wrong answer, and over and over while a chip is missing.

use stimcore_hdl::prelude::*;

use super::bus::Lane;
use super::timing::Timing;
use crate::rhs2116::Params;
use crate::rhs2116::chip::{self, Chip, DAC_MIDDLE, DAC_POWER, rhd, rhs};

/// Offset binary, no digital high-pass, auxiliary outputs floating, and MISO never floating.
const RHS_FORMAT: u16 = 0x0580;
const RHD_FORMAT: u16 = 0x80;
const RHD_FLOATING_OUTPUT: u16 = 0x02;
/// From setting an RHD2132 up until calibrating it.
const RHD_WARM_UP_SECONDS: f64 = 100e-6;

/// The words of start-up, and the places of those that matter.
#[derive(Default)]
pub struct Script {
    pub words: Vec<Signal>,
    /// The first and the last of the reads that are repeated at each lag.
    pub sweep: [usize; 2],
    /// On an RHS2116, the words that turn every current off, put that in force, and enable.
    pub zeroes: usize,
    pub updates: usize,
    pub enables: usize,
}

pub struct StartUp {
    pub script: Script,
    /// The place in it of the word that is being prepared, and that word.
    pub step: Signal,
    pub word: Signal,
    /// It is over. This rises as a frame begins.
    pub ready: Signal,
    /// A restart has been asked for.
    pub must_restart: Signal,
    /// Events, with a bit for each chip: the sweep did not find it, and it gave a wrong answer.
    pub missing: Signal,
    pub lost: Signal,
}

pub fn start_up(
    m: &Builder,
    params: &Params,
    port: &RegisterPort,
    time: &Timing,
    lanes: &[Lane],
    begins_ready: bool,
) -> StartUp {
    let (upper, lower) = (port.setting("upper_corner"), port.setting("lower_corner"));
    let script = script(params, [upper.get("rh1"), upper.get("rh2"), lower.get("rl")]);
    let ([first, last], end) = (script.sweep, script.words.len() - 1);
    let step = m.reg("step", indexing(end + 1), if begins_ready { end } else { 0 });
    let ready = m.reg("ready", BIT, begins_ready);
    let word = m.named("word", pick(step, script.words.iter().copied()));

    let trial = m.reg("trial", indexing(params.lags as usize), 0).doc("The lag being tried.");
    let sweep = Sweep {
        trial,
        begins: m.named("sweep_begins", step.lt(first)),
        is_over: m.named("sweep_is_over", step.gt(last)),
        trial_ends: m.named("trial_ends", time.load & step.eq(last)),
    };
    let each = |bits: Vec<Signal>| cat(bits.into_iter().rev());
    let find = |(chip, lane)| m.scope(&format!("chip{chip}"), || sweep.find(m, time.load, lane));
    let found = each(lanes.iter().enumerate().map(find).collect());
    let missing = m.named("missing", (!found).only_if(time.load & step.eq(last + 1)));
    let wrong = each(lanes.iter().map(|lane| lane.is_wrong).collect());
    let lost = m.named("lost", wrong.only_if(time.load & step.gt(last + 1)));

    // A restart waits for start-up to end, so that no host can keep it from its first words.
    let must_restart = m.reg("must_restart", BIT, 0);
    let restarts =
        m.named("restarts", missing.any() | lost.any() | time.load & ready & must_restart);
    must_restart.set(port.command("command").get("restart") | must_restart & !restarts);
    m.when(restarts, || [step, ready, trial].iter().for_each(|state| state.set(0)))
        .else_when(sweep.trial_ends & trial.ne(params.lags - 1), || {
            step.set(first);
            trial.set_wrapped(trial + 1);
        })
        .else_when(step.eq(end), || ready.set(ready | time.frame_ends))
        .else_when(time.load, || step.set_wrapped(step + 1));
    m.assert("is_ready_only_at_the_end", step.le(end) & ready.implies(step.eq(end)));
    StartUp { script, step, word, ready, must_restart, missing, lost }
}

struct Sweep {
    trial: Signal,
    begins: Signal,
    is_over: Signal,
    trial_ends: Signal,
}

impl Sweep {
    /// Drives a lane's lag, in the end with the middle of those at which every answer was right.
    /// Returns whether there was one.
    fn find(&self, m: &Builder, load: Signal, lane: &Lane) -> Signal {
        let (found, has_erred) = (m.reg("found", BIT, 0), m.reg("has_erred", BIT, 0));
        let [shortest, longest] = ["shortest", "longest"].map(|n| m.reg(n, self.trial.shape(), 0));
        let errs = has_erred | lane.is_wrong;
        m.when(load, || has_erred.set(errs & !self.begins & !self.trial_ends));
        m.when(self.begins, || found.set(0)).else_when(self.trial_ends & !errs, || {
            found.set(1);
            longest.set(self.trial);
            m.when(!found, || shortest.set(self.trial));
        });
        lane.lag.set(mux(self.is_over, (shortest + longest) >> 1, self.trial));
        found
    }
}

/// `corners` are the resistors RH1, RH2 and RL.
fn script(params: &Params, corners: [Signal; 3]) -> Script {
    let chip = params.chip;
    let signature = chip.signature().map(|(register, _)| chip.read(register));
    let identity = signature[3];
    // A chip ignores its first word after power-up.
    let mut script = Script { words: vec![identity], ..Script::default() };
    if chip.stimulates() {
        script.words.extend(disabling(chip));
    }
    // Answers come late, so the first trial needs these ahead of it to see all four.
    script.words.extend(&signature[1..]);
    script.sweep = [0, signature.len() - 1].map(|place| script.words.len() + place);
    script.words.extend(signature);
    script.words.push(identity);
    let biases = chip::biases(params.clock_hz / f64::from(params.word_cycles()));
    match chip.stimulates() {
        true => set_up_rhs(&mut script, params, biases, corners),
        false => set_up_rhd(&mut script.words, params, biases, corners),
    }
    // The last word is repeated until a frame begins.
    script.words.push(identity);
    script
}

fn disabling(chip: Chip) -> [Signal; 2] {
    [rhs::ENABLE_A, rhs::ENABLE_B].map(|(register, _)| chip.write(register, 0))
}

fn set_up_rhs(script: &mut Script, params: &Params, biases: [u16; 2], corners: [Signal; 3]) {
    let (chip, codes, words) = (params.chip, params.codes, &mut script.words);
    let writes = |list: &[(u8, u16)]| -> Vec<Signal> {
        list.iter().map(|&(register, data)| chip.write(register, data)).collect()
    };
    // Once more, for a chip that was plugged in just before the sweep.
    words.extend(disabling(chip));
    words.extend([chip.write(rhs::DC_POWER, u16::MAX), rhs::CLEAR.into()]);
    words.extend(writes(&[
        (rhs::BIAS, biases[0] << 6 | biases[1]),
        (rhs::FORMAT, RHS_FORMAT),
        (rhs::IMPEDANCE, DAC_POWER),
        (rhs::IMPEDANCE_DAC, DAC_MIDDLE),
    ]));
    let resistors = [rhs::RH1, rhs::RH2, rhs::RL_A].into_iter().zip(corners);
    words.extend(resistors.map(|(register, data)| chip.write(register, data)));
    words.extend(writes(&[
        (rhs::RL_B, codes.settle),
        (rhs::AC_POWER, u16::MAX),
        (rhs::FAST_SETTLE, 0),
        (rhs::USES_RL_A, u16::MAX),
        (rhs::STEP, codes.step[0]),
        (rhs::STEP_BIAS, codes.step[1]),
        (rhs::RECOVERY_TARGET, codes.recovery_target),
        (rhs::RECOVERY_LIMIT, codes.recovery_limit),
    ]));
    script.zeroes = words.len();
    words.extend(writes(&[(rhs::CURRENT_ON, 0), (rhs::ANODIC, 0), (rhs::SHORT, 0)]));
    for first in [rhs::CATHODIC_MAGNITUDE, rhs::ANODIC_MAGNITUDE] {
        words.extend((first..first + 16).map(|register| chip.write(register, rhs::NEUTRAL_TRIM)));
    }
    script.updates = words.len();
    words.push(chip.write(rhs::LIMITED_RECOVERY, 0) | rhs::UPDATE);
    script.enables = words.len();
    words.extend(writes(&[rhs::ENABLE_A, rhs::ENABLE_B]));
    words.push(chip.read(chip.signature()[3].0) | rhs::CLEAR_COMPLIANCE);
}

fn set_up_rhd(words: &mut Vec<Signal>, params: &Params, biases: [u16; 2], corners: [Signal; 3]) {
    let chip = params.chip;
    let ahead_of_corners: [u16; rhd::CORNERS as usize] = [
        rhd::CONVERTER.1,
        biases[0],
        biases[1],
        RHD_FLOATING_OUTPUT,
        RHD_FORMAT,
        DAC_POWER,
        DAC_MIDDLE,
        0,
    ];
    let split = |(resistor, fine): (Signal, u32)| [resistor.bits(0..fine), resistor >> fine];
    let corners = corners.into_iter().zip([6, 6, 7]).flat_map(split);
    let amplifier_power = [u8::MAX; 4].map(Signal::from);
    let contents = ahead_of_corners.map(Signal::from).into_iter().chain(corners);
    let contents = (0_u8..).zip(contents.chain(amplifier_power));
    words.extend(contents.map(|(register, data)| chip.write(register, data)));

    let unchecked = chip.read(rhd::DIE_REVISION);
    let warm_up = RHD_WARM_UP_SECONDS * params.clock_hz / f64::from(params.word_cycles());
    words.extend(vec![unchecked; warm_up.ceil() as usize + 1]);
    words.push(rhd::CALIBRATE.into());
    // The chip ignores the nine words in which it calibrates.
    words.extend([unchecked; 9]);
}
