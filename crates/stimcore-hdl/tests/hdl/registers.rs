use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

fn map() -> RegisterMap {
    RegisterMap::new(
        5,
        [
            Register::new("gain", 0, Access::ReadWrite, "Gains.")
                .array(3)
                .with(Field::new("value", 4, signed(6), "The gain.").reset(-3))
                .with(Field::flag("mute", 0, "Silence.")),
            Register::new("go", 4, Access::WriteOnly, "Commands.")
                .with(Field::flag("count", 1, "Count.")),
            Register::new("state", 5, Access::ReadOnly, "Status.").with(Field::new(
                "count",
                0,
                unsigned(4),
                "Commands so far.",
            )),
            Register::new("fault", 6, Access::WriteOneToClear, "Faults.").with(Field::flag(
                "counted",
                0,
                "A command came.",
            )),
        ],
    )
}

fn peripheral() -> Simulator {
    let module = Module::build("peripheral", |m| {
        let port = m.register_port(&map());
        m.output("gain", port.settings("gain")[2].get("value"));
        let (go, count) = (port.command("go").get("count"), m.reg("count", unsigned(4), 0));
        count.set_wrapped(count + go);
        port.status("state", &[("count", count)]);
        port.sticky("fault", &[("counted", go)]);
        port.finish();
    });
    Simulator::new(&module.unwrap()).unwrap()
}

#[test]
fn settings_reset_store_and_read_back() {
    let (map, sim) = (map(), &mut peripheral());
    map.modify(sim, "gain", 2, &[("mute", 1)]).unwrap();
    assert_eq!(sim.get("gain"), -3);
    map.modify(sim, "gain", 2, &[("value", -32)]).unwrap();
    assert_eq!((sim.get("gain"), sim.read(2).unwrap()), (-32, 0x201));
    assert_eq!(map.read(sim, "gain", 1, "value").unwrap(), -3);
}

#[test]
fn a_command_pulses_once_and_a_flag_sticks_until_cleared() {
    let (map, sim) = (map(), &mut peripheral());
    map.write(sim, "go", 0, &[("count", 1)]).unwrap();
    sim.run(5).unwrap();
    assert_eq!(map.read(sim, "state", 0, "count").unwrap(), 1);
    assert_eq!(map.read(sim, "fault", 0, "counted").unwrap(), 1);
    map.write(sim, "fault", 0, &[("counted", 1)]).unwrap();
    assert_eq!(map.read(sim, "fault", 0, "counted").unwrap(), 0);
}

#[test]
fn an_unmapped_address_reads_zero_and_changes_nothing() {
    let sim = &mut peripheral();
    for address in [3, 7, 18] {
        sim.write(address, u32::MAX).unwrap();
        assert_eq!(sim.read(address).unwrap(), 0);
    }
    assert_eq!(sim.get("gain"), -3);
}

#[test]
fn a_value_out_of_range_is_refused_with_the_range() {
    let error = map().write(&mut peripheral(), "gain", 0, &[("value", 32)]).unwrap_err();
    assert_eq!(error.to_string(), "value must be -32 to 31, not 32");
}

#[test]
fn a_map_that_overlaps_or_is_not_implemented_is_refused() {
    let mut clashing = map();
    clashing.registers[1].address = 2;
    assert_eq!(clashing.check().unwrap_err().to_string(), "register go collides with gain");
    let error = Module::build("lazy", |m| m.register_port(&map()).finish()).unwrap_err();
    assert!(error.message.contains("gain is described but not implemented"));
}

#[test]
fn the_documents_follow_the_map() {
    insta::assert_snapshot!(map().to_markdown() + "\n" + &map().to_c_header("demo"));
    assert_eq!(map().to_json("demo")["registers"][0]["fields"][0]["reset"], -3);
}
