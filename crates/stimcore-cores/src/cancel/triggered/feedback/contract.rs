//! What a canceller with a DAC supplies, and the [`Core`] that follows from it.

use anyhow::Result;
use serde_json::Value;
use stimcore_signals::recording::Source;

use super::Layout;
use super::model::Model;
use super::replay::{Needs, Replayer};
use crate::design::{Core, Design};

/// Parameters with a field `layout`.
pub trait HasLayout {
    fn layout(&self) -> &Layout;

    fn layout_mut(&mut self) -> &mut Layout;
}

/// The checked parameters of such a core.
pub trait Feedback: Core + HasLayout {
    fn trigger_pin(&self) -> &'static str {
        "trigger"
    }

    /// The fixed-point model, or the golden one.
    fn model(&self, golden: bool) -> Box<dyn Model>;

    /// The ADC's step over the DAC's, if the core's arithmetic depends on it.
    fn adc_step(&self) -> Option<f64> {
        None
    }

    /// Pulses after which any artifact in the DAC's range has been learned.
    fn settling_pulses(&self) -> usize;

    /// The values of its keys that suit a recording.
    fn sizes(&self, design: &Design, needs: &Needs) -> Vec<(&'static str, Value)>;

    /// Adds the host's part to a replay, and says what that is.
    fn host(&self, _: &mut Replayer, _: &Needs, _: &mut dyn Source) -> Result<Option<String>> {
        Ok(None)
    }
}

/// Makes a [`Core`] of `Params`, from its module's name, its registers, the keys that `run`
/// chooses and `rtl::describe`. A blanket `impl` would overlap that of the stages.
macro_rules! core_with_dac {
    ($name:literal, $registers:expr, $fitted:expr) => {
        const _: () = {
            use anyhow::Result;
            use stimcore_hdl::prelude::*;
            use stimcore_signals::recording::Source;
            use $crate::design::{Design, Throughput};
            use $crate::replay::{Plan, Request};
            use $crate::triggered::{control, feedback};
            use $crate::verify::{Check, Effort, Proof};

            impl feedback::contract::HasLayout for Params {
                fn layout(&self) -> &Layout {
                    &self.layout
                }

                fn layout_mut(&mut self) -> &mut Layout {
                    &mut self.layout
                }
            }

            impl Core for Params {
                fn module(&self) -> Result<Module, BuildError> {
                    Module::build($name, |m| rtl::describe(m, self))
                }

                fn registers(&self) -> RegisterMap {
                    $registers(self)
                }

                fn throughput(&self) -> Option<Throughput> {
                    Some(self.layout.throughput())
                }

                fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
                    feedback::exercise::run(self, sim, effort)
                }

                fn proofs(&self) -> Result<Vec<Proof>> {
                    let mut small = self.clone();
                    small.layout = self.layout.small();
                    control::stream_proof(&small)
                }

                fn plan(
                    &self,
                    design: &Design,
                    source: &mut dyn Source,
                    ask: &Request,
                ) -> Result<Plan> {
                    feedback::replay::plan::<Self>(design, source, ask)
                }

                fn fitted_keys(&self) -> Vec<String> {
                    $fitted.map(String::from).into()
                }

                fn family(&self) -> Option<Box<dyn std::any::Any>> {
                    Some(Box::new(Box::new(self.clone()) as Box<dyn Feedback>))
                }
            }
        };
    };
}
pub(crate) use core_with_dac;
