//! The single-precision units against Rust's `f32`.

use stimcore_cores::Design;
use stimcore_cores::verify::Effort;
use stimcore_hdl::prelude::*;

#[test]
fn each_unit_equals_f32_on_millions_of_pairs_and_fails_the_check_of_the_other() {
    let parts = Design::preset("nlc-float").unwrap().core().parts().unwrap();
    let check = |unit: usize, check: usize| {
        let sim = &mut Simulator::new(&parts[unit].module).unwrap();
        (parts[check].check)(sim, Effort::Full).unwrap()
    };
    for unit in [0, 1] {
        assert_eq!(check(unit, unit).finding, "2331776 pairs");
        assert!(!check(unit, 1 - unit).passed);
    }
}

#[test]
fn verify_checks_the_units_of_a_design_that_has_them() {
    for (preset, units) in [("nlc", 0), ("nlc-float", 2)] {
        let checks = Design::preset(preset).unwrap().verify(Effort::Brief).unwrap().checks;
        assert_eq!(checks.iter().filter(|check| check.claim.contains("IEEE")).count(), units);
    }
}
