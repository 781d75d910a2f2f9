use stimcore_hdl::ResetStyle;
use stimcore_hdl::prelude::*;

use crate::simulation::{counter, traffic_light};

#[test]
fn a_state_machine_keeps_its_names() {
    insta::assert_snapshot!(traffic_light().verilog(&VerilogOptions::new("lights")).unwrap());
}

#[test]
fn a_datapath_with_a_ram_and_an_asynchronous_reset() {
    let module = Module::build("scaler", |m| {
        let gains = m.ram("gains", signed(8), 4);
        let (channel, x) = (m.input("channel", unsigned(2)), m.input("x", signed(8)));
        m.when(m.input("load", BIT), || gains.write(channel, x));
        let product = m.stage("product", gains.read(channel) * x);
        m.output("y", m.delay("y", product.round(6).saturate(signed(8))));
    });
    let options = VerilogOptions::new("scaler").reset(ResetStyle::Asynchronous);
    insta::assert_snapshot!(module.unwrap().verilog(&options).unwrap());
}

#[test]
fn identical_sub_modules_are_written_once() {
    let module = Module::build("pair", |m| {
        m.output(
            "sum",
            m.instance("a", counter()).port("count") + m.instance("b", counter()).port("count"),
        );
    });
    let text = module.unwrap().verilog(&VerilogOptions::new("pair")).unwrap();
    assert_eq!(text.matches("module pair__counter").count(), 1);
    assert_eq!(text.matches("  pair__counter u_").count(), 2);
}

#[test]
fn logic_that_feeds_only_properties_is_left_out_of_synthesis() {
    let module = Module::build("checked", |m| {
        let x = m.input("x", BIT);
        m.assert("never_twice", !(x & m.delay("earlier", x)));
    })
    .unwrap();
    let options = VerilogOptions::new("checked");
    assert!(!module.verilog(&options).unwrap().contains("earlier"));
    assert!(module.verilog(&options.with_properties()).unwrap().contains("never_twice: assert"));
}

#[test]
fn a_name_that_is_not_an_identifier_is_refused() {
    for name in ["a; module b", "module", "go", ""] {
        assert!(traffic_light().verilog(&VerilogOptions::new(name)).is_err(), "{name}");
    }
}
