//! Situations that labs bring to `template` and `blanking`.

use rand::Rng;
use stimcore_cores::replay::Engine;

use crate::common::assert_refused;
use crate::lab::{Lab, arch, biphasic, random, tail};
use crate::rig::{peak, rms};

#[test]
fn a_response_that_rises_after_the_artifact_is_left_whole() {
    for (rate, latency) in [(4096.0, 4.0), (12e3, 2.5)] {
        let mut lab = Lab::new(rate, 25.0, 1);
        let times = lab.train(2.03, 0.5..24.5);
        lab.stimulate(&times, &[2500.0], 3.0, biphasic);
        lab.evoke(&times, &[-300.0], 80.0, |ms| arch(ms, latency - 2.0, 30.0));
        lab.both_ways(&times, |lab| {
            for outcome in ["template", "blanking"].map(|preset| lab.run(preset)) {
                let since = |n: usize| times.iter().rfind(|&&t| t < n as f64).map(|t| n as f64 - t);
                let away = |&n: &usize| {
                    since(n).is_some_and(|since| since > 6e-3 * rate && since < 0.4 * rate)
                };
                let errors = (0..lab.neural[0].len()).filter(away).map(|n| outcome.errors[0][n]);
                outcome.has(peak(errors), 0.0..0.5);
                outcome.has(peak(outcome.late()), 0.0..150.0);
            }
        });
    }
}

#[test]
fn the_window_takes_in_a_slow_tail_and_its_undershoot() {
    let mut lab = Lab::new(3200.0, 60.0, 1);
    let times = lab.train(1.0, 1.0..59.0);
    let shape = |ms| biphasic(ms) + 0.2 * tail(ms, 6.0) - 0.04 * tail(ms, 50.0);
    lab.stimulate(&times, &[15e3], 700.0, shape);
    lab.give("sample", &times);
    let outcome = lab.run("template");
    outcome.has(outcome.key("taps") / 3.2, 160.0..400.0);
    outcome.has(peak(outcome.late()), 0.0..40.0);
}

#[test]
fn the_window_takes_in_a_second_edge() {
    let mut lab = Lab::new(16e3, 8.0, 1);
    let times = lab.train(8.0, 0.5..7.9);
    let edge = |ms: f64| if ms > 0.1 { (-ms / 0.3).exp() } else { 0.0 };
    lab.stimulate(&times, &[900.0], 40.0, |ms| edge(ms) - 0.6 * edge(ms - 25.0));
    lab.give("sample", &times);
    for (preset, most) in [("template", 20.0), ("blanking", 120.0)] {
        let outcome = lab.run(preset);
        outcome.has(peak(outcome.late()), 0.0..most);
        outcome.has(outcome.flagged(0).len() as f64 / 16.0 / times.len() as f64, 0.0..30.0);
    }
}

#[test]
fn a_given_window_is_used_to_the_sample() {
    let mut lab = Lab::new(10e3, 3.0, 1);
    let times = lab.train(10.0, 0.5..2.9).into_iter().map(f64::round).collect::<Vec<_>>();
    lab.stimulate(&times, &[3000.0], 3.0, biphasic);
    lab.give("sample", &times);
    for (before, after) in [(0, 40), (5, 12)] {
        lab.request.window = Some((f64::from(before) / 10.0, f64::from(after) / 10.0));
        let span = |&time: &f64| time as usize - before as usize..time as usize + after as usize;
        let wanted: Vec<usize> = times.iter().flat_map(span).collect();
        assert_eq!(lab.run("blanking").flagged(0), wanted);
        assert_eq!(lab.run("template").flagged(0), wanted[..4 * (before + after) as usize]);
    }
    lab.request.window = Some((0.0, 0.0));
    assert_refused(lab.try_run("template"), &["must end after it starts"]);
    assert_refused(lab.try_run("sign-lms"), &["no use for --window"]);
}

#[test]
fn exact_triggers_are_neither_moved_nor_left_out() {
    let mut lab = Lab::new(10e3, 3.0, 1);
    let times = lab.train(20.0, 0.5..2.9).into_iter().map(f64::round).collect::<Vec<_>>();
    lab.stimulate(&times[5..], &[3000.0], 3.0, biphasic);
    let early: Vec<f64> = times.iter().map(|time| time - 40.0).collect();
    lab.give("sample", &early);
    assert_eq!(lab.run("blanking").plan.pulses.len(), times.len() - 5);
    lab.request.exact_triggers = true;
    assert_eq!(lab.run("blanking").plan.pulses, early);
}

#[test]
fn joins_spikes_and_heartbeats_are_not_pulses() {
    let (mut lab, mut random) = (Lab::new(8e3, 20.0, 2), random());
    let mut scattered = |hz: f64, jitter: f64| -> Vec<f64> {
        let times = lab.train(hz, 0.2..19.5).into_iter();
        times.map(|time| time + 8e3 * random.gen_range(0.0..jitter)).collect()
    };
    let (spikes, beats) = (scattered(9.0, 0.1), scattered(1.1, 0.1));
    lab.evoke(&spikes, &[-160.0, 0.0], 2.0, |ms| arch(ms, 0.0, 0.8) - 0.3 * arch(ms, 0.4, 1.6));
    assert_refused(lab.try_run("template"), &["no repeating artifact", "spikes"]);
    let mut heart = Lab::new(8e3, 20.0, 1);
    heart.evoke(&beats, &[300e3], 40.0, |ms| arch(ms, 0.0, 30.0));
    assert_refused(heart.try_run("template"), &["no repeating artifact", "heartbeats"]);

    for join in lab.train(2.0, 0.5..20.0) {
        let step = random.gen_range(-400.0..400.0);
        lab.neural.iter_mut().flat_map(|wave| &mut wave[join as usize..]).for_each(|x| *x += step);
    }
    let times = lab.train(2.0, 0.2..19.9);
    lab.stimulate(&times, &[1500.0, 900.0], 3.0, biphasic);
    let outcome = lab.run("template");
    assert_eq!(outcome.plan.pulses.len(), times.len(), "{:#?}", outcome.plan.notes);
    outcome.says("joins");
}

#[test]
fn muscle_potentials_among_the_pulses_are_not_pulses() {
    let (mut lab, mut random) = (Lab::new(5e3, 12.0, 1), random());
    let times = lab.train(21.3, 0.2..11.8);
    lab.stimulate(&times, &[6000.0], 3.0, biphasic);
    lab.evoke(&times, &[3000.0], 20.0, |ms| biphasic((ms - 8.0) / 2.5));
    let spontaneous: Vec<f64> =
        times.iter().step_by(5).map(|time| time + random.gen_range(110.0..200.0)).collect();
    lab.evoke(&spontaneous, &[2000.0], 3.0, |ms| arch(ms, 0.0, 1.5));
    let outcome = lab.run("template");
    assert_eq!(outcome.plan.pulses.len(), times.len(), "{:#?}", outcome.plan.notes);
    outcome.has(outcome.key("taps") / 5.0, 2.0..8.5);
}

#[test]
fn pulses_from_the_first_sample_that_pause_are_all_found() {
    let mut lab = Lab::new(9e3, 6.0, 2);
    let times = [lab.train(97.0, 0.0..2.0), lab.train(97.0, 3.5..5.5)].concat();
    lab.stimulate(&times, &[4000.0, -9000.0], 9.0, |ms| biphasic(ms) + 0.1 * tail(ms, 0.8));
    let outcome = lab.run("template");
    assert_eq!(outcome.plan.pulses.len(), times.len());
    outcome.has(rms(outcome.late()), 0.0..8.0);
}

#[test]
fn a_channel_that_fails_midway_costs_the_others_no_pulse() {
    let failures: [fn(f64, f64) -> f64; 4] = [
        |_, _| f64::NAN,
        |_, _| 0.0,
        |x, _| (4.0 * x).clamp(-3e4, 3e4),
        |x, noise| x + 4e4 * noise,
    ];
    for (index, fail) in failures.into_iter().enumerate() {
        let (mut lab, mut random) = (Lab::new(9e3, 5.0, 3), random());
        let times = lab.train(97.0, 0.3..4.9);
        lab.stimulate(&times, &[2000.0, 20e3, -5000.0], 3.0, biphasic);
        for n in 25_000..32_000 {
            let x = fail(lab.artifact[1][n] + lab.neural[1][n], random.gen_range(-1.0..1.0));
            lab.artifact[1][n] = x - lab.neural[1][n];
        }
        lab.both_ways(&times, |lab| {
            let outcome = lab.run("template");
            assert_eq!(outcome.plan.pulses.len(), times.len(), "{:#?}", outcome.plan.notes);
            outcome.has(
                peak([0, 2].iter().flat_map(|&c| &outcome.errors[c][22_000..]).copied()),
                0.0..60.0,
            );
            if index < 2 {
                outcome.has(peak(outcome.errors[1][32_100..].iter().copied()), 0.0..150.0);
            }
        });
    }
}

#[test]
fn a_trigger_stays_if_one_good_channel_has_its_artifact() {
    let mut lab = Lab::new(9e3, 6.0, 2);
    let times = lab.train(50.0, 0.3..5.9);
    let every = |turn: usize| times.iter().copied().skip(turn).step_by(4).collect::<Vec<_>>();
    lab.stimulate(&[every(0), every(1)].concat(), &[30e3, 0.0], 3.0, biphasic);
    lab.stimulate(&every(2), &[0.0, 600.0], 3.0, biphasic);
    lab.give("sample", &times);
    let outcome = lab.run("template");
    assert_eq!(outcome.plan.pulses.len(), times.len() - every(3).len());
    outcome.has(peak(outcome.late()), 0.0..30.0);
}

#[test]
fn a_channel_without_an_artifact_comes_out_unchanged() {
    let mut lab = Lab::new(9e3, 4.0, 3);
    let times = lab.train(97.0, 0.3..3.9);
    lab.stimulate(&times, &[8000.0, 0.0, 12.0], 3.0, biphasic);
    lab.both_ways(&times, |lab| {
        for outcome in ["template", "blanking"].map(|preset| lab.run(preset)) {
            assert!(outcome.errors[1].iter().all(|&error| error == 0.0));
            assert!(outcome.flagged(1).is_empty() && !outcome.flagged(2).is_empty());
        }
    });
}

#[test]
fn pulses_of_either_polarity_share_a_table_which_keeps_their_response() {
    let mut lab = Lab::new(9e3, 8.0, 2);
    let times = lab.train(71.0, 0.3..7.9);
    for (turn, sign) in [1.0, -1.0].into_iter().enumerate() {
        let own: Vec<f64> = times.iter().copied().skip(turn).step_by(2).collect();
        lab.stimulate(&own, &[7000.0 * sign, 3000.0 * sign], 3.0, biphasic);
    }
    lab.evoke(&times, &[40.0, 0.0], 3.0, |ms| arch(ms, 1.0, 1.5));
    let check = |lab: &Lab| {
        let outcome = lab.run("template");
        outcome.has(rms(outcome.late()), 0.0..5.0);
        outcome.has(outcome.key("tables"), 1.0..2.0);
    };
    lab.both_ways(&times, check);
    let signed = times.iter().zip([-2, 2].iter().cycle()).map(|(time, ma)| format!("{time},{ma}"));
    lab.give("sample,amplitude", signed);
    (lab.request.exact_triggers, lab.request.engine) = (true, Engine::Rtl);
    check(&lab);
}

#[test]
fn pulses_are_sorted_by_their_course_and_by_their_pattern_across_channels() {
    let (mut lab, mut random) = (Lab::new(15e3, 12.0, 2), random());
    let times = lab.train(61.0, 0.3..11.9);
    let kinds: Vec<usize> = times.iter().map(|_| random.gen_range(0..3)).collect();
    let sites = [([6000.0, 2000.0], 1.0), ([6000.0, 3000.0], 1.0), ([-4000.0, 500.0], 1.6)];
    for (kind, (gains, stretch)) in sites.into_iter().enumerate() {
        let own = times.iter().zip(&kinds).filter(|pair| *pair.1 == kind).map(|pair| *pair.0);
        lab.stimulate(&own.collect::<Vec<_>>(), &gains, 4.0, |ms| biphasic(ms / stretch));
    }
    let check = |lab: &Lab| {
        let outcome = lab.run("template");
        outcome.has(peak(outcome.late()), 0.0..80.0);
        outcome.has(outcome.key("tables"), 4.0..5.0);
    };
    lab.both_ways(&times, check);
    let named = times.iter().zip(&kinds).map(|(time, kind)| format!("{time},site {kind}"));
    lab.give("sample,site", named);
    (lab.request.exact_triggers, lab.request.engine) = (true, Engine::Rtl);
    check(&lab);
}

#[test]
fn tails_that_overlap_are_followed() {
    let mut random = random();
    let mut lab = Lab::new(10e3, 10.0, 1);
    let bursts = (0..20)
        .flat_map(|n| lab.train(243.0, 0.3 + 0.47 * f64::from(n)..0.4 + 0.47 * f64::from(n)));
    let mut at = 3000.0;
    let scattered = std::iter::repeat_with(|| {
        at += 25.0 - 70.0 * f64::ln(random.r#gen());
        at
    });
    for times in [bursts.collect(), scattered.take_while(|&at| at < 99e3).collect::<Vec<_>>()] {
        lab.artifact[0].fill(0.0);
        lab.stimulate(&times, &[9000.0], 90.0, |ms| biphasic(ms) + 0.25 * tail(ms, 7.0));
        lab.give("sample", &times);
        lab.request.engine = Engine::Rtl;
        let outcome = lab.run("template");
        outcome.has(outcome.key("tail_ms"), 6.5..7.5);
        outcome.has(peak(outcome.late()), 0.0..200.0);
    }
}

#[test]
fn pulses_that_collide_or_are_misshapen_are_held() {
    let mut lab = Lab::new(10e3, 10.0, 1);
    let (first, second) = (lab.train(50.0, 0.3..9.9), lab.train(31.0, 0.3..9.9));
    lab.stimulate(&first, &[9000.0], 3.0, biphasic);
    lab.stimulate(&second, &[5000.0], 3.0, |ms| arch(ms, 0.1, 1.5));
    lab.stimulate(&first[412..413], &[9000.0], 3.0, |ms| arch(ms, 0.5, 1.0));
    let rows = [&first, &second].into_iter().enumerate();
    lab.give(
        "sample,stimulator",
        rows.flat_map(|(n, all)| all.iter().map(move |t| format!("{t},{n}"))),
    );
    let outcome = lab.run("template");
    outcome.has(peak(outcome.late()), 0.0..200.0);
    outcome.says("collide with another");
    outcome.says("unlike the others");
}

#[test]
fn a_primed_table_cleans_from_the_first_pulse() {
    let mut lab = Lab::new(9e3, 8.0, 2);
    let times = lab.train(9.7, 0.3..7.9);
    lab.stimulate(&times, &[3000.0, 1000.0], 3.0, biphasic);
    lab.give("sample", &times);
    assert!(lab.run("template").flagged(0).len() > 200);
    lab.request.prime = true;
    let fixed = lab.run("template");
    assert!(fixed.flagged(0).is_empty());
    fixed.has(peak(fixed.errors[0].iter().copied()), 0.0..40.0);
    lab.request.engine = Engine::Rtl;
    assert_eq!(lab.run("template").out, fixed.out);
}
