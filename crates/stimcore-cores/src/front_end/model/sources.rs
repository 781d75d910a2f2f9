//! The RHS2116's current sources and its two ways of recovering charge.

use stimcore_signals::tissue::Load;

use super::bit;

/// A source runs out of voltage this far from its rail. Assumed.
const HEADROOM_VOLTS: f64 = 0.5;
const SHORT_OHMS: f64 = 590.0;
/// Near its target, limited recovery is a resistor of this over the limit.
const RECOVERY_KNEE_VOLTS: f64 = 75e-3;

/// What the registers ask of them. Masks have a bit for each channel.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sources {
    pub amperes: [f64; 16],
    pub shorted: u32,
    pub recovering: u32,
    pub target_volts: f64,
    pub limit_amperes: f64,
}

impl Sources {
    /// The current into an electrode, and whether its source is out of voltage.
    #[inline]
    pub fn drive(&self, channel: usize, load: Load, rail_volts: f64) -> (f64, bool) {
        let asked = self.amperes.get(channel).copied().unwrap_or(0.0);
        if asked == 0.0 && !bit(self.shorted | self.recovering, channel) {
            return (0.0, false);
        }
        // The short and the electrode, as one load.
        let Load { open_volts, ohms, .. } = load;
        let share = if bit(self.shorted, channel) { SHORT_OHMS / (SHORT_OHMS + ohms) } else { 1.0 };
        let (open, both_ohms) = (open_volts * share, ohms * share);
        let room = (rail_volts - HEADROOM_VOLTS - open * asked.signum()).max(0.0) / both_ohms;
        let mut volts = open + asked.clamp(-room, room) * both_ohms;
        if bit(self.recovering, channel) && self.limit_amperes > 0.0 {
            let (limit, knee_ohms) = (self.limit_amperes, RECOVERY_KNEE_VOLTS / self.limit_amperes);
            let pull = (self.target_volts - volts) / (knee_ohms + both_ohms);
            volts += pull.clamp(-limit, limit) * both_ohms;
        }
        ((volts - open_volts) / ohms, asked.abs() > room)
    }
}
