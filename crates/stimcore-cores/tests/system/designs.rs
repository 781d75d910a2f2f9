//! Systems of every make-up against their models, and what stays the same among them.

use serde_json::{Value, json};
use stimcore_cores::Design;
use stimcore_cores::link::Host;
use stimcore_cores::soc::{Driver, Params, Source, Stage};

use crate::{assert_refused, changed, small, verify};

#[track_caller]
fn assert_whole(design: &Design) {
    let claims = verify(design).join("\n");
    for part in
        ["from the converter", "fed in at output", "after a reset", "pulses reach", "a stop pin"]
    {
        assert!(claims.contains(part), "nothing {part} in {claims}");
    }
}

#[test]
fn soc_icebreaker_equals_its_models() {
    assert_whole(&Design::preset("soc-icebreaker").unwrap());
}

#[test]
fn soc_ulx3s_equals_its_models() {
    assert_whole(&Design::preset("soc-ulx3s").unwrap());
}

#[test]
fn every_host_works_on_both_kinds_of_pins_with_other_stages_each_time() {
    let designs = [
        json!({"host": "spi", "canceller": "template", "high_pass": true, "template_taps": 4}),
        json!({"host": "spi_three_wire", "pins": "parallel", "nlc": false, "canceller": "none"}),
        json!({"host": "wishbone", "pins": "parallel", "common_average": true, "band_split": true,
               "electrodes": 4, "channels": 5, "clock_hz": 6e6}),
        json!({"host": "axi4_lite", "canceller": "blanking", "blanking_lookahead": 2,
               "decimator": false, "bits": 20, "channels": 1, "engines": 1, "adc_half_cycles": 3,
               "stop_active_low": true, "bridge_active_low": true, "max_rate_hz": 250}),
        json!({"host": "registers", "pins": "parallel", "nlc": false, "canceller": "none",
               "decimator": false, "artifact_source": false, "bits": 10}),
    ];
    designs.into_iter().for_each(|keys| assert_whole(&small(keys)));
}

#[test]
fn addresses_and_fields_stay_put_whatever_the_parameters() {
    let all = |canceller: &str, more: Value| {
        let keys = json!({"common_average": true, "high_pass": true, "band_split": true,
                          "canceller": canceller, "clock_hz": 48e6});
        let more =
            more.as_object().unwrap().iter().map(|(key, value)| (key.as_str(), value.clone()));
        changed("soc-icebreaker", keys).unwrap().with_all(more).unwrap().core().registers()
    };
    let promised = [
        (
            "asar",
            "identity 0 design 1 captured 2 cursor 3 capture 4 feed 5 turn 6 source 10 entry 11 \
                  follow 12 overruns 13 stim_control 1000 nlc_control 2000 asar_status 8000 \
                  common_average_control 2800 high_pass_control 4000 band_split_control 4800 \
                  decimator_control 5000",
        ),
        ("template", "template_control 3000"),
        ("blanking", "blanking_control 3800"),
    ];
    for (canceller, places) in promised {
        let usual = all(canceller, json!({}));
        let other =
            all(canceller, json!({"channels": 33, "engines": 16, "bits": 20, "host": "spi"}));
        usual.check().and(other.check()).unwrap();
        for place in places.split_whitespace().collect::<Vec<_>>().chunks(2) {
            assert_eq!(format!("{:x}", usual.register(place[0]).unwrap().address), place[1]);
        }
        for register in &usual.registers {
            let twin = other.register(&register.name).unwrap();
            assert_eq!(register.address, twin.address, "{}", register.name);
            assert!(register.fields.iter().all(|f| twin.field(&f.name).unwrap().low == f.low));
        }
    }
}

#[test]
fn a_design_that_cannot_work_is_refused_with_its_keys() {
    let with = |keys| changed("soc-icebreaker", keys);
    assert_refused(with(json!({"channels": 32})), &["clock_hz must be at least", "32 channels"]);
    assert_refused(with(json!({"electrodes": 8})), &["electrodes", "parallel"]);
    assert_refused(with(json!({"asar_taps": 100})), &["asar_taps must be 2 to 64"]);
    assert_refused(with(json!({"decimator_ratio": 3})), &["decimator_ratio must be"]);
    assert_refused(
        with(json!({"band_split": true, "rate_hz": 1000})),
        &["band_split stage", "rate_hz"],
    );
    assert_refused(with(json!({"clock_hz": 25e6})), &["baud"]);
    with(json!({"clock_hz": 25e6, "host": "wishbone", "rate_hz": 1000})).unwrap();
}

#[test]
fn the_driver_refuses_what_the_design_lacks_and_a_stream_too_fast_for_the_line() {
    let design = small(json!({"baud": 250000, "nlc": false, "artifact_source": false}));
    let params: &Params = design.params().unwrap();
    let mut host = Host::connect(params.wire(design.simulator().unwrap()).unwrap()).unwrap();
    let other = small(json!({"baud": 250000}));
    assert_refused(other.params::<Params>().unwrap().check(&mut host), &["another design"]);

    let mut driver = Driver::new(params, &mut host);
    assert_refused(driver.select(Source::Artifact), &["artifact_source"]);
    assert_refused(driver.replay(Stage::Nlc), &["no nlc", "asar, decimator, output"]);
    driver.bypass(Stage::Decimator, true).unwrap();
    assert_refused(driver.record(Source::Pins), &["250000 baud", "up to 1666", "decimate more"]);
    assert_eq!(driver.source().unwrap(), Source::Off);
    driver.bypass(Stage::Decimator, false).unwrap();
    driver.record(Source::Pins).unwrap();
}

#[test]
fn a_stream_that_the_port_cannot_carry_is_refused_or_must_be_thinned() {
    let port = |keys| changed("soc-ulx3s", keys).unwrap().params::<Params>().unwrap().check_port();
    let warning = |keys| port(keys).unwrap().unwrap();
    assert_refused(
        port(json!({"host": "spi", "decimator": false})),
        &["SPI", "32 channels at up to 689", "not 6000", "channel_mask"],
    );
    assert!(warning(json!({"host": "spi_three_wire"})).contains("decimate more (by 16)"));
    let masked = json!({"host": "spi", "decimator": false, "channel_mask": true});
    assert!(warning(masked).contains("choose at most 3 of the channels"));
    assert!(warning(json!({"decimator": false})).contains("3000000 baud"));
    for keys in [
        json!({"host": "spi", "decimator_ratio": 16}),
        json!({"host": "spi", "decimator": false, "pins": "parallel"}),
        json!({"host": "wishbone", "decimator": false}),
    ] {
        assert_eq!(port(keys).unwrap(), None);
    }
    for preset in stimcore_cores::soc::KINDS[0].presets {
        let design = Design::preset(preset.name).unwrap();
        assert_eq!(design.params::<Params>().unwrap().check_port().unwrap(), None);
    }
}
