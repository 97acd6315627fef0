//! Flags and values that several commands share.

mod jobs;
mod names;
mod sizes;
mod units;

pub use jobs::JobsArgs;
pub use names::{export_format, export_names, one_of};
pub use sizes::{SizesArgs, parse_size};
pub use units::{
    parse_bytes, parse_count, parse_duration, parse_fraction, parse_interval, parse_page_size,
    parse_span,
};
