use std::io::Write;
use std::sync::{Arc, Mutex};

use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::Event;

enumeration! {
    enum Light { Red, Green, Amber }
}

pub fn traffic_light() -> Module {
    Module::build("traffic_light", |m| {
        let go = m.input("go", BIT).doc("Asks for green.");
        let timer = m.reg("timer", unsigned(2), 0);
        let light = m.fsm("light", Light::Red);
        light.on(Light::Red, || _ = light.goto_if(go, Light::Green));
        light.on(Light::Green, || {
            timer.set_wrapped(timer + 1);
            light.goto_if(timer.all(), Light::Amber);
        });
        light.on(Light::Amber, || light.goto(Light::Red));
        m.output("light", light.state());
    })
    .unwrap()
}

pub fn counter() -> Result<Module, BuildError> {
    Module::build("counter", |m| {
        let count = m.reg("count", unsigned(8), 0);
        count.set_wrapped(count + 1);
        m.output("count", count);
    })
}

#[test]
fn a_state_machine_follows_its_enum() {
    let mut sim = Simulator::new(&traffic_light()).unwrap();
    sim.set("go", 1);
    let lights: Vec<i64> = (0..7).map(|_| (sim.get("light"), sim.tick().unwrap()).0).collect();
    assert_eq!(lights, [0, 1, 1, 1, 1, 2, 0]);
    assert_eq!(sim.probe("light_q"), Some(Light::Green.code()));
}

#[test]
fn the_first_true_arm_of_a_chain_and_the_last_set_win() {
    let module = Module::build("chain", |m| {
        let x = m.input("x", unsigned(3));
        let y = m.wire("y", unsigned(3));
        m.when(x.bit(0), || y.set(1)).else_when(x.bit(1), || y.set(2)).otherwise(|| y.set(3));
        m.when(x.bit(2), || y.set(4));
        m.output("out", y);
    });
    let mut sim = Simulator::new(&module.unwrap()).unwrap();
    let outputs = [0, 1, 2, 3, 5].map(|x| (sim.set("x", x), sim.get("out")).1);
    assert_eq!(outputs, [3, 1, 2, 1, 4]);
}

#[test]
fn a_ram_reads_a_cycle_late_and_spoils_a_collision() {
    let module = Module::build("memory", |m| {
        let ram = m.ram("words", signed(12), 5);
        m.when(m.input("write", BIT), || ram.write(3, m.input("value", signed(12))));
        m.output("word", ram.read(3));
    });
    let mut sim = Simulator::new(&module.unwrap()).unwrap();
    sim.set("write", 1);
    sim.set("value", -77);
    sim.run(2).unwrap();
    assert_ne!(sim.get("word"), -77);
    sim.set("write", 0);
    sim.tick().unwrap();
    assert_eq!(sim.get("word"), -77);
}

#[test]
fn a_rom_gives_its_table() {
    let module = Module::build("squares", |m| {
        m.output("y", m.rom("squares", unsigned(4), &[0, 1, 4], m.input("x", unsigned(2))));
    });
    let mut sim = Simulator::new(&module.unwrap()).unwrap();
    let squares = [2, 1, 3].map(|x| (sim.set("x", x), sim.tick().unwrap(), sim.get("y")).2);
    assert_eq!(squares, [4, 1, 0]);
}

#[test]
fn a_failed_assertion_stops_the_simulation_with_its_path() {
    let limited = Module::build("limited", |m| {
        let count = m.instance("counter", counter()).port("count");
        m.when(count.bit(0), || m.assert("stays_low", count.lt(4)));
    });
    let top = Module::build("top", |m| _ = m.instance("limited", limited));
    let error = Simulator::new(&top.unwrap()).unwrap().run(10).unwrap_err();
    assert_eq!(error.to_string(), "property u_limited.stays_low failed in cycle 6");
}

#[test]
fn clock_domains_tick_apart() {
    let module = Module::build("two_clocks", |m| {
        m.output("main", m.instance("main", counter()).port("count"));
        m.output("slow", m.instance_in("slow", "slow", counter()).port("count"));
    });
    let mut sim = Simulator::new(&module.unwrap()).unwrap();
    for clocks in [&[""][..], &[""], &["slow"], &["", "slow"]] {
        sim.tick_only(clocks).unwrap();
    }
    assert_eq!([sim.get("main"), sim.get("slow")], [3, 2]);
}

#[test]
fn a_trace_lists_only_what_changed() {
    let mut sim = Simulator::new(&traffic_light()).unwrap();
    sim.record().unwrap();
    sim.run(3).unwrap();
    sim.set("go", 1);
    sim.run(3).unwrap();
    use Event::*;
    let expected = [Reset, Run(3), Drive(0, 1), Run(1), Expect(1, 1), Run(2)];
    assert_eq!(sim.take_trace().unwrap().events, expected);
}

#[test]
fn a_replay_passes_on_its_own_trace_and_names_the_first_difference() {
    let mut sim = Simulator::new(&traffic_light()).unwrap();
    sim.record().unwrap();
    sim.set("go", 1);
    sim.run(5).unwrap();
    let mut trace = sim.take_trace().unwrap();
    sim.replay(&trace).unwrap();
    trace.events.retain(|event| !matches!(event, Event::Drive(..)));
    let error = Simulator::new(&traffic_light()).unwrap().replay(&trace).unwrap_err();
    assert!(error.to_string().ends_with(" is 0, not 1, in cycle 3"), "{error}");
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Vec<u8>>>);

impl Write for Shared {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_waveform_holds_the_values_of_nested_signals() {
    let module = Module::build("top", |m| _ = m.instance("inner", counter()));
    let (mut sim, file) = (Simulator::new(&module.unwrap()).unwrap(), Shared::default());
    sim.dump_waves(Box::new(file.clone()), 1e6).unwrap();
    sim.run(3).unwrap();
    sim.finish_waves().unwrap();
    let bytes = file.0.lock().unwrap();
    let mut parser = vcd::Parser::new(&bytes[..]);
    let code =
        parser.parse_header().unwrap().find_var(&["top", "u_inner", "count_q"]).unwrap().code;
    let counts = parser.filter_map(|command| match command.unwrap() {
        vcd::Command::ChangeVector(id, bits) if id == code => {
            Some(bits.iter().fold(0, |count, &bit| 2 * count + u32::from(bit == vcd::Value::V1)))
        }
        _ => None,
    });
    assert_eq!(counts.collect::<Vec<_>>(), [0, 1, 2]);
}
