//! A finished circuit, and what can be asked of it.

use std::sync::Arc;

use crate::Shape;
use crate::ir::{Body, Memory, NetKind, memory_port};

/// A checked circuit, made by [`Module::build`]. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Module(pub(crate) Arc<Body>);

/// Which way a port points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Into the module.
    Input,
    /// Out of the module.
    Output,
}

/// A port other than a clock or a reset.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Port {
    /// Its name, here and in Verilog.
    pub name: String,
    /// Which way it points.
    pub direction: Direction,
    /// Its width and signedness.
    pub shape: Shape,
    /// What [`Signal::doc`](crate::Signal::doc) said of it.
    pub doc: String,
}

/// One RAM or ROM of a design.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemoryInfo {
    /// The instance names that lead to it, joined by dots.
    pub path: String,
    /// Words.
    pub depth: usize,
    /// Bits in a word.
    pub width: u32,
    /// False for a ROM.
    pub writable: bool,
}

/// What a property asks of simulation and proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PropertyKind {
    /// Always true.
    Assert,
    /// Kept true by whatever drives the module.
    Assume,
    /// Can become true.
    Cover,
}

impl Module {
    /// The name given to [`Module::build`].
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The ports in their order of declaration, without clocks and resets.
    pub fn ports(&self) -> Vec<Port> {
        let ports = self.0.nets.iter().filter(|net| net.is_port());
        ports
            .map(|net| Port {
                name: net.name.clone(),
                direction: match net.kind {
                    NetKind::Input => Direction::Input,
                    _ => Direction::Output,
                },
                shape: net.shape,
                doc: net.doc.clone(),
            })
            .collect()
    }

    /// The clock domains beside the main one. Each adds ports `NAME_clk` and `NAME_rst`.
    pub fn domains(&self) -> Vec<String> {
        let children = self.0.children.iter();
        let mut domains: Vec<String> = children
            .flat_map(|child| child.module.domains().into_iter().chain(child.domain.clone()))
            .collect();
        domains.sort();
        domains.dedup();
        domains
    }

    /// Every RAM and ROM, at any depth.
    pub fn memories(&self) -> Vec<MemoryInfo> {
        let mut found = Vec::new();
        self.walk("", &mut |path, body| {
            let (depth, writable) = match &body.memory {
                Some(Memory::Ram { depth }) => (*depth, true),
                Some(Memory::Rom { words }) => (words.len(), false),
                None => return,
            };
            let width = body.nets[memory_port::READ_DATA].shape.width;
            found.push(MemoryInfo { path: path.to_owned(), depth, width, writable });
        });
        found
    }

    /// Every property, at any depth, named by its path.
    pub fn properties(&self) -> Vec<(PropertyKind, String)> {
        let mut found = Vec::new();
        self.walk("", &mut |path, body| {
            found.extend(body.properties.iter().map(|p| (p.kind, join_path(path, &p.name))));
        });
        found
    }

    fn walk(&self, path: &str, visit: &mut impl FnMut(&str, &Body)) {
        visit(path, &self.0);
        for child in &self.0.children {
            child.module.walk(&join_path(path, &child.name), visit);
        }
    }
}

pub(crate) fn join_path(path: &str, name: &str) -> String {
    if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") }
}
