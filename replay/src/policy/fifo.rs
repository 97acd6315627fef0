//! FIFO: evict the page that was brought in first.

use std::collections::VecDeque;

use pagetrace_formats::PageId;

use super::hits::{IgnoresHits, WithResidence};
use super::{Entry, Simulator};
use crate::Frames;

pub(super) const ENTRY: Entry =
    Entry::online("fifo", "evict the page that came in first", |setup| {
        Simulator::new(WithResidence::new(Fifo { frames: setup.frames, queue: VecDeque::new() }))
    });

struct Fifo {
    frames: Frames,
    queue: VecDeque<PageId>,
}

impl IgnoresHits for Fifo {
    #[inline(always)]
    fn fault(&mut self, page: PageId, mut evict: impl FnMut(PageId)) {
        if self.queue.len() == self.frames.get()
            && let Some(victim) = self.queue.pop_front()
        {
            evict(victim);
        }
        self.queue.push_back(page);
    }
}

#[test]
fn equals_its_model() {
    super::check::equals_model("fifo", |k, _| {
        let mut oldest_first = Vec::new();
        move |page| {
            if !oldest_first.contains(&page) {
                oldest_first.push(page);
            }
            if oldest_first.len() > k {
                oldest_first.remove(0);
            }
            oldest_first.clone()
        }
    });
}
