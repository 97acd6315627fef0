//! Writing a `.pgt` stream.

use std::io::Write;
use std::ops::Range;

use super::column::ColumnWriter;
use super::encode::BlockEncoder;
use super::events::to_json;
use super::record::{RecordType, RecordWriter};
use crate::model::PageList;
use crate::{Batch, Error, Event, Header, Result, SampleRate, Sink};

/// Writes a trace as `.pgt`. It never seeks, and its output needs no buffer.
pub struct Writer<W> {
    records: RecordWriter<W>,
    block: BlockEncoder,
    columns: ColumnWriter,
    pages: PageList,
    has_threads: bool,
    has_times: bool,
    sparsest: SampleRate,
    /// The references in the blocks written so far.
    references: u64,
    is_finished: bool,
}

impl<W: Write> Writer<W> {
    /// Writes the start of the file.
    pub fn new(output: W, header: &Header) -> Result<Self> {
        let json = to_json(header)?;
        let mut records = RecordWriter::new(output)?;
        records.write(RecordType::HEADER, header.sample, 0, &json)?;
        Ok(Writer {
            records,
            block: BlockEncoder::default(),
            columns: ColumnWriter::default(),
            pages: PageList::default(),
            has_threads: header.has_threads,
            has_times: header.has_times,
            sparsest: header.sample,
            references: 0,
            is_finished: false,
        })
    }

    /// Gives the output back. Call [`Sink::finish`] first.
    pub fn into_inner(self) -> W {
        self.records.output
    }

    fn push_runs(&mut self, batch: &Batch, mut runs: Range<usize>) -> Result<()> {
        loop {
            runs.start += self.block.push_runs(batch, runs.clone());
            if runs.is_empty() {
                return Ok(());
            }
            self.end_block()?;
        }
    }

    fn end_block(&mut self) -> Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        self.columns.payload.clear();
        self.block.write(&self.pages, &mut self.columns)?;
        let before = self.references;
        self.references += std::mem::take(&mut self.block).references;
        self.records.write(RecordType::BLOCK, self.sparsest, before, &self.columns.payload)
    }
}

impl<W: Write + Send> Sink for Writer<W> {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        if self.is_finished {
            return Err(Error::Invalid("a finished trace cannot be added to".into()));
        }
        let expected = |is_present| if is_present { batch.len() } else { 0 };
        if batch.threads.len() != expected(self.has_threads)
            || batch.times.len() != expected(self.has_times)
        {
            return Err(Error::Invalid(
                "a batch must have threads and times exactly when its header says so".into(),
            ));
        }
        self.pages.extend(batch)?;
        let mut start = 0;
        for marker in &batch.markers {
            self.push_runs(batch, start..marker.position)?;
            start = marker.position;
            while !self.block.push_event(marker)? {
                self.end_block()?;
            }
            if let Event::Sample(rate) = marker.event {
                self.sparsest = self.sparsest.max(rate);
            }
        }
        self.push_runs(batch, start..batch.len())
    }

    fn flush(&mut self) -> Result<()> {
        self.end_block()?;
        Ok(self.records.output.flush()?)
    }

    fn finish(&mut self) -> Result<()> {
        if !self.is_finished {
            self.end_block()?;
            self.records.write(RecordType::END, self.sparsest, self.references, &[])?;
            self.is_finished = true;
        }
        self.flush()
    }
}
