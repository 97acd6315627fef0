//! `pagetrace convert`.

use std::path::PathBuf;

use pagetrace_formats::export::ExportFormat;
use pagetrace_formats::{Batch, Sink};

use crate::args::{export_format, export_names};
use crate::input::{Input, InputArgs, Purpose};
use crate::output::{self, Destination};
use crate::status::{Outcome, Status, usage_error};

/// Write a trace, or the part that the filters keep, in another format
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  pagetrace convert gcc.din.Z gcc.pgt
  pagetrace convert python3.pgt - --to csv --mapping heap")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,

    /// The file to write, which appears only when it is whole; - is standard output
    out: PathBuf,

    /// The format to write [default: by the extension of OUT]
    #[arg(long, value_name = "FORMAT", ignore_case = true, value_parser = export_format())]
    to: Option<ExportFormat>,
}

pub fn run(args: Args) -> Outcome {
    let format = args.to.or_else(|| ExportFormat::from_path(&args.out)).ok_or_else(|| {
        let names: Vec<_> = export_names().collect();
        let (out, names) = (args.out.display(), names.join("|"));
        usage_error(format!("the name {out} does not tell the format to write; add --to {names}"))
    })?;
    output::refuse_to_replace(&args.input.trace, &args.out)?;
    let mut input = Input::open(&args.input.trace, &args.input.flags, Purpose::Copy)?;
    let destination = match input.header().capture {
        // A recording holds the program's addresses, in any format.
        Some(_) => Destination::create_private(&args.out)?,
        None => Destination::create(&args.out)?,
    };
    let mut export = format.start(destination.writer()?, input.header())?;
    input.scan(|source| {
        let mut batch = Batch::default();
        while source.read(&mut batch)? {
            export.write(&batch)?;
        }
        Ok(())
    })?;
    if !input.is_complete() {
        export.note_salvaged()?;
    }
    export.finish()?;
    destination.commit()?;
    input.print_notes();
    export.warnings().into_iter().for_each(output::warning);
    Ok(Status::DONE)
}
