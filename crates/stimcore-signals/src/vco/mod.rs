//! A behavioural VCO converter.
