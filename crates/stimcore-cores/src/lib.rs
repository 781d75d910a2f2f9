//! The cores: parameters, models, RTL and registers, one folder each.

pub mod asar;
pub mod coarse_template;
pub mod lut_canceller;
pub mod nlc;
pub mod sign_lms;
pub mod spi;
pub mod stim;
pub mod template;
pub mod triggered;
