//! The plain engine: the reference for the compiled one.

use crate::netlist::Netlist;

pub fn evaluate(netlist: &Netlist, state: &[i64], values: &mut [i64]) {
    for (id, node) in netlist.nodes.iter().enumerate() {
        values[id] = node.evaluate(&netlist.nodes, state, |operand| values[operand]);
    }
}

pub fn settle(netlist: &Netlist, state: &mut [i64], values: &mut [i64]) {
    evaluate(netlist, state, values);
    for output in &netlist.outputs {
        state[output.word] = values[output.next];
    }
}

pub fn tick(netlist: &Netlist, state: &mut [i64], values: &mut [i64]) {
    evaluate(netlist, state, values);
    for update in &netlist.updates {
        state[update.word] = values[update.next];
    }
    for store in netlist.stores.iter().filter(|store| values[store.enable] != 0) {
        state[store.base + values[store.address] as usize] = values[store.data];
    }
}
