//! What checking a design finds.

use std::fmt::{self, Debug};

use stimcore_hdl::Module;
use stimcore_hdl::sim::{Simulator, Trace};

/// How long a core's exercise, its test sequence, may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Short enough for a slow simulator to replay: about 30,000 cycles and 10,000 pin changes.
    Brief,
    /// Up to about 20 million cycles, enough to judge the signal as well as the logic.
    Full,
}

/// One comparison and its result.
#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    /// What ought to hold, such as "RTL equals the fixed-point model".
    pub claim: String,
    /// What was measured.
    pub finding: String,
    /// Whether the claim holds.
    pub passed: bool,
}

impl Check {
    /// A check with this result.
    pub fn new(claim: &str, passed: bool, finding: impl Into<String>) -> Self {
        Self { claim: claim.into(), finding: finding.into(), passed }
    }

    /// Passes if the sequences are equal and not empty; otherwise names the first difference.
    pub fn equal<T: PartialEq + Debug>(claim: &str, actual: &[T], expected: &[T]) -> Self {
        let length = actual.len().max(expected.len());
        match (0..length).find(|&index| actual.get(index) != expected.get(index)) {
            None => Self::new(claim, length > 0, format!("{length} values")),
            Some(index) => {
                let show = |value: Option<&T>| value.map_or("nothing".into(), |v| format!("{v:?}"));
                let (actual, expected) = (show(actual.get(index)), show(expected.get(index)));
                Self::new(claim, false, format!("value {index} is {actual}, not {expected}"))
            }
        }
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.passed { "ok  " } else { "FAIL" };
        write!(f, "{verdict} {}: {}", self.claim, self.finding)
    }
}

/// The larger of two errors. Unlike `f64::max`, it does not pass over a NaN.
pub(crate) fn worse(a: f64, b: f64) -> f64 {
    std::cmp::max_by(a.abs(), b.abs(), f64::total_cmp)
}

/// The result of [`Design::verify`](crate::Design::verify).
#[derive(Clone, Debug)]
pub struct Verification {
    /// What was compared.
    pub checks: Vec<Check>,
    /// The pins during the exercise, for other simulators to replay.
    pub trace: Trace,
}

impl Verification {
    /// An error that lists the checks that failed, if any did.
    pub fn passed(&self) -> anyhow::Result<()> {
        let failed: Vec<String> =
            self.checks.iter().filter(|check| !check.passed).map(Check::to_string).collect();
        anyhow::ensure!(!self.checks.is_empty(), "nothing was checked");
        anyhow::ensure!(failed.is_empty(), "{}", failed.join("\n"));
        Ok(())
    }
}

/// A job for a formal tool.
#[derive(Clone, Debug)]
pub struct Proof {
    /// What it shows.
    pub name: String,
    /// The circuit with its properties: the design itself, a part, or a narrower copy.
    pub module: Module,
    /// The most steps of induction, and the most cycles to reach a cover or a failure.
    pub depth: usize,
    /// `None` if every assertion must be proved and every cover reached. For a circuit that is
    /// broken on purpose, the assertion that must fail.
    pub must_fail: Option<String>,
}

impl Proof {
    /// Of every assertion and cover in `module`.
    pub fn new(name: &str, module: Module, depth: usize) -> Self {
        Self { name: name.into(), module, depth, must_fail: None }
    }
}

/// A circuit that is broken on purpose: a copy of `module` with bit 0 of one signal stuck.
pub(crate) fn with_stuck_wire(module: &Module, wire: &str, high: bool) -> anyhow::Result<Module> {
    let wanted = format!("{wire}: bit 0 is stuck at {}", u8::from(high));
    let mut faults = stimcore_hdl::faults::list(module).into_iter();
    let fault = faults.find(|fault| fault.to_string().starts_with(&wanted));
    Ok(fault.ok_or_else(|| anyhow::anyhow!("there is no {wire} to break"))?.inject(module))
}

/// Compares a freshly reset simulation of a [`Part`] with its reference.
pub type PartCheck = fn(&mut Simulator, Effort) -> anyhow::Result<Check>;

/// A sub-module that is also checked on its own pins, because the design's pins hide much of it.
#[derive(Clone, Debug)]
pub struct Part {
    /// The sub-module, exactly as the design places it.
    pub module: Module,
    /// Its check.
    pub check: PartCheck,
}
