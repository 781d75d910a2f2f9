//! The `spi` core.
