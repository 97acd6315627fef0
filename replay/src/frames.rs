//! The size of a memory.

use std::{fmt, num::NonZeroU32};

use pagetrace_formats::PageId;

use crate::{Error, Result};

/// How many pages a memory holds: from 1 to [`PageId::LIMIT`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Frames(NonZeroU32);

impl Frames {
    /// The smallest memory.
    pub const MIN: Frames = Frames(NonZeroU32::MIN);

    /// Checks that `pages` is a possible size.
    pub fn new(pages: u64) -> Result<Self> {
        if pages > PageId::LIMIT as u64 {
            return Err(Error::Invalid(format!(
                "a memory size must be at most {} pages, not {pages}",
                PageId::LIMIT
            )));
        }
        NonZeroU32::new(pages as u32)
            .map(Frames)
            .ok_or_else(|| Error::Invalid("a memory size must be at least 1 page, not 0".into()))
    }

    /// The number of pages.
    #[inline]
    pub fn get(self) -> usize {
        self.0.get() as usize
    }
}

impl fmt::Display for Frames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A share of so many pages, rounded down.
pub(crate) fn share_of(share: f64, pages: usize) -> usize {
    // In floating point 0.29 x 100 falls just short of 29.
    (share * pages as f64 + 1e-6) as usize
}
