//! Registers in software.

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

/// The words of a register map, which answer as the register port does.
#[derive(Clone, Debug)]
pub struct RegisterFile {
    map: Arc<RegisterMap>,
    words: Vec<u32>,
}

impl RegisterFile {
    /// As after reset.
    pub fn new(map: RegisterMap) -> Self {
        let mut words = vec![0; 1 << map.address_width];
        for register in &map.registers {
            words[register.address as usize..][..register.count].fill(register.reset_word());
        }
        Self { map: Arc::new(map), words }
    }

    pub fn map(&self) -> &RegisterMap {
        &self.map
    }

    /// Bit 0 of `control`.
    pub fn bypass(&self) -> bool {
        self.get("control") & 1 != 0
    }

    /// The word of a register.
    pub fn get(&self, register: &str) -> u32 {
        self.array(register)[0]
    }

    pub fn array(&self, register: &str) -> &[u32] {
        let register = self.map.register(register).expect("a model knows its registers");
        &self.words[register.address as usize..][..register.count]
    }

    /// Changes a word as the hardware would, whatever the host may do to it.
    pub fn set(&mut self, register: &str, word: u32) {
        let register = self.map.register(register).expect("a model knows its registers");
        self.words[register.address as usize] = word;
    }

    /// Takes the words of `other`, which has the same map.
    pub fn copy_from(&mut self, other: &Self) {
        self.words.clone_from(&other.words);
    }

    pub fn apply(&mut self, Request { address, write }: Request) -> u32 {
        let Some(register) = self.map.at(address) else { return 0 };
        let word = &mut self.words[address as usize];
        match (write, register.access) {
            (None, _) => return *word,
            (Some(ones), Access::WriteOneToClear) => *word &= !ones,
            (Some(new), Access::ReadWrite) => *word = new & register.mask(),
            (Some(_), Access::ReadOnly | Access::WriteOnly) => {}
        }
        0
    }
}

impl Bus for RegisterFile {
    fn access(&mut self, request: Request) -> Result<u32> {
        Ok(self.apply(request))
    }
}

/// The block of a bus that starts at an address.
pub struct Offset<'a>(pub &'a mut dyn Bus, pub u32);

impl Bus for Offset<'_> {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.0.access(Request { address: self.1 + request.address, ..request })
    }
}
