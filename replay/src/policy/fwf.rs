//! Flush when full: on a fault with memory full, evict everything.
//!
//! This is the real flush of Albers, Favrholdt and Giel, "On paging with locality of reference".

use pagetrace_formats::PageId;

use super::hits::{IgnoresHits, WithResidence};
use super::{Entry, Simulator};
use crate::Frames;

pub(super) const ENTRY: Entry =
    Entry::online("fwf", "on a fault with memory full, evict everything", |setup| {
        Simulator::new(WithResidence::new(Fwf { frames: setup.frames, phase: Vec::new() }))
    });

struct Fwf {
    frames: Frames,
    /// The pages requested since the last flush.
    phase: Vec<PageId>,
}

impl IgnoresHits for Fwf {
    #[inline(always)]
    fn fault(&mut self, page: PageId, evict: impl FnMut(PageId)) {
        if self.phase.len() == self.frames.get() {
            self.phase.drain(..).for_each(evict);
        }
        self.phase.push(page);
    }
}

#[test]
fn equals_its_model() {
    super::check::equals_model("fwf", |k, _| {
        let mut resident = Vec::new();
        move |page| {
            if !resident.contains(&page) {
                if resident.len() == k {
                    resident.clear();
                }
                resident.push(page);
            }
            resident.clone()
        }
    });
}
