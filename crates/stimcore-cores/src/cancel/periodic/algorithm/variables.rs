//! The algorithm's variables. A name that reads as a condition is one.

use crate::periodic::language::{Expr, Slot, Variable};

macro_rules! slots {
    ($space:ident, $count:ident: $($(#[$doc:meta])* $name:ident),+ $(,)?) => {
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        enum $space { $($name),+ }
        $($(#[$doc])* pub const $name: Variable = Expr(Slot::$space($space::$name as u8));)+
        pub const $count: usize = [$($space::$name),+].len();
    };
}

slots! { Port, PORTS:
    /// The result of the last pass.
    SUM,
    /// The sample.
    INPUT,
    /// It is no measurement.
    MISSING,
    /// It is the first of a frame.
    STARTS_FRAME,
    /// It is the last of its channel's block.
    ENDS_BLOCK,
    /// It is one of the samples, one in four, from which the noise is estimated.
    GAUGES_NOISE,
    /// Its channel steers the phase.
    TRACKED,
    /// Its channel passes untouched.
    SKIPPED,
    /// Everything that was learned is to be forgotten. It lasts for a frame.
    RESETTING,
    /// The waveforms do not change.
    FROZEN,
    /// Stimulation is taken to be on, though one block may not show it.
    CONTINUOUS,
    /// The stimulator marks each period.
    TRIGGERED,
    /// It did so since the last frame, and this share of a sample period before this one.
    PULSED,
    PULSE_AGE,
    /// The phase from one frame to the next, as the user gave it.
    NOMINAL_RATE,
    /// How far from that the true rate may be, as a share of it.
    TOLERANCE,
    /// The rate is pulled in with fewer harmonics first.
    STAGED,
    /// The samples in a block, over 256.
    BLOCK,
    /// One over the longest memory, in blocks.
    LEAST_STEP,
    /// A quarter of the guard's limit over the noise, and what is added to that limit.
    GUARD,
    LEAST_LIMIT,
    /// The phase by which the rest between pulses ends before their peak. Zero if there is none.
    LEAD,
    /// One radian of the slope's harmonic, in 256ths of a turn.
    RADIAN,
}

slots! { Shared, SHARED_SLOTS:
    /// The cleaned sample.
    OUTPUT,
    /// It is a stand-in.
    HELD,
    /// It may still carry some artifact.
    UNSURE,
    PHASE,
    /// The phase from one frame to the next.
    RATE,
    /// The tracked channel follows the stimulation.
    LOCKED,
    /// The tracked channel is learning what looks like stimulation.
    ACQUIRING,
    /// The waveforms have only the harmonics that pull in.
    COARSE,
    /// The first attempt to find stimulation is over.
    TRIED,
    /// A channel without a waveform may have an artifact.
    IN_DOUBT,
    /// The tracked channel is locked, but much of its artifact is left.
    POOR,
    /// The phase at which the rest between pulses ends, and whether this frame is in that rest.
    REST_PHASE,
    RESTING,
    /// The stimulator has marked a period lately. It counts up to zero.
    PULSING,
    /// The phase at its marks, and how far behind that the last one found it.
    PULSE_PHASE,
    PULSE_ERROR,
    /// One over the samples in two blocks.
    SLOW_STEP,
    /// The blocks for which the tracked channel's error has not halved, and its energy then.
    SETTLED,
    BEST_ENERGY,
    /// The blocks until a search next lays peak on peak.
    PATIENCE,
    /// The mean share of the tracked channel's energy that is left in its error.
    SHARE_LEFT,
    /// Sums over the tracked channel's block: error times slope, and slope squared.
    ERROR_SLOPE,
    SLOPE_ENERGY,
    /// The highest whitened sample of that block and the highest prediction, with their phases.
    INPUT_PEAK,
    INPUT_PEAK_PHASE,
    MODEL_PEAK,
    MODEL_PEAK_PHASE,
    /// The phase loop's last bandwidth, and the means of its error's sign and size.
    PHASE_BANDWIDTH,
    PHASE_BIAS,
    PHASE_SCATTER,
    // The rest last for one sample.
    /// The sample whitened.
    WHITE,
    /// The error is far above its usual size.
    SURPRISED,
    /// The neural signal could have come to the input.
    INPUT_IS_PLAUSIBLE,
    /// The sample less the artifact.
    CLEANED,
    /// The size of the change since the last sample.
    INPUT_STEP,
    CLEANED_STEP,
    /// Errors are cut to this size.
    ERROR_LIMIT,
    /// The largest step that the neural signal could take.
    LIMIT,
    /// As a share of the gain.
    GAIN_ERROR,
    /// In 256ths of a turn.
    PHASE_ERROR,
    BANDWIDTH,
    /// The block's input has the prediction's shape.
    MATCHES,
    /// It has more energy than the neural signal alone.
    LOUD,
    SCRATCH,
}

slots! { Channel, CHANNEL_SLOTS:
    /// The waveform is known. If not, the channel is learning it.
    KNOWN,
    /// The waveform is known, but the input does not show it.
    PAUSED,
    /// The waveform is worked out for each sample.
    AWAKE,
    /// The output is the input less the artifact, and not the input.
    SUBTRACTING,
    /// The error's energy at which it is surprising.
    ALARM,
    /// The guard has held a sample in this block or the two before. It counts up to zero.
    DISTURBED,
    /// The blocks that have gone badly, less twice those that have gone well.
    TROUBLE,
    /// The samples of this block that were missing, over 256.
    MISSED,
    LAST_SAMPLE,
    LAST_CLEANED,
    LAST_OUTPUT,
    /// The artifact's part in the whitened sample, and what is left. The next sample sums them.
    PREDICTION,
    ERROR,
    /// The mean of the whitened input.
    OFFSET,
    /// The waveform with its whitening undone.
    ARTIFACT,
    /// Its value in the rest between pulses, where the true artifact is zero.
    BASELINE,
    GAIN,
    /// The gain in the last block that went well.
    USUAL_GAIN,
    /// The change of the gain in a sample.
    GAIN_RAMP,
    /// The gain loop's last bandwidth, and the means of its error's sign and size.
    GAIN_BANDWIDTH,
    GAIN_BIAS,
    GAIN_SCATTER,
    /// One over the memory, in blocks.
    STEP,
    /// What multiplies the error on its way into the waveform.
    STEP_SIZE,
    /// Four times the lower quartile of the neural signal's steps.
    NOISE,
    /// Minus the energy that subtracting has added, since it last took as much away.
    BENEFIT,
    /// What the guard allows beyond its limit, after holding.
    SLACK,
    /// Sums over the block: the squares of the whitened input, the error and the prediction.
    INPUT_ENERGY,
    ERROR_ENERGY,
    MODEL_ENERGY,
    /// The same of error times prediction.
    ERROR_MODEL,
    /// The error's energy in a block that goes well.
    USUAL_ENERGY,
}
