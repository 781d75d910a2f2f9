//! Lists of pulses, from their files to the pins.

use serde_json::{Value, json};
use stimcore_cores::stim::Fault;
use stimcore_cores::stim::program::Compiled;
use stimcore_hdl::registers::{Bus, Writes};

use crate::loops::steerable;
use crate::{Bench, assert_refused, compile, current};

/// An engine for each table, with pulses of up to 100 codes that take 20 ticks.
fn listed(bench: &Bench, tables: &[&[u8]], keys: Value) -> anyhow::Result<Compiled> {
    let folder = tempfile::tempdir()?;
    let engine = |(number, table): (usize, &&[u8])| {
        let (path, mut keys) = (folder.path().join(format!("{number}.csv")), keys.clone());
        std::fs::write(&path, table).unwrap();
        keys["phases"] = json!(vec![json!({"amplitude_ua": 2000, "duration_us": 30}); 2]);
        keys["pulse_list"] = json!(path);
        keys
    };
    compile(
        &bench.params,
        json!({"engines": Vec::from_iter(tables.iter().enumerate().map(engine))}),
    )
}

/// The ticks after the first pulse, the engines and the code of engine 0, at each onset.
fn onsets(bench: &mut Bench, ticks: u64) -> Vec<(u64, i64, i64)> {
    let pin = bench.sim.port("pulse_trigger");
    let seen = bench.watch(ticks, |sim| {
        (sim.get(pin) != 0).then(|| (sim.cycle(), sim.get(pin), -current(sim)))
    });
    let seen: Vec<_> = seen.into_iter().filter_map(|run| run.0).collect();
    seen.iter().map(|&(cycle, engines, code)| ((cycle - seen[0].0) / 25, engines, code)).collect()
}

fn start(bench: &mut Bench, program: &Compiled) {
    bench.driver().load(program).unwrap();
    program.start_writes().send(&mut bench.sim).unwrap();
}

#[test]
fn two_lists_play_together_as_closely_as_pulses_can_follow_and_end_without_a_fault() {
    let mut bench = steerable(json!({}));
    let first = b"time_us,amplitude_ua\n0,2000\n220,20\n300,0\n1004,740\n";
    let program = listed(&bench, &[first, b"time_ms\n0\n0.5\n"], json!({})).unwrap();
    for _ in 0..2 {
        start(&mut bench, &program);
        assert_eq!(onsets(&mut bench, 130), [(0, 3, 100), (22, 1, 1), (50, 2, 0), (100, 1, 37)]);
        assert!(bench.sim.is_high("armed") && bench.sim.get("running") == 0);
        assert!(!bench.sim.is_high("fault"));
    }
}

#[test]
fn a_wait_longer_than_one_entry_holds_is_kept_to_the_tick() {
    let mut bench = steerable(json!({}));
    let program = listed(&bench, &[b"time_s\n0\n2.62147\n"], json!({})).unwrap();
    start(&mut bench, &program);
    bench.params.registers().write(&mut bench.sim, "watchdog", 0, &[("timeout", 0)]).unwrap();
    let first = onsets(&mut bench, 10).len();
    let since = bench.sim.cycle();
    bench.run_ticks(262_137);
    assert_eq!((first, bench.sim.cycle() - since), (1, 25 * 262_137));
    assert_eq!(bench.driver().delivered(0).unwrap(), Some(1));
    assert_eq!(onsets(&mut bench, 5).len(), 1);
}

#[test]
fn an_empty_queue_gives_its_last_pulse_whole_and_then_stops_with_a_fault() {
    let mut bench = steerable(json!({"queue_depth": 16}));
    let rows: String = (0..40).map(|n| format!("{}\n", 300 * n)).collect();
    let program = listed(&bench, &[format!("time_us\n{rows}").as_bytes()], json!({})).unwrap();
    assert!(program.engines()[0].warnings[0].contains("a full queue can last only 4.5 ms"));
    start(&mut bench, &program);
    assert_eq!(bench.currents(600), [(-100, 75), (100, 75)].repeat(16));
    assert_eq!(bench.driver().faults().unwrap(), [Fault::QueueEmpty]);
    assert!(!bench.sim.is_high("armed"));
}

#[test]
fn a_host_that_overfills_the_queue_or_outruns_the_reviewed_rate_is_flagged() {
    let mut bench = steerable(json!({"queue_depth": 16}));
    let program = listed(&bench, &[b"time_us\n0\n500\n"], json!({})).unwrap();
    bench.driver().load(&program).unwrap();
    let (queue, pulse) = program.list_writes().0[1];
    Writes(vec![(queue, pulse - 1); 16]).send(&mut bench.sim).unwrap();
    assert!(bench.driver().queue_room().unwrap() == 0 && !bench.sim.is_high("fault"));
    bench.sim.write(queue, pulse).unwrap();
    assert_eq!(bench.driver().faults().unwrap(), [Fault::Refused]);
    bench.driver().arm().unwrap();
    bench.driver().start(1).unwrap();
    assert_eq!(onsets(&mut bench, 300).len(), 1);
    assert_eq!(bench.driver().faults().unwrap(), [Fault::ListMissed]);

    // What is left of that list does not come before the next.
    bench.driver().clear_faults(&[Fault::ListMissed]).unwrap();
    start(&mut bench, &program);
    assert_eq!(onsets(&mut bench, 300), [(0, 1, 100), (50, 1, 100)]);
}

#[test]
fn a_table_means_the_same_however_it_was_saved() {
    let bench = steerable(json!({}));
    let writes = |table: &[u8]| listed(&bench, &[table], json!({})).unwrap().list_writes().0;
    let plain = writes(b"time_us,amplitude_ua\n0,1500\n2500,40\n");
    let wide = "\u{feff}Current (µA)\tTime (s)\r\n1500\t0\r\n40\t0.0025\r\n".encode_utf16();
    let wide: Vec<u8> = wide.flat_map(u16::to_le_bytes).collect();
    let tables: [&[u8]; 4] = [
        b"time,amplitude\nms,nA\n0,1500000\n2.5,40000\n",
        b"Pattern 7\n\nOnset [ms];Amplitude [mA]\n0;1,5\n2,5;0,04\n",
        b",time_ms,amplitude_ua\n0,0.0,1500.0\n1,2.5,40.0\n",
        &wide,
    ];
    tables.into_iter().for_each(|table| assert_eq!(writes(table), plain));
}

#[test]
fn a_list_that_is_unclear_or_cannot_be_delivered_is_refused_by_its_line() {
    let bench = steerable(json!({}));
    for (table, reason) in [
        ("0\t100\n1\t100\n", "no column is headed as the time"),
        ("time,amplitude_ua\n0,100\n", "\"time\" has no unit"),
        ("time_s,amplitude\n0,100\n", "\"amplitude\" has no unit"),
        ("time_s,strength\n0,100\n", "\"strength\" is not understood"),
        ("time_s,amplitude_ua\n0,100 uA\n1,20 uA\n", "holds text"),
        ("time_s,amplitude_ma\n0,1\n1,100\n", "line 3: the amplitude is 100000 µA"),
        ("time_s,amplitude_ua\n0,-100\n", "line 2: the amplitude is -100 µA"),
        ("time_s,amplitude_ua\n0,30\n", "use 20 or 40"),
        ("time_s,amplitude_ua\n0,0\n", "no pulse with any current"),
        ("time_s\n1\n0\n", "line 3: the time is before"),
        ("time_s\n-1\n", "a time must be 0 to 42949 s"),
        ("time_us\n0\n210\n", "line 3: the pulse is 210 µs after the last, and each takes 220"),
    ] {
        assert_refused(listed(&bench, &[table.as_bytes()], json!({})), reason);
    }
    assert_refused(listed(&bench, &[b"time_s\n0\n"], json!({"rate_hz": 10})), "remove rate_hz");
    let guarded = steerable(json!({"max_rate_hz": 250}));
    let close = listed(&guarded, &[b"time_ms\n0\n100\n102\n"], json!({}));
    assert_refused(close, "pulses can come at 500 Hz");
}
