use stimcore_hdl::prelude::*;

const LAYOUT: Sample<Shape> = Sample { data: signed(12), id: unsigned(2), last: BIT, user: BIT };

fn through(part: fn(&Builder, Stream) -> Stream) -> Simulator {
    let module = Module::build("through", |m| {
        m.stream_output("m_axis", part(m, m.stream_input("s_axis", LAYOUT)));
    });
    Simulator::new(&module.unwrap()).unwrap()
}

fn samples() -> Vec<Sample<i64>> {
    (0..500)
        .map(|n| Sample { data: n - 250, id: n % 4, last: n % 4 / 3, user: n % 3 % 2 })
        .collect()
}

#[test]
fn shared_parts_lose_and_repeat_nothing_under_stalls() {
    let parts: [fn(&Builder, Stream) -> Stream; 3] = [
        |m, stream| stream.registered(m, "part"),
        |m, stream| stream.buffered(m, "part"),
        |m, stream| stream.queued(m, "part", 8).0,
    ];
    for (part, stalls) in
        parts.iter().flat_map(|&part| [(part, Stalls::NONE), (part, Stalls::random(1))])
    {
        let mut sim = through(part);
        assert_eq!(StreamBench::new(&mut sim, stalls).exchange(samples()).unwrap(), samples());
    }
}

#[test]
fn a_registered_stream_passes_a_beat_every_cycle() {
    let mut sim = through(|m, stream| stream.registered(m, "part"));
    StreamBench::new(&mut sim, Stalls::NONE).exchange(samples()).unwrap();
    assert_eq!(sim.cycle(), 1 + 500 + 1);
}

#[test]
fn a_stream_that_withdraws_a_beat_is_caught() {
    let mut sim = through(|m, stream| {
        stream.ready.set(1);
        let (valid, payload) =
            (m.delay("valid", stream.valid), m.delay_all("beat", stream.payload));
        Stream { valid, ready: m.wire("ready", BIT), payload }
    });
    let error = StreamBench::new(&mut sim, Stalls::random(1)).exchange(samples()).unwrap_err();
    assert!(error.to_string().contains("m_axis_keeps_stream_rules"), "{error}");
}
