//! CLOCK: a hand sweeps the frames, clearing reference bits, and evicts the first page without one.

use pagetrace_formats::PageId;

use super::entry::{Domain, Parameter, Setup};
use super::hand::{Bits, HAND_LOOKAHEAD, Hand};
use super::hits::WithBits;
use super::{Entry, Simulator};
use crate::Frames;

pub(super) const ENTRY: Entry = Entry {
    parameters: &[Parameter {
        name: "initial",
        default: "1",
        help: "a new page's reference bit: 1 as in hardware, 0 as in libCacheSim",
        domain: Domain::Integer(0, 1),
    }],
    ..Entry::online("clock", "FIFO with a second chance for referenced pages", |setup| {
        Simulator::new(WithBits::new(Clock::new(setup)))
    })
};

pub(crate) struct Clock {
    frames: Frames,
    initial: bool,
    ring: Vec<PageId>,
    hand: usize,
}

impl Clock {
    pub(crate) fn new(setup: &Setup) -> Self {
        let initial = setup.get::<u32>("initial") == 1;
        Clock { frames: setup.frames, initial, ring: Vec::new(), hand: 0 }
    }
}

impl Hand for Clock {
    fn loads_referenced(&self) -> bool {
        self.initial
    }

    #[inline(always)]
    fn admit(&mut self, page: PageId, bits: &mut impl Bits) -> Option<PageId> {
        if self.ring.len() < self.frames.get() {
            self.ring.push(page);
            return None;
        }
        loop {
            let frame = self.hand;
            self.hand = if frame + 1 == self.ring.len() { 0 } else { frame + 1 };
            if let Some(&ahead) = self.ring.get(frame + HAND_LOOKAHEAD) {
                bits.prefetch(ahead);
            }
            if !bits.spare(self.ring[frame]) {
                return Some(std::mem::replace(&mut self.ring[frame], page));
            }
        }
    }
}

#[test]
fn equals_its_model() {
    for (spec, initial) in [("clock", true), ("clock:initial=0", false)] {
        super::check::equals_model(spec, |k, _| {
            let mut queue: Vec<(u32, bool)> = Vec::new();
            move |page| {
                if let Some((_, referenced)) = queue.iter_mut().find(|(other, _)| *other == page) {
                    *referenced = true;
                } else {
                    while queue.len() == k {
                        if let (spared, true) = queue.remove(0) {
                            queue.push((spared, false));
                        }
                    }
                    queue.push((page, initial));
                }
                queue.iter().map(|&(page, _)| page).collect()
            }
        });
    }
}
