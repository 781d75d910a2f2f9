use stimcore_hdl::prelude::*;

fn refusal(describe: impl FnOnce(&Builder)) -> String {
    Module::build("broken", describe).unwrap_err().to_string()
}

#[track_caller]
fn assert_refused(expected: &str, describe: impl FnOnce(&Builder)) {
    let message = refusal(describe);
    assert!(message.contains(expected), "{message}");
}

#[test]
fn a_value_too_wide_for_its_target_is_refused_with_its_line() {
    let line = line!() + 3;
    let message = refusal(|m| {
        let count = m.reg("count", unsigned(4), 0);
        count.set(count + 1);
    });
    assert!(message.contains("count is unsigned(4) and cannot hold a value that is unsigned(5)"));
    assert!(message.contains(&format!("errors.rs:{line}")), "{message}");
}

#[test]
fn a_signed_value_does_not_pass_for_unsigned() {
    assert_refused("cannot hold", |m| m.wire("y", unsigned(16)).set(m.input("x", signed(4))));
}

#[test]
fn undriven_signals_are_refused() {
    assert_refused("y is never driven", |m| _ = m.wire("y", BIT));
    assert_refused("y is never driven", |m| _ = m.reg("y", BIT, 0));
    assert_refused("y is not driven in every case", |m| {
        let y = m.wire("y", BIT);
        m.when(m.input("x", BIT), || y.set(1));
    });
}

#[test]
fn a_set_that_hides_another_is_refused() {
    assert_refused("y is driven twice", |m| m.wire_or("y", BIT, 0).set(1));
    assert_refused("y is driven twice", |m| {
        let y = m.reg("y", BIT, 0);
        m.when(m.input("x", BIT), || y.set(1));
        y.set(0);
    });
}

#[test]
fn a_loop_through_a_sub_module_is_refused() {
    let inverter = Module::build("inverter", |m| _ = m.output("y", !m.input("x", BIT)));
    assert_refused("combinational loop", |m| {
        let ring = m.instance("ring", inverter);
        ring.set("x", ring.port("y"));
    });
}

#[test]
fn illegal_and_repeated_names_are_refused() {
    assert_refused("keyword", |m| _ = m.input("table", BIT));
    assert_refused("letters, digits", |m| _ = m.input("a b", BIT));
    assert_refused("taken", |m| _ = [m.input("x", BIT), m.input("x", BIT)]);
    assert_refused("taken", |m| _ = m.input("clk", BIT));
}

#[test]
fn widths_beyond_a_word_are_refused() {
    assert_refused("1 to 64 bits, not 66", |m| {
        let x = m.input("x", signed(33));
        m.output("y", x * x);
    });
    assert_refused("1 to 64 bits, not 0", |m| _ = m.input("x", unsigned(0)));
}

#[test]
fn a_condition_has_one_bit() {
    assert_refused("one bit", |m| _ = m.when(m.input("x", unsigned(2)), || {}));
}

#[test]
fn a_signal_cannot_leave_its_module() {
    assert_refused("another module", |m| {
        let x = m.input("x", BIT);
        m.instance("child", Module::build("child", |m| _ = m.output("y", x)));
    });
}
