//! The colours and the lettering of every SVG plot.

use plotters::style::RGBColor;

/// A signal before a core, and after it.
pub const BEFORE: RGBColor = RGBColor(110, 120, 138);
pub const AFTER: RGBColor = RGBColor(11, 102, 195);
pub const GRID: RGBColor = RGBColor(228, 231, 237);
pub const AXIS: RGBColor = RGBColor(190, 196, 206);
pub const LABEL: (&str, i32) = ("sans-serif", 15);
pub const TITLE: (&str, i32) = ("sans-serif", 18);
