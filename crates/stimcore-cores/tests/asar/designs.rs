use stimcore_cores::Design;
use stimcore_cores::verify::Effort;
use stimcore_hdl::prelude::Simulator;

fn refusal(keys: &str) -> String {
    format!(
        "{:#}",
        Design::from_json(&format!(r#"{{"version": 1, "core": "asar", {keys}}}"#)).unwrap_err()
    )
}

#[test]
fn a_bad_key_is_named_with_its_legal_range() {
    assert_eq!(refusal(r#""taps": 100"#), "taps must be 2 to 64, not 100");
    assert_eq!(refusal(r#""bits": 12.5"#), "bits must be a whole number, 8 to 24, not 12.5");
    assert_eq!(
        refusal(r#""channels": "8""#),
        "channels must be a whole number, 1 to 256, not \"8\""
    );
    assert_eq!(refusal(r#""taps": 4, "lookahead": 4"#), "lookahead must be 0 to 3, not 4");
    assert_eq!(
        refusal(r#""reset": "none""#),
        r#"reset must be one of "sync", "async", not "none""#
    );
    assert_eq!(refusal(r#""chanels": 8"#), r#"unknown key "chanels"; did you mean "channels"?"#);
    assert!(refusal(r#""name": "x; endmodule""#).contains("letters, digits and underscores"));
    assert!(refusal(r#""taps": 8, "taps": 9"#).contains("comes twice at line 1"));
}

#[test]
fn a_design_that_cannot_keep_up_is_refused_with_the_clock_it_needs() {
    assert!(
        refusal(r#""channels": 256"#)
            .starts_with("clock_hz must be at least 33792000, not 12000000")
    );
}

#[test]
fn a_file_that_is_no_design_is_refused() {
    let refusal = |text: &str| format!("{:#}", Design::from_json(text).unwrap_err());
    assert!(refusal(r#"{"core": "asar"}"#).contains("version is missing"));
    assert!(refusal(r#"{"version": 2, "core": "asar"}"#).contains("a newer stimcore"));
    assert!(refusal(r#"{"version": 1}"#).contains("core is missing"));
    assert!(refusal("[1]").contains("expected an object"));
    assert!(refusal(&format!(r#"{{"a": {}"#, "[".repeat(100_000))).contains("recursion limit"));
}

#[test]
fn every_preset_survives_being_printed_and_read_back() {
    for preset in stimcore_cores::presets() {
        let design = Design::preset(preset.name).unwrap();
        let copy = Design::from_json(&design.to_json()).unwrap();
        assert_eq!(copy.verilog().unwrap(), design.verilog().unwrap(), "{}", preset.name);
    }
}

#[test]
fn the_plain_simulator_repeats_what_the_compiled_one_did_on_whole_designs() {
    for preset in ["asar-lfp", "nlc-float", "soc-icebreaker"] {
        let design = Design::preset(preset).unwrap();
        let trace = design.verify(Effort::Brief).unwrap().trace;
        Simulator::interpreted(&design.module().unwrap()).unwrap().replay(&trace).unwrap();
    }
}
