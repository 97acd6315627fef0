//! CLOCK-Pro: LIRS with reference bits. Pages are hot or cold, and a cold page that is requested
//! again within its test period, which may outlast its residency, turns hot.
//!
//! - HAND-cold evicts the first unreferenced cold page. A referenced one turns hot if it is in its
//!   test period, and otherwise begins a new one.
//! - HAND-hot turns unreferenced hot pages cold, and ends the test periods that it passes.
//! - HAND-test ends test periods while more pages are remembered than memory holds.
//!
//! The frames meant for cold pages grow by one when a test period ends with a request, and shrink
//! by one when it ends without. As in LIRS, the first pages fill the hot frames.
//!
//! Jiang, Chen and Zhang, "CLOCK-Pro: an effective improvement of the CLOCK replacement", USENIX
//! 2005. The paper has one list. Here each hand has a queue of only the pages that it acts on, so
//! that none walks over the others, and the hot pages record how the queues interleave.

use std::collections::VecDeque;

use pagetrace_formats::PageId;

use super::entry::{Domain, Parameter, Setup};
use super::hits::{ReadsBits, WithBits};
use super::reference_bits::ReferenceBits;
use super::{Entry, Simulator};
use crate::prefetch::prefetch;

pub(super) const ENTRY: Entry = Entry {
    aliases: &["clockpro"],
    parameters: &[Parameter {
        name: "cold",
        default: "0.01",
        help: "the share of memory for cold pages at the start; it then adapts",
        domain: Domain::Real(0.0, 1.0),
    }],
    ..Entry::online("clock-pro", "LIRS with reference bits and an adaptive share", |setup| {
        Simulator::new(WithBits::new(ClockPro::new(setup)))
    })
};

/// A queue that counts the pages that have left it.
#[derive(Default)]
struct Hand {
    ahead: VecDeque<PageId>,
    passed: u64,
}

impl Hand {
    /// What `passed` will be once every page now in the queue has left.
    #[inline]
    fn end(&self) -> u64 {
        self.passed + self.ahead.len() as u64
    }

    #[inline]
    fn advance(&mut self) -> PageId {
        self.passed += 1;
        self.ahead.pop_front().expect("a hand moves only toward a page")
    }
}

/// A hot page, and where the other queues ended when it went to the head of the paper's list.
#[derive(Clone, Copy)]
struct Hot {
    page: PageId,
    cold_end: u64,
    tests_end: u64,
}

struct ClockPro {
    frames: usize,
    /// The paper's m_c, from 1 to `max_cold_target`.
    cold_target: usize,
    max_cold_target: usize,
    is_tested: Vec<bool>,
    hot: VecDeque<Hot>,
    /// The resident cold pages.
    cold: Hand,
    /// The pages that began a test period, resident or not. One that turns hot stays here, and
    /// HAND-hot takes it out before it can turn cold again.
    tests: Hand,
    non_resident: usize,
}

impl ClockPro {
    fn new(setup: &Setup) -> Self {
        let frames = setup.frames.get();
        let max_cold_target = (frames - 1).max(1);
        ClockPro {
            frames,
            cold_target: setup.share("cold", frames).clamp(1, max_cold_target),
            max_cold_target,
            is_tested: Vec::new(),
            hot: VecDeque::new(),
            cold: Hand::default(),
            tests: Hand::default(),
            non_resident: 0,
        }
    }

    #[inline]
    fn push_hot(&mut self, page: PageId) {
        self.hot.push_back(Hot { page, cold_end: self.cold.end(), tests_end: self.tests.end() });
    }

    #[inline(always)]
    fn begin_test(&mut self, page: PageId) {
        self.is_tested[page.index()] = true;
        self.cold.ahead.push_back(page);
        self.tests.ahead.push_back(page);
    }

    #[inline]
    fn end_test(&mut self, page: PageId, was_requested: bool, bits: &ReferenceBits) {
        self.is_tested[page.index()] = false;
        self.non_resident -= usize::from(!bits.is_resident(page));
        let target = if was_requested { self.cold_target + 1 } else { self.cold_target - 1 };
        self.cold_target = target.max(1).min(self.max_cold_target);
    }

    #[inline(always)]
    fn advance_hand_test(&mut self, bits: &ReferenceBits) {
        let page = self.tests.advance();
        if self.is_tested[page.index()] {
            self.end_test(page, bits.is_referenced(page), bits);
        }
    }

    #[inline]
    fn turn_hot(&mut self, page: PageId, bits: &ReferenceBits) {
        self.end_test(page, true, bits);
        self.push_hot(page);
    }

    #[inline(always)]
    fn run_hand_cold(&mut self, bits: &mut ReferenceBits) -> PageId {
        loop {
            let page = self.cold.advance();
            let is_tested = self.is_tested[page.index()];
            if !bits.clear(page) {
                bits.unload(page);
                self.non_resident += usize::from(is_tested);
                return page;
            }
            if is_tested {
                self.turn_hot(page, bits);
                self.run_hand_hot(bits);
            } else {
                self.begin_test(page);
            }
        }
    }

    /// Runs until the hot pages fit their frames, and stops at a hot page.
    fn run_hand_hot(&mut self, bits: &mut ReferenceBits) {
        while let Some(&Hot { page, cold_end, tests_end }) = self.hot.front() {
            while self.tests.passed < tests_end {
                self.advance_hand_test(bits);
            }
            while self.cold.passed < cold_end {
                let spared = self.cold.advance();
                self.cold.ahead.push_back(spared);
            }
            if self.hot.len() + self.cold_target <= self.frames {
                return;
            }
            self.hot.pop_front();
            if bits.clear(page) {
                self.push_hot(page);
            } else {
                self.cold.ahead.push_back(page);
            }
        }
    }
}

impl ReadsBits for ClockPro {
    fn grow(&mut self, pages: usize) {
        self.is_tested.resize(pages, false);
    }

    #[inline(always)]
    fn fault(&mut self, page: PageId, bits: &mut ReferenceBits, mut evict: impl FnMut(PageId)) {
        let is_full = self.hot.len() + self.cold.ahead.len() == self.frames;
        if is_full {
            evict(self.run_hand_cold(bits));
        }
        if self.is_tested[page.index()] {
            self.turn_hot(page, bits);
            bits.load(page, false);
            return self.run_hand_hot(bits);
        }
        bits.load(page, false);
        if !is_full && self.hot.len() + self.cold_target < self.frames {
            self.push_hot(page);
        } else {
            self.begin_test(page);
            while self.non_resident > self.frames {
                self.advance_hand_test(bits);
            }
        }
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        prefetch(&self.is_tested, page.index());
    }
}

#[cfg(test)]
mod tests {
    use crate::policy::check::equals_model;

    #[derive(Clone, Copy, Default)]
    struct Page {
        id: u32,
        hot: bool,
        resident: bool,
        referenced: bool,
        in_test: bool,
    }

    /// The paper's one list, from its tail, where HAND-hot points, to its head.
    struct Model {
        m: usize,
        m_c: usize,
        list: Vec<Page>,
    }

    impl Model {
        fn count(&self, rule: fn(&Page) -> bool) -> usize {
            self.list.iter().filter(|page| rule(page)).count()
        }

        fn adapt(&mut self, requested: bool) {
            let m_c = if requested { self.m_c + 1 } else { self.m_c - 1 };
            self.m_c = m_c.min(self.m - 1).max(1);
        }

        fn end_test(&mut self, at: usize) {
            self.adapt(self.list[at].referenced);
            self.list[at].in_test = false;
            self.list.retain(|page| page.resident || page.in_test);
        }

        fn turn_hot(&mut self, id: u32) {
            self.adapt(true);
            self.list.retain(|page| page.id != id);
            self.list.push(Page { id, hot: true, resident: true, ..Page::default() });
            while self.count(|page| page.hot) > 0 {
                let tail = self.list[0];
                if tail.in_test {
                    self.end_test(0);
                    continue;
                }
                if tail.hot {
                    if self.count(|page| page.hot) <= self.m - self.m_c {
                        break;
                    }
                    self.list[0] = Page { hot: tail.referenced, referenced: false, ..tail };
                }
                self.list.rotate_left(1);
            }
        }

        fn fault(&mut self, id: u32) {
            let is_filling = self.count(|page| page.resident) < self.m;
            while self.count(|page| page.resident) == self.m {
                let at = self.list.iter().position(|page| page.resident && !page.hot).unwrap();
                let page = self.list[at];
                if !page.referenced {
                    self.list[at].resident = false;
                    self.list.retain(|page| page.resident || page.in_test);
                } else if page.in_test {
                    self.turn_hot(page.id);
                } else {
                    self.list.remove(at);
                    self.list.push(Page { referenced: false, in_test: true, ..page });
                }
            }
            if self.list.iter().any(|page| page.id == id) {
                return self.turn_hot(id);
            }
            let hot = is_filling && self.list.len() < self.m - self.m_c;
            self.list.push(Page { id, hot, resident: true, referenced: false, in_test: !hot });
            while self.count(|page| !page.resident) > self.m {
                self.end_test(self.list.iter().position(|page| page.in_test).unwrap());
            }
        }
    }

    #[test]
    fn equals_its_model() {
        for (spec, share) in [("clock-pro", 1), ("clock-pro:cold=0.5", 50)] {
            equals_model(spec, |m, _| {
                let mut model = Model { m, m_c: (m * share / 100).max(1), list: Vec::new() };
                move |id| {
                    match model.list.iter_mut().find(|page| page.id == id && page.resident) {
                        Some(page) => page.referenced = true,
                        None => model.fault(id),
                    }
                    model.list.iter().filter(|page| page.resident).map(|page| page.id).collect()
                }
            });
        }
    }
}
