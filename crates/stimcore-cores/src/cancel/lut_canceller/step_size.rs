//! The size of an entry's updates. Both models use this.
//!
//! A saturated ADC tells only the sign of the error. So each entry doubles its step while that
//! sign repeats and halves it when the sign turns: a binary search, which ends as an average.

use stimcore_hdl::prelude::*;

/// The shift at which an update is the whole error.
pub(super) const UNITY: i64 = 7;
pub(super) const SHIFT: Shape = unsigned(4);

bundle! {
    /// `shift` is the gain's exponent plus [`UNITY`]. `negative` is the last error's sign, and
    /// `repeated` says that it was saturated and had the sign of the one before.
    pub(super) struct StepSize { shift, negative, repeated }
}

impl StepSize<i64> {
    /// A cleared entry starts fast, and a loaded one as slow as it may be.
    pub fn new(loaded: bool) -> Self {
        Self { shift: if loaded { 0 } else { UNITY }, negative: 0, repeated: 0 }
    }

    /// The step size for an error with this sign.
    pub fn next(self, negative: bool, clipped: bool, averaging: i64) -> Self {
        let turned = i64::from(negative) != self.negative;
        let repeated = clipped && !turned;
        let shift = self.shift + if turned { -1 } else { self.repeated & i64::from(repeated) };
        let most = if clipped { SHIFT.max() } else { UNITY - 1 };
        let shift = shift.min(most).max(UNITY - averaging);
        Self { shift, negative: negative.into(), repeated: repeated.into() }
    }
}

impl StepSize {
    /// The same as a circuit.
    pub fn next(self, m: &Builder, negative: Signal, clipped: Signal, averaging: Signal) -> Self {
        let turned = m.named("turned", negative ^ self.negative);
        let repeated = clipped & !turned;
        let falls = turned & self.shift.any();
        let rises = repeated & self.repeated & !self.shift.all();
        let moved = m.named(
            "moved_shift",
            (self.shift + cat([falls, falls | rises]).as_signed()).wrap(SHIFT),
        );
        let capped = mux(!clipped & moved.ge(UNITY), UNITY - 1, moved);
        // UNITY is all ones, so this is UNITY - averaging.
        Self { shift: capped.max(!averaging), negative, repeated }
    }
}
