//! Measuring the working-set functions in one pass.

use pagetrace_formats::{Batch, Header, Source};

use super::clock::{Axis, Clock, NEVER, Visit};
use super::cursors::Cursors;
use super::functions::{Maximum, WorkingSets};
use super::gaps::Gaps;
use super::stack::Stack;
use crate::{Error, Result};

/// The entries that the whole maximum function may move: a fraction of a second's worth at the
/// start, and then for each run about what the chosen points would cost.
const FREE_WORK: u64 = if cfg!(test) { 200 } else { 1 << 29 };
const WORK_PER_RUN: u64 = 256;

/// With more chosen points than this, their cursors are no cheaper than the whole function.
const MOST_CURSORS: usize = 1024;

/// The average function is known at every window up to this one, as in the paper's experiment.
const SHORT_WINDOWS: u64 = 100_000;

/// What [`WorkingSets::measure`] must measure.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct WorkingSetOptions {
    /// What windows count.
    pub axis: Axis,
    /// The windows to measure, in requests or nanoseconds. With none: those among 1, 2, 5, 10, 20
    /// and so on that suit the trace, and its whole length.
    pub windows: Vec<u64>,
    /// How much of the maximum function and its inverse is needed.
    pub extent: Extent,
}

/// How much of the maximum function to measure. All of it costs the sum of the LRU stack
/// distances, which is little for most programs and far too much for a large random workload.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Extent {
    /// None of it.
    Nothing,
    /// All of it if that is cheap, and otherwise its values at the windows.
    #[default]
    Windows,
    /// The same, and the inverse at these numbers of pages. With none: four to each doubling.
    Inverse(Vec<u64>),
    /// All of it, whatever it costs.
    Everything,
}

impl Extent {
    /// Four numbers of pages to each doubling.
    pub(crate) fn grid() -> impl Iterator<Item = u64> {
        (0..=120).map(|step| (f64::from(step) / 4.0).exp2().round() as u64)
    }
}

/// Measures [`WorkingSets`] batch by batch, in memory proportional to the distinct pages.
#[derive(Debug)]
pub(crate) struct WorkingSetMeter {
    clock: Clock,
    visits: Vec<Visit>,
    /// As the caller gave them, ascending.
    chosen_windows: Vec<u64>,
    /// In ticks, ascending.
    windows: Vec<u64>,
    /// In recorded pages, ascending.
    sizes: Vec<usize>,
    /// From each request to the next for the same page.
    reuses: Gaps,
    /// From the start of the trace to each first request.
    heads: Gaps,
    /// From each last request to the end, once that is known.
    tails: Gaps,
    kernel: Kernel,
    /// The work after which the stack gives way to cursors.
    pub(super) allowance: u64,
}

#[derive(Debug)]
enum Kernel {
    Absent,
    Stack(Stack),
    Cursors(Cursors),
}

impl WorkingSetMeter {
    /// A meter for the trace that has this header.
    pub(super) fn new(header: &Header, options: &WorkingSetOptions) -> Result<Self> {
        WorkingSetMeter::up_to(header, options, 0)
    }

    /// One that also measures the average at every window of up to `ticks`.
    pub(crate) fn up_to(header: &Header, options: &WorkingSetOptions, ticks: u64) -> Result<Self> {
        let clock = Clock::new(header, options.axis)?;
        if options.windows.contains(&0) {
            return Err(Error::Invalid("a window of 0 holds nothing; the least is 1".into()));
        }
        let chosen_windows = ascending(options.windows.iter().copied());
        let windows =
            if chosen_windows.is_empty() { round_numbers() } else { chosen_windows.clone() };
        let windows = ascending(windows.into_iter().map(|window| clock.ticks_in(window)));
        let sizes = match &options.extent {
            Extent::Inverse(pages) if pages.is_empty() => {
                ascending(Extent::grid().map(|pages| pages as usize))
            }
            Extent::Inverse(pages) => {
                ascending(pages.iter().map(|pages| pages.div_ceil(clock.scale) as usize))
            }
            _ => Vec::new(),
        };
        let is_whole =
            options.extent == Extent::Everything || windows.len() + sizes.len() > MOST_CURSORS;
        let gaps = || Gaps::new(ticks.max(SHORT_WINDOWS), &windows);
        Ok(WorkingSetMeter {
            clock,
            visits: Vec::new(),
            reuses: gaps(),
            heads: gaps(),
            tails: gaps(),
            chosen_windows,
            windows,
            sizes,
            kernel: match options.extent {
                Extent::Nothing => Kernel::Absent,
                _ => Kernel::Stack(Stack::default()),
            },
            allowance: if is_whole { u64::MAX } else { FREE_WORK },
        })
    }

    /// Takes in the next batch. A trace whose sample of the pages changes is refused.
    pub(crate) fn observe(&mut self, batch: &Batch) -> Result<()> {
        let requests_before = self.clock.requests;
        self.clock.advance(batch, &mut self.visits)?;
        for visit in &self.visits {
            let gaps = if visit.previous == NEVER { &mut self.heads } else { &mut self.reuses };
            gaps.add(visit.first - visit.previous, 1);
        }
        if self.clock.axis == Axis::Requests {
            self.reuses.add(1, self.clock.requests - requests_before - batch.len() as u64);
        }
        match &mut self.kernel {
            Kernel::Absent => {}
            Kernel::Cursors(cursors) => cursors.observe(&self.visits),
            Kernel::Stack(stack) => {
                stack.observe(&self.visits);
                if stack.work >= self.allowance {
                    let (latest, shortest) = (&self.clock.latest, stack.shortest_windows());
                    let cursors = Cursors::resume(latest, &shortest, &self.windows, &self.sizes);
                    self.kernel = Kernel::Cursors(cursors);
                }
                self.allowance = self.allowance.saturating_add(WORK_PER_RUN * batch.len() as u64);
            }
        }
        Ok(())
    }

    /// Ends the trace, which must not be empty.
    pub(crate) fn finish(self) -> Result<WorkingSets> {
        let WorkingSetMeter { clock, mut tails, .. } = self;
        if clock.requests == 0 {
            return Err(Error::empty_trace());
        }
        for &latest in &clock.latest {
            tails.add(clock.now + 1 - latest, 1);
        }
        let maximum = match self.kernel {
            Kernel::Absent => Maximum::default(),
            Kernel::Stack(stack) => Maximum::whole(stack.shortest_windows()),
            Kernel::Cursors(cursors) => {
                Maximum::partial(cursors.most_pages(), cursors.shortest_windows())
            }
        };
        let length = clock.now.saturating_mul(clock.units_per_tick());
        let mut listed = self.chosen_windows;
        if listed.is_empty() {
            listed = round_numbers();
            listed.retain(|window| (clock.shortest_telling_window()..length).contains(window));
            listed.push(length);
        }
        let gaps = [self.heads, self.reuses, tails].map(|gaps| gaps.into_tails(clock.now));
        Ok(WorkingSets::new(clock, listed, gaps, maximum))
    }
}

impl WorkingSets {
    /// Reads `source` to its end.
    pub fn measure(source: &mut dyn Source, options: &WorkingSetOptions) -> Result<Self> {
        let mut meter = WorkingSetMeter::new(source.header(), options)?;
        let mut batch = Batch::default();
        while source.read(&mut batch)? {
            meter.observe(&batch)?;
        }
        meter.finish()
    }
}

/// 1, 2, 5, 10, 20, 50 and so on.
fn round_numbers() -> Vec<u64> {
    (0..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power))).collect()
}

fn ascending<T: Ord>(values: impl Iterator<Item = T>) -> Vec<T> {
    let mut values: Vec<T> = values.collect();
    values.sort_unstable();
    values.dedup();
    values
}
