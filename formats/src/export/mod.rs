//! Writing traces in other people's formats.
//!
//! ```
//! use pagetrace_formats::{Sink, Trace, export::ExportFormat};
//!
//! let trace = Trace::from_pages([7, 7, 8]);
//! let mut text = Vec::new();
//! let mut export = "pages".parse::<ExportFormat>()?.start(&mut text, trace.header())?;
//! export.write(&trace.batches()[0])?;
//! export.finish()?;
//! drop(export);
//! assert_eq!(text, b"7\n7\n8\n");
//! # Ok::<(), pagetrace_formats::Error>(())
//! ```

mod numbers;
mod oracle;
mod rows;

use std::io::Write;
use std::path::Path;
use std::{fmt, str::FromStr};

use crate::{Batch, Error, Event, Header, Marker, Nanos, Result, Sink, pgt};

type Output<'a> = Box<dyn Write + Send + 'a>;
type Start = for<'a> fn(Output<'a>, &Header) -> Result<Box<dyn Exporter + 'a>>;

/// A format that traces can be written in.
#[derive(Clone, Copy, Debug)]
pub struct ExportFormat {
    name: &'static str,
    extension: &'static str,
    start: Start,
}

impl ExportFormat {
    /// Every format.
    pub const ALL: &[ExportFormat] = &[
        ExportFormat { name: "pgt", extension: "pgt", start: native },
        ExportFormat { name: "pages", extension: "pages", start: rows::pages },
        ExportFormat { name: "u64", extension: "u64", start: rows::binary },
        ExportFormat { name: "csv", extension: "csv", start: rows::csv },
        ExportFormat { name: "din", extension: "din", start: rows::din },
        ExportFormat { name: "oracle-general", extension: "oracleGeneral", start: oracle::start },
    ];

    /// The name that `--to` takes.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// The format that the extension of `path` stands for.
    pub fn from_path(path: &Path) -> Option<Self> {
        let extension = path.extension()?;
        Self::ALL.iter().copied().find(|format| extension.eq_ignore_ascii_case(format.extension))
    }

    /// Starts to write a trace to `output`, which needs no buffer.
    pub fn start<'a>(self, output: impl Write + Send + 'a, header: &Header) -> Result<Export<'a>> {
        (self.start)(Box::new(output), header).map(Export)
    }
}

impl PartialEq for ExportFormat {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for ExportFormat {}

impl fmt::Display for ExportFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl FromStr for ExportFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let mut formats = Self::ALL.iter().copied();
        formats.find(|format| format.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|format| format.name).collect();
            Error::Invalid(format!("{name:?} cannot be written; choose from {}", names.join(", ")))
        })
    }
}

/// A trace that is being written in some [`ExportFormat`].
pub struct Export<'a>(Box<dyn Exporter + 'a>);

impl Export<'_> {
    /// Notes, if the format can, that the trace came from a damaged or unfinished one. Its copy is
    /// a sound file, and would otherwise pass for the whole.
    pub fn note_salvaged(&mut self) -> Result<()> {
        let event = Event::Caveat("this trace is the part that was salvaged from another".into());
        let markers = vec![Marker { position: 0, time: Nanos(0), event }];
        self.write(&Batch { markers, ..Batch::default() })
    }

    /// Sentences on what the format could not hold. They are final after [`Sink::finish`].
    pub fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }
}

impl Sink for Export<'_> {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        self.0.write(batch)
    }

    fn flush(&mut self) -> Result<()> {
        self.0.flush()
    }

    fn finish(&mut self) -> Result<()> {
        self.0.finish()
    }
}

trait Exporter: Sink {
    fn warnings(&self) -> Vec<String>;
}

fn native<'a>(output: Output<'a>, header: &Header) -> Result<Box<dyn Exporter + 'a>> {
    Ok(Box::new(pgt::Writer::new(output, header)?))
}

impl Exporter for pgt::Writer<Output<'_>> {
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}
