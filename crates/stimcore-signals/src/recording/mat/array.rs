//! The arrays of a MAT-file of any version, and where they stand among its structures.

use std::rc::Rc;

use anyhow::{Result, ensure};

use crate::recording::grid::Grid;
use crate::text::lenient;

pub(super) const MAX_DEPTH: usize = 16;
pub(super) const MAX_ARRAYS: usize = 200_000;
/// For names, shapes, text and lists of settings.
pub(super) const MAX_SMALL: u64 = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Class {
    Float,
    Integer,
    /// Characters, each a byte or else a code point.
    Text {
        bytes: bool,
    },
}

/// A real or character array, perhaps within a structure or a cell array.
pub(super) struct Array {
    /// As MATLAB would reach it: `data.trial{1}`.
    pub name: String,
    pub class: Class,
    /// Of a matrix of characters; otherwise 1.
    text_rows: usize,
    pub grid: Rc<dyn Grid>,
}

/// What a file holds.
#[derive(Default)]
pub(super) struct Listing {
    pub arrays: Vec<Array>,
    pub unread: Vec<Unread>,
}

/// A variable that cannot be a recording as it is.
pub(super) struct Unread {
    pub name: String,
    pub reason: &'static str,
    /// Its number of values, or 0 if that is unknown.
    pub len: u64,
}

impl Listing {
    pub fn add(&mut self, name: String, class: Class, shape: &[u64], grid: Rc<dyn Grid>) {
        let is_matrix = shape.iter().filter(|&&length| length > 1).count() > 1;
        let array =
            Array { name, class, text_rows: if is_matrix { shape[0] as usize } else { 1 }, grid };
        match (array.len(), array.axes().len()) {
            (0, _) => {}
            (len, 4..) => self.skip(array.name, "has over three dimensions", len),
            _ => self.arrays.push(array),
        }
    }

    pub fn skip(&mut self, name: String, reason: &'static str, len: u64) {
        self.unread.push(Unread { name, reason, len });
    }

    pub fn skip_deep(&mut self, name: &str) {
        let top = name.split(['.', '{', '(']).next().unwrap_or_default();
        if self.unread.last().is_none_or(|last| last.name != top) {
            self.skip(top.into(), "has parts nested over 16 deep", 0);
        }
    }
}

impl Array {
    pub fn len(&self) -> u64 {
        self.grid.len()
    }

    pub fn is_text(&self) -> bool {
        matches!(self.class, Class::Text { .. })
    }

    /// The axes that are longer than 1.
    pub fn axes(&self) -> Vec<usize> {
        let shape = self.grid.shape();
        (0..shape.len()).filter(|&axis| shape[axis] > 1).collect()
    }

    pub fn is_vector(&self) -> bool {
        self.axes().len() == 1
    }

    /// The structure that holds it; empty at the top level.
    pub fn scope(&self) -> &str {
        parent(&self.name).unwrap_or_default()
    }

    /// Its name without the indices of any cells.
    pub fn stem(&self) -> &str {
        let field = self.name.rfind('.').unwrap_or(0);
        &self.name[..self.name[field..].find('{').map_or(self.name.len(), |cell| field + cell)]
    }

    /// The last field of its stem.
    pub fn field(&self) -> &str {
        self.stem().rsplit('.').next().unwrap_or_default()
    }

    /// `names` are in lower case, without underscores.
    pub fn is_called(&self, names: &[&str]) -> bool {
        names.contains(&plain(self.field()).as_str())
    }

    pub fn describe(&self) -> String {
        let shape: Vec<_> = self.grid.shape().iter().map(u64::to_string).collect();
        format!("{} ({})", self.name, shape.join("×"))
    }

    /// All of a small array, column by column.
    pub fn values(&self) -> Result<Vec<f64>> {
        ensure!(self.len() <= MAX_SMALL, "{} has over {MAX_SMALL} values", self.name);
        self.grid.read(&self.grid.whole())
    }

    /// The rows of a character array.
    pub fn text(&self) -> Result<Vec<String>> {
        let units = self.values()?.into_iter().map(|unit| unit as u32);
        let letters: Vec<char> = match self.class {
            Class::Text { bytes: true } => {
                lenient(&units.map(|unit| unit as u8).collect::<Vec<_>>()).chars().collect()
            }
            _ => units.map(|unit| char::from_u32(unit).unwrap_or('?')).collect(),
        };
        let rows = self.text_rows.min(letters.len());
        Ok((0..rows).map(|row| letters.iter().skip(row).step_by(rows).collect()).collect())
    }
}

/// A name in lower case, without underscores.
pub(super) fn plain(name: &str) -> String {
    name.to_lowercase().replace('_', "")
}

/// The structure that holds a variable or another structure. The top level has none.
pub(super) fn parent(name: &str) -> Option<&str> {
    (!name.is_empty()).then(|| &name[..name.rfind('.').unwrap_or(0)])
}

/// MATLAB's names are at most 63 letters, digits and underscores.
pub(super) fn identifier(bytes: &[u8]) -> String {
    let letters =
        bytes.iter().take(63).take_while(|byte| byte.is_ascii_graphic() || **byte == b' ');
    letters.map(|&byte| char::from(byte)).collect()
}
