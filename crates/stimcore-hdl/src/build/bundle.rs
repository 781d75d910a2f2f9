//! Structs of signals that travel together: through a pipeline, a memory word or a stream.

use crate::{Builder, Shape, Signal, cat, unsigned};

/// A struct whose fields all have the type `T`. [`bundle!`](crate::bundle) implements it.
///
/// One declaration serves as a layout (`T` is [`Shape`]), in a circuit (`T` is [`Signal`]) and
/// in a model or a test (`T` is `i64`).
pub trait Bundle<T>: Copy {
    /// The same struct with fields of type `U`.
    type Of<U: Copy>: Bundle<U>;

    /// Converts each field, in order, knowing its name.
    fn map<U: Copy>(self, convert: impl FnMut(&'static str, T) -> U) -> Self::Of<U>;

    /// The fields in order, with their names.
    fn fields(self) -> Vec<(&'static str, T)> {
        let mut fields = Vec::new();
        self.map(|name, value| fields.push((name, value)));
        fields
    }

    /// Sets each field to that of `values`.
    #[track_caller]
    fn set(self, values: Self)
    where
        T: Into<Signal>,
    {
        for ((_, target), (_, value)) in self.fields().into_iter().zip(values.fields()) {
            target.into().set(value);
        }
    }
}

/// Declares a struct that implements [`Bundle`]: `bundle! { struct Tap { value, is_last } }`.
#[macro_export]
macro_rules! bundle {
    ($(#[$meta:meta])* $vis:vis struct $name:ident {
        $($(#[$field_meta:meta])* $field:ident),+ $(,)?
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        $vis struct $name<T = $crate::Signal> { $($(#[$field_meta])* pub $field: T),+ }

        impl<T: Copy> $crate::Bundle<T> for $name<T> {
            type Of<U: Copy> = $name<U>;

            fn map<U: Copy>(self, mut convert: impl FnMut(&'static str, T) -> U) -> $name<U> {
                $name { $($field: convert(stringify!($field), self.$field)),+ }
            }
        }
    };
}

/// The fields side by side in one word, the first in the low bits.
#[track_caller]
pub fn pack(bundle: impl Bundle<Signal>) -> Signal {
    cat(bundle.fields().into_iter().rev().map(|(_, field)| field))
}

/// The shape of a packed bundle with this layout.
pub fn packed_shape(layout: impl Bundle<Shape>) -> Shape {
    unsigned(layout.fields().iter().map(|(_, shape)| shape.width).sum())
}

/// Undoes [`pack`].
pub fn unpack<L: Bundle<Shape>>(word: Signal, layout: L) -> L::Of<Signal> {
    let mut low = 0;
    layout.map(|_, shape| {
        low += shape.width;
        word.bits(low - shape.width..low).wrap(shape)
    })
}

impl Builder {
    /// A [`wire`](Self::wire) for each field of `layout`, named `name_field`.
    pub fn wires<L: Bundle<Shape>>(&self, name: &str, layout: L) -> L::Of<Signal> {
        layout.map(|field, shape| self.wire(&format!("{name}_{field}"), shape))
    }

    /// A [`reg`](Self::reg) that resets to zero for each field of `layout`.
    pub fn regs<L: Bundle<Shape>>(&self, name: &str, layout: L) -> L::Of<Signal> {
        layout.map(|field, shape| self.reg(&format!("{name}_{field}"), shape, 0))
    }

    /// A [`data_reg`](Self::data_reg) for each field of `layout`.
    pub fn data_regs<L: Bundle<Shape>>(&self, name: &str, layout: L) -> L::Of<Signal> {
        layout.map(|field, shape| self.data_reg(&format!("{name}_{field}"), shape))
    }

    /// [`named`](Self::named) for each field.
    pub fn name_all<B: Bundle<Signal>>(&self, name: &str, bundle: B) -> B::Of<Signal> {
        bundle.map(|field, value| self.named(&format!("{name}_{field}"), value))
    }

    /// A [`delay`](Self::delay) for each field.
    pub fn delay_all<B: Bundle<Signal>>(&self, name: &str, bundle: B) -> B::Of<Signal> {
        bundle.map(|field, value| self.delay(&format!("{name}_{field}"), value))
    }

    /// A [`stage`](Self::stage) for each field.
    pub fn stage_all<B: Bundle<Signal>>(&self, name: &str, bundle: B) -> B::Of<Signal> {
        bundle.map(|field, value| self.stage(&format!("{name}_{field}"), value))
    }
}
