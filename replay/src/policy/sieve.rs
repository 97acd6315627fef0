//! SIEVE: pages stay in FIFO order, and a hit marks its page as visited. A hand moves from the
//! oldest page toward the newest, clearing marks, and evicts the first page without one.
//!
//! Zhang et al., "SIEVE is simpler than LRU", NSDI 2024.

use std::collections::VecDeque;

use pagetrace_formats::PageId;

use super::entry::Setup;
use super::hand::{Bits, HAND_LOOKAHEAD, Hand};
use super::hits::WithBits;
use super::{Entry, Simulator};

pub(super) const ENTRY: Entry =
    Entry::online("sieve", "a hand sifts unvisited pages out of a FIFO queue", |setup| {
        Simulator::new(WithBits::new(Sieve::new(setup)))
    });

/// The queue is cut in two at the hand, so that no page leaves from the middle of an array.
pub(crate) struct Sieve {
    free: usize,
    /// The pages that the hand has passed, oldest first.
    behind: VecDeque<PageId>,
    /// The page at the hand and the newer ones.
    ahead: VecDeque<PageId>,
}

impl Sieve {
    pub(crate) fn new(setup: &Setup) -> Self {
        Sieve { free: setup.frames.get(), behind: VecDeque::new(), ahead: VecDeque::new() }
    }

    #[inline(always)]
    fn take_victim(&mut self, visited: &mut impl Bits) -> PageId {
        loop {
            if let Some(&ahead) = self.ahead.get(HAND_LOOKAHEAD) {
                visited.prefetch(ahead);
            }
            let page = self.ahead.pop_front().expect("the hand points at a page");
            let survives = visited.spare(page);
            if survives {
                self.behind.push_back(page);
            }
            if self.ahead.is_empty() {
                std::mem::swap(&mut self.ahead, &mut self.behind);
            }
            if !survives {
                return page;
            }
        }
    }
}

impl Hand for Sieve {
    fn loads_referenced(&self) -> bool {
        false
    }

    #[inline(always)]
    fn admit(&mut self, page: PageId, visited: &mut impl Bits) -> Option<PageId> {
        let victim = if self.free > 0 {
            self.free -= 1;
            None
        } else {
            Some(self.take_victim(visited))
        };
        self.ahead.push_back(page);
        victim
    }
}

#[test]
fn equals_its_model() {
    super::check::equals_model("sieve", |k, _| {
        let (mut queue, mut visited, mut hand) = (Vec::new(), std::collections::BTreeSet::new(), 0);
        move |page| {
            if queue.contains(&page) {
                visited.insert(page);
                return queue.clone();
            }
            if queue.len() == k {
                while visited.remove(&queue[hand]) {
                    hand = (hand + 1) % k;
                }
                queue.remove(hand);
                if hand == queue.len() {
                    hand = 0;
                }
            }
            queue.push(page);
            queue.clone()
        }
    });
}
