//! The host of an exercise: it uses the register port in any cycle and checks what it reads.

use std::collections::{BTreeSet, VecDeque};

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Request;

use crate::verify::Check;

/// No core takes this many cycles for a sample, however it is stalled.
pub const PATIENCE: usize = 1 << 12;
/// Rare enough to leave time for the logic, and some longer than any frame.
pub const STALLS: Stalls = Stalls { chance: 0.04, longest: 150, seed: 1 };

pub struct Host {
    map: RegisterMap,
    queue: VecDeque<Request>,
    current: Option<Request>,
    rng: ChaCha8Rng,
    /// Addresses and words.
    read: Vec<(u32, u32)>,
    expected: Vec<(u32, u32)>,
}

/// An access that completes in this cycle, to a register of the map.
pub struct Completed {
    pub register: Register,
    pub write: Option<u32>,
}

impl Completed {
    pub fn clears(&self) -> bool {
        self.register.name == "command" && self.write.is_some_and(|word| word & 1 != 0)
    }
}

impl Host {
    pub fn new(map: RegisterMap) -> Self {
        Self {
            map,
            queue: VecDeque::new(),
            current: None,
            rng: ChaCha8Rng::seed_from_u64(1),
            read: Vec::new(),
            expected: Vec::new(),
        }
    }

    /// Follows a reset of the circuit.
    pub fn forget(&mut self) {
        self.queue.clear();
        self.current = None;
    }

    pub fn is_idle(&self) -> bool {
        self.current.is_none() && self.queue.is_empty()
    }

    /// Queues a write, with noise in the bits that no field has, and a read of the same register.
    pub fn write(&mut self, name: &str, values: &[(&str, i64)]) -> Result<()> {
        let register = self.map.register(name)?;
        let noise = self.rng.r#gen::<u32>() & !register.mask();
        let word = register.encode(register.reset_word() | noise, values)?;
        self.queue.push_back(Request { address: register.address, write: Some(word) });
        self.read(name)
    }

    pub fn read(&mut self, name: &str) -> Result<()> {
        self.queue.push_back(Request { address: self.map.register(name)?.address, write: None });
        Ok(())
    }

    /// Queues writes where they must do nothing, then a read of every address.
    pub fn tour(&mut self) {
        let addresses = 0..1 << self.map.address_width;
        for address in addresses.clone() {
            if self.map.at(address).is_none_or(|register| register.access == Access::ReadOnly) {
                self.queue.push_back(Request { address, write: Some(u32::MAX) });
            }
        }
        self.queue.extend(addresses.map(|address| Request { address, write: None }));
    }

    /// Queues writes of a random word and of its inverse to every setting.
    pub fn scramble(&mut self) {
        let settings = self.map.registers.iter().filter(|r| r.access == Access::ReadWrite);
        for address in settings.map(|register| register.address).collect::<BTreeSet<_>>() {
            let word: u32 = self.rng.r#gen();
            let accesses = [Some(word), None, Some(!word), None];
            self.queue.extend(accesses.map(|write| Request { address, write }));
        }
    }

    /// Sets the pins for this cycle.
    pub fn drive(&mut self, sim: &mut Simulator) {
        if self.current.is_none() && !self.queue.is_empty() && self.rng.gen_ratio(1, 3) {
            self.current = self.queue.pop_front();
            if let Some(Request { address, write }) = self.current {
                sim.set("reg_write", write.is_some());
                sim.set("reg_address", address);
                sim.set("reg_wdata", write.unwrap_or_else(|| self.rng.r#gen()));
            }
        }
        sim.set("reg_valid", self.current.is_some());
    }

    /// Call it once every pin is set. A read is expected to give zero, unless the caller then
    /// says otherwise with [`expect`](Self::expect).
    pub fn observe(&mut self, sim: &mut Simulator) -> Option<Completed> {
        let request = self.current.take_if(|_| sim.is_high("reg_ready"))?;
        self.read.push((request.address, sim.get("reg_rdata") as u32));
        self.expected.push((request.address, 0));
        Some(Completed { register: self.map.at(request.address)?.clone(), write: request.write })
    }

    /// What the read that has just completed ought to have given.
    pub fn expect(&mut self, word: u32) {
        if let Some(last) = self.expected.last_mut() {
            last.1 = word;
        }
    }

    pub fn check(&self) -> Check {
        Check::equal("registers read as the map says", &self.read, &self.expected)
    }
}

/// A random value of `shape`: of any size, or at one of its ends.
pub fn any_value(rng: &mut impl Rng, shape: Shape) -> i64 {
    match rng.gen_range(0..12) {
        0 => shape.min(),
        1 => shape.max(),
        2..=5 => shape.wrap(rng.r#gen()) >> rng.gen_range(0..shape.width),
        _ => shape.wrap(rng.r#gen()),
    }
}

/// No flags mostly, and otherwise any.
pub fn any_flags(rng: &mut impl Rng) -> i64 {
    if rng.gen_ratio(1, 16) { 1 << rng.gen_range(0..4) } else { 0 }
}
