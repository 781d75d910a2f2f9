//! A RAM, or one of the stand-ins that proofs use for it.

use stimcore_hdl::prelude::*;

/// What memories are made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    /// The real thing.
    Ram,
    /// Nothing: reads give whatever the prover likes.
    Arbitrary,
    /// Flip-flops, which invariants can name.
    Registers,
}

/// One read port, a cycle late, and one write port.
pub struct Store {
    pub data: Signal,
    /// The contents, with [`Storage::Registers`].
    pub words: Vec<Signal>,
    pub writing: Signal,
    pub write_address: Signal,
    pub write_data: Signal,
    pub reading: Signal,
    pub read_address: Signal,
}

impl Store {
    /// A memory with a word for each of `masks`. Only those bits are ever written as ones.
    pub fn new(m: &Builder, storage: Storage, name: &str, word: Shape, masks: &[u32]) -> Self {
        let address = indexing(masks.len());
        let mut store = m.scope(name, || Self {
            data: m.wire("data", word),
            words: Vec::new(),
            writing: m.wire_or("writing", BIT, 0),
            write_address: m.wire_or_any("to", address),
            write_data: m.wire_or_any("new_word", word),
            reading: m.wire_or("reading", BIT, 0),
            read_address: m.wire_or_any("from", address),
        });
        match storage {
            Storage::Ram => {
                let ram = m.ram(name, word, masks.len());
                m.when(store.reading, || _ = ram.read(store.read_address));
                m.when(store.writing, || ram.write(store.write_address, store.write_data));
                store.data.set(ram.data);
            }
            Storage::Arbitrary => store.data.set(m.input(&format!("{name}_anything"), word)),
            Storage::Registers => m.scope(name, || store.fill_with_registers(m, masks)),
        }
        store
    }

    fn fill_with_registers(&mut self, m: &Builder, masks: &[u32]) {
        let shape = self.data.shape();
        let word = |(index, &mask): (usize, &u32)| {
            if mask == 0 {
                return constant(0, shape);
            }
            let written = self.writing & self.write_address.eq(index);
            m.enabled(written, || m.stage(&format!("word{index}"), self.write_data)) & mask
        };
        self.words = masks.iter().enumerate().map(word).collect();
        let stored = (0..masks.len()).filter(|&index| masks[index] != 0);
        let read = stored.fold(constant(0, shape), |read, index| {
            read | self.words[index].only_if(self.read_address.eq(index))
        });
        self.data.set(m.enabled(self.reading, || m.stage("last_read", read)));
        let collision = self.reading & self.writing & self.read_address.eq(self.write_address);
        m.assert("no_word_is_read_as_it_is_written", !collision);
    }

    /// Reads while the enclosing `when`s hold.
    pub fn read(&self, address: Signal) {
        self.reading.set(1);
        self.read_address.set(address);
    }

    /// Writes while the enclosing `when`s hold.
    pub fn write(&self, address: Signal, word: Signal) {
        self.writing.set(1);
        self.write_address.set(address);
        self.write_data.set(word);
    }
}
