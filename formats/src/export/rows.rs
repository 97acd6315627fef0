//! The formats that write one row for each reference, as it comes.

use std::io::{BufWriter, Write};

use super::numbers::Numbers;
use super::{Exporter, Output};
use crate::{Batch, Error, Event, Fidelity, Header, Item, Kind, PageSize, Result, Run, Sink};

pub(super) const BUFFER_BYTES: usize = 64 << 10;

/// How a format spells a reference.
trait Layout: Send {
    /// Appends the row for each reference of `run`, once.
    fn row(&self, run: Run, numbers: &Numbers, row: &mut Vec<u8>) -> Result<()>;

    fn event(&mut self, _event: &Event) {}

    /// Whether the rows read back with this fidelity, though it is not exact.
    fn keeps(&self, _label: Fidelity) -> bool {
        false
    }

    fn warnings(&self, numbers: &Numbers) -> Vec<String> {
        Vec::from_iter(numbers.moved_warning())
    }
}

struct Rows<'a, L> {
    layout: L,
    numbers: Numbers,
    row: Vec<u8>,
    output: BufWriter<Output<'a>>,
}

fn rows<'a>(
    layout: impl Layout + 'a,
    output: Output<'a>,
    header: &Header,
) -> Result<Box<dyn Exporter + 'a>> {
    let output = BufWriter::with_capacity(BUFFER_BYTES, output);
    Ok(Box::new(Rows { layout, numbers: Numbers::new(header), row: Vec::new(), output }))
}

impl<L: Layout> Sink for Rows<'_, L> {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        self.numbers.extend(batch)?;
        for item in batch.items() {
            match item {
                Item::Marker(marker) => self.layout.event(&marker.event),
                Item::Run(run) => {
                    self.row.clear();
                    self.layout.row(run, &self.numbers, &mut self.row)?;
                    (0..run.count).try_for_each(|_| self.output.write_all(&self.row))?;
                }
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        Ok(self.output.flush()?)
    }

    fn finish(&mut self) -> Result<()> {
        self.flush()
    }
}

impl<L: Layout> Exporter for Rows<'_, L> {
    fn warnings(&self) -> Vec<String> {
        let mut warnings = self.layout.warnings(&self.numbers);
        warnings.extend(
            self.numbers.label_warning().filter(|_| !self.layout.keeps(self.numbers.label)),
        );
        warnings
    }
}

pub(super) fn pages<'a>(output: Output<'a>, header: &Header) -> Result<Box<dyn Exporter + 'a>> {
    rows(Pages, output, header)
}

struct Pages;

impl Layout for Pages {
    fn row(&self, run: Run, numbers: &Numbers, row: &mut Vec<u8>) -> Result<()> {
        Ok(writeln!(row, "{}", numbers.number(run.id))?)
    }
}

pub(super) fn binary<'a>(output: Output<'a>, header: &Header) -> Result<Box<dyn Exporter + 'a>> {
    rows(Binary, output, header)
}

struct Binary;

impl Layout for Binary {
    fn row(&self, run: Run, numbers: &Numbers, row: &mut Vec<u8>) -> Result<()> {
        row.extend(numbers.number(run.id).to_le_bytes());
        Ok(())
    }
}

pub(super) fn din<'a>(output: Output<'a>, header: &Header) -> Result<Box<dyn Exporter + 'a>> {
    rows(Din, output, header)
}

struct Din;

impl Layout for Din {
    fn row(&self, run: Run, numbers: &Numbers, row: &mut Vec<u8>) -> Result<()> {
        let label = match run.access.kind() {
            Kind::Read => 0,
            Kind::Write => 1,
            Kind::Fetch => 2,
            Kind::Unknown => 3,
        };
        let page = numbers.number(run.id);
        let address = page.checked_mul(numbers.page_size.bytes()).ok_or_else(|| {
            Error::Refused(format!("page {page} has no 64-bit address for din; write pages or u64"))
        })?;
        Ok(writeln!(row, "{label} {address:x}")?)
    }

    fn warnings(&self, numbers: &Numbers) -> Vec<String> {
        let size = (numbers.page_size != PageSize::DEFAULT).then(|| {
            format!("din holds addresses: read it with --page-size {}", numbers.page_size.bytes())
        });
        numbers.moved_warning().into_iter().chain(size).collect()
    }
}

pub(super) fn csv<'a>(mut output: Output<'a>, header: &Header) -> Result<Box<dyn Exporter + 'a>> {
    output.write_all(b"time_ns,pid,tid,epoch,kind,page\n")?;
    let has_epochs = header.fidelity == Fidelity::Epochs;
    let layout = Csv {
        has_times: header.has_times,
        has_threads: header.has_threads,
        epoch: has_epochs.then_some(0),
    };
    rows(layout, output, header)
}

struct Csv {
    has_times: bool,
    has_threads: bool,
    epoch: Option<u64>,
}

impl Layout for Csv {
    fn row(&self, run: Run, numbers: &Numbers, row: &mut Vec<u8>) -> Result<()> {
        let known = |id: u32| (id != 0).then_some(u64::from(id));
        let time = self.has_times.then_some(run.time.0);
        for cell in [time, known(run.thread.pid), known(run.thread.tid), self.epoch] {
            match cell {
                Some(value) => write!(row, "{value},")?,
                None => row.push(b','),
            }
        }
        let kind = Some(run.access.kind()).filter(|&kind| kind != Kind::Unknown);
        let page = match self.has_threads {
            true => numbers.pages.page(run.id).number,
            false => numbers.number(run.id),
        };
        Ok(writeln!(row, "{},{page}", kind.map_or("", Kind::name))?)
    }

    fn keeps(&self, label: Fidelity) -> bool {
        label == Fidelity::Epochs
    }

    fn event(&mut self, event: &Event) {
        if *event == Event::Epoch {
            self.epoch = Some(self.epoch.unwrap_or(0) + 1);
        }
    }

    fn warnings(&self, numbers: &Numbers) -> Vec<String> {
        Vec::from_iter(match numbers.moved {
            shared @ 1.. if self.has_threads => Some(format!(
                "the pid column tells processes apart, but not the programs before and after an \
                 exec; pages with the number of one in another address space: {shared}"
            )),
            _ => numbers.moved_warning(),
        })
    }
}
