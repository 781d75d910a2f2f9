//! What a stream core makes of a recording, whatever the engine.

use anyhow::{Context, Result};
use stimcore_hdl::registers::Bus;
use stimcore_signals::recording::Source;

use super::player::Player;
use super::{Coding, Engine, Method, Plan, Request, Wiring};
use crate::design::{Design, RegisterValue};
use crate::framework::model::{self, Alignment, StreamModel};

/// Values by `register[index].field`.
type Named = Vec<(String, String)>;

#[derive(Clone)]
pub struct Fit {
    /// As sized.
    pub design: Design,
    pub method: Method,
    pub wiring: Wiring,
    /// The settings chosen.
    pub registers: Named,
    /// Those that follow from the keys, which are only shown.
    pub derived: Named,
    /// As in a [`Plan`].
    pub notes: Vec<String>,
    pub pulses: Vec<f64>,
}

impl Fit {
    pub fn new(design: Design, method: Method, wiring: Wiring) -> Self {
        let (registers, derived, notes, pulses) = Default::default();
        Self { design, method, wiring, registers, derived, notes, pulses }
    }

    /// The plan for a stream core on its own.
    pub fn plan(self, source: &mut dyn Source, request: &Request) -> Result<Plan> {
        let core = self.design.stream_core()?;
        self.plan_on(model::on(&core, request.engine)?, |bus| core.alignment(bus), source, request)
    }

    /// The plan for `model`, which is on the request's engine.
    pub fn plan_on(
        mut self,
        mut model: Box<dyn StreamModel>,
        alignment: impl FnOnce(&mut dyn Bus) -> Result<Alignment>,
        source: &mut dyn Source,
        request: &Request,
    ) -> Result<Plan> {
        let (values, registers) = self.merge_registers()?;
        values.iter().try_for_each(|value| value.write(&mut *model))?;
        let Self { design, method, mut wiring, notes, pulses, .. } = self;
        if request.engine == Engine::Float && wiring.coding == Coding::Rounded {
            wiring.coding = Coding::Exact;
        }
        let alignment = alignment(&mut *model)?;
        let replay = Box::new(Player::new(model, alignment, wiring, method, source)?);
        Ok(Plan { design: design.with_registers(&values), registers, notes, pulses, replay })
    }

    /// The values to write, and those to show. The design's own stand against any that were chosen.
    fn merge_registers(&mut self) -> Result<(Vec<RegisterValue>, Named)> {
        let context = "the design's registers do not suit it as sized to this recording; choose \
                       the channels that it was saved for, or leave its registers out";
        self.design.check_registers().context(context)?;
        let (written, map) = (self.design.register_values()?, self.design.core().registers());
        let (mut values, mut shown, mut kept) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (name, text)) in self.registers.iter().chain(&self.derived).enumerate() {
            let chosen = RegisterValue::parse(&map, name, text)?;
            match written.iter().find_map(|own| Some((own, own.agrees_with(&chosen)?))) {
                Some((_, true)) => {}
                Some((own, false)) => {
                    kept.push(format!(
                        "{} is {} where run would choose {text}",
                        own.name, own.text
                    ));
                }
                None => {
                    shown.push((name.clone(), text.clone()));
                    values.extend((index < self.registers.len()).then_some(chosen));
                }
            }
        }
        if !kept.is_empty() {
            let more = kept.len().checked_sub(4).map(|more| format!(" and {} more", more + 1));
            kept.truncate(3);
            self.notes.push(format!(
                "The design's own registers stand, whatever is said above: {}{}.",
                kept.join("; "),
                more.unwrap_or_default()
            ));
        }
        shown.extend(written.iter().map(|own| (own.name.clone(), own.text.clone())));
        values.extend(written);
        Ok((values, shown))
    }
}
