//! The registers of every part, as the host sees them through the system.

use anyhow::Result;
use rand::Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use super::Session;
use crate::link::protocol::EMPTY_BIT;
use crate::link::registers::CAPTURE;
use crate::soc::chain::Link;
use crate::soc::registers::STIMULATOR;
use crate::verify::Check;

/// What these hold depends on when they are read.
const TIMED: [&str; 3] = ["status", "loop_status", "table"];

impl Session<'_> {
    /// The first element of every setting, an address between the blocks, and the empty ring.
    pub(super) fn read_settings(&mut self) -> Result<()> {
        let settings = self.map.registers.iter().filter(|r| r.access == Access::ReadWrite);
        let expected: Vec<_> = settings
            .map(|r| (r.address, r.reset_word()))
            .chain([(0x7c00, 0), (CAPTURE, 1 << EMPTY_BIT)])
            .collect();
        let read =
            |&(address, _): &(u32, u32)| Ok((address, self.connection.port().read(address)?));
        let found = expected.iter().map(read).collect::<Result<Vec<_>>>()?;
        self.checks.push(Check::equal("the settings reset as the map says", &found, &expected));
        Ok(())
    }

    /// Each part must answer as a copy of it does on its own. It leaves the settings in disorder.
    pub(super) fn compare_registers(&mut self) -> Result<()> {
        let params = self.params;
        self.rig().reset()?;
        let mut stimulator = params.stimulator.registers();
        // Once it is armed, its watchdog runs.
        stimulator.registers.retain(|register| register.name != "control");
        self.compare_part("stim", STIMULATOR, &stimulator, params.stimulator.module()?)?;
        for Link { row, core } in &params.chain.0 {
            self.compare_part(&row.stage.keyword(), row.base, &core.registers(), core.module()?)?;
        }

        let last = params.stimulator.engines() as i64 - 1;
        self.map.write(self.connection.port(), "follow", 0, &[("engine", last)])?;
        let mut read = || self.map.read(self.connection.port(), "follow", 0, "engine");
        let found = [read()?, read()?];
        self.checks.push(Check::equal("a read changes no setting", &found, &[last; 2]));
        Ok(())
    }

    fn compare_part(
        &mut self,
        name: &str,
        base: u32,
        map: &RegisterMap,
        module: Module,
    ) -> Result<()> {
        let mut requests = Vec::new();
        for register in map.registers.iter().filter(|r| !TIMED.contains(&r.name.as_str())) {
            let address = register.address_of(self.rng.gen_range(0..register.count))?;
            if register.access == Access::ReadWrite {
                let word: u32 = self.rng.r#gen();
                requests.extend(
                    [Some(word), None, Some(!word)].map(|write| Request { address, write }),
                );
            }
            requests.push(Request { address, write: None });
        }
        let (mut alone, mut found, mut expected) =
            (Simulator::new(&module)?, Vec::new(), Vec::new());
        if base == STIMULATOR {
            self.params.stimulator.release_stop(&mut alone);
        }
        for request in requests {
            let address = base + request.address;
            let [through, direct] =
                [self.port().access(Request { address, ..request })?, alone.access(request)?];
            if request.write.is_none() {
                found.push((address, through));
                expected.push((address, direct));
            }
        }
        let claim = format!("the {name} registers answer as they do outside the system");
        self.checks.push(Check::equal(&claim, &found, &expected));
        Ok(())
    }
}
