//! Values that are one of a library's names.

use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use pagetrace_formats::export::ExportFormat;

/// A parser whose `names` show in help, in errors and in shell completions.
pub fn one_of<T>(names: impl Iterator<Item = &'static str>) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err: std::error::Error + Send + Sync + 'static> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

/// The parser of `--to`.
pub fn export_format() -> impl TypedValueParser<Value = ExportFormat> {
    one_of(export_names())
}

pub fn export_names() -> impl Iterator<Item = &'static str> {
    ExportFormat::ALL.iter().map(|format| format.name())
}
