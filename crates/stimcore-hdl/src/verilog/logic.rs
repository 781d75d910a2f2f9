//! A module of wires, registers and sub-modules.

use super::expression::{Printer, part};
use super::layout::{comment, line, literal, ranged, sign_note};
use super::{Definition, ResetStyle, VerilogOptions};
use crate::ir::{Body, Child, Net, NetKind, Op, Statement, visit_nodes};
use crate::{BIT, Module, PropertyKind, Shape};

pub fn definition(
    module: &Module,
    child_names: &[String],
    options: &VerilogOptions,
    is_top: bool,
) -> Definition {
    let body = &*module.0;
    let (nets, uses) = live_parts(body, options.properties);
    let mut writer = Writer {
        printer: Printer::new(body, uses),
        reset: options.reset,
        logic: String::new(),
        declared: Vec::new(),
    };
    let ports = writer.ports(module, &nets);
    nets.iter().for_each(|net| writer.drive(net));
    writer.registers(&nets);
    for (child, name) in body.children.iter().zip(child_names) {
        writer.instance(body, child, name, options.properties);
    }
    if options.properties {
        writer.properties(module, is_top);
    }
    let declarations = writer.declarations(body, &nets);
    writer.unused_bits();
    let mut heading = String::new();
    comment(&mut heading, 0, &body.doc);
    Definition {
        comment: heading,
        ports_and_body: format!("{ports}{declarations}{}", writer.logic),
    }
}

/// The nets that something depends on, and how many users each node has.
fn live_parts(body: &Body, with_properties: bool) -> (Vec<&Net>, Vec<usize>) {
    let mut live = vec![false; body.nets.len()];
    let mut uses = vec![0; body.nodes.len()];
    let joined = body.children.iter().flat_map(|child| &child.connections).map(|join| join.1);
    let mut nets: Vec<usize> =
        (0..live.len()).filter(|&id| body.nets[id].is_port()).chain(joined).collect();
    let properties = body.properties.iter().filter(|_| with_properties);
    let mut nodes: Vec<usize> = properties.map(|property| property.condition).collect();
    loop {
        if let Some(id) = nodes.pop() {
            uses[id] += 1;
            match body.nodes[id].op {
                Op::Net(net) => nets.push(net),
                op if uses[id] == 1 => nodes.extend(op.operands()),
                _ => {}
            }
        } else if let Some(id) = nets.pop() {
            if !std::mem::replace(&mut live[id], true) {
                visit_nodes(&body.nets[id].drivers, &mut |node| nodes.push(node));
            }
        } else {
            let nets = body.nets.iter().zip(live).filter_map(|(net, live)| live.then_some(net));
            return (nets.collect(), uses);
        }
    }
}

/// The value of a net that one statement drives unconditionally.
fn sole_value(net: &Net) -> Option<usize> {
    match net.drivers[..] {
        [Statement::Set(value)] => Some(value),
        _ => None,
    }
}

/// Whether a net is set in an `always` block, so that Verilog wants it declared `reg`.
fn is_procedural(net: &Net) -> bool {
    !net.drivers.is_empty() && sole_value(net).is_none()
}

fn domain_ports(domain: Option<&str>, reset: ResetStyle) -> [String; 2] {
    ["clk", reset.port()].map(|port| domain.map_or(port.into(), |name| format!("{name}_{port}")))
}

struct Writer<'a> {
    printer: Printer<'a>,
    reset: ResetStyle,
    logic: String,
    /// Every identifier that ought to be read.
    declared: Vec<(String, Shape)>,
}

impl Writer<'_> {
    fn ports(&mut self, module: &Module, nets: &[&Net]) -> String {
        let domains = module.domains();
        let domains = [None].into_iter().chain(domains.iter().map(|name| Some(name.as_str())));
        let mut ports: Vec<(&str, String, Shape, &str)> = Vec::new();
        for name in domains.flat_map(|domain| domain_ports(domain, self.reset)) {
            ports.push(("input ", name, BIT, ""));
        }
        for net in nets.iter().filter(|net| net.is_port()) {
            let direction = if net.kind == NetKind::Input { "input " } else { "output" };
            ports.push((direction, net.name.clone(), net.shape, &net.doc));
        }
        let mut out = String::from("(\n");
        for (index, (direction, name, shape, doc)) in ports.iter().enumerate() {
            let comma = if index + 1 < ports.len() { "," } else { "" };
            comment(&mut out, 1, doc);
            let port = ranged(shape.width, name);
            out += &format!("  {direction} wire {port}{comma}{}\n", sign_note(*shape));
            if *direction != "output" {
                self.declared.push((name.clone(), *shape));
            }
        }
        out + ");\n"
    }

    fn declarations(&mut self, body: &Body, nets: &[&Net]) -> String {
        let mut out = String::from("\n");
        for &id in &self.printer.labels {
            if let (Op::Const(value), width) = (body.nodes[id].op, body.nodes[id].shape.width) {
                let (name, value) = (&body.labels[&id], literal(value, width));
                out += &format!("  localparam [{}:0] {name} = {value};\n", width - 1);
            }
        }
        let mut declare = |keyword: &str, name: &str, shape: Shape| {
            out += &format!("  {keyword} {};{}\n", ranged(shape.width, name), sign_note(shape));
        };
        for net in nets.iter().filter(|net| !net.is_port()) {
            let keyword = if is_procedural(net) { "reg " } else { "wire" };
            if let NetKind::Reg { .. } = net.kind {
                declare("reg ", &net.identifier(), net.shape);
                declare(keyword, &format!("{}_d", net.name), net.shape);
            } else {
                declare(keyword, &net.name, net.shape);
            }
            self.declared.push((net.identifier(), net.shape));
        }
        for temporary in &self.printer.temporaries {
            declare("wire", &temporary.name, temporary.shape);
            self.declared.push((temporary.name.clone(), temporary.shape));
        }
        out
    }

    /// Writes `text`, after the temporaries that were made for it.
    fn with_temporaries(&mut self, owner: &str, text: impl FnOnce(&mut Self) -> String) {
        self.printer.owner = owner.to_owned();
        let first = self.printer.temporaries.len();
        let text = text(self);
        for temporary in &self.printer.temporaries[first..] {
            line(&mut self.logic, 1, &format!("assign {} = {};", temporary.name, temporary.value));
        }
        self.logic += &text;
    }

    fn drive(&mut self, net: &Net) {
        if net.drivers.is_empty() {
            return;
        }
        let is_register = matches!(net.kind, NetKind::Reg { .. });
        let target = if is_register { format!("{}_d", net.name) } else { net.name.clone() };
        let documented = !net.doc.is_empty() && !net.is_port();
        if is_procedural(net)
            || documented
            || self.logic.ends_with("end\n")
            || self.logic.is_empty()
        {
            self.logic.push('\n');
        }
        comment(&mut self.logic, 1, if documented { &net.doc } else { "" });
        self.with_temporaries(&net.name, |writer| {
            let mut out = String::new();
            if let Some(value) = sole_value(net) {
                let value = writer.printer.print_whole(value, net.shape.width);
                line(&mut out, 1, &format!("assign {target} = {value};"));
                return out;
            }
            line(&mut out, 1, "always @* begin");
            if is_register && !matches!(net.drivers[0], Statement::Set(_)) {
                let current = writer.whole(&net.identifier(), net.shape);
                line(&mut out, 2, &format!("{target} = {current};"));
            }
            writer.statements(&mut out, 2, &target, net.shape.width, &net.drivers);
            out + "  end\n"
        });
    }

    fn statements(
        &mut self,
        out: &mut String,
        depth: usize,
        target: &str,
        width: u32,
        all: &[Statement],
    ) {
        for statement in all {
            let (mut statement, mut lead) = (statement, "if");
            loop {
                let (condition, then, otherwise) = match statement {
                    Statement::Set(value) => {
                        let value = self.printer.print(*value, width);
                        break line(out, depth, &format!("{target} = {value};"));
                    }
                    Statement::If { condition, then, otherwise, .. } => {
                        (*condition, then, otherwise)
                    }
                };
                if then.is_empty() {
                    let condition = self.printer.operand(condition, 1);
                    let test = match condition.strip_prefix('~') {
                        Some(inverse) => inverse.to_owned(),
                        None => format!("!{condition}"),
                    };
                    line(out, depth, &format!("{lead} ({test}) begin"));
                    self.statements(out, depth + 1, target, width, otherwise);
                    break line(out, depth, "end");
                }
                line(out, depth, &format!("{lead} ({}) begin", self.printer.print(condition, 1)));
                self.statements(out, depth + 1, target, width, then);
                if let [next @ Statement::If { .. }] = &otherwise[..] {
                    (statement, lead) = (next, "end else if");
                    continue;
                }
                if !otherwise.is_empty() {
                    line(out, depth, "end else begin");
                    self.statements(out, depth + 1, target, width, otherwise);
                }
                break line(out, depth, "end");
            }
        }
    }

    fn registers(&mut self, nets: &[&Net]) {
        let (mut resets, mut loads, mut plain) = (String::new(), String::new(), String::new());
        for net in nets {
            let load = format!("{0}_q <= {0}_d;", net.name);
            match net.kind {
                NetKind::Reg { reset: Some(value) } => {
                    let value = literal(value, net.shape.width);
                    line(&mut resets, 3, &format!("{}_q <= {value};", net.name));
                    line(&mut loads, 3, &load);
                }
                NetKind::Reg { reset: None } => line(&mut plain, 2, &load),
                _ => {}
            }
        }
        if !resets.is_empty() {
            let clock = self.whole("clk", BIT);
            let port = self.whole(self.reset.port(), BIT);
            let events = match self.reset {
                ResetStyle::Synchronous => format!("posedge {clock}"),
                ResetStyle::Asynchronous => format!("posedge {clock} or negedge {port}"),
            };
            let asserted = self.reset.asserted();
            self.logic += &format!("\n  always @({events}) begin\n    if ({asserted}) begin\n");
            self.logic += &format!("{resets}    end else begin\n{loads}    end\n  end\n");
        }
        if !plain.is_empty() {
            let clock = self.whole("clk", BIT);
            self.logic += "\n  // Written before they are used, so they need no reset.\n";
            self.logic += &format!("  always @(posedge {clock}) begin\n{plain}  end\n");
        }
    }

    fn instance(&mut self, body: &Body, child: &Child, module_name: &str, for_proof: bool) {
        let inner = domain_ports(None, self.reset);
        let outer = domain_ports(child.domain.as_deref(), self.reset);
        let mut clocks: Vec<(String, String)> = inner.into_iter().zip(outer).collect();
        if child.module.0.memory.is_some() && !for_proof {
            clocks.truncate(1);
        }
        for domain in child.module.domains() {
            clocks.extend(domain_ports(Some(&domain), self.reset).map(|port| (port.clone(), port)));
        }
        let mut joins: Vec<String> = Vec::new();
        for (port, wire) in clocks {
            joins.push(format!("    .{port}({})", self.whole(&wire, BIT)));
        }
        for &(port, wire) in &child.connections {
            let (port, wire) = (&child.module.0.nets[port], &body.nets[wire]);
            if port.kind == NetKind::Input {
                self.whole(&wire.name, wire.shape);
            }
            joins.push(format!("    .{}({})", port.name, wire.name));
        }
        self.logic += &format!("\n  {module_name} {} (\n{}\n  );\n", child.name, joins.join(",\n"));
    }

    fn properties(&mut self, module: &Module, is_top: bool) {
        let asserted = self.reset.asserted();
        if is_top {
            self.logic += "\n  reg formal__started = 1'b0;\n";
            self.logic += "  always @(posedge clk) formal__started <= 1'b1;\n";
            self.logic += &format!("  always @* if (!formal__started) assume ({asserted});\n");
            for domain in module.domains() {
                let asserted = asserted.replace("rst", &format!("{domain}_rst"));
                self.logic += &format!("  always @* if (!formal__started) assume ({asserted});\n");
            }
        }
        for property in &module.0.properties {
            let keyword = match property.kind {
                PropertyKind::Cover => "cover",
                PropertyKind::Assume if is_top => "assume",
                _ => "assert",
            };
            self.with_temporaries(&property.name, |writer| {
                let (name, condition) =
                    (&property.name, writer.printer.operand(property.condition, 1));
                // For provers that watch wires: a cover is reached, or another property fails.
                let level = u8::from(property.kind == PropertyKind::Cover);
                let hit =
                    format!("wire {name}__hit = !({asserted}) & ({condition} == 1'b{level});");
                let mut out = String::new();
                line(&mut out, 1, &hit);
                let sense = if level == 1 { "" } else { "!" };
                line(&mut out, 1, &format!("always @* {name}: {keyword} ({sense}{name}__hit);"));
                out
            });
        }
    }

    /// Gathers what nothing reads, so that a linter can tell it from an oversight.
    fn unused_bits(&mut self) {
        let mut parts = Vec::new();
        for (name, shape) in &self.declared {
            let mut unread = shape.mask() & !self.printer.read.get(name).copied().unwrap_or(0);
            while unread != 0 {
                let low = unread.trailing_zeros();
                let width = (unread >> low).trailing_ones();
                parts.push(part(name, shape.width, low, width));
                unread &= !(crate::unsigned(width).mask() << low);
            }
        }
        if !parts.is_empty() {
            self.logic.push('\n');
            line(&mut self.logic, 1, &format!("wire unused_bits = ^{{{}}};", parts.join(", ")));
        }
    }

    fn whole(&mut self, name: &str, shape: Shape) -> String {
        self.printer.select(name, shape, 0, shape.width)
    }
}
