//! Rust enums as constants and as the states of a machine.

use std::marker::PhantomData;

use super::draft::with_draft;
use crate::{Builder, Shape, Signal, When, indexing};

/// A plain enum whose variants can stand in a circuit. [`enumeration!`](crate::enumeration)
/// implements it.
pub trait Enumeration: Copy + 'static {
    /// The enum's name.
    const NAME: &'static str;
    /// Every variant with its name, in the order of their codes.
    const VARIANTS: &'static [(Self, &'static str)];

    /// The variant's position, which is its value in hardware.
    fn code(self) -> i64;

    /// The shape that holds every code.
    fn shape() -> Shape {
        indexing(Self::VARIANTS.len())
    }

    /// The variant with this code.
    fn from_code(code: i64) -> Option<Self> {
        Self::VARIANTS.get(usize::try_from(code).ok()?).map(|&(variant, _)| variant)
    }

    /// The variant's name in lower case with underscores, as files and documents spell it.
    fn keyword(self) -> String {
        let mut keyword = String::new();
        for letter in Self::VARIANTS[self.code() as usize].1.chars() {
            if letter.is_uppercase() && !keyword.is_empty() {
                keyword.push('_');
            }
            keyword.push(letter.to_ascii_lowercase());
        }
        keyword
    }

    /// The keyword of every variant.
    fn keywords() -> Vec<String> {
        Self::VARIANTS.iter().map(|(variant, _)| variant.keyword()).collect()
    }
}

/// Declares an enum that implements [`Enumeration`]. Its variants keep their names in Verilog.
#[macro_export]
macro_rules! enumeration {
    ($(#[$meta:meta])* $vis:vis enum $name:ident {
        $($(#[$variant_meta:meta])* $variant:ident),+ $(,)?
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        $vis enum $name { $($(#[$variant_meta])* $variant),+ }

        impl $crate::Enumeration for $name {
            const NAME: &'static str = stringify!($name);
            const VARIANTS: &'static [(Self, &'static str)] =
                &[$((Self::$variant, stringify!($variant))),+];

            fn code(self) -> i64 {
                self as i64
            }
        }
    };
}

impl<E: Enumeration> From<E> for Signal {
    fn from(variant: E) -> Signal {
        let name = format!("{}{}", E::NAME, E::VARIANTS[variant.code() as usize].1);
        with_draft(|draft| draft.label(name, variant.code(), E::shape()))
    }
}

/// A state machine over the enum `E`, made by [`Builder::fsm`].
#[derive(Clone, Copy)]
pub struct Fsm<'m, E> {
    builder: &'m Builder,
    state: Signal,
    states: PhantomData<E>,
}

impl Builder {
    /// A state machine that resets to `initial`.
    #[track_caller]
    pub fn fsm<E: Enumeration>(&self, name: &str, initial: E) -> Fsm<'_, E> {
        Fsm { builder: self, state: self.reg(name, E::shape(), initial), states: PhantomData }
    }
}

impl<E: Enumeration> Fsm<'_, E> {
    /// What `describe` sets takes effect only in `state`.
    #[track_caller]
    pub fn on(&self, state: E, describe: impl FnOnce()) -> When {
        self.builder.when(self.is(state), describe)
    }

    /// Enters `state` at the next clock edge.
    #[track_caller]
    pub fn goto(&self, state: E) {
        self.state.set(state);
    }

    /// Enters `state` at the next clock edge if `condition` is high.
    #[track_caller]
    pub fn goto_if(&self, condition: Signal, state: E) -> When {
        self.builder.when(condition, || self.goto(state))
    }

    /// High while in `state`.
    #[track_caller]
    pub fn is(&self, state: E) -> Signal {
        self.state.eq(state)
    }

    /// High while in any of `states`.
    #[track_caller]
    pub fn is_any(&self, states: &[E]) -> Signal {
        states.iter().fold(false.into(), |any: Signal, &state| any | self.is(state))
    }

    /// The state register.
    pub fn state(&self) -> Signal {
        self.state
    }
}
