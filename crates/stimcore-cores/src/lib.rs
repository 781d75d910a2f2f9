//! The cores: parameters, models, RTL and registers, one folder each, grouped by job.
//!
//! ```
//! use stimcore_cores::Design;
//!
//! let design = Design::preset("asar-lfp")?.with("channels", 8)?;
//! assert!(design.verilog()?.contains("module asar_lfp ("));
//! assert!(design.with("taps", 100).is_err());
//! # Ok::<(), anyhow::Error>(())
//! ```

mod cancel;
mod convert;
mod detect;
mod filter;
mod framework;
pub mod front_end;
mod host;
pub mod soc;
pub mod stim;

pub use self::cancel::{
    asar, blanking, coarse_template, lut_canceller, periodic, sign_lms, template, triggered,
};
pub use self::convert::{nlc, sar};
pub use self::detect::detector;
pub use self::filter::{band_split, common_average, decimator, high_pass, stage};
pub use self::framework::design::Design;
pub use self::framework::{design, flags, replay, verify};
pub use self::front_end::rhs2116;
pub use self::host::{adapters, link, spi, synchroniser};

/// Every kind of core.
pub fn kinds() -> impl Iterator<Item = &'static design::Kind> {
    [
        asar::KINDS,
        nlc::KINDS,
        stim::KINDS,
        rhs2116::KINDS,
        spi::KINDS,
        lut_canceller::KINDS,
        sign_lms::KINDS,
        coarse_template::KINDS,
        template::KINDS,
        periodic::KINDS,
        blanking::KINDS,
        high_pass::KINDS,
        decimator::KINDS,
        band_split::KINDS,
        common_average::KINDS,
        detector::KINDS,
        sar::KINDS,
        synchroniser::KINDS,
        link::KINDS,
        soc::KINDS,
    ]
    .into_iter()
    .flatten()
}

/// Every preset.
pub fn presets() -> impl Iterator<Item = &'static design::Preset> {
    kinds().flat_map(|kind| kind.presets)
}
