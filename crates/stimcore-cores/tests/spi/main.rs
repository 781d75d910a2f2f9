//! The SPI slave, alone and as a gateway, with every clock unrelated to the others.

use std::collections::BTreeMap;

use anyhow::Result;
use stimcore_cores::Design;
use stimcore_cores::spi::protocol::{Command, Options, SELECT_PEER, TRANSFER_BYTES};
use stimcore_cores::spi::{Host, Pins, Transport, shift};
use stimcore_cores::verify::Effort;
use stimcore_hdl::registers::Bus;
use stimcore_hdl::sim::Simulator;

/// A slave with a memory behind it. Times are in picoseconds.
struct Chip {
    sim: Simulator,
    period: u64,
    next_edge: u64,
    words: BTreeMap<i64, i64>,
    /// Cycles that each access takes, and that the present one has.
    latency: u32,
    waited: u32,
    resets: u32,
}

impl Chip {
    fn new(preset: &str, period: u64) -> Self {
        let design = Design::preset(preset).unwrap().with("address_bits", 10).unwrap();
        let sim = design.simulator().unwrap();
        Self {
            sim,
            period,
            next_edge: period,
            words: BTreeMap::new(),
            latency: 0,
            waited: 0,
            resets: 0,
        }
    }

    fn edge(&mut self, pins: Pins) -> Result<()> {
        let sim = &mut self.sim;
        sim.set("spi_sck", pins.sck);
        sim.set("spi_mosi", pins.mosi);
        sim.find_port("spi_select_n").inspect(|&port| sim.set(port, !pins.selected));
        self.waited = if sim.is_high("bus_valid") { self.waited + 1 } else { 0 };
        sim.set("bus_ready", self.waited > self.latency);
        if self.waited > self.latency {
            let address = sim.get("bus_address");
            if sim.is_high("bus_write") {
                self.words.insert(address, sim.get("bus_wdata"));
            }
            sim.set("bus_rdata", *self.words.get(&address).unwrap_or(&0));
        }
        self.resets += u32::from(sim.is_high("reset_request"));
        self.next_edge += self.period;
        Ok(sim.tick()?)
    }
}

/// A master, a slave, and behind a gateway a second slave.
struct Board {
    chip: Chip,
    peer: Option<Chip>,
    now: u64,
    half_period: u64,
    /// A bit of MISO to invert in the next transfer.
    noise: Option<usize>,
}

impl Board {
    /// A 12 MHz slave, and an SCK just under an eighth of that.
    fn new(preset: &str) -> Self {
        let peer = (preset == "spi-gateway").then(|| Chip::new("spi", 81_380));
        Self { chip: Chip::new(preset, 83_333), peer, now: 0, half_period: 334_001, noise: None }
    }

    fn hold(&mut self, pins: Pins) -> Result<bool> {
        self.now += self.half_period;
        loop {
            match &mut self.peer {
                Some(peer) if peer.next_edge <= self.chip.next_edge.min(self.now) => {
                    peer.edge(Pins {
                        selected: !self.chip.sim.is_high("spi_peer_select_n"),
                        ..pins
                    })?;
                    self.chip.sim.set("spi_peer_miso", peer.sim.get("spi_miso"));
                }
                _ if self.chip.next_edge <= self.now => self.chip.edge(pins)?,
                _ => return Ok(self.chip.sim.is_high("spi_miso")),
            }
        }
    }

    fn send(&mut self, bytes: &[u8], bits: usize) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        bytes.resize(1 + TRANSFER_BYTES, 0);
        shift(&mut bytes, bits, |pins| self.hold(pins)).unwrap();
        bytes[..bits / 8].to_vec()
    }
}

impl Transport for Board {
    fn transfer(&mut self, bytes: &mut [u8]) -> Result<()> {
        shift(bytes, usize::MAX, |pins| self.hold(pins))?;
        self.noise.take().inspect(|bit| bytes[bit / 8] ^= 0x80 >> (bit % 8));
        Ok(())
    }
}

#[test]
fn the_rtl_equals_the_model_through_good_and_damaged_packets() {
    let gateway = Design::preset("spi-gateway").unwrap();
    let quick =
        gateway.with_all([("timeout_ms", 0.01.into()), ("address_bits", 5.into())]).unwrap();
    let plain = Design::preset("spi").unwrap();
    for (design, effort) in [(plain, Effort::Full), (quick, Effort::Full), (gateway, Effort::Brief)]
    {
        design.verify(effort).unwrap().passed().unwrap();
    }
}

#[test]
fn a_write_is_these_bytes_on_the_wire() {
    let packet = [0x1d, 0x01, 0x23, 0xde, 0xad, 0xbe, 0xef, 0x4b, 0x2e];
    assert_eq!(Command::Write.packet(0x123, 0xdead_beef), packet);
    let mut board = Board::new("spi");
    let answers = [0x5a, 0xa5, 0x69, 0x69, 0x96, 0x96, 0x96, 0x96, 0x55, 0xaa];
    let reply = [0xc3, 0xde, 0xad, 0xbe, 0xef, 0x08, 0x31];
    assert_eq!(board.send(&packet, 136), [&answers[..], &reply].concat());
    assert_eq!(board.chip.words, [(0x123, 0xdead_beef)].into());
}

#[test]
fn each_kind_of_error_is_reported_and_resets_only_if_its_option_is_on() {
    let mut board = Board::new("spi");
    assert_eq!(Host::new(&mut board).options().unwrap(), Options::default());
    let mut corrupt = Command::Write.packet(1, 2);
    corrupt[6] ^= 1;
    for (reset_on_error, reset_on_crc_error) in
        [(true, true), (true, false), (false, true), (false, false)]
    {
        Host::new(&mut board).configure(Options { reset_on_error, reset_on_crc_error }).unwrap();
        for (packet, bits, last, resets) in [
            ([SELECT_PEER; 9], 136, 0xe1, reset_on_error),
            (Command::Write.packet(1 << 10, 2), 136, 0xe1, reset_on_error),
            (Command::Configure.packet(1, 0), 136, 0xe1, reset_on_error),
            (Command::Write.packet(1, 2), 71, 0x96, reset_on_error),
            (corrupt, 136, 0xee, reset_on_crc_error),
        ] {
            assert_eq!(board.send(&packet, bits).last(), Some(&last));
            assert_eq!(std::mem::take(&mut board.chip.resets), u32::from(resets));
        }
    }
    assert!(board.chip.words.is_empty());
}

#[test]
fn a_reset_at_any_bit_of_a_packet_writes_nothing_and_the_link_recovers() {
    let mut board = Board::new("spi");
    for half_period in 2..2 * 72 {
        let (mut bytes, mut halves) = (Command::Write.packet(3, 0x1d00_0300).to_vec(), 0..);
        bytes.resize(TRANSFER_BYTES, 0);
        let hold = |pins| {
            if halves.next() == Some(half_period) {
                board.chip.sim.reset()?;
            }
            board.hold(pins)
        };
        shift(&mut bytes, usize::MAX, hold).unwrap();
        assert_eq!(Host::new(&mut board).read(3).unwrap(), 0);
        assert!(board.chip.words.is_empty());
    }
}

#[test]
fn the_host_notices_any_flipped_bit_of_a_reply() {
    let mut board = Board::new("spi");
    for bit in 0..8 * TRANSFER_BYTES {
        board.noise = Some(bit);
        assert!(Host::new(&mut board).read(5).is_err(), "bit {bit}");
    }
}

#[test]
fn the_host_waits_for_a_register_of_any_speed() {
    let mut board = Board::new("spi");
    for latency in (0..100).chain([600, 5000]) {
        board.chip.latency = latency;
        Host::new(&mut board).write(7, !latency).unwrap();
        assert_eq!(Host::new(&mut board).read(7).unwrap(), !latency);
    }
    assert_eq!(board.chip.resets, 0);
}

#[test]
fn three_wires_reach_two_slaves_at_any_speed_up_to_an_eighth_of_the_clock() {
    let mut board = Board::new("spi-gateway");
    for step in 0..24 {
        board.half_period = 333_334 + 997 * u64::from(step * step);
        Host::new(&mut board).write(step, 0x1111 * step).unwrap();
        Host::peer(&mut board).write(step, !step).unwrap();
        assert_eq!(Host::peer(&mut board).read(step).unwrap(), !step);
        assert_eq!(Host::new(&mut board).read(step).unwrap(), 0x1111 * step);
    }
    assert_eq!((board.chip.resets, board.peer.unwrap().resets), (0, 0));
}

#[test]
fn a_gateway_drops_a_partial_packet_after_100_ms() {
    for through in [&[][..], &[SELECT_PEER]] {
        let mut board = Board::new("spi-gateway");
        board.send(&[through, &Command::Write.packet(1, 2)].concat(), 45);
        let mut resets_after = |cycles| {
            board.chip.sim.run(cycles).unwrap();
            (0..100).for_each(|_| _ = board.hold(Pins::default()).unwrap());
            (board.chip.resets, board.peer.as_ref().unwrap().resets)
        };
        assert_eq!(resets_after(1_199_500), (0, 0));
        assert_eq!(resets_after(0), if through.is_empty() { (1, 0) } else { (0, 1) });
        assert_eq!(Host::new(&mut board).read(1).unwrap(), 0);
        assert_eq!(Host::peer(&mut board).read(1).unwrap(), 0);
    }
}
