//! RAMs and ROMs, each a module of its own that a chip designer can swap for a macro.

use std::collections::VecDeque;

use super::draft::{Unset, with_draft};
use crate::ir::{Memory, NetKind};
use crate::{
    BIT, Builder, Bundle, Instance, MAX_WIDTH, Module, Shape, Signal, cat, indexing, unsigned,
};

/// The most words in one memory.
const MAX_DEPTH: usize = 1 << 22;

/// A RAM with one write port and one read port, made by [`Builder::ram`].
///
/// It starts with unknown contents, and reading the word that is being written gives an unknown
/// value. Simulation makes both wrong on purpose, so that a circuit cannot come to rely on them.
#[derive(Clone, Copy, Debug)]
pub struct Ram {
    /// The word last read. It appears one cycle after [`read`](Self::read) and then stays.
    pub data: Signal,
    read_enable: Signal,
    read_address: Signal,
    write_enable: Signal,
    write_address: Signal,
    write_data: Signal,
}

impl Ram {
    /// Reads in each cycle in which the enclosing `when`s hold. Returns [`data`](Self::data).
    #[track_caller]
    pub fn read(&self, address: impl Into<Signal>) -> Signal {
        self.read_enable.set(1);
        self.read_address.set(address);
        self.data
    }

    /// Writes in each cycle in which the enclosing `when`s hold.
    #[track_caller]
    pub fn write(&self, address: impl Into<Signal>, data: impl Into<Signal>) {
        self.write_enable.set(1);
        self.write_address.set(address);
        self.write_data.set(data);
    }
}

/// A RAM whose word is a bundle of any width, made by [`Builder::bundle_ram`].
#[derive(Clone, Debug)]
pub struct BundleRam<B> {
    /// The bundle last read, as [`Ram::data`].
    pub data: B,
    /// Each RAM with the number of fields that it holds.
    banks: Vec<(Ram, usize)>,
}

impl<B: Bundle<Signal>> BundleRam<B> {
    /// As [`Ram::read`].
    #[track_caller]
    pub fn read(&self, address: Signal) -> B {
        for (ram, _) in &self.banks {
            ram.read(address);
        }
        self.data
    }

    /// As [`Ram::write`]. Each field must fit its place.
    #[track_caller]
    pub fn write(&self, address: Signal, data: B) {
        let mut fields = Vec::new();
        for ((_, value), (_, place)) in data.fields().into_iter().zip(self.data.fields()) {
            fields.push(value.widen(place.shape()));
        }
        for (ram, count) in &self.banks {
            ram.write(address, cat(fields.drain(..count).rev()));
        }
    }
}

impl Builder {
    /// A RAM of `depth` bundles. A bundle wider than a signal takes several RAMs side by side.
    #[track_caller]
    pub fn bundle_ram<L>(&self, name: &str, layout: L, depth: usize) -> BundleRam<L::Of<Signal>>
    where
        L: Bundle<Shape>,
    {
        let mut groups: Vec<Vec<u32>> = Vec::new();
        for (_, Shape { width, .. }) in layout.fields() {
            match groups.last_mut() {
                Some(group) if group.iter().sum::<u32>() + width <= MAX_WIDTH => group.push(width),
                _ => groups.push(vec![width]),
            }
        }
        let (mut banks, mut fields) = (Vec::new(), VecDeque::new());
        for (index, widths) in groups.iter().enumerate() {
            let name = if index == 0 { name.to_owned() } else { format!("{name}{}", index + 1) };
            let ram = self.ram(&name, unsigned(widths.iter().sum()), depth);
            widths.iter().fold(0, |low, width| {
                fields.push_back(ram.data.bits(low..low + width));
                low + width
            });
            banks.push((ram, widths.len()));
        }
        let data = layout.map(|field, shape| {
            let bits = fields.pop_front().expect("every field has bits");
            self.named(&format!("{name}_{field}"), bits.wrap(shape))
        });
        BundleRam { data, banks }
    }

    /// A RAM of `depth` words. Its address is [`indexing(depth)`](indexing).
    #[track_caller]
    pub fn ram(&self, name: &str, word: Shape, depth: usize) -> Ram {
        let ram = self.memory(name, word, depth, Memory::Ram { depth });
        Ram {
            data: ram.port("read_data"),
            read_enable: ram.port("read_enable").unset_is(Unset::Zero),
            read_address: ram.port("read_address").unset_is(Unset::Any),
            write_enable: ram.port("write_enable").unset_is(Unset::Zero),
            write_address: ram.port("write_address").unset_is(Unset::Any),
            write_data: ram.port("write_data").unset_is(Unset::Any),
        }
    }

    /// The word of `table` at `address`, one cycle later; zero past its end.
    ///
    /// It is read in each cycle in which the enclosing `when`s hold.
    #[track_caller]
    pub fn rom(&self, name: &str, word: Shape, table: &[i64], address: Signal) -> Signal {
        let rom = self.memory(name, word, table.len(), Memory::Rom { words: table.to_vec() });
        let data = rom.port("read_data");
        if let Some(value) = table.iter().find(|&&value| !data.shape().holds(value)) {
            self.fail(format!("the words of {name} are {word} and cannot hold {value}"));
        }
        rom.port("read_enable").unset_is(Unset::Zero).set(1);
        rom.port("read_address").unset_is(Unset::Any).set(address);
        data
    }

    #[track_caller]
    fn memory(&self, name: &str, word: Shape, depth: usize, memory: Memory) -> Instance {
        let writable = matches!(memory, Memory::Ram { .. });
        let prefix = with_draft(|draft| draft.prefix.clone());
        let kind = if writable { "ram" } else { "rom" };
        let module = Module::build(&format!("{prefix}{name}_{kind}"), |m| {
            if !(1..=MAX_DEPTH).contains(&depth) {
                return m.fail(format!("a memory must have 1 to {MAX_DEPTH} words, not {depth}"));
            }
            m.input("read_enable", BIT);
            m.input("read_address", indexing(depth));
            m.net("read_data", word, NetKind::Output);
            if writable {
                let enable = m.input("write_enable", BIT);
                let address = m.input("write_address", indexing(depth));
                m.input("write_data", word);
                if address.shape().holds(depth as i64) {
                    m.assert("write_is_in_range", enable.implies(address.lt(depth)));
                }
            }
            with_draft(|draft| draft.body.memory = Some(memory));
        });
        self.instance(name, module)
    }
}
