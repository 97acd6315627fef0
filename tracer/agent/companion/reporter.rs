//! Telling the recorder of touches and of what they cost.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use runtime::sample::is_sampled;
use runtime::sys;
use runtime::wire::{Message, Sender, Shared, Touch};

/// How long the program is held back for a recorder that is behind, before touches are dropped.
const PATIENCE_MS: u32 = 250;
/// The part of a trap that our clock does not see: the fault, and two wake-ups across processors.
const UNSEEN_NANOS: u64 = 15_000;
const MOST_WAITS_OWED: u64 = 64;

pub struct Reporter {
    pub shared: &'static Shared,
    sender: Sender,
    /// The epoch that the open pages were opened in.
    pub epoch: u32,
    /// One page in this many is watched.
    pub sample: u32,
    pub lost: u64,
    /// The further nanoseconds that the two wake-ups take on a busy machine.
    pub latency: u64,
    is_dropping: bool,
    charged_until: u64,
    owed: u64,
}

impl Reporter {
    pub fn new(shared: &'static Shared, sender: Sender) -> Self {
        let (epoch, sample) = (shared.pace.current().0, shared.pace.sample.load(Relaxed));
        Reporter {
            shared,
            sender,
            epoch,
            sample,
            lost: 0,
            latency: 0,
            is_dropping: false,
            charged_until: 0,
            owed: 0,
        }
    }

    pub fn is_sampled(&self, page: usize) -> bool {
        self.sample <= 1 || is_sampled(page as u64, self.sample)
    }

    /// Whether the epoch must end before one more page opens.
    pub fn is_epoch_over(&self) -> bool {
        self.shared.pace.end_full_epoch();
        self.shared.pace.current().0 != self.epoch
    }

    pub fn touch(&mut self, tid: u32, address: usize, how: Touch, fresh: bool, time: u64) {
        let mut waited = 0;
        while self.shared.ring.is_congested() {
            if self.is_dropping || waited == PATIENCE_MS || !self.shared.recorder.is_held() {
                self.is_dropping = true;
                self.lost += 1;
                return;
            }
            sys::sleep(Duration::from_millis(1));
            waited += 1;
        }
        self.is_dropping = false;
        let message = Message::Fault { address: address as u64, how, epoch: self.epoch, fresh };
        self.shared.send(Sender { tid, ..self.sender }, time, message, &[]);
    }

    /// Charges for a fault or event that was read at `start`. No time is charged twice, which
    /// makes the figure exact for a program that does nothing but fault. Gives the time now.
    pub fn charge(&mut self, start: u64) -> u64 {
        let now = sys::now();
        let from = start.saturating_sub(UNSEEN_NANOS).max(self.charged_until);
        // Waits for a processor are few and long, so their mean is owed until there is a gap.
        self.owed = (self.owed + self.latency).min(self.latency * MOST_WAITS_OWED);
        let waited = self.owed.min(from - self.charged_until);
        self.owed -= waited;
        self.shared.pace.charge(now.saturating_sub(from) + waited);
        self.charged_until = now;
        now
    }
}
