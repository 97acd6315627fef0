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
