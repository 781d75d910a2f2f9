//! The versioned file.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use stimcore_hdl::Shape;

use super::{Calibration, Curve, Range, VERSION, check_version};

const NOT_OURS: &str = "not a calibration, such as `stimcore calibrate` writes";

/// Read first, so that a newer file is refused for its version and not for its keys.
#[derive(Deserialize)]
struct Header {
    version: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: u32,
    input_bits: u32,
    input_signed: bool,
    mid_scale: f64,
    full_scale: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<String>,
    channels: Vec<Channel>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Channel {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    centre: f64,
    scale: f64,
    sections: Vec<Vec<f64>>,
}

pub fn parse(text: &str) -> Result<Calibration> {
    check_version(serde_json::from_str::<Header>(text).context(NOT_OURS)?.version)?;
    let file: File = serde_json::from_str(text).context(NOT_OURS)?;
    let names: Vec<_> = file.channels.iter().filter_map(|channel| channel.name.clone()).collect();
    ensure!(
        names.is_empty() || names.len() == file.channels.len(),
        "only some channels have a name; name all of them or none"
    );
    let mut calibration = Calibration {
        input: Shape { width: file.input_bits, signed: file.input_signed },
        range: Range { mid_scale: file.mid_scale, full_scale: file.full_scale },
        unit: file.unit,
        curves: Vec::new(),
        names,
    };
    for (n, Channel { centre, scale, sections, .. }) in file.channels.into_iter().enumerate() {
        let curve = Curve::new(centre, scale, sections).with_context(|| calibration.label(n))?;
        calibration.curves.push(curve);
    }
    Ok(calibration)
}

pub fn text(calibration: &Calibration) -> String {
    let channel = |(n, curve): (usize, &Curve)| Channel {
        name: calibration.names.get(n).cloned(),
        centre: curve.centre(),
        scale: curve.scale(),
        sections: curve.sections().to_vec(),
    };
    let file = File {
        version: VERSION,
        input_bits: calibration.input.width,
        input_signed: calibration.input.signed,
        mid_scale: calibration.range.mid_scale,
        full_scale: calibration.range.full_scale,
        unit: calibration.unit.clone(),
        channels: calibration.curves.iter().enumerate().map(channel).collect(),
    };
    format!("{:#}\n", serde_json::json!(file))
}
