//! What a stream core makes of a recording, whatever the engine.

use anyhow::Result;
use stimcore_hdl::registers::Bus;
use stimcore_signals::recording::Source;

use super::player::{Coding, Player, Wiring};
use super::{Engine, Method, Plan, Request};
use crate::Design;
use crate::framework::model::{self, Alignment, StreamModel};

pub struct Fit {
    /// As sized.
    pub design: Design,
    pub method: Method,
    pub wiring: Wiring,
    /// The settings chosen, as `register[index].field` and value.
    pub registers: Vec<(String, String)>,
    /// As in a [`Plan`].
    pub notes: Vec<String>,
    pub pulses: Vec<f64>,
}

impl Fit {
    pub fn new(design: Design, method: Method, wiring: Wiring) -> Self {
        let (registers, notes, pulses) = Default::default();
        Self { design, method, wiring, registers, notes, pulses }
    }

    /// The plan for a stream core on its own.
    pub fn plan(self, source: &mut dyn Source, request: &Request) -> Result<Plan> {
        let core = self.design.stream_core()?;
        self.plan_on(model::on(&core, request.engine)?, |bus| core.alignment(bus), source, request)
    }

    /// The plan for `model`, which is on the request's engine.
    pub fn plan_on(
        self,
        mut model: Box<dyn StreamModel>,
        alignment: impl FnOnce(&mut dyn Bus) -> Result<Alignment>,
        source: &mut dyn Source,
        request: &Request,
    ) -> Result<Plan> {
        let Self { design, method, mut wiring, registers, notes, pulses } = self;
        let map = design.core().registers();
        for (name, value) in &registers {
            crate::design::RegisterValue::parse(&map, name, value)?.write(&mut *model)?;
        }
        if request.engine == Engine::Float && wiring.coding == Coding::Rounded {
            wiring.coding = Coding::Exact;
        }
        let alignment = alignment(&mut *model)?;
        let replay = Box::new(Player::new(model, alignment, wiring, method, source)?);
        Ok(Plan { design, registers, notes, pulses, replay })
    }
}
