//! The parameters, and the number formats that follow from them.

use std::ops::Range;

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use crate::design::Keys;
use crate::flags::{BLANKED, CLIPPED};
use crate::stage::Format;

/// The channels in one word of the mask.
pub(super) const MASK_WORD: usize = 32;
/// The flags that spoil a mean, and so pass to the whole group.
pub(super) const SPREADING: u8 = CLIPPED | BLANKED;

/// The checked parameters of a common-average reference.
#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    pub(super) format: Format,
    pub(super) group: usize,
}

impl Params {
    /// Reads the keys that a system does not decide for its stages.
    pub(crate) fn for_stream(keys: &mut Keys, format: Format) -> Result<Self> {
        let doc = "Consecutive channels that share a mean. The last group has those left over, \
                   or one more if only one is.";
        let group = keys.integer("group", 2..=256_usize, 4, doc)?;
        ensure!(format.channels > 1, "channels must be 2 to 256 for a common average, not 1");
        Ok(Self { format, group: group.min(format.channels) })
    }

    /// The channels of each group. None has only one, which would come out as zero.
    pub(super) fn groups(&self) -> Vec<Range<usize>> {
        let channels = self.format.channels;
        let end = |end: usize| if end + 1 >= channels { channels } else { end };
        (0..channels - 1).step_by(self.group).map(|first| first..end(first + self.group)).collect()
    }

    pub(super) fn largest_group(&self) -> usize {
        self.groups().iter().map(Range::len).fold(0, usize::max)
    }

    pub(super) fn sum(&self) -> Shape {
        self.format.sample().wider(indexing(self.largest_group()).width)
    }
}
