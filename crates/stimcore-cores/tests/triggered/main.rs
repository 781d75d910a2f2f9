//! The triggered cancellers.

mod circuits;
