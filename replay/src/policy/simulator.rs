//! A policy whose type is chosen at run time.

use std::fmt;

use pagetrace_formats::{Kind, PageId};

use super::{Outcome, Policy};
use crate::kernel::{Counts, Runs};
use crate::prefetch::LOOKAHEAD;

/// One memory under any [`Policy`], as [`PolicySpec::build`](crate::PolicySpec::build) gives it.
// A batch costs one dynamic call, not one for each request.
pub struct Simulator {
    policy: Box<dyn AnyPolicy>,
    pages: usize,
    evicted: Vec<PageId>,
}

impl Simulator {
    /// Wraps a policy that has served no request yet.
    pub(crate) fn new(policy: impl Policy + 'static) -> Self {
        Simulator { policy: Box::new(policy), pages: 0, evicted: Vec::new() }
    }

    /// Serves one request. State is kept for every id up to the largest, so keep ids dense.
    pub fn request(&mut self, page: PageId) -> Outcome {
        self.request_run(page, 1)
    }

    /// Serves `count` requests in a row for one page, and tells how the first went.
    ///
    /// # Panics
    /// If `count` is 0.
    pub(crate) fn request_run(&mut self, page: PageId, count: u32) -> Outcome {
        assert!(count > 0, "a run has at least one request");
        self.grow(page.index() + 1);
        self.evicted.clear();
        self.policy.request_run(page, count, &mut self.evicted)
    }

    /// The pages that the latest request evicted.
    pub fn evicted(&self) -> &[PageId] {
        &self.evicted
    }

    /// Serves runs of pages whose ids are below `distinct_pages`, and counts the faults.
    pub(crate) fn replay(
        &mut self,
        pages: &[PageId],
        counts: &[u32],
        distinct_pages: usize,
    ) -> u64 {
        self.grow(distinct_pages);
        self.evicted.clear();
        self.policy.replay(pages, counts)
    }

    /// Serves `runs`, and adds their faults and their evictions of `dirty` pages to `counts`.
    pub(crate) fn replay_writes(&mut self, runs: &Runs, dirty: &mut [bool], counts: &mut Counts) {
        self.grow(runs.distinct_pages);
        self.policy.replay_writes(runs, dirty, counts);
    }

    fn grow(&mut self, pages: usize) {
        if pages > self.pages {
            self.pages = pages;
            self.policy.grow(pages);
        }
    }
}

impl fmt::Debug for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulator").field("pages", &self.pages).finish_non_exhaustive()
    }
}

/// The face of [`Policy`] that has no generic methods.
trait AnyPolicy: Send {
    fn grow(&mut self, pages: usize);
    fn request_run(&mut self, page: PageId, count: u32, evicted: &mut Vec<PageId>) -> Outcome;
    fn replay(&mut self, pages: &[PageId], counts: &[u32]) -> u64;
    fn replay_writes(&mut self, runs: &Runs, dirty: &mut [bool], counts: &mut Counts);
}

impl<P: Policy> AnyPolicy for P {
    fn grow(&mut self, pages: usize) {
        Policy::grow(self, pages);
    }

    fn request_run(&mut self, page: PageId, count: u32, evicted: &mut Vec<PageId>) -> Outcome {
        let outcome = self.request(page, |victim| evicted.push(victim));
        self.repeat(page, count - 1);
        outcome
    }

    fn replay(&mut self, pages: &[PageId], counts: &[u32]) -> u64 {
        Policy::replay(self, pages, counts)
    }

    fn replay_writes(&mut self, runs: &Runs, dirty: &mut [bool], counts: &mut Counts) {
        let columns = runs.pages.iter().zip(&runs.counts).zip(&runs.accesses);
        for (index, ((&page, &count), access)) in columns.enumerate() {
            if let Some(&ahead) = runs.pages.get(index + LOOKAHEAD) {
                self.prefetch(ahead);
            }
            let outcome = self.request(page, |victim| {
                counts.writebacks += u64::from(std::mem::take(&mut dirty[victim.index()]));
            });
            self.repeat(page, count - 1);
            counts.faults += u64::from(outcome.is_fault());
            dirty[page.index()] |= access.kind() == Kind::Write;
        }
    }
}
