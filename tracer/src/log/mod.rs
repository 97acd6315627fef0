//! Turning what a backend sees into a trace.

mod space;

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};
use pagetrace_formats::{
    Access, Batch, BatchBuilder, Event, Header, Kind, Loss, Mapping, Nanos, Page, PageSize,
    Reference, SampleRate, Sink, SpaceId, Thread,
};

use crate::control::{Control, Progress};
use crate::error::Result;
use space::Space;

/// Often enough that a killed recorder loses less than a second.
const FLUSH_EVERY: Duration = Duration::from_millis(500);

/// Nanoseconds on the monotonic clock, which agents use too.
pub(crate) fn monotonic_now() -> u64 {
    let now = clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from);
    Nanos::from(now).0
}

/// The trace being written. Entries take their time from the last [`Log::advance_to`].
pub(crate) struct Log<'a> {
    sink: Box<dyn Sink + 'a>,
    control: &'a Control,
    builder: BatchBuilder,
    batch: Batch,
    page_size: PageSize,
    spaces: BTreeMap<SpaceId, Space>,
    /// The numbers of the distinct pages written so far that are in the current sample.
    watched: Vec<u64>,
    /// All the distinct pages written so far.
    written_pages: usize,
    caveats: HashSet<String>,
    origin: u64,
    time: Nanos,
    flushed: Instant,
    progress: Progress,
    logged_overhead: Duration,
}

impl<'a> Log<'a> {
    /// `origin` is the start of the recording on the monotonic clock.
    pub(crate) fn new(
        header: &Header,
        sink: Box<dyn Sink + 'a>,
        control: &'a Control,
        origin: u64,
    ) -> Self {
        Log {
            sink,
            control,
            builder: BatchBuilder::new(header),
            batch: Batch::default(),
            page_size: header.page_size.unwrap_or(PageSize::DEFAULT),
            spaces: BTreeMap::new(),
            watched: Vec::new(),
            written_pages: 0,
            caveats: HashSet::new(),
            origin,
            time: Nanos(0),
            flushed: Instant::now(),
            progress: Progress { sample: header.sample, ..Progress::default() },
            logged_overhead: Duration::ZERO,
        }
    }

    /// The time since the recording began.
    pub(crate) fn elapsed(&self) -> Duration {
        Duration::from_nanos(monotonic_now().saturating_sub(self.origin))
    }

    /// Moves to a reading of the monotonic clock. The trace's time never runs backwards.
    pub(crate) fn advance_to(&mut self, monotonic: u64) {
        self.time = self.time.max(Nanos(monotonic.saturating_sub(self.origin)));
    }

    pub(crate) fn event(&mut self, event: Event) {
        self.builder.push_event(self.time, event);
    }

    /// States a caveat, once.
    pub(crate) fn caveat(&mut self, sentence: String) {
        if self.caveats.insert(sentence.clone()) {
            self.event(Event::Caveat(sentence));
        }
    }

    /// Logs a reference, unless its page is outside the sample.
    pub(crate) fn touch(&mut self, space: SpaceId, thread: Thread, address: u64, kind: Kind) {
        let number = self.page_size.page_of(address);
        let start = number << self.page_size.shift();
        let page = start..start.saturating_add(self.page_size.bytes());
        let fresh = self.progress.sample.contains(number)
            && self.spaces.get_mut(&space).is_some_and(|space| space.touch(page));
        let access = if fresh { Access::from(kind).fresh() } else { kind.into() };
        self.access(space, thread, address, access);
    }

    /// As [`Log::touch`], for a backend that knows for itself whether the page was fresh.
    pub(crate) fn access(&mut self, space: SpaceId, thread: Thread, address: u64, access: Access) {
        self.run(Page { space, number: self.page_size.page_of(address) }, thread, access, 1);
    }

    /// Logs `count` equal references, unless their page is outside the sample.
    pub(crate) fn run(&mut self, page: Page, thread: Thread, access: Access, count: u32) {
        if self.progress.sample.contains(page.number) {
            self.builder.push_run(Reference::new(page, access).by(thread).at(self.time), count);
        }
    }

    /// Starts an empty address space, which ends the one that the process had before.
    pub(crate) fn start_space(&mut self, space: SpaceId, pid: u32, command: Vec<String>) {
        self.add_space(space, None, Space::new(pid, command));
    }

    pub(crate) fn fork_space(&mut self, space: SpaceId, pid: u32, parent: SpaceId) {
        let mut copy = self.spaces.get(&parent).cloned().unwrap_or_default();
        copy.pid = pid;
        self.add_space(space, Some(parent), copy);
    }

    fn add_space(&mut self, id: SpaceId, parent: Option<SpaceId>, space: Space) {
        if let Some((&old, _)) = self.spaces.iter().find(|(_, old)| old.pid == space.pid) {
            self.end_space(old);
        }
        let command = space.command.clone();
        self.event(Event::SpaceStart { space: id, pid: space.pid, parent, command });
        for (addresses, (kind, name)) in space.mappings.iter() {
            self.event(Event::Map(Mapping::new(id, addresses.clone(), *kind, name.clone())));
        }
        self.spaces.insert(id, space);
    }

    pub(crate) fn end_space(&mut self, space: SpaceId) {
        if self.spaces.remove(&space).is_some() {
            self.event(Event::SpaceEnd(space));
        }
    }

    /// Notes that a process runs on unrecorded. `reason` follows "because".
    pub(crate) fn abandon(&mut self, space: SpaceId, reason: &str) {
        let program = self.spaces.get(&space).and_then(|space| space.command.first());
        let program = program.map_or("a process", String::as_str);
        self.caveat(format!("{program} was not recorded to its end, because {reason}"));
        self.event(Event::Lost { what: Loss::Processes, amount: 1 });
    }

    /// Logs a mapping; `fresh` if it is zero-filled memory that nothing has touched.
    pub(crate) fn map(&mut self, mapping: Mapping, fresh: bool) {
        if let Some(space) = self.space_for(mapping.space, &mapping.addresses) {
            space.map(mapping.addresses.clone(), (mapping.kind, mapping.name.clone()), fresh);
            self.event(Event::Map(mapping));
        }
    }

    pub(crate) fn unmap(&mut self, id: SpaceId, addresses: Range<u64>) {
        if let Some(space) = self.space_for(id, &addresses) {
            space.unmap(addresses.clone());
            self.event(Event::Unmap { space: id, addresses });
        }
    }

    /// Notes that the private anonymous pages among `addresses` read as zeros again.
    pub(crate) fn discard(&mut self, id: SpaceId, addresses: Range<u64>) {
        if let Some(space) = self.space_for(id, &addresses) {
            space.discard(addresses);
        }
    }

    pub(crate) fn remap(&mut self, id: SpaceId, old: Range<u64>, new: Range<u64>) {
        let space = self.space_for(id, &old).filter(|_| !new.is_empty());
        if let Some((kind, name)) = space.and_then(|space| space.remap(old.clone(), new.clone())) {
            self.event(Event::Unmap { space: id, addresses: old });
            self.event(Event::Map(Mapping::new(id, new, kind, name)));
        }
    }

    fn space_for(&mut self, id: SpaceId, addresses: &Range<u64>) -> Option<&mut Space> {
        self.spaces.get_mut(&id).filter(|_| !addresses.is_empty())
    }

    /// Goes over to a sparser sample.
    pub(crate) fn set_sample(&mut self, sample: SampleRate) -> Result<()> {
        if sample > self.progress.sample {
            self.write()?;
            self.progress.sample = sample;
            self.watched.retain(|&number| sample.contains(number));
            self.event(Event::Sample(sample));
        }
        Ok(())
    }

    /// The distinct pages touched that are in the current sample.
    pub(crate) fn watched_pages(&mut self) -> u64 {
        (self.watched.len() + self.builder.distinct_pages() - self.written_pages) as u64
    }

    /// Sets the totals of traps and of time taken from the program.
    pub(crate) fn set_cost(&mut self, traps: u64, overhead: Duration) {
        (self.progress.traps, self.progress.overhead) = (traps, overhead);
    }

    /// Call this after every few entries.
    pub(crate) fn write_if_full(&mut self) -> Result<()> {
        if self.builder.is_full() { self.write() } else { Ok(()) }
    }

    /// Publishes progress, and flushes when that is due. Call it several times a second.
    pub(crate) fn tick(&mut self) -> Result<()> {
        self.publish();
        if self.flushed.elapsed() >= FLUSH_EVERY { self.flush() } else { Ok(()) }
    }

    /// Ends the trace. If the recorder is being terminated, it is left marked as incomplete.
    pub(crate) fn finish(mut self, exit_status: Option<i32>) -> Result<()> {
        self.advance_to(monotonic_now());
        self.publish();
        if self.control.terminated_by().is_some() {
            return self.flush();
        }
        while let Some(&space) = self.spaces.keys().next() {
            self.end_space(space);
        }
        if let Some(status) = exit_status {
            self.event(Event::Exit(status));
        }
        self.log_overhead();
        self.write()?;
        Ok(self.sink.finish()?)
    }

    fn publish(&mut self) {
        self.progress.elapsed = self.elapsed();
        self.progress.pages = self.watched_pages() * u64::from(self.progress.sample.factor());
        self.control.publish(self.progress);
    }

    fn log_overhead(&mut self) {
        if self.progress.overhead != self.logged_overhead {
            self.logged_overhead = self.progress.overhead;
            self.event(Event::Overhead(self.logged_overhead.into()));
        }
    }

    fn flush(&mut self) -> Result<()> {
        self.flushed = Instant::now();
        self.log_overhead();
        self.write()?;
        Ok(self.sink.flush()?)
    }

    fn write(&mut self) -> Result<()> {
        if self.builder.take(&mut self.batch)? {
            let new_pages = self.batch.new_pages().iter().map(|page| page.number);
            self.written_pages += new_pages.len();
            self.watched.extend(new_pages.filter(|&number| self.progress.sample.contains(number)));
            self.sink.write(&self.batch)?;
        }
        Ok(())
    }
}
