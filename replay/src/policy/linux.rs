//! A model of the Linux kernel's active and inactive lists, for mapped file pages.
//!
//! A request only sets the accessed bit of its page-table entry. A faulting page starts on the
//! inactive list, whose tail reclaim examines: a page that was not accessed is evicted; one that
//! was gets another trip around the list, and is activated if it is accessed again.
//!
//! An evicted page leaves a shadow entry. Its refault distance is the number of evictions and
//! activations until it returns, and if that is at most the size of the active list it is
//! activated at once. Reclaim deactivates pages while the inactive list is low, and one more after
//! such a refault.
//!
//! This follows mm/workingset.c, and `folio_check_references` and `inactive_is_low` in
//! mm/vmscan.c. It frees one page at a time, and leaves out the balance between file and anonymous
//! memory, the favour shown to executable pages, readahead and the multi-generational LRU.

use std::collections::VecDeque;

use pagetrace_formats::PageId;

use super::entry::{Domain, Parameter, Setup};
use super::hits::{ReadsBits, WithBits};
use super::reference_bits::ReferenceBits;
use super::{Entry, Simulator};
use crate::prefetch::prefetch;

pub(super) const ENTRY: Entry = Entry {
    parameters: &[Parameter {
        name: "ratio",
        default: "0",
        help: "the most active pages per inactive page; 0 is the kernel's choice for 4 KiB pages",
        domain: Domain::Integer(0, 1000),
    }],
    ..Entry::online("linux", "a model of the kernel's active and inactive lists", |setup| {
        Simulator::new(WithBits::new(Linux::new(setup)))
    })
};

/// The kernel's target ratio of active to inactive pages.
fn inactive_ratio(frames: usize) -> u64 {
    const PAGES_PER_GIB: u64 = 1 << 18;
    (10 * (frames as u64 / PAGES_PER_GIB)).isqrt().max(1)
}

#[derive(Clone, Copy)]
struct Folio {
    page: PageId,
    /// The kernel's PG_referenced: reclaim has found the page accessed before.
    referenced: bool,
}

const NO_SHADOW: u64 = 0;

struct Linux {
    frames: usize,
    ratio: u64,
    active: VecDeque<Folio>,
    inactive: VecDeque<Folio>,
    /// Counts evictions and activations.
    nonresident_age: u64,
    /// The age at each page's latest eviction.
    shadows: Vec<u64>,
    refault_activated: bool,
}

impl Linux {
    fn new(setup: &Setup) -> Self {
        let frames = setup.frames.get();
        let ratio = setup.get("ratio");
        Linux {
            frames,
            ratio: if ratio == 0 { inactive_ratio(frames) } else { ratio },
            active: VecDeque::new(),
            inactive: VecDeque::new(),
            nonresident_age: NO_SHADOW + 1,
            shadows: Vec::new(),
            refault_activated: false,
        }
    }

    #[inline]
    fn activate(&mut self, folio: Folio) {
        self.active.push_back(folio);
        self.nonresident_age += 1;
    }

    #[inline]
    fn deactivate(&mut self, accessed: &mut ReferenceBits) {
        if let Some(folio) = self.active.pop_front() {
            accessed.clear(folio.page);
            self.inactive.push_back(folio);
        }
    }

    #[inline]
    fn reclaim(&mut self, accessed: &mut ReferenceBits) -> PageId {
        if self.refault_activated {
            self.deactivate(accessed);
        }
        loop {
            while self.inactive.len() as u64 * self.ratio < self.active.len() as u64 {
                self.deactivate(accessed);
            }
            let folio = self.inactive.pop_front().expect("the inactive list is not low");
            if !accessed.clear(folio.page) {
                accessed.unload(folio.page);
                self.shadows[folio.page.index()] = self.nonresident_age;
                self.nonresident_age += 1;
                return folio.page;
            }
            if folio.referenced {
                self.activate(folio);
            } else {
                self.inactive.push_back(Folio { referenced: true, ..folio });
            }
        }
    }
}

impl ReadsBits for Linux {
    fn grow(&mut self, pages: usize) {
        self.shadows.resize(pages, NO_SHADOW);
    }

    #[inline(always)]
    fn fault(&mut self, page: PageId, accessed: &mut ReferenceBits, mut evict: impl FnMut(PageId)) {
        if self.active.len() + self.inactive.len() == self.frames {
            evict(self.reclaim(accessed));
        }
        let shadow = self.shadows[page.index()];
        self.refault_activated =
            shadow != NO_SHADOW && self.nonresident_age - shadow <= self.active.len() as u64;
        let folio = Folio { page, referenced: false };
        if self.refault_activated {
            self.activate(folio);
        } else {
            self.inactive.push_back(folio);
        }
        accessed.load(page, true);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        prefetch(&self.shadows, page.index());
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use crate::policy::check::equals_model;

    #[test]
    fn equals_its_model() {
        for (spec, ratio) in [("linux", 1), ("linux:ratio=3", 3)] {
            equals_model(spec, |k, _| {
                let (mut active, mut inactive) = (Vec::new(), Vec::new());
                let (mut accessed, mut referenced) = (BTreeSet::new(), BTreeSet::new());
                // Each eviction with its page, and each activation.
                let mut log: Vec<Option<u32>> = Vec::new();
                let mut refaulted = false;
                move |page| {
                    if !active.contains(&page) && !inactive.contains(&page) {
                        while active.len() + inactive.len() == k {
                            if std::mem::take(&mut refaulted)
                                || inactive.len() * ratio < active.len()
                            {
                                accessed.remove(&active[0]);
                                inactive.push(active.remove(0));
                                continue;
                            }
                            let tail = inactive.remove(0);
                            if !accessed.remove(&tail) {
                                referenced.remove(&tail);
                                log.push(Some(tail));
                            } else if referenced.insert(tail) {
                                inactive.push(tail);
                            } else {
                                active.push(tail);
                                log.push(None);
                            }
                        }
                        refaulted = log.iter().rev().take(active.len()).any(|&e| e == Some(page));
                        log.extend(refaulted.then_some(None));
                        (if refaulted { &mut active } else { &mut inactive }).push(page);
                    }
                    accessed.insert(page);
                    [&active[..], &inactive].concat()
                }
            });
        }
    }

    #[test]
    fn the_ratio_follows_the_kernels_table() {
        let mib = [10, 100, 1 << 10, 10 << 10, 100 << 10, 1 << 20];
        assert_eq!(mib.map(|mib| super::inactive_ratio(mib * 256)), [1, 1, 3, 10, 31, 101]);
    }
}
