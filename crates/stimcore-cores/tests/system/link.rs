//! The link on a good line, a bad one and none.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use stimcore_cores::link::{Buffer, Host, Identity, Params, Port, Streams, Transport, Wire};
use stimcore_cores::{Design, flags};
use stimcore_hdl::prelude::*;

use crate::{assert_refused, changed, verify};

/// Changes what passes a wire in either direction.
struct Tampered<F>(Wire<Simulator>, F);

impl<F: FnMut(Vec<u8>) -> Vec<u8>> Transport for Tampered<F> {
    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.send(&self.1(bytes.to_vec()))
    }

    fn receive(&mut self, timeout: f64) -> Result<Vec<u8>> {
        self.0.receive(timeout).map(&mut self.1)
    }

    fn latency(&self) -> f64 {
        self.0.latency() / 4.0
    }

    fn wait(&mut self, seconds: f64) -> Result<()> {
        self.0.wait(seconds)
    }

    fn now(&self) -> f64 {
        self.0.now()
    }
}

fn wire(design: &Design, speed: f64) -> Wire<Simulator> {
    let cycles = f64::from(design.params::<Params>().unwrap().uart().bit_cycles());
    Wire::new(design.simulator().unwrap(), cycles / speed, design.clock_hz())
}

fn preset() -> Design {
    Design::preset("link").unwrap()
}

fn buffer(design: &Design) -> Buffer {
    design.params::<Params>().unwrap().buffer()
}

fn looped(design: &Design, host: &mut dyn Port) -> Streams {
    design.core().registers().write(host, "control", 0, &[("loop_back", 1)]).unwrap();
    Streams::open(host, buffer(design)).unwrap()
}

fn ramp(count: i64) -> Vec<(i64, u8)> {
    (0..count).map(|n| (n * 7 - 15000, n as u8 % 16)).collect()
}

#[test]
fn the_link_passes_its_exercise_at_any_width_and_speed() {
    for keys in [
        json!({}),
        json!({"channels": 1, "bits": 8, "buffer_samples": 64, "baud": 2400000}),
        json!({"channels": 7, "bits": 24, "buffer_samples": 100, "baud": 921600, "rate_hz": 1000}),
    ] {
        assert_eq!(verify(&changed("link", keys).unwrap()).len(), 12);
    }
}

#[test]
fn a_mask_keeps_the_chosen_channels_and_lets_a_faster_design_through() {
    let fast = json!({"channels": 35, "rate_hz": 30000, "channel_mask": true});
    assert_eq!(verify(&changed("link", fast).unwrap()).len(), 13);
    assert_refused(changed("link", json!({"channels": 35, "rate_hz": 30000})), &["35 channels"]);
}

/// The bytes of the manual's example, with CRCs from Python's zlib.
#[test]
fn version_1_of_the_protocol_keeps_its_bytes() {
    let mut wire = wire(&preset(), 1.0);
    wire.send(b"\xff\x03\x01\x00\x00\x00\x00\x00\x02\x80\x57\xc9\xa0\xcc").unwrap();
    wire.wait(1e-4).unwrap();
    assert_eq!(wire.receive(0.0).unwrap(), b"\xff\x13\x01\x00\x00\x60\x05\x80\xcd\x36\x1e\xd8");
}

#[test]
fn a_host_that_is_two_percent_fast_or_slow_needs_no_repeat() {
    let words: Vec<u32> = (0..200_u32).map(|n| n.wrapping_mul(0x9e37_79b9)).collect();
    for (baud, speed) in [(3e6, 0.98), (3e6, 1.02), (1e6, 0.98), (1e6, 1.02)] {
        let design = changed("link", json!({"baud": baud, "rate_hz": 1000})).unwrap();
        let mut host = Host::connect(wire(&design, speed)).unwrap();
        host.loop_back(&words).unwrap();
        assert_eq!(host.repeats(), 0, "{baud} baud at {speed}");
    }
}

#[test]
fn dropped_added_and_corrupted_bytes_lose_and_repeat_no_sample() {
    let (design, mut rng) = (preset(), ChaCha8Rng::seed_from_u64(1));
    let noise = move |bytes: Vec<u8>| {
        let spoil = |byte: u8| match rng.gen_range(0..4000) {
            0 => vec![],
            1 => vec![byte ^ 1 << rng.gen_range(0..8)],
            2 => vec![rng.r#gen(), byte],
            _ => vec![byte],
        };
        bytes.into_iter().flat_map(spoil).collect()
    };
    let mut host = Host::connect(Tampered(wire(&design, 1.0), noise)).unwrap();
    let (mut streams, sent) = (looped(&design, &mut host), ramp(4000));
    let mut back = streams.feed(&mut host, &sent).unwrap();
    back.extend(streams.drain(&mut host).unwrap());
    assert!(back == sent && host.repeats() > 20, "{} back, {} repeats", back.len(), host.repeats());
}

#[test]
fn the_link_finds_its_step_again_after_noise_and_a_break() {
    let (mut host, mut rng) =
        (Host::connect(wire(&preset(), 1.0)).unwrap(), ChaCha8Rng::seed_from_u64(2));
    for _ in 0..50 {
        let sim = host.transport().bench();
        for _ in 0..rng.gen_range(1..300) {
            sim.set("uart_rx", rng.r#gen::<bool>());
            sim.run(rng.gen_range(1..12)).unwrap();
        }
        sim.set("uart_rx", 0);
        sim.run(rng.gen_range(0..200)).unwrap();
        host.loop_back(&[rng.r#gen()]).unwrap();
    }
    assert!(host.repeats() < 25, "{} repeats", host.repeats());
}

#[test]
fn silence_an_echo_and_another_version_are_errors() {
    let silent = Tampered(wire(&preset(), 1.0), |_| Vec::new());
    assert_refused(Host::connect(silent), &["no whole reply", "12 times"]);

    let mut sent = None;
    let echo = move |bytes: Vec<u8>| {
        if bytes.is_empty() {
            sent.take().unwrap_or(bytes)
        } else {
            sent.replace(bytes);
            Vec::new()
        }
    };
    assert_refused(Host::connect(Tampered(wire(&preset(), 1.0), echo)), &["no whole reply"]);

    let crc = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&[0x20, 0x80]).to_le_bytes();
    let newer = move |_| [&[0xff, 0x20, 0x80], &crc[..]].concat();
    assert_refused(Host::connect(Tampered(wire(&preset(), 1.0), newer)), &["version 2"]);
}

#[test]
fn a_reset_of_the_device_is_reported_and_the_link_works_on() {
    let design = preset();
    let mut host = Host::connect(wire(&design, 1.0)).unwrap();
    let mut streams = looped(&design, &mut host);
    streams.feed(&mut host, &ramp(20)).unwrap();
    host.transport().send(&[0xff, 9, 1, 2]).unwrap();
    host.transport().bench().reset().unwrap();
    assert_refused(streams.poll(&mut host), &["has been reset"]);

    let mut streams = looped(&design, &mut host);
    let mut back = streams.feed(&mut host, &ramp(24)).unwrap();
    back.extend(streams.drain(&mut host).unwrap());
    assert_eq!(back, ramp(24));
}

#[test]
fn a_new_host_ends_a_half_fed_frame_and_starts_on_a_whole_one() {
    let design = preset();
    let mut host = Host::connect(wire(&design, 1.0)).unwrap();
    let mut first = looped(&design, &mut host);
    let mut back = first.feed(&mut host, &ramp(3)).unwrap();

    let mut second = Streams::open(&mut host, buffer(&design)).unwrap();
    Streams::finish_frame(&mut host, buffer(&design)).unwrap();
    assert_eq!(second.feed(&mut host, &ramp(16)).unwrap(), ramp(16));
    back.extend(first.drain(&mut host).unwrap());
    assert_eq!(back, [ramp(3), vec![(0, flags::HELD); 5], ramp(16)].concat());
}

#[test]
fn only_the_keys_that_change_the_circuit_change_the_identity() {
    let identity = |keys| Identity::read(&mut Host::connect(wire(&changed("link", keys)?, 1.0))?);
    let usual = identity(json!({})).unwrap();
    assert_eq!(
        identity(json!({"name": "other", "reset": "async", "rate_hz": 6e3})).unwrap(),
        usual
    );
    assert_ne!(identity(json!({"bits": 15})).unwrap(), usual);
    // Boards keep this value, so it must outlast releases and the keys that they add.
    let promised = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(b"bits=15\ncore=\"link\"");
    assert_eq!(identity(json!({"bits": 15})).unwrap(), Identity(promised));
}

#[test]
fn a_stream_or_a_baud_rate_that_cannot_work_is_refused() {
    assert_refused(preset().with("baud", 1000000), &["8 channels", "at most 3333", "raise baud"]);
    assert_refused(preset().with("baud", 2500000), &["within 1%", "such as 2400000"]);
    assert_refused(preset().with("baud", 6000000), &["such as 3000000"]);
    assert_refused(preset().with("buffer_samples", 10), &["64 to 65536"]);
}
