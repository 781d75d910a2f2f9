//! Impulse responses, for filter design and golden models.

/// The response of two filters in a row.
pub fn convolve(first: &[f64], second: &[f64]) -> Vec<f64> {
    let mut both = vec![0.0; first.len() + second.len() - 1];
    for (delay, a) in first.iter().enumerate() {
        both[delay..].iter_mut().zip(second).for_each(|(sum, b)| *sum += a * b);
    }
    both
}

/// The response of `count` moving means in a row, each over `length` samples.
pub fn moving_means(length: usize, count: usize) -> Vec<f64> {
    let mean = vec![1.0 / length as f64; length];
    (0..count).fold(vec![1.0], |taps, _| convolve(&taps, &mean))
}

/// These taps, `spacing` samples apart.
pub fn stretched(taps: &[f64], spacing: usize) -> Vec<f64> {
    let tap = |n: usize| if n.is_multiple_of(spacing) { taps[n / spacing] } else { 0.0 };
    (0..=(taps.len() - 1) * spacing).map(tap).collect()
}
