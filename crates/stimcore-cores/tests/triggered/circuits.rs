//! Each circuit against its models, at the corners of its parameters.

use serde_json::{Value, json};
use stimcore_cores::Design;
use stimcore_cores::verify::Effort;

fn verifies(preset: &str, corners: &[Value]) {
    for keys in corners {
        let changes = keys.as_object().unwrap().iter().map(|(key, value)| (&**key, value.clone()));
        let design = Design::preset(preset).unwrap().resized(changes).unwrap();
        let outcome = design.verify(Effort::Brief).and_then(|found| found.passed());
        outcome.unwrap_or_else(|error| panic!("{preset} with {keys}: {error:#}"));
    }
}

#[test]
fn template_equals_its_models() {
    verifies(
        "template",
        &[
            json!({}),
            json!({"phase_bits": 4, "channels": 5, "taps": 3}),
            json!({"channels": 1, "taps": 1, "phase_bits": 0, "amplitude_bits": 0, "sample_bits": 8}),
            json!({"channels": 3, "taps": 5, "phase_bits": 12, "phases": 1, "sample_bits": 24}),
            json!({"sample_bits": 22, "amplitude_bits": 12, "phases": 32, "pulses": 255}),
            json!({"channels": 1, "taps": 2, "phase_bits": 1, "phases": 1, "amplitude_bits": 1}),
        ],
    );
}

#[test]
fn the_mean_of_the_last_pulses_equals_its_models() {
    verifies(
        "template-mean",
        &[
            json!({}),
            json!({"channels": 1, "taps": 1, "pulses": 1, "amplitude_bits": 0, "sample_bits": 8}),
            json!({"channels": 3, "taps": 3, "pulses": 3, "phase_bits": 6, "phases": 2}),
            json!({"channels": 1, "pulses": 64, "phase_bits": 12, "sample_bits": 24}),
        ],
    );
}
