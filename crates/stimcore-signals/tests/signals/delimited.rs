//! Recordings in text.

use std::fmt::Write;

use super::*;

fn timed(heading: &str, times: impl Iterator<Item = String>) -> Recording {
    let rows: String = times.map(|time| format!("{time},1.5\n")).collect();
    load("a.csv", format!("{heading},x\n{rows}")).unwrap()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_way_of_saving_a_table_gives_the_same_recording(
        columns in columns(),
        (delimiter, decimal) in prop::sample::select(&[
            (",", "."), (", ", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."), ("|", "."),
        ][..]),
        newline in prop::sample::select(&["\n", "\r\n", "\r", "\r\n\r\n"][..]),
        (title, time, quotes) in any::<(bool, bool, bool)>(),
        encoding in 0..super::text::ENCODINGS,
    ) {
        let mut text = String::from(if title { "Session 12, left side\nGain: 200\n\n" } else { "" });
        let mut row = |time_cell: String, cells: Vec<String>| {
            let cell = |cell: String| if quotes { format!("\"{cell}\"") } else { cell };
            let cells: Vec<_> = time.then_some(time_cell).into_iter().chain(cells).map(cell).collect();
            writeln!(text, "{}", cells.join(delimiter)).unwrap();
        };
        let headings: Vec<_> = (0..columns.len()).map(|n| format!("é{n}")).collect();
        row("Time".into(), headings.clone());
        let number = |value: f64| format!("{value:.4}").replace('.', decimal);
        for n in 0..columns[0].len() {
            row(number(n as f64 / 500.0), columns.iter().map(|c| number(f64::from(c[n]) / 4.0)).collect());
        }
        let read = load("a.csv", super::text::encode(&text.replace('\n', newline), encoding)).unwrap();
        let frames: Vec<_> = read.frames().iter().map(|value| value * 4.0).collect();
        prop_assert_eq!(frames, floats(&interleave(&columns)));
        prop_assert_eq!(names(&read), headings);
        prop_assert_eq!(read.info().rate, time.then_some(500.0));
    }

    #[test]
    fn damage_never_panics(damages in damage()) {
        let sound = "Title\ntime;a (uV);\"b\"\n0,0;1,5;2\n0,1;-3;4e2\n0,2;5;NaN\n";
        survives(&Folder::new(), "a.csv", sound.as_bytes(), &damages);
        let marked = "index,t,a,mark\n0,0.1,(1),\n,,,\n2,0.3,2-,on\n3,0.4,3,\n,,,\n";
        survives(&Folder::new(), "a.csv", marked.as_bytes(), &damages);
    }

    #[test]
    fn any_jumble_of_table_characters_is_read_or_refused(text in "[-0-9a,;.\t \"#\n]{0,40}") {
        if let Err(error) = load("a.csv", text) {
            assert_says(&format!("{error:#}"), "a.csv");
        }
    }
}

#[test]
fn rounded_time_stamps_give_the_true_rate_and_no_gap() {
    for (rate, decimals) in [(6000.0, 4), (6000.0, 3), (24414.0625, 12), (1017.25, 6)] {
        let read = timed("time", (0..9000).map(|n| format!("{:.decimals$}", f64::from(n) / rate)));
        assert_eq!((read.info().rate, &read.info().notes[..]), (Some(rate), &[][..]));
    }
}

#[test]
fn the_heading_gives_the_unit_of_time() {
    let rate = |heading| timed(heading, (0..20).map(|n| (2 * n).to_string())).info().rate;
    assert_eq!([rate("Time (ms)"), rate("t_us"), rate("time")], [Some(500.0), Some(5e5), None]);
}

#[test]
fn time_may_be_in_minutes_or_hours_and_an_unknown_unit_is_not_seconds() {
    let read = |heading, unit: f64| {
        timed(heading, (0..500).map(|n| format!("{:.14}", f64::from(n) / 1e3 / unit)))
    };
    for (heading, unit) in [
        ("time (min)", 60.0),
        ("t [h]", 3600.0),
        ("time_hours", 3600.0),
        ("Time (s since start)", 1.0),
    ] {
        assert_eq!(read(heading, unit).info().rate, Some(1e3), "{heading}");
    }
    for heading in ["time (weeks)", "time [10 s]"] {
        let read = read(heading, 10.0);
        assert_eq!((read.info().rate, names(&read)), (None, vec!["x"]));
        assert_notes(&read, "in an unknown unit; name it `time_s` or `time_ms`, or give --rate");
    }
}

#[test]
fn a_change_of_rate_is_named_but_jitter_is_not() {
    let time =
        |n: u32, at: u32| f64::from(n.min(at)) / 1e3 + f64::from(n.saturating_sub(at)) / 1250.0;
    let read = timed("time", (0..900).map(|n| format!("{:.4}", time(n, 600))));
    assert_notes(&read, "rise by 0.001 a sample until about line 602, then by 0.0008");
    let long = timed("time", (0..20_000).map(|n| format!("{:.4}", time(n, 15_000))));
    assert_notes(&long, "fits neither part; split the recording there, or give --rate");
    let jittered = (0..5000).map(|n| (f64::from(n) + f64::from(n * 37 % 101) / 500.0) / 1e3);
    assert_eq!(timed("time", jittered.map(|time| time.to_string())).info().notes, [""; 0]);
}

#[test]
fn channels_that_take_turns_in_one_column_are_refused() {
    let table = |heading: &str, keys: [&str; 2]| {
        let row = |n: usize| format!("{}e-3,{},{}.5\n", n / 2, keys[n % 2], n * 37 % 101);
        format!("time,{heading},value\n{}", (0..40).map(row).collect::<String>())
    };
    for text in [table("side", ["A", "B"]), table("channel", ["1", "2"])] {
        assert_says(&refusal("a.csv", text), "pivot the table");
    }
    // Rounded times repeat too.
    for text in [table("side", ["A", "A"]), table("ch 1", ["1", "2"])] {
        assert_eq!(load("a.csv", text).unwrap().info().samples, 40);
    }
}

#[test]
fn a_gap_in_time_is_named_with_its_line_and_leaves_the_rate_alone() {
    let read = timed("time", (0..50).chain(51..90).map(|n| (f64::from(n) / 1e3).to_string()));
    assert_eq!(read.info().rate, Some(1000.0));
    assert_notes(&read, "from 0.049 to 0.051 at line 52");
}

#[test]
fn units_come_from_headings_or_a_row_below_them() {
    for text in ["a (mV),b [uV]\n1.5,2\n", "a,b\nmV,µV\n1.5,2\n", "# a (mV),b (μV)\n1.5,2\n"] {
        let read = load("a.csv", text).unwrap();
        let sizes: Vec<_> = read.info().channels.iter().map(|c| c.microvolts()).collect();
        assert_eq!((names(&read), sizes), (vec!["a", "b"], vec![Some(1e3), Some(1.0)]));
    }
}

#[test]
fn row_numbers_and_columns_of_text_are_not_channels() {
    for text in [
        ",a,b\n0,1.5,2.5\n1,3.5,4.5\n",
        ",0,1\n0,1.5,2.5\n1,3.5,4.5\n",
        "0,1\n1.5,2.5\n3.5,4.5\n",
        "sample,a,side,b\n1,1.5,left,2.5\n2,3.5,left,4.5\n",
        "a,b,\n1.5,2.5,\n3.5,4.5,\n,,\n",
    ] {
        assert_eq!(load("a.csv", text).unwrap().frames(), [1.5, 2.5, 3.5, 4.5], "{text}");
    }
}

#[test]
fn missing_values_become_nan_and_the_first_is_named() {
    assert_notes(&load("a.csv", "a\n1.5\n\n2.5\n").unwrap(), "line 3 is blank");
    let read = load("a.csv", "a,b\n1.5,2\n\n3,\nNaN,4\n#N/A,5\n6,7\n").unwrap();
    assert_eq!(read.frames().iter().filter(|value| value.is_nan()).count(), 3);
    assert_notes(&read, "line 4, column 2 (\"b\") has no value (missing in all: 3)");
}

#[test]
fn equal_names_are_told_apart() {
    let read = load("a.csv", "x,x,x-0\n1.5,2,3\n").unwrap();
    assert_eq!(names(&read), ["x-1", "x-2", "x-0"]);
    assert_eq!(read.info().find_channel("x-2").unwrap(), 1);
    assert_says(&read.info().find_channel("3").unwrap_err().to_string(), "from 0 to 2");
}

#[test]
fn a_bad_row_is_named() {
    let refused = |text| refusal("a.csv", text);
    assert_says(&refused("a,b\r1.5,2\r\r3,oops\r5,6\r7,8"), "line 4, column 2 (\"b\"): \"oops\"");
    assert_says(&refused("a,b\n1.5,oops\n3,4\n5,6\n"), "line 2, column 2");
    assert_says(&refused("a,b\n1,oops\n3,4\n5,6\n"), "line 2, column 2");
    assert_says(&refused("a,b\n1.5,2\n3,4\n5,6\n7"), "line 5 ends before column 2");
    assert_says(&refused("a,b\n1.5,2\n3,4,5\n6,7\n8,9\n1,2\n"), "line 3 has more than");
    assert_says(&refused("a\n#DIV/0!\n1.5\n2.5\n"), "line 2, column 1");
    assert_says(&refused("a,b\nabout 1,2\n3,4\n5,6\n"), "line 2, column 1");
    assert_says(&refused("a,b\n"), "no rows of numbers");
    assert_says(&refused(&"1.5,".repeat(5000)), "one column for each channel");
}

#[test]
fn times_of_day_give_the_rate_and_the_gaps_across_midnight() {
    for (date, zone) in [("", ""), ("2024-03-01T", "+01:00"), ("01.03.2024 ", "Z")] {
        let stamp = |n: u32| {
            let ms = (86_399_000 + 4 * n) % 86_400_000;
            let (hours, minutes, seconds) = (ms / 3_600_000, ms / 60_000 % 60, ms / 1000 % 60);
            format!("{date}{hours:02}:{minutes:02}:{seconds:02}.{:03}{zone}", ms % 1000)
        };
        let read = timed("when", (0..400).chain(410..600).map(stamp));
        assert_eq!((read.info().rate, names(&read)), (Some(250.0), vec!["x"]));
        assert_notes(&read, "at line 402 (gaps in all: 1)");
    }
}

#[test]
fn a_table_that_may_be_on_its_side_and_a_column_left_out_are_pointed_out() {
    let row = format!("{}7.5\n", "1.5,".repeat(99));
    assert_notes(&load("a.csv", row.repeat(2)).unwrap(), "transpose");
    assert_notes(&load("a.csv", "a,b\n1.5 mV,2\n3 mV,4\n").unwrap(), "starts with \"1.5 mV\"");
}

#[test]
fn a_column_is_time_only_if_it_rises() {
    let rows: String =
        (0..50).map(|n| format!("{n}e-3,{0}.5,{0}.25,{0}\n", n * 37 % 101)).collect();
    let read = load("a.csv", format!("time,Time Domain L,S,sample\n{rows}")).unwrap();
    assert_eq!((names(&read), read.info().rate), (vec!["Time Domain L", "S", "sample"], Some(1e3)));
    let two = load("a.csv", "time_s,time_ms,a\n0,0,1.5\n0.001,2,2\n0.002,4,1\n").unwrap();
    assert_eq!(two.info().rate, None);
    assert_notes(&two, "gives 500 Hz, so neither is used; --rate settles it");
}

#[test]
fn a_row_of_empty_cells_is_a_missing_sample_unless_no_time_passes() {
    let read = |text| {
        let read = load("a.csv", text).unwrap();
        (format!("{:?}", read.column(0)), read.info().rate, read.details().joins.len())
    };
    assert_eq!(read("a,b\n1,2\n,\n3,4\n5,6\n"), ("[1.0, NaN, 3.0, 5.0]".into(), None, 0));
    assert_eq!(read("a\n\"\"\n1.5\n\"\"\n2.5\n").0, "[NaN, 1.5, NaN, 2.5]");
    assert_eq!(
        read("t,a\n0,1\n0.01,2\n,\n0.03,4\n"),
        ("[1.0, 2.0, NaN, 4.0]".into(), Some(100.0), 0)
    );
    assert_eq!(read("t,a\n0,1\n0.01,2\n,\n0.02,4\n"), ("[1.0, 2.0, 4.0]".into(), Some(100.0), 0));
    assert_notes(
        &load("a.csv", "a,b\n1,2\n,\n,\n").unwrap(),
        "from line 3 on have only empty cells",
    );
}

#[test]
fn numbers_that_may_be_headings_are_pointed_out() {
    let headed = load("a.csv", "1,2,3\n1.5,2.5,3.5\n4.5,5.5,6.5\n").unwrap();
    assert_eq!((names(&headed), headed.info().samples), (vec!["1", "2", "3"], 2));
    assert_notes(&headed, "was taken for headings");
    for doubtful in ["1,2,3\n512,498,505\n", "5,7,12\n1.5,2.5,3.5\n"] {
        assert_notes(&load("a.csv", doubtful).unwrap(), "was taken for a sample");
    }
}

#[test]
fn columns_that_are_empty_at_first_are_markers_or_channels() {
    let row = |n: usize| {
        let cell = |filled: bool, text: &str| if filled { text.to_owned() } else { String::new() };
        let (stim, late) = (cell(n == 700 || n == 900, "1"), cell(n >= 450, &n.to_string()));
        format!("{}.5,{stim},{late},{},\n", n % 7, cell(n == 800, "DBS on"))
    };
    let read = load(
        "a.csv",
        format!("a,stim,late,comment,spare\n{}", (0..1000).map(row).collect::<String>()),
    )
    .unwrap();
    assert_eq!(names(&read), ["a", "stim", "late"]);
    assert_eq!(events(&read), [("stim 1", 700.0), ("DBS on", 800.0), ("stim 1", 900.0)]);
    assert_eq!(
        (read.details().kind(1), &read.column(1)[699..702]),
        (ChannelKind::Digital, &[0.0, 1.0, 0.0][..])
    );
    assert!(read.column(2)[449].is_nan() && read.column(2)[450] == 450.0);
    assert_notes(&read, "column 5 (\"spare\") is empty and was left out");
}
