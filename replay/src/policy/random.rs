//! RANDOM: evict the page in a frame chosen uniformly at random.

use pagetrace_formats::PageId;

use super::dice::Dice;
use super::hits::{IgnoresHits, WithResidence};
use super::{Entry, Simulator};
use crate::Frames;

pub(super) const ENTRY: Entry = Entry {
    randomized: true,
    ..Entry::online("random", "evict a page chosen at random", |setup| {
        let (frames, dice) = (setup.frames, Dice::new(setup.seed));
        Simulator::new(WithResidence::new(Random { frames, dice, held: Vec::new() }))
    })
};

struct Random {
    frames: Frames,
    dice: Dice,
    /// The page in each frame.
    held: Vec<PageId>,
}

impl IgnoresHits for Random {
    #[inline(always)]
    fn fault(&mut self, page: PageId, mut evict: impl FnMut(PageId)) {
        if self.held.len() < self.frames.get() {
            self.held.push(page);
        } else {
            let frame = self.dice.roll(self.held.len());
            evict(std::mem::replace(&mut self.held[frame], page));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Dice;
    use crate::policy::check::{equals_model, faults};

    #[test]
    fn equals_its_model() {
        equals_model("random", |k, seed| {
            let (mut frames, mut dice) = (Vec::new(), Dice::new(seed));
            move |page| {
                match (frames.contains(&page), frames.len() == k) {
                    (true, _) => {}
                    (false, true) => frames[dice.roll(k)] = page,
                    (false, false) => frames.push(page),
                }
                frames.clone()
            }
        });
    }

    /// In a cycle of k + 1 pages, the next fault is 1 to k requests away with equal chances.
    #[test]
    fn faults_on_a_cycle_as_a_uniform_choice_does() {
        let cycle: Vec<u32> = (0..10).cycle().take(50_000).collect();
        assert!(faults("random", 9, &cycle).abs_diff(10_000) < 200);
    }
}
