//! The `lut_canceller` core.
