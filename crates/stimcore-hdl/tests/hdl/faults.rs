use stimcore_hdl::faults::{self, Fault};
use stimcore_hdl::prelude::*;
use stimcore_hdl::random;
use stimcore_hdl::sim::Trace;

fn inner() -> Result<Module, BuildError> {
    Module::build("inner", |m| {
        let difference =
            m.named("difference", m.input("a", unsigned(3)) - m.input("b", unsigned(3)));
        m.output("half", difference >> 1);
    })
}

/// Every fault of it shows at the output. `unread` and the low bit of `difference` never do.
fn specimen() -> Module {
    let outer = Module::build("outer", |m| {
        let (a, count) = (m.input("a", unsigned(3)), m.reg("count", unsigned(3), 0));
        m.when(a.lt(5), || count.set_wrapped(count + 3)).else_when(a.eq(6), || count.set(2));
        m.assert("is_small", m.named("unread", count + a).le(14));
        let inner = m.instance("inner", inner());
        inner.set("a", a);
        inner.set("b", count);
        m.output("y", inner.port("half"));
    });
    outer.unwrap()
}

fn trace(mut sim: Simulator) -> Option<Trace> {
    sim.record().unwrap();
    random::stimulate(&mut sim, 0, 400).ok()?;
    sim.take_trace()
}

#[test]
fn each_fault_changes_an_output_and_both_engines_agree_on_how() {
    let module = specimen();
    let sound = trace(Simulator::interpreted(&module).unwrap());
    for fault in faults::list(&module) {
        let faulty = fault.inject(&module);
        let plain = trace(Simulator::interpreted(&faulty).unwrap());
        assert!(plain != sound, "{fault}");
        assert!(plain == trace(Simulator::new(&faulty).unwrap()), "{fault}");
    }
}

#[test]
fn faults_are_of_every_sort_and_only_where_an_output_can_see_them() {
    let all: Vec<String> = faults::list(&specimen()).iter().map(Fault::to_string).collect();
    let is_listed = |lead: &str| all.iter().any(|fault| fault.starts_with(lead));
    assert!(is_listed("u_inner.difference: bit 1 is stuck at 0"), "{all:#?}");
    assert!(is_listed("u_inner.difference: + for - in (a - b)"), "{all:#?}");
    assert!(is_listed("count_q: 6 for 5 in (a < 5)"), "{all:#?}");
    assert!(is_listed("count_q: assignment 2 sets 3 for 2"), "{all:#?}");
    assert!(!is_listed("u_inner.difference: bit 0") && !is_listed("unread"), "{all:#?}");
}

#[test]
fn the_watchdog_ends_a_run_that_goes_on_too_long() {
    let mut sim = Simulator::new(&faults::with_watchdog(&specimen(), 10)).unwrap();
    sim.run(10).unwrap();
    assert!(sim.tick().unwrap_err().to_string().contains("watchdog"));
}

#[test]
fn a_fault_in_a_part_is_the_same_fault_in_that_part_alone() {
    let part = inner().unwrap();
    let faulty = |fault: &Fault| trace(Simulator::interpreted(&fault.inject(&part)).unwrap());
    let is_swap = |fault: &Fault| fault.to_string().contains("+ for - in (a - b)");
    let (all, own) = (faults::list(&specimen()), faults::list(&part));
    let [nested, alone] = [&all, &own].map(|list| list.iter().find(|f| is_swap(f)).unwrap());
    assert!(faulty(&nested.in_part("inner").unwrap()) == faulty(alone));
    assert!(nested.in_part("other").is_none() && alone.in_part("inner").is_none());
}
