//! Missing samples and saturation.

use stimcore_signals::recording::Filled;
use stimcore_signals::tissue::Scene;

use super::*;

fn surveyed(columns: &[Vec<f64>]) -> Filled {
    Filled::new(Box::new(Recording::from_columns(None, columns)), &|_| {}).unwrap()
}

#[test]
fn a_missing_sample_takes_its_neighbours_value_and_is_named() {
    let mut filled = surveyed(&[vec![1.0, f64::INFINITY, 3.0], vec![f64::NAN, 8.0, f64::NAN]]);
    let mut frames = Vec::new();
    filled.read(9, &mut frames).unwrap();
    assert_eq!((frames, filled.replaced()), (vec![1.0, 8.0, 1.0, 8.0, 3.0, 8.0], &[1, 2, 5][..]));
    assert_says(
        &filled.note().unwrap(),
        "sample 0 of channel \"1\" is NaN or infinite (missing in all: 3)",
    );
}

#[test]
fn only_a_saturated_channel_has_rails() {
    let wave = Scene { seconds: 3.0, ..Scene::default() }.record().recording.column(0);
    let mapped = |change: fn(f64) -> f64| wave.iter().map(|&value| change(value)).collect();
    let filled =
        surveyed(&[mapped(|x| x.max(-9e3)), mapped(f64::round), mapped(|x| f64::from(x > 1e3))]);
    let rails: Vec<_> = filled.health().iter().map(|health| health.rails()).collect();
    let clipped = wave.iter().filter(|&&value| value <= -9e3).count();
    assert_eq!(rails, [vec![(-9e3, clipped)], vec![], vec![]]);
}

#[test]
fn the_flat_top_of_a_coarse_square_wave_is_no_rail() {
    let noise = [0.0, 1.0, 0.0, -1.0, 0.0, 2.0, 1.0, -1.0, -2.0];
    let wave = (0..2000).map(|n| noise[n % 9] + if n / 100 % 2 == 0 { 50.0 } else { -50.0 });
    assert_eq!(surveyed(&[wave.collect()]).health()[0].rails(), []);
}
