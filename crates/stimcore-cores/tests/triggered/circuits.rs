//! Each circuit against its models, at the corners of its parameters.

use serde_json::{Value, json};
use stimcore_cores::verify::Effort;

use crate::common::verifies;

#[test]
fn template_equals_its_models() {
    let corners = [
        json!({}),
        json!({"phase_bits": 4, "channels": 5, "taps": 3}),
        json!({"channels": 1, "taps": 1, "phase_bits": 0, "amplitude_bits": 0, "sample_bits": 8}),
        json!({"channels": 3, "taps": 5, "phase_bits": 12, "phases": 1, "sample_bits": 24}),
        json!({"sample_bits": 22, "amplitude_bits": 12, "phases": 32, "pulses": 255}),
        json!({"channels": 1, "taps": 2, "phase_bits": 1, "phases": 1, "amplitude_bits": 1}),
    ];
    verifies("template", Effort::Brief, &corners);
}

#[test]
fn template_equals_its_models_with_tables_signs_and_tails() {
    let all = |mut keys: Value| {
        (keys["tables"], keys["signed_amplitude"], keys["tail_ms"]) =
            (4.into(), true.into(), 2.into());
        keys
    };
    let corners = [
        all(json!({"channels": 3, "taps": 5, "phases": 2})),
        all(json!({"taps": 1, "phase_bits": 0, "amplitude_bits": 0, "sample_bits": 8})),
        all(json!({"channels": 1, "taps": 3, "sample_bits": 24, "update": "mean", "pulses": 3})),
        json!({"taps": 3, "phases": 1, "tables": 2}),
        json!({"taps": 3, "signed_amplitude": true, "sample_bits": 22, "amplitude_bits": 12}),
        json!({"taps": 6, "tail_ms": 900, "sample_bits": 22, "amplitude_bits": 12}),
    ];
    verifies("template", Effort::Brief, &corners);
}

#[test]
fn the_mean_of_the_last_pulses_equals_its_models() {
    let corners = [
        json!({}),
        json!({"channels": 1, "taps": 1, "pulses": 1, "amplitude_bits": 0, "sample_bits": 8}),
        json!({"channels": 3, "taps": 3, "pulses": 3, "phase_bits": 6, "phases": 2}),
        json!({"channels": 1, "pulses": 64, "phase_bits": 12, "sample_bits": 24}),
    ];
    verifies("template-mean", Effort::Brief, &corners);
}

#[test]
fn the_look_up_canceller_equals_its_models() {
    let corners = [
        json!({}),
        json!({"channels": 64}),
        json!({"channels": 1, "stimulators": 1, "taps": 1, "dac_bits": 4, "loop_delay": 0}),
        json!({"channels": 3, "stimulators": 3, "taps": 5, "guard_bits": 0, "ratio_bits": 2}),
        json!({"stimulators": 16, "dac_bits": 14, "ratio_bits": 8, "guard_bits": 15}),
        json!({"adc_bits": 24, "loop_delay": 7, "averaging": 7, "mean_bits": 10}),
        json!({"dac_bits": 13, "ratio_bits": 2, "adc_bits": 24, "taps": 64, "guard_bits": 7}),
    ];
    verifies("lut-canceller", Effort::Brief, &corners);
}

#[test]
fn sign_lms_equals_its_models() {
    let corners = [
        json!({}),
        json!({"channels": 1, "taps": 1, "dac_bits": 4, "adc_bits": 6, "loop_delay": 0}),
        json!({"channels": 3, "taps": 5, "loop_delay": 2}),
        json!({"channels": 2, "taps": 64, "dac_bits": 12, "adc_bits": 24, "loop_delay": 7}),
    ];
    verifies("sign-lms", Effort::Brief, &corners);
}

#[test]
fn the_coarse_template_equals_its_models() {
    let corners = [
        json!({}),
        json!({"channels": 1, "templates": 1, "taps": 1, "refinements": 0, "loop_delay": 0}),
        json!({"channels": 7, "channels_per_dac": 3, "templates": 3, "taps": 5, "dac_bits": 10}),
        json!({"channels_per_dac": 9, "templates": 16, "refinements": 30, "adc_bits": 12}),
    ];
    verifies("coarse-template", Effort::Brief, &corners);
}
