//! Grouping the references of a trace into requests for sets.

use pagetrace_formats::{
    Batch, Event, Fidelity, Header, Item, Kind, PageId, Reference, Run, Source, Summary, Thread,
    Trace,
};

use crate::resolution::Resolution;
use crate::{Error, Frames, Result};

/// Which references make up one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Grouping {
    /// A reference and its continuations: one line of text, or one access across pages.
    Accesses,
    /// A fetch and the references that its thread makes up to the next. Before the first fetch,
    /// and so in a trace that has none, each access stands alone.
    Instructions,
    /// The pages touched in one epoch.
    Epochs,
}

impl Grouping {
    /// The largest unit that the trace records in full.
    pub fn natural(header: &Header) -> Grouping {
        match header.fidelity {
            Fidelity::Exact => Grouping::Instructions,
            Fidelity::Epochs => Grouping::Epochs,
            _ => Grouping::Accesses,
        }
    }
}

/// A sequence of requests for sets of pages, held in memory.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SetRequests {
    /// The sets, end to end. One that repeats the set before it always hits, and is left out.
    pages: Vec<PageId>,
    lengths: Vec<u32>,
    requests: u64,
    distinct_pages: usize,
    /// The pages of the first largest request, and its number from 1.
    largest: (usize, u64),
    resolution: Resolution,
}

impl SetRequests {
    /// Reads `source` to its end.
    pub fn read(source: &mut dyn Source, grouping: Grouping) -> Result<Self> {
        let mut grouper = Grouper::default();
        let mut has_epochs = source.header().fidelity == Fidelity::Epochs;
        let (mut summary, mut batch) = (Summary::new(source.header()), Batch::default());
        while source.read(&mut batch)? {
            summary.observe(&batch);
            grouper.in_request.resize(batch.distinct_pages(), false);
            for item in batch.items() {
                match item {
                    Item::Run(run) => grouper.add_run(run, grouping),
                    Item::Marker(marker) if marker.event == Event::Epoch => {
                        has_epochs = true;
                        grouper.end_request();
                    }
                    Item::Marker(_) => {}
                }
            }
        }
        if grouping == Grouping::Epochs && !has_epochs {
            let refusal = "this trace has no epochs; group it by instructions or by accesses";
            return Err(Error::Refused(refusal.into()));
        }
        grouper.end_request();
        let resolution = Resolution::new(source.header(), summary.largest_epoch());
        Ok(SetRequests { distinct_pages: grouper.in_request.len(), resolution, ..grouper.done })
    }

    /// These sets of page numbers. An empty one is no request.
    pub fn from_sets(
        sets: impl IntoIterator<Item = impl IntoIterator<Item = u64>>,
    ) -> Result<Self> {
        let references = sets.into_iter().flat_map(references_of_set);
        let trace = Trace::from_references(Header::default(), references)?;
        SetRequests::read(&mut trace.source(), Grouping::Accesses)
    }

    /// The number of requests.
    pub fn requests(&self) -> u64 {
        self.requests
    }

    /// The distinct pages of all requests.
    pub fn distinct_pages(&self) -> usize {
        self.distinct_pages
    }

    /// The pages of the largest request: the least memory that can serve them all.
    pub fn largest(&self) -> usize {
        self.largest.0
    }

    /// [`Row::is_resolved`](crate::Row::is_resolved), for a size that counts the recorded pages.
    pub fn resolves(&self, frames: Frames) -> bool {
        frames.get() as u64 >= self.resolution.least_size()
    }

    pub(super) fn check_fits(&self, frames: Frames) -> Result<()> {
        let (pages, number) = self.largest;
        if pages > frames.get() {
            return Err(Error::Refused(format!(
                "request {number} has {pages} pages, which do not fit in a memory of {frames}; \
                 use sizes of at least {pages}"
            )));
        }
        Ok(())
    }

    /// The pages of all sets, end to end.
    pub(super) fn pages(&self) -> &[PageId] {
        &self.pages
    }

    /// Each set that differs from the one before.
    pub(super) fn sets(&self) -> impl Iterator<Item = &[PageId]> {
        let mut rest = &self.pages[..];
        self.lengths.iter().map_while(move |&length| rest.split_off(..length as usize))
    }
}

/// The references that stand for one request: all but the first are continuations.
pub(crate) fn references_of_set(
    pages: impl IntoIterator<Item = u64>,
) -> impl Iterator<Item = Reference> {
    pages.into_iter().enumerate().map(|(index, page)| {
        let first = Reference::new(page, Kind::Unknown);
        if index == 0 { first } else { Reference::new(page, first.access.continuation()) }
    })
}

#[derive(Debug, Default)]
struct Grouper {
    done: SetRequests,
    request: Vec<PageId>,
    in_request: Vec<bool>,
    /// The thread whose instruction is being gathered.
    executing: Option<Thread>,
}

impl Grouper {
    fn add_run(&mut self, run: Run, grouping: Grouping) {
        let is_fetch = grouping == Grouping::Instructions && run.access.kind() == Kind::Fetch;
        let is_operand = !is_fetch && self.executing == Some(run.thread);
        if grouping != Grouping::Epochs && !is_operand && !run.access.is_continuation() {
            self.end_request();
            self.executing = is_fetch.then_some(run.thread);
            if run.count > 1 {
                // Each reference of the run starts a request, and only the last can grow.
                self.add_page(run.id);
                self.end_request();
                self.done.requests += u64::from(run.count - 2);
            }
        }
        self.add_page(run.id);
    }

    fn add_page(&mut self, page: PageId) {
        if !std::mem::replace(&mut self.in_request[page.index()], true) {
            self.request.push(page);
        }
    }

    fn end_request(&mut self) {
        let (done, length) = (&mut self.done, self.request.len());
        if length == 0 {
            return;
        }
        done.requests += 1;
        if length > done.largest.0 {
            done.largest = (length, done.requests);
        }
        if done.lengths.last() != Some(&(length as u32)) || !done.pages.ends_with(&self.request) {
            done.pages.extend(&self.request);
            done.lengths.push(length as u32);
        }
        self.request.drain(..).for_each(|page| self.in_request[page.index()] = false);
    }
}
