//! Cores that remove stimulation artifacts.

pub mod asar;
pub mod blanking;
pub mod coarse_template;
pub mod lut_canceller;
pub mod periodic;
pub mod sign_lms;
pub mod template;
pub mod triggered;
