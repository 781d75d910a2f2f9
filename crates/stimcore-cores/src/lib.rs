//! The cores: parameters, models, RTL and registers, one folder each.
//!
//! ```
//! use stimcore_cores::Design;
//!
//! let design = Design::preset("asar-lfp")?.with("channels", 8)?;
//! assert!(design.verilog()?.contains("module asar_lfp ("));
//! assert!(design.with("taps", 100).is_err());
//! # Ok::<(), anyhow::Error>(())
//! ```

pub mod adapters;
pub mod asar;
pub mod band_split;
pub mod blanking;
pub mod coarse_template;
pub mod common_average;
pub mod decimator;
pub mod design;
pub mod flags;
pub mod high_pass;
pub mod link;
pub mod lut_canceller;
pub mod nlc;
pub mod replay;
pub mod sar;
pub mod sign_lms;
pub mod soc;
pub mod spi;
pub mod stage;
pub mod stim;
pub mod synchroniser;
pub mod template;
pub mod triggered;
pub mod verify;

pub use self::design::Design;

/// Every kind of core.
pub fn kinds() -> impl Iterator<Item = &'static design::Kind> {
    [
        asar::KINDS,
        nlc::KINDS,
        stim::KINDS,
        spi::KINDS,
        lut_canceller::KINDS,
        sign_lms::KINDS,
        coarse_template::KINDS,
        template::KINDS,
        blanking::KINDS,
        high_pass::KINDS,
        decimator::KINDS,
        band_split::KINDS,
        common_average::KINDS,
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
