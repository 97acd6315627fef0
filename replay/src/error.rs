//! What can go wrong in an analysis.

use pagetrace_formats::SampleRate;

/// The result of an analysis.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an analysis gave no answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A policy, size or other argument that makes no sense for any trace.
    #[error("{0}")]
    Invalid(String),
    /// A question that this trace cannot answer.
    #[error("{0}")]
    Refused(String),
    /// The trace could not be read.
    #[error(transparent)]
    Trace(#[from] pagetrace_formats::Error),
}

impl Error {
    pub(crate) fn empty_trace() -> Self {
        Error::Refused("the trace has no references".into())
    }

    pub(crate) fn changed_trace() -> Self {
        Error::Refused("the trace changed between two readings; wait until it is complete".into())
    }

    pub(crate) fn changing_sample(rate: SampleRate) -> Self {
        Error::Refused(format!(
            "the share of pages watched changes to {rate} within this trace; filter it to its \
             sparsest sample first"
        ))
    }
}
