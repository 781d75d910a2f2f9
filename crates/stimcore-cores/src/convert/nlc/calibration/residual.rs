//! Whether what a fit leaves is noise.

/// Noise that has passed a filter is alike only in near samples, so those are not compared.
const LAGS: [usize; 5] = [8, 13, 21, 34, 55];
/// The chance correlation of noise stays within this many of its standard deviations.
const CHANCE_SIGMAS: f64 = 5.0;

/// The RMS of the part of `errors` that varies smoothly or repeats, or 0 if chance explains it.
pub(super) fn pattern(errors: &[f64]) -> f64 {
    let covariance = |lag: usize| {
        let products = errors.iter().zip(errors.iter().skip(lag)).map(|(a, b)| a * b);
        products.sum::<f64>().abs() / errors.len() as f64
    };
    let strongest = LAGS.into_iter().map(covariance).fold(0.0, f64::max);
    let chance = CHANCE_SIGMAS * covariance(0) / (errors.len() as f64).sqrt();
    if strongest > chance { strongest.sqrt() } else { 0.0 }
}
