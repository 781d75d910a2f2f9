//! Damaged SPI packets against a running stimulator.

use anyhow::Result;
use serde_json::json;
use stimcore_cores::spi::protocol::{Command, Options, PACKET_BYTES, TRANSFER_BYTES};
use stimcore_cores::spi::{Host, Transport, shift};
use stimcore_cores::stim::{Driver, Fault, Params};
use stimcore_hdl::registers::Bus;
use stimcore_hdl::sim::Simulator;

use crate::{compile, design, engine, params};

const TIMEOUT_CYCLES: u64 = 200;

struct Wire(Simulator);

impl Wire {
    fn send(&mut self, bytes: &mut [u8], bits: usize) -> Result<()> {
        let sim = &mut self.0;
        let [sck, mosi, miso] = ["spi_sck", "spi_mosi", "spi_miso"].map(|name| sim.port(name));
        let select_n = sim.find_port("spi_select_n");
        shift(bytes, bits, |pins| {
            sim.set(sck, pins.sck);
            sim.set(mosi, pins.mosi);
            select_n.inspect(|&port| sim.set(port, !pins.selected));
            sim.run(4)?;
            Ok(sim.is_high(miso))
        })
    }

    /// Each flip of one bit of the packet and each cut, with a pause and `check` after it.
    fn damage(&mut self, packet: [u8; PACKET_BYTES], mut check: impl FnMut(&mut Self)) {
        let flips = (0..8 * PACKET_BYTES).map(|bit| (Some(bit), 8 * TRANSFER_BYTES));
        for (flip, bits) in flips.chain((1..8 * PACKET_BYTES).map(|bits| (None, bits))) {
            let mut bytes = [0; TRANSFER_BYTES];
            bytes[..PACKET_BYTES].copy_from_slice(&packet);
            flip.inspect(|bit| bytes[bit / 8] ^= 0x80 >> (bit % 8));
            self.send(&mut bytes, bits).unwrap();
            self.0.run(TIMEOUT_CYCLES).unwrap();
            check(self);
        }
    }

    fn drive<T>(&mut self, params: &Params, act: impl FnOnce(&mut Driver) -> Result<T>) -> T {
        act(&mut Driver::new(params, &mut Host::new(self))).unwrap()
    }
}

impl Transport for Wire {
    fn transfer(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.send(bytes, usize::MAX)
    }
}

fn survives_damage(link: &str, resets: bool) {
    let design =
        design(json!({"engines": 1, "clock_hz": 2e6, "link": link, "timeout_ms": 0.1})).unwrap();
    let (params, mut wire) = (params(&design), Wire(design.simulator().unwrap()));
    let program =
        compile(&params, json!({"watchdog_ms": 0, "engines": [engine(json!({}))]})).unwrap();
    wire.drive(&params, |driver| driver.load(&program).and(driver.arm()).and(driver.start(1)));
    if !resets {
        Host::new(&mut wire)
            .configure(Options { reset_on_error: false, reset_on_crc_error: false })
            .unwrap();
    }
    let map = params.registers();
    let [draft, active, commit, timeout] = ["draft_rest", "active_rest", "commit", "watchdog"]
        .map(|name| map.register(name).unwrap().address);
    let rest = program.engines()[0].settings.rest;
    // A draft that differs, so that any commit would show.
    Host::new(&mut wire).write(draft, 7).unwrap();

    for (address, word, witness, unchanged) in
        [(draft, 9, draft, 7), (commit, 1, active, rest), (timeout, 5, timeout, 0)]
    {
        wire.damage(Command::Write.packet(address as u16, word), |wire| {
            assert_eq!((wire.0.is_high("armed"), wire.0.is_high("fault")), (!resets, resets));
            assert_eq!(Host::new(&mut *wire).read(witness).unwrap(), unchanged);
            if resets {
                let mut host = Host::new(&mut *wire);
                map.write(&mut host, "faults", 0, &[("link", 1), ("cut", 1)]).unwrap();
                map.write(&mut host, "control", 0, &[("arm", 1)]).unwrap();
                map.write(&mut host, "run", 0, &[("start", 1)]).unwrap();
            }
            assert!(wire.0.is_high("running"), "the next damage must meet a running engine");
        });
    }
    assert_eq!(wire.drive(&params, |driver| driver.active(0)), program.engines()[0].settings);
    assert_eq!(wire.drive(&params, |driver| driver.faults()), [] as [Fault; 0]);

    Host::new(&mut wire).write(commit, 1).unwrap();
    assert_eq!(Host::new(&mut wire).read(active).unwrap(), 7, "the whole packet does commit");
}

#[test]
fn no_flipped_bit_or_cut_changes_a_setting_on_four_wires() {
    survives_damage("four_wire", true);
    survives_damage("four_wire", false);
}

#[test]
fn no_flipped_bit_or_cut_changes_a_setting_on_three_wires() {
    survives_damage("three_wire", true);
    survives_damage("three_wire", false);
}
