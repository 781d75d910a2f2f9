//! Finds what need not be computed in every cycle. Most of a large circuit is idle at any time.
//!
//! Each guard of a register and each arm of a choice is a *region*, and regions nest. A node lives
//! in the innermost one that holds all its users, and is computed only when that one is entered.

use std::collections::HashMap;

use crate::BIT;
use crate::ir::{Binary, Node, NodeId, Op};
use crate::netlist::{Netlist, Store, Update};

/// An arm of fewer nodes is quicker to compute than to branch round.
const WORTH_A_BRANCH: usize = 3;

pub type RegionId = usize;
const ALWAYS: RegionId = 0;

pub enum Step {
    Update(Update),
    Store(Store),
    Guarded(Guarded),
}

/// Steps to take if `condition` is at `level`.
pub struct Guarded {
    pub condition: NodeId,
    pub level: bool,
    pub steps: Vec<Step>,
    pub region: RegionId,
}

struct Region {
    parent: RegionId,
    /// Nodes in it, and in those within it.
    work: usize,
}

pub struct Schedule {
    /// The netlist's, with every reset released.
    pub nodes: Vec<Node>,
    pub updates: Vec<Step>,
    /// Each RAM's write, with its base.
    pub stores: Vec<(usize, Step)>,
    /// Parents come before their children.
    regions: Vec<Region>,
    homes: Vec<Option<RegionId>>,
    arms: HashMap<NodeId, [RegionId; 2]>,
}

impl Schedule {
    /// One to settle the outputs, and one for a clock edge.
    pub fn of(netlist: &Netlist) -> [Self; 2] {
        let (nodes, new) = without_resets(netlist);
        [
            Self::new(nodes.clone(), &new, &netlist.outputs, &[]),
            Self::new(nodes, &new, &netlist.updates, &netlist.stores),
        ]
    }

    fn new(nodes: Vec<Node>, new: &[NodeId], updates: &[Update], stores: &[Store]) -> Self {
        let mut schedule = Self {
            homes: vec![None; nodes.len()],
            nodes,
            updates: Vec::new(),
            stores: Vec::new(),
            regions: vec![Region { parent: ALWAYS, work: 0 }],
            arms: HashMap::new(),
        };
        let mut steps = Vec::new();
        // Later stages first: then a register's old value is seldom needed after it is replaced.
        for &Update { word, next } in updates.iter().rev() {
            schedule.place(&mut steps, ALWAYS, Update { word, next: new[next] });
        }
        schedule.updates = steps;
        for &Store { base, enable, address, data } in stores {
            let [enable, address, data] = [enable, address, data].map(|id| new[id]);
            let mut guarded = schedule.guard(enable, true, ALWAYS);
            [address, data].into_iter().for_each(|id| schedule.needs(id, guarded.region));
            guarded.steps.push(Step::Store(Store { base, enable, address, data }));
            schedule.stores.push((base, Step::Guarded(guarded)));
        }
        schedule.house_nodes();
        schedule
    }

    /// If `id` is a choice that is worth a branch: its condition, and each arm with its region.
    pub fn branch(&self, id: NodeId) -> Option<(NodeId, [(NodeId, RegionId); 2])> {
        let (regions, (condition, arms)) = (self.arms.get(&id)?, self.choice(id)?);
        (regions.iter().any(|&region| self.regions[region].work >= WORTH_A_BRANCH))
            .then(|| (condition, [0, 1].map(|side| (arms[side], regions[side]))))
    }

    /// Whether nothing outside `region` needs the node.
    pub fn is_within(&self, id: NodeId, region: RegionId) -> bool {
        self.homes[id].is_some_and(|home| self.enclosing(home, region) == region)
    }

    /// Constants and words of state cost nothing to get again.
    pub fn is_leaf(&self, id: NodeId) -> bool {
        matches!(self.nodes[id].op, Op::Const(_) | Op::Net(_))
    }

    fn choice(&self, id: NodeId) -> Option<(NodeId, [NodeId; 2])> {
        let are_bits = |a: NodeId, b: NodeId| [a, b].iter().all(|&id| self.nodes[id].shape == BIT);
        match self.nodes[id].op {
            Op::Mux(condition, then, otherwise) => Some((condition, [then, otherwise])),
            Op::Binary(Binary::And, a, b) if are_bits(a, b) => Some((a, [b, a])),
            Op::Binary(Binary::Or, a, b) if are_bits(a, b) => Some((a, [a, b])),
            _ => None,
        }
    }

    /// Puts the update under the guards without which its register keeps its value.
    fn place(&mut self, steps: &mut Vec<Step>, region: RegionId, Update { word, next }: Update) {
        let keeps = |id: NodeId| self.nodes[id].op == Op::Net(word);
        let (condition, level, next) = match self.nodes[next].op {
            Op::Mux(condition, then, otherwise) if keeps(otherwise) => (condition, true, then),
            Op::Mux(condition, then, otherwise) if keeps(then) => (condition, false, otherwise),
            _ => {
                self.needs(next, region);
                return steps.push(Step::Update(Update { word, next }));
            }
        };
        let shared = steps.iter_mut().find_map(|step| match step {
            Step::Guarded(other) if (other.condition, other.level) == (condition, level) => {
                Some(other)
            }
            _ => None,
        });
        if let Some(guarded) = shared {
            return self.place(&mut guarded.steps, guarded.region, Update { word, next });
        }
        let mut guarded = self.guard(condition, level, region);
        self.place(&mut guarded.steps, guarded.region, Update { word, next });
        steps.push(Step::Guarded(guarded));
    }

    fn guard(&mut self, condition: NodeId, level: bool, parent: RegionId) -> Guarded {
        self.needs(condition, parent);
        Guarded { condition, level, steps: Vec::new(), region: self.region(parent) }
    }

    fn region(&mut self, parent: RegionId) -> RegionId {
        self.regions.push(Region { parent, work: 0 });
        self.regions.len() - 1
    }

    fn needs(&mut self, id: NodeId, region: RegionId) {
        self.homes[id] = Some(self.homes[id].map_or(region, |home| self.enclosing(home, region)));
    }

    /// The innermost region that holds both.
    fn enclosing(&self, mut a: RegionId, mut b: RegionId) -> RegionId {
        while a != b {
            (a, b) = (a.min(b), self.regions[a.max(b)].parent);
        }
        a
    }

    /// Users come after their operands, so going backwards each node's home is final when it is met.
    fn house_nodes(&mut self) {
        for id in (0..self.nodes.len()).rev() {
            let Some(home) = self.homes[id].filter(|_| !self.is_leaf(id)) else { continue };
            self.regions[home].work += 1;
            let Some((condition, arms)) = self.choice(id) else {
                self.nodes[id].op.operands().for_each(|operand| self.needs(operand, home));
                continue;
            };
            self.needs(condition, home);
            let regions = arms.map(|arm| {
                let region = self.region(home);
                self.needs(arm, region);
                region
            });
            self.arms.insert(id, regions);
        }
        for region in (1..self.regions.len()).rev() {
            let Region { parent, work } = self.regions[region];
            self.regions[parent].work += work;
        }
    }
}

/// The nodes simplified, and where each went. Resets are most of a circuit's multiplexers.
fn without_resets(netlist: &Netlist) -> (Vec<Node>, Vec<NodeId>) {
    let (mut nodes, mut known, mut new) = (Vec::new(), HashMap::new(), Vec::new());
    for &Node { op, shape } in &netlist.nodes {
        let is_reset = netlist.domains.iter().any(|domain| op == Op::Net(domain.reset));
        let op = if is_reset { Op::Const(0) } else { op.map(|id| new[id]) };
        new.push(Node { op, shape }.intern(&mut nodes, &mut known));
    }
    (nodes, new)
}
