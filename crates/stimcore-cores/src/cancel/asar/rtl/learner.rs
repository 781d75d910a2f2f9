//! What passes to and from either learner.

use stimcore_hdl::prelude::*;

bundle! {
    /// What a learner is given. It learns for the channel in the guard, and meanwhile hands what
    /// it learned a frame ago to the channel in the filter.
    pub struct LearnerInputs {
        /// The slot's cycle.
        cycle,
        valid,
        channel,
        /// Zero the weights and all that was learned.
        clear,
        /// The weights may move.
        learns,
        /// μ is two to minus this power.
        step_size,
        /// The peak energy falls in this frame.
        decays,
        /// `Δd - w . Δu`, in codes.
        error,
        /// Its magnitude, a cycle later.
        error_size,
        /// The logarithm of `|Δu|²`, in sixteenths of an octave.
        energy_log,
        /// Some slope tap is not zero.
        has_energy,
        /// `Δu[0]`.
        newest_slope,
        /// For least squares, a bit for each tap whose weight may not rise, or may not fall.
        at_top,
        at_bottom,
        /// The channel in the filter.
        filter_channel,
        /// The tap whose update is wanted two cycles from now.
        filter_tap,
        /// The slope that it last held.
        filter_slope,
    }
}

bundle! {
    /// What a learner hands to the filter.
    pub struct LearnerOutput {
        /// In halves of a weight's last bit, so that the filter can round it.
        weight_update,
    }
}
