//! The bits of the register `faults`.

use stimcore_hdl::prelude::*;

use super::Params;

enumeration! {
    /// Something that went wrong. It stays flagged until it is cleared.
    #[non_exhaustive]
    pub enum Fault {
        /// An emergency stop, from the pin or the register. It prevents arming.
        Emergency,
        /// The host fell silent. It prevents arming.
        Watchdog,
        /// The host link asked for a reset. It prevents arming.
        Link,
        /// A pulse was cut short, and may have left charge.
        Cut,
        /// An arm, a start, or a write to a ceiling, a trigger's source or the queue was ignored.
        Refused,
        /// A commit was refused for its amplitude.
        Amplitude,
        /// A commit was refused for the charge of a phase.
        PhaseCharge,
        /// A commit was refused for its net charge.
        NetCharge,
        /// A commit was refused, since it moved a running engine between command and trigger.
        StartMode,
        /// The monitor saw too high a code. This and the others of its name are trips: they cut
        /// the current, and prevent arming.
        TripAmplitude,
        /// It saw too long a phase.
        TripPhaseLength,
        /// It saw too much charge in a phase.
        TripPhaseCharge,
        /// It saw a pulse too soon after the last.
        TripRate,
        /// It saw charge left after a pulse.
        TripNetCharge,
        /// It saw an illegal state of the switches.
        TripSwitches,
        /// A bit of the settings or of the sequencer's state has flipped.
        TripParity,
        /// The compliance input was high while current flowed.
        TripCompliance,
        /// Two running engines named one electrode.
        TripSharedElectrode,
        /// The controller of the front-end chips has a fault.
        TripFrontEnd,
        /// A loop met its ceiling on time spent stimulating. This and the next three stop every
        /// engine after its pulse, and prevent arming.
        LoopTime,
        /// A loop's detector had no good samples, or stopped deciding.
        LoopBlind,
        /// The queue of a list ran empty before the list's end.
        QueueEmpty,
        /// A listed pulse came while its engine could not give it.
        ListMissed,
    }
}

impl Fault {
    /// Whether it keeps the stimulator from arming until it is cleared.
    pub fn bars_arming(self) -> bool {
        matches!(self, Fault::Emergency | Fault::Link) || self.halts() || self.is_trip()
    }

    pub(super) fn is_trip(self) -> bool {
        (Fault::TripAmplitude.code()..=Fault::TripFrontEnd.code()).contains(&self.code())
    }

    /// Whether it lets the pulses under way end, and then disarms.
    pub(super) fn halts(self) -> bool {
        self == Fault::Watchdog || self.needs_closed_loop()
    }

    fn needs_closed_loop(self) -> bool {
        matches!(self, Fault::LoopTime | Fault::LoopBlind | Fault::QueueEmpty | Fault::ListMissed)
    }

    /// Those that this design can flag.
    pub(super) fn all(params: &Params) -> impl Iterator<Item = Fault> {
        Fault::VARIANTS.iter().map(|&(fault, _)| fault).filter(|fault| match fault {
            Fault::TripCompliance => params.has_compliance,
            Fault::TripSharedElectrode => params.electrodes > 0,
            Fault::TripFrontEnd => params.has_front_end,
            _ => params.has_closed_loop() || !fault.needs_closed_loop(),
        })
    }

    /// The meanings of `faults`, each after a space.
    pub fn explain(faults: &[Fault]) -> String {
        faults.iter().flat_map(|fault| [" ", fault.meaning()]).collect()
    }

    /// What it means, in a sentence.
    pub fn meaning(self) -> &'static str {
        match self {
            Fault::Emergency => "An emergency stop. Clear it before arming.",
            Fault::Watchdog => "The watchdog was not fed. Clear it before arming.",
            Fault::Link => "The host link asked for a reset. Clear it before arming.",
            Fault::Cut => "A pulse was cut short.",
            Fault::Refused => "An arm, a start or a write to a ceiling was ignored.",
            Fault::Amplitude => "A commit was refused: a code is over its limit.",
            Fault::PhaseCharge => "A commit was refused: a phase's charge is over its limit.",
            Fault::NetCharge => "A commit was refused: the net charge is over its limit.",
            Fault::StartMode => "A commit was refused: stop an engine before changing its start.",
            Fault::TripAmplitude => "The monitor tripped: a code was over its ceiling.",
            Fault::TripPhaseLength => "The monitor tripped: a phase was longer than its ceiling.",
            Fault::TripPhaseCharge => "The monitor tripped: a phase's charge was over its ceiling.",
            Fault::TripRate => "The monitor tripped: a pulse came too soon after the last.",
            Fault::TripNetCharge => "The monitor tripped: the pulses left too much charge.",
            Fault::TripSwitches => "The monitor tripped: the switches were in an illegal state.",
            Fault::TripParity => {
                "A parity check tripped: a bit has flipped. Load the program again."
            }
            Fault::TripCompliance => "The compliance input tripped: check the electrodes.",
            Fault::TripSharedElectrode => "Two running engines named one electrode, which tripped.",
            Fault::TripFrontEnd => "The front end has a fault, which must be cleared first.",
            Fault::LoopTime => "The loop met its ceiling on time spent stimulating.",
            Fault::LoopBlind => "The loop's detector had no good samples.",
            Fault::QueueEmpty => "The queue ran empty before the end of the list.",
            Fault::ListMissed => "A listed pulse came while its engine was not ready.",
        }
    }
}
