//! An amplifier and converter with a cancelling DAC ahead of them.
