//! One reference to a page, and a run of equal ones.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Page, PageId};

/// What a reference did to its page.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// The source does not say.
    #[default]
    Unknown = 0,
    /// A load.
    Read = 1,
    /// A store, or a load and a store in one.
    Write = 2,
    /// An instruction fetch.
    Fetch = 3,
}

impl Kind {
    /// Every kind.
    pub const ALL: &[Kind] = &[Kind::Unknown, Kind::Read, Kind::Write, Kind::Fetch];

    /// The name used in flags and columns.
    pub fn name(self) -> &'static str {
        match self {
            Kind::Unknown => "unknown",
            Kind::Read => "read",
            Kind::Write => "write",
            Kind::Fetch => "fetch",
        }
    }
}

/// A [`Kind`] and two flags, in one byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Access(pub(crate) u8);

impl Access {
    const KIND: u8 = 0b11;
    const FRESH: u8 = 1 << 2;
    const CONTINUATION: u8 = 1 << 3;

    /// The access with these bits, unless one of them has no meaning.
    #[inline]
    pub(crate) fn from_bits(bits: u64) -> Option<Self> {
        let known = Self::KIND | Self::FRESH | Self::CONTINUATION;
        (bits <= u64::from(known)).then_some(Access(bits as u8))
    }

    /// Read, write, fetch or unknown.
    #[inline]
    pub fn kind(self) -> Kind {
        match self.0 & Self::KIND {
            1 => Kind::Read,
            2 => Kind::Write,
            3 => Kind::Fetch,
            _ => Kind::Unknown,
        }
    }

    /// Marks the first touch of fresh zero-filled memory.
    #[inline]
    #[must_use]
    pub fn fresh(self) -> Self {
        Access(self.0 | Self::FRESH)
    }

    /// Whether this is the first touch of fresh zero-filled memory.
    #[inline]
    pub fn is_fresh(self) -> bool {
        self.0 & Self::FRESH != 0
    }

    /// Marks a further page of an access that straddles a page boundary.
    #[inline]
    #[must_use]
    pub fn continuation(self) -> Self {
        Access(self.0 | Self::CONTINUATION)
    }

    /// Whether this belongs to the same access as the reference before it.
    #[inline]
    pub fn is_continuation(self) -> bool {
        self.0 & Self::CONTINUATION != 0
    }

    #[inline]
    pub(crate) fn is(self, kind: Kind) -> bool {
        self.0 & Self::KIND == kind as u8
    }

    pub(crate) fn without_fresh(self) -> Self {
        Access(self.0 & !Self::FRESH)
    }

    pub(crate) fn without_continuation(self) -> Self {
        Access(self.0 & !Self::CONTINUATION)
    }
}

impl From<Kind> for Access {
    #[inline]
    fn from(kind: Kind) -> Self {
        Access(kind as u8)
    }
}

/// Who made a reference. An id of 0 is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Thread {
    /// The process id.
    pub pid: u32,
    /// The thread id.
    pub tid: u32,
}

/// Nanoseconds. A captured trace counts them from the start of the recording.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[repr(transparent)]
pub struct Nanos(pub u64);

impl From<Duration> for Nanos {
    fn from(duration: Duration) -> Self {
        Nanos(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX))
    }
}

impl From<Nanos> for Duration {
    fn from(nanos: Nanos) -> Self {
        Duration::from_nanos(nanos.0)
    }
}

/// One reference, as a producer hands it to a [`BatchBuilder`](super::BatchBuilder).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reference {
    /// The page touched.
    pub page: Page,
    /// How it was touched.
    pub access: Access,
    /// By whom. Dropped unless the header has threads.
    pub thread: Thread,
    /// When. Dropped unless the header has times.
    pub time: Nanos,
}

impl Reference {
    /// A reference with no thread and no time.
    #[inline]
    pub fn new(page: impl Into<Page>, access: impl Into<Access>) -> Self {
        Reference { page: page.into(), access: access.into(), ..Reference::default() }
    }

    /// Sets the thread.
    #[inline]
    #[must_use]
    pub fn by(self, thread: Thread) -> Self {
        Reference { thread, ..self }
    }

    /// Sets the time.
    #[inline]
    #[must_use]
    pub fn at(self, time: Nanos) -> Self {
        Reference { time, ..self }
    }
}

/// Consecutive references that are equal in every field: one row of a [`Batch`](super::Batch).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// The page touched.
    pub id: PageId,
    /// How many references, at least 1.
    pub count: u32,
    /// How it was touched.
    pub access: Access,
    /// By whom, or the default if the trace has no threads.
    pub thread: Thread,
    /// When, or 0 if the trace has no times.
    pub time: Nanos,
}
