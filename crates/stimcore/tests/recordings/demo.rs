//! `stimcore demo`

use super::*;

#[test]
fn the_demo_checks_the_rtl_and_writes_its_files() {
    let lab = Lab::new();
    let printed = lab.ok("demo");
    assert_says(&printed, "ok   RTL equals the fixed-point model: 60000 values");
    assert_says(&printed, "ok   RTL is within 1 dB of the golden model");

    let read = |name| std::fs::read_to_string(lab.path("stimcore-demo").join(name)).unwrap();
    assert_says(&read("asar_lfp.v"), "module asar_lfp (");
    assert_says(&read("report.html"), "<td>Interpolate</td>");
    assert_says(&read("plot.svg"), "Cleaned by the RTL");
    assert_says(&lab.ok("info stimcore-demo/recording.npy"), "2 channels, 60000 samples");
}
