//! The times of stimulation pulses in a recording.
