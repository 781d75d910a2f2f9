//! Calibrations in JSON, in CSV and as memory images.

use anyhow::Result;
use serde_json::json;
use stimcore_cores::nlc::{Calibration, Params};
use stimcore_hdl::registers::Bus;

use crate::{assert_refused, design, params, signal};

fn read(name: &str, text: &str) -> Result<Calibration> {
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join(name), text)?;
    Calibration::read(&folder.path().join(name))
}

fn fitted(params: &Params) -> Calibration {
    let mut calibration = signal::calibrate(&mut signal::converters(1, 2), params);
    calibration.unit = Some("µV, \"in\"".into());
    calibration
}

#[test]
fn json_and_csv_keep_every_bit() {
    let mut calibration = fitted(&params(json!({"sections": 3})));
    assert_eq!(read("c.csv", &calibration.to_csv().unwrap()).unwrap(), calibration);
    calibration.names = vec!["left".into(), "right".into()];
    assert_eq!(read("c.json", &calibration.to_json()).unwrap(), calibration);
}

#[test]
fn a_spreadsheet_needs_only_a_centre_a_scale_and_coefficients() {
    let text = "Centre;Scale;a1;a0\r\n1048576;9,5367431640625e-7;0,5;0,25\r\n1000000;1e-6;1;0\r\n";
    let calibration = read("c.csv", text).unwrap();
    assert_eq!(calibration.curves.len(), 2);
    assert_eq!(calibration.curves[0].value(1572864.0), 0.5);
}

#[test]
fn the_image_loads_the_rtl() {
    for arithmetic in ["fixed", "float"] {
        let design = design(json!({"arithmetic": arithmetic, "channels": 2, "sections": 2}));
        let (params, mut sim) = (design.params::<Params>().unwrap(), design.simulator().unwrap());
        let calibration = fitted(params);
        assert!(params.compare(&mut sim, &calibration).is_err());
        for line in calibration.to_image(params).unwrap().lines().filter(|l| !l.starts_with("//")) {
            let word = u64::from_str_radix(line, 16).unwrap();
            sim.write((word >> 32) as u32, word as u32).unwrap();
        }
        params.compare(&mut sim, &calibration).unwrap();
    }
}

#[test]
fn a_damaged_json_file_is_refused_by_name_and_cause() {
    let good = fitted(&params(json!({}))).to_json();
    for (from, to, cause) in [
        ("\"version\": 1", "\"version\": 2, \"new\": 0", "a newer stimcore"),
        ("\"version\": 1,", "", "missing field `version`"),
        ("\"centre\"", "\"center\"", "unknown field `center`"),
        ("\"input_bits\": 21", "\"input_bits\": 99", "14 to 24"),
        ("\"full_scale\": ", "\"full_scale\": -", "above zero"),
        ("\"scale\": ", "\"scale\": -", "channel 0: the scale"),
        ("\"sections\": [", "\"sections\": [[1],", "same number of coefficients"),
    ] {
        assert_refused(read("c.json", &good.replacen(from, to, 1)), &["c.json", cause]);
    }
}

#[test]
fn a_damaged_table_is_refused_by_name_and_cause() {
    for (text, cause) in [
        ("input,code\n1,2\n3,4\n", "no column centre"),
        ("centre,scale,a0,a1,a3\n9,1e-6,0,1,2\n", "unknown column \"a3\""),
        ("channel,centre,scale,a0,a1\n0,9,1e-6,0,1\n2,9,1e-6,0,1\n", "line 3: expected channel 1"),
        ("section,centre,scale,a0,a1\n0,9,1e-6,0,1\n1,8,1e-6,0,1\n", "share one centre"),
        ("version,centre,scale,a0,a1\n2,9,1e-6,0,1\n", "a newer stimcore"),
        ("centre,scale,a0,a1,a2\n9,1e-6,0,1,\n", "column a2 holds no numbers"),
        ("centre,scale,a0,a1\n9,0,0,1\n", "line 2, channel 0: the scale"),
    ] {
        assert_refused(read("c.csv", text), &["c.csv", cause]);
    }
}
