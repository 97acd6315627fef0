//! The requests of each thread.

use std::collections::HashMap;

use pagetrace_formats::{Batch, Page, PageId, Source, Summary, Thread};

use super::ThreadPolicy;
use crate::resolution::Resolution;
use crate::{Frames, Result};

/// The request sequences of several threads over shared pages, held in memory.
#[derive(Clone, Debug, Default)]
pub struct Threads {
    pub(super) sequences: Vec<Sequence>,
    /// Which thread made how many requests in a row, if one trace held all of them.
    pub(super) recorded: Option<Vec<(u32, u32)>>,
    ids: HashMap<Page, PageId>,
    resolution: Resolution,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Sequence {
    pub(super) thread: Thread,
    pub(super) runs: Vec<(PageId, u32)>,
    pub(super) requests: u64,
}

impl Sequence {
    fn push(&mut self, page: PageId, count: u32) {
        self.requests += u64::from(count);
        match self.runs.last_mut() {
            Some((last, sum)) if *last == page && sum.checked_add(count).is_some() => *sum += count,
            _ => self.runs.push((page, count)),
        }
    }

    pub(super) fn pages(&self) -> impl Iterator<Item = PageId> + '_ {
        self.runs.iter().flat_map(|&(page, count)| std::iter::repeat_n(page, count as usize))
    }
}

impl Threads {
    /// The threads of one trace, in order of first request. A trace without ids is one thread.
    pub fn read(source: &mut dyn Source) -> Result<Self> {
        let (mut threads, mut batch) = (Threads::default(), Batch::default());
        let (mut ids, mut indexes) = (Vec::new(), HashMap::new());
        let mut recorded: Vec<(u32, u32)> = Vec::new();
        let mut summary = Summary::new(source.header());
        while source.read(&mut batch)? {
            summary.observe(&batch);
            threads.share_pages(&batch, &mut ids);
            for run in (0..batch.len()).map(|index| batch.run(index)) {
                let sequences = &mut threads.sequences;
                if let Some((index, sum)) = recorded.last_mut()
                    && sequences[*index as usize].thread == run.thread
                    && let Some(longer) = sum.checked_add(run.count)
                {
                    *sum = longer;
                } else {
                    let index = *indexes.entry(run.thread).or_insert_with(|| {
                        sequences.push(Sequence { thread: run.thread, ..Sequence::default() });
                        sequences.len() as u32 - 1
                    });
                    recorded.push((index, run.count));
                }
                let (index, _) = recorded[recorded.len() - 1];
                sequences[index as usize].push(ids[run.id.index()], run.count);
            }
        }
        let resolution = Resolution::new(source.header(), summary.largest_epoch());
        Ok(Threads { recorded: Some(recorded), resolution, ..threads })
    }

    /// Adds all of `source` as one more thread, unless it is empty. Pages of equal number are one
    /// page. The threads then have no recorded interleaving.
    pub fn add(&mut self, source: &mut dyn Source) -> Result<()> {
        let (mut sequence, mut batch, mut ids) =
            (Sequence::default(), Batch::default(), Vec::new());
        let mut summary = Summary::new(source.header());
        while source.read(&mut batch)? {
            summary.observe(&batch);
            self.share_pages(&batch, &mut ids);
            for (id, &count) in batch.ids().iter().zip(batch.counts()) {
                sequence.push(ids[id.index()], count);
            }
        }
        let resolution = Resolution::new(source.header(), summary.largest_epoch());
        (self.recorded, self.resolution) = (None, self.resolution.beside(resolution));
        self.sequences.extend((sequence.requests > 0).then_some(sequence));
        Ok(())
    }

    /// Extends the table from one source's ids to ours.
    fn share_pages(&mut self, batch: &Batch, ids: &mut Vec<PageId>) {
        for &page in batch.new_pages() {
            let next = PageId(self.ids.len() as u32);
            ids.push(*self.ids.entry(page).or_insert(next));
        }
    }

    /// The number of threads.
    pub fn count(&self) -> usize {
        self.sequences.len()
    }

    /// The requests of all threads.
    pub fn requests(&self) -> u64 {
        self.sequences.iter().map(|sequence| sequence.requests).sum()
    }

    /// The distinct pages of all threads.
    pub fn distinct_pages(&self) -> usize {
        self.ids.len()
    }

    /// [`Row::is_resolved`](crate::Row::is_resolved), for a size that counts the recorded pages.
    /// Memory must hold the largest epoch of each trace that was added.
    pub fn resolves(&self, policy: &ThreadPolicy, frames: Frames) -> bool {
        let is_suited = match policy {
            ThreadPolicy::Ordinary(spec) => self.resolution.suits(spec),
            ThreadPolicy::Rrfwf | ThreadPolicy::Crfwf => true,
        };
        is_suited && frames.get() as u64 >= self.resolution.least_size()
    }

    /// Whether all threads make as many requests. One that ends early loosens the order for the
    /// rest.
    pub(super) fn are_equally_long(&self) -> bool {
        self.sequences.windows(2).all(|pair| pair[0].requests == pair[1].requests)
    }
}
