use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use stimcore_cores::adapters::{self, AxiLiteHost, SerialHost, WishboneHost};
use stimcore_cores::flags;

use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;
use stimcore_hdl::sim::Bench;

use crate::bench::design;

/// Behind `adapter`: eight words that answer only while `stall` is low, and a count of accesses.
fn memory(adapter: fn(&Builder, &Instance)) -> Simulator {
    let target = Module::build("target", |m| {
        let (pins, stall) = (m.register_pins(3), m.input("stall", BIT));
        let words: Vec<_> = (0..8).map(|n| m.reg(&format!("word{n}"), unsigned(32), 0)).collect();
        let count = m.reg("count", unsigned(16), 0);
        pins.ready.set(pins.valid & !stall);
        pins.rdata.set(pick(pins.address, words.clone()).only_if(pins.ready & !pins.write));
        m.when(pins.ready, || count.set_wrapped(count + 1));
        for (n, word) in words.iter().enumerate() {
            m.when(pins.ready & pins.write & pins.address.eq(n), || word.set(pins.wdata));
        }
        m.output("accesses", count);
    });
    let top = Module::build("top", |m| {
        let target = m.instance("target", target);
        m.output("accesses", target.set("stall", m.input("stall", BIT)).port("accesses"));
        adapter(m, &target);
    });
    Simulator::new(&top.unwrap()).unwrap()
}

fn set(sim: &mut Simulator, pins: &[(&str, i64)]) {
    pins.iter().for_each(|&(pin, value)| sim.set(pin, value));
}

fn read_and_write_at_random(bus: &mut dyn Bus) {
    let (mut rng, mut words) = (ChaCha8Rng::seed_from_u64(1), [0; 8]);
    for _ in 0..500 {
        let [to, from] = [(); 2].map(|()| rng.gen_range(0..8));
        words[to] = rng.r#gen();
        bus.write(to as u32, words[to]).unwrap();
        assert_eq!(bus.read(from as u32).unwrap(), words[from]);
    }
    assert!(bus.read(8).is_err());
}

/// A target that stalls at random.
struct Slow(Simulator, ChaCha8Rng);

impl Bench for Slow {
    fn sim(&mut self) -> &mut Simulator {
        &mut self.0
    }

    fn tick(&mut self) -> anyhow::Result<()> {
        self.0.set("stall", self.1.gen_bool(0.6));
        Ok(self.0.tick()?)
    }
}

#[test]
fn each_bus_cycle_is_one_access_however_slow_the_target() {
    let slow =
        |adapter: fn(&Builder, &Instance)| Slow(memory(adapter), ChaCha8Rng::seed_from_u64(2));
    let (mut wishbone, mut axi) = (slow(adapters::wishbone), slow(adapters::axi4_lite));
    read_and_write_at_random(&mut WishboneHost(&mut wishbone));
    read_and_write_at_random(&mut AxiLiteHost(&mut axi));
    assert_eq!([wishbone.0.get("accesses"), axi.0.get("accesses")], [1000; 2]);
}

#[test]
fn a_write_of_less_than_a_word_is_refused_and_not_made() {
    let mut sim = memory(adapters::wishbone);
    set(&mut sim, &[("wb_cyc_i", 1), ("wb_stb_i", 1), ("wb_we_i", 1), ("wb_sel_i", 7)]);
    sim.wait_for("wb_err_o", 2).unwrap();
    assert_eq!([sim.get("wb_ack_o"), sim.get("accesses")], [0; 2]);

    let mut sim = memory(adapters::axi4_lite);
    set(&mut sim, &[("s_axil_awvalid", 1), ("s_axil_wvalid", 1), ("s_axil_wstrb", 14)]);
    sim.wait_for("s_axil_bvalid", 3).unwrap();
    assert_eq!([sim.get("s_axil_bresp"), sim.get("accesses")], [2, 0]);
}

#[test]
fn an_abandoned_wishbone_cycle_does_not_answer_the_next() {
    let mut sim = memory(adapters::wishbone);
    WishboneHost(&mut sim).write(1, 77).unwrap();
    set(
        &mut sim,
        &[("stall", 1), ("wb_cyc_i", 1), ("wb_stb_i", 1), ("wb_we_i", 0), ("wb_adr_i", 2)],
    );
    sim.run(3).unwrap();
    sim.set("wb_cyc_i", 0);
    sim.tick().unwrap();
    sim.set("stall", 0);
    assert_eq!(WishboneHost(&mut sim).read(1).unwrap(), 77);
}

#[test]
fn axi_waits_for_both_halves_of_a_write_and_lets_reads_take_turns() {
    let mut sim = memory(adapters::axi4_lite);
    set(&mut sim, &[("s_axil_wvalid", 1), ("s_axil_wstrb", 15), ("s_axil_wdata", 9)]);
    sim.run(10).unwrap();
    assert_eq!(sim.get("accesses"), 0);
    set(&mut sim, &[("s_axil_awvalid", 1), ("s_axil_arvalid", 1)]);
    for [valid, ready] in
        [["s_axil_bvalid", "s_axil_bready"], ["s_axil_rvalid", "s_axil_rready"]].repeat(3)
    {
        sim.wait_for(valid, 4).unwrap();
        sim.run(5).unwrap();
        sim.set(ready, 1);
        sim.tick().unwrap();
        sim.set(ready, 0);
    }
    assert_eq!([sim.get("accesses"), sim.get("s_axil_rdata")], [6, 9]);
}

#[test]
fn asar_gives_the_same_samples_on_serial_pins() {
    let design = design("asar-spike", json!({"channels": 3, "training_log2": 8}));
    let codes: Vec<i64> = (0..1200).map(|n| (n * n * 31) % 4096 - 2048).collect();
    let mut sim = design.simulator().unwrap();
    let expected =
        StreamBench::new(&mut sim, Stalls::NONE).exchange(flags::beats(&codes, 3)).unwrap();

    let top = Module::build("few_pads", |m| {
        let asar = m.instance("asar", design.core().module());
        asar.feed("s_axis", adapters::serial_input(m, signed(12), 3));
        adapters::serial_output(m, asar.samples("m_axis"));
        for pin in ["reg_valid", "reg_write", "reg_address", "reg_wdata"] {
            asar.set(pin, 0);
        }
    });
    let (mut sim, mut host) =
        (Simulator::new(&top.unwrap()).unwrap(), SerialHost::new(signed(12), signed(12), 3));
    sim.run(100).unwrap();
    for frame in codes.chunks(3) {
        host.send(frame);
        (0..200).for_each(|_| host.step(&mut sim).unwrap());
    }
    assert!(host.received == expected && expected.iter().any(|beat| beat.user != 0));
    assert!(!sim.is_high("serial_in_overrun"));
}

/// Two channels of 8 bits from the serial input to the serial output, which `stall` holds up.
fn serial_loop() -> (Simulator, SerialHost) {
    let top = Module::build("serial_loop", |m| {
        let (input, stall) = (adapters::serial_input(m, signed(8), 2), m.input("stall", BIT));
        let ready = m.wire("ready", BIT);
        input.ready.set(ready & !stall);
        adapters::serial_output(m, Stream { valid: input.valid & !stall, ready, ..input });
    });
    (Simulator::new(&top.unwrap()).unwrap(), SerialHost::new(signed(8), signed(8), 2))
}

#[test]
fn serial_pins_keep_up_with_a_bit_every_cycle_and_find_the_frame() {
    let ((mut sim, mut host), codes) = (serial_loop(), (-128..128).collect::<Vec<i64>>());
    // Bits before any frame, and then a frame that breaks off.
    for first in [0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0] {
        set(
            &mut sim,
            &[("serial_in_strobe", 1), ("serial_in_data", 1), ("serial_in_first", first)],
        );
        sim.tick().unwrap();
    }
    host.send(&codes);
    (0..8 * 256 + 10).for_each(|_| host.step(&mut sim).unwrap());
    assert_eq!(host.received, flags::beats(&codes, 2).collect::<Vec<_>>());
    assert!(!sim.is_high("serial_in_overrun"));
}

#[test]
fn a_sample_that_cannot_wait_is_dropped_and_reported() {
    let (mut sim, mut host) = serial_loop();
    sim.set("stall", 1);
    host.send(&[11, 22]);
    (0..16).for_each(|_| host.step(&mut sim).unwrap());
    sim.set("stall", 0);
    (0..30).for_each(|_| host.step(&mut sim).unwrap());
    assert_eq!(host.received.iter().map(|beat| beat.data).collect::<Vec<_>>(), [11]);
    assert!(sim.is_high("serial_in_overrun"));
}
