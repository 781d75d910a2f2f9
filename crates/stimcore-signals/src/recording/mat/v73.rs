//! Version 7.3 MAT-files, which are HDF5. A structure is a group, and the contents of cells and of
//! arrays of structures are references into the group `#refs#`.

use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use hdf5_reader::group::Group;
use hdf5_reader::reference::read_object_references;
use hdf5_reader::{Dataset, Datatype};

use super::array::{Class, Listing, MAX_ARRAYS, MAX_DEPTH, identifier};
use crate::recording::binary::Kind;
use crate::recording::grid::Grid;
use crate::recording::hdf5::{self, Hdf5, text};

#[derive(Clone)]
enum Node {
    Group(Group),
    Dataset(Rc<Dataset>),
}

struct Walk {
    file: Hdf5,
    /// What `#refs#` holds, by address.
    referred: HashMap<u64, Node>,
    visited: usize,
    listing: Listing,
}

pub(super) fn list(path: &Path) -> Result<Listing> {
    let file = Hdf5::open(path)?;
    let (variables, mut referred) = (members(&file.root)?, HashMap::new());
    if let Some((_, Node::Group(group))) = variables.iter().find(|(name, _)| name == "#refs#") {
        let (groups, datasets) = group.members()?;
        referred.extend(groups.into_iter().map(|group| (group.address(), Node::Group(group))));
        referred.extend(datasets.into_iter().map(|set| (set.address(), Node::Dataset(set.into()))));
    }
    let mut walk = Walk { file, referred, visited: 0, listing: Listing::default() };
    for (name, node) in variables.into_iter().filter(|(name, _)| !name.starts_with('#')) {
        walk.visit(node, name.clone(), 0).with_context(|| format!("the variable {name}"))?;
    }
    Ok(walk.listing)
}

fn members(group: &Group) -> Result<Vec<(String, Node)>> {
    let (groups, datasets) = group.members()?;
    let groups = groups.into_iter().map(|g| (identifier(g.name().as_bytes()), Node::Group(g)));
    let datasets =
        datasets.into_iter().map(|d| (identifier(d.name().as_bytes()), Node::Dataset(d.into())));
    let mut members: Vec<_> = groups.chain(datasets).collect();
    members.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(members)
}

impl Walk {
    fn visit(&mut self, node: Node, name: String, depth: usize) -> Result<()> {
        self.visited += 1;
        ensure!(self.visited <= MAX_ARRAYS, "the file has over {MAX_ARRAYS} arrays");
        match node {
            _ if depth > MAX_DEPTH => self.listing.skip_deep(&name),
            Node::Group(group) if group.attribute("MATLAB_sparse").is_ok() => {
                self.listing.skip(name, "is sparse", 0);
            }
            Node::Group(group) => self.visit_structure(&group, &name, depth)?,
            Node::Dataset(dataset) => self.visit_dataset(&dataset, name, depth)?,
        }
        Ok(())
    }

    fn visit_structure(&mut self, group: &Group, name: &str, depth: usize) -> Result<()> {
        for (field, node) in members(group)? {
            match node {
                // In an array of structures each field is a list of references, with no class.
                Node::Dataset(list)
                    if is_references(&list) && list.attribute("MATLAB_class").is_err() =>
                {
                    let nodes = self.follow(&list)?;
                    let several = nodes.len() > 1;
                    for (n, node) in (1..).zip(nodes) {
                        let index = if several { format!("({n})") } else { String::new() };
                        self.visit(node, format!("{name}{index}.{field}"), depth + 1)?;
                    }
                }
                node => self.visit(node, format!("{name}.{field}"), depth + 1)?,
            }
        }
        Ok(())
    }

    fn visit_dataset(&mut self, dataset: &Dataset, name: String, depth: usize) -> Result<()> {
        let is_text = text(dataset.attribute("MATLAB_class")).is_some_and(|class| class == "char");
        // An empty array holds its shape in place of values.
        if dataset.attribute("MATLAB_empty").is_ok() {
            return Ok(());
        }
        if dataset.attribute("MATLAB_object_decode").is_ok() {
            self.listing.skip(name, "is an object", 0);
        } else if is_references(dataset) {
            for (n, node) in (1..).zip(self.follow(dataset)?) {
                self.visit(node, format!("{name}{{{n}}}"), depth + 1)?;
            }
        } else if let Some(scalar) = hdf5::scalar(dataset.dtype()) {
            let class = match scalar.kind {
                _ if is_text => Class::Text { bytes: scalar.bytes == 1 },
                Kind::Float => Class::Float,
                _ => Class::Integer,
            };
            let grid = Rc::new(self.file.numbers(dataset.clone())?);
            self.listing.add(name, class, grid.shape(), grid.clone());
        } else if matches!(dataset.dtype(), Datatype::Compound { .. }) {
            self.listing.skip(name, "is complex", dataset.num_elements()?);
        } else {
            self.listing.skip(name, "holds no numbers", 0);
        }
        Ok(())
    }

    fn follow(&self, list: &Dataset) -> Result<Vec<Node>> {
        hdf5::check_small(list)?;
        let addresses = read_object_references(&list.read_raw_bytes()?, self.file.address_bytes)?;
        let node = |address| self.referred.get(address).cloned().context("a cell is damaged");
        addresses.iter().map(node).collect()
    }
}

fn is_references(dataset: &Dataset) -> bool {
    matches!(dataset.dtype(), Datatype::Reference { .. })
}
