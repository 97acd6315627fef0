//! Building test programs, running them with and without the recorder, and judging their traces.

#[macro_use]
mod backend;
mod build;
mod claims;
mod job;
mod recorded;
mod stage;

pub use backend::*;
pub use build::built;
pub use claims::Report;
pub use job::{Job, setting, wait_until};
pub use recorded::Recorded;
pub use stage::{Stage, TRACE, is_root};

/// The milliseconds for which a program spins, to be sure of several epochs on a busy machine.
pub fn spin_ms() -> u64 {
    setting("PAGETRACE_TEST_SPIN_MS", 2000)
}
