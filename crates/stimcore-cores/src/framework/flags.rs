//! The bits of `tuser`, which mean the same on every stream of samples.
//!
//! A core passes on the flags that came with a sample and adds its own.

use stimcore_hdl::prelude::*;

/// The value is a stand-in, not a measurement.
pub const HELD: u8 = 1;
/// The value met the end of a number format's range, here or upstream.
pub const CLIPPED: u8 = 2;
/// The sample was taken while sensing was switched off.
pub const BLANKED: u8 = 4;
/// A canceller let the sample pass because it was still training.
pub const TRAINING: u8 = 8;

/// The shape of `tuser`.
pub const SHAPE: Shape = unsigned(4);

/// `flag` while `condition` is high, otherwise no flag.
pub fn flag_if(flag: u8, condition: Signal) -> Signal {
    constant(flag.into(), SHAPE).only_if(condition)
}

/// The layout of a stream of `channels` interleaved channels.
pub fn sample_layout(data: Shape, channels: usize) -> Sample<Shape> {
    Sample { data, id: indexing(channels), last: BIT, user: SHAPE }
}

/// Frame-major `codes` as the beats of such a stream, without flags.
pub fn beats(codes: &[i64], channels: usize) -> impl Iterator<Item = Sample<i64>> {
    codes.iter().enumerate().map(move |(index, &data)| beat(index, channels, data, 0))
}

/// Frame-major codes with their flags, as the beats of such a stream.
pub fn flagged_beats(samples: &[(i64, u8)], channels: usize) -> impl Iterator<Item = Sample<i64>> {
    samples
        .iter()
        .enumerate()
        .map(move |(index, &(data, flags))| beat(index, channels, data, flags))
}

fn beat(index: usize, channels: usize, data: i64, flags: u8) -> Sample<i64> {
    let id = index % channels;
    Sample { data, id: id as i64, last: (id + 1 == channels).into(), user: flags.into() }
}
