//! What can go wrong with a trace, and where.

use std::{fmt, io};

/// The result of reading or writing a trace.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A position in a trace's input, after any decompression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// A line of text, counted from 1.
    Line(u64),
    /// An offset in bytes.
    Byte(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Place::Line(line) => write!(f, "line {line}"),
            Place::Byte(offset) => write!(f, "byte {offset}"),
        }
    }
}

/// Why a trace could not be read or written. The caller knows the file's name and adds it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused a read or a write.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The input is damaged, cut short, or not what its format allows.
    #[error("{place}: {problem}")]
    #[non_exhaustive]
    Damaged {
        /// Where the damage starts.
        place: Place,
        /// What was found, what was expected, and the remedy.
        problem: String,
    },
    /// The input may be sound, but reading it would be a guess or would pass a limit.
    #[error("{0}")]
    Refused(String),
    /// A value given by the caller makes no sense.
    #[error("{0}")]
    Invalid(String),
}

impl Error {
    /// Names the folder for temporary files, lest the user blame the input or the output.
    pub(crate) fn in_temporary_file(error: io::Error) -> Self {
        let folder = std::env::temp_dir();
        let message = format!("a temporary file in {} (set by TMPDIR): {error}", folder.display());
        Error::Io(io::Error::new(error.kind(), message))
    }
}
