use stimcore_hdl::prelude::*;
use stimcore_hdl::{random, round};

/// Checks a two-operand circuit against integers, for every value and mix of signs.
#[track_caller]
fn check(circuit: fn(Signal, Signal) -> Signal, expected: fn(i64, i64) -> i64) {
    for left in [unsigned(1), signed(1), unsigned(5), signed(5)] {
        for right in [unsigned(3), signed(3)] {
            let module = Module::build("check", |m| {
                m.output("y", circuit(m.input("a", left), m.input("b", right)));
            });
            let mut sim = Simulator::interpreted(&module.unwrap()).unwrap();
            for a in left.min()..=left.max() {
                for b in right.min()..=right.max() {
                    sim.set("a", a);
                    sim.set("b", b);
                    assert_eq!(sim.get("y"), expected(a, b), "{a} is {left}, {b} is {right}");
                }
            }
        }
    }
}

#[test]
fn arithmetic_grows_instead_of_overflowing() {
    check(|a, b| a + b, |a, b| a + b);
    check(|a, b| a - b, |a, b| a - b);
    check(|a, b| a * b, |a, b| a * b);
    check(|a, b| -a - b.abs(), |a, b| -a - b.abs());
    check(|a, b| a.add_with_carry(b, b.bit(1)), |a, b| a + b + (b >> 1 & 1));
    check(|a, b| a.add_or_subtract(b, a.bit(0)), |a, b| if a & 1 == 1 { a - b } else { a + b });
}

#[test]
fn mixed_signs_compare_as_numbers() {
    check(|a, b| a.lt(b), |a, b| (a < b).into());
    check(|a, b| a.ge(b), |a, b| (a >= b).into());
    check(|a, b| a.eq(b), |a, b| (a == b).into());
    check(|a, b| a.max(b) - a.min(b), |a, b| (a - b).abs());
}

#[test]
fn shifts_scale_and_round_down() {
    check(|a, b| (a << 3) + (b >> 1), |a, b| a * 8 + b.div_euclid(2));
    check(|a, b| a << b.as_unsigned(), |a, b| a << (b & 7));
    check(|a, b| a >> b.as_unsigned(), |a, b| a >> (b & 7));
}

#[test]
fn rounding_and_saturation_match_their_integer_twins() {
    check(|a, b| (a * b).round(2), |a, b| ((a * b) as f64 / 4.0 + 0.5).floor() as i64);
    check(|a, b| (a * b).round(3), |a, b| round(a * b, 3));
    check(|a, b| (a * b).saturate(signed(4)), |a, b| (a * b).clamp(-8, 7));
    check(|a, b| (a * b).saturate(unsigned(4)), |a, b| unsigned(4).saturate(a * b));
    check(|a, b| (a * b).wrap(signed(4)), |a, b| signed(4).wrap(a * b));
}

#[test]
fn bits_can_be_counted_joined_and_picked() {
    check(|_, b| b.leading_zeros(), |_, b| i64::from(((b & 7) as u8).leading_zeros()) - 5);
    check(|_, b| b.parity(), |_, b| i64::from((b & 7).count_ones() & 1));
    check(|a, b| cat([a.bit(0), b]), |a, b| (a & 1) << 3 | b & 7);
    check(|_, b| pick(b.bits(0..2), [5, -6, 7, 8]), |_, b| [5, -6, 7, 8][(b & 3) as usize]);
}

#[test]
fn compiled_and_interpreted_engines_agree_on_random_expressions() {
    for seed in 0..12 {
        let module = random::expressions(seed).unwrap();
        let traces = [Simulator::new, Simulator::interpreted].map(|start| {
            let mut sim = start(&module).unwrap();
            sim.record().unwrap();
            random::stimulate(&mut sim, seed, 200).unwrap();
            sim.take_trace().unwrap()
        });
        assert!(traces[0] == traces[1], "seed {seed}");
    }
}

#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn those_two_engines_are_not_the_same_one() {
    let module = random::expressions(0).unwrap();
    assert!(Simulator::new(&module).unwrap().is_compiled());
    assert!(!Simulator::interpreted(&module).unwrap().is_compiled());
}
