//! Ending epochs, and holding the program's threads still where a closing needs that.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::unistd::Pid;

use super::Keeper;
use super::progress::LongCall;
use super::space::{Space, SpaceKey};
use super::tasks::{Activity, Task};
use crate::helper::wait_readable;
use crate::process::state_of;
use crate::uffd::protocol::{Closing, Command, feature};
use crate::wire::Message;

/// How long threads are given to come to rest.
const HOLD_PATIENCE: Duration = Duration::from_secs(1);
/// After this long, the thread that is waited for may itself be waiting for a page.
const FAULT_PATIENCE: Duration = Duration::from_millis(2);

impl Keeper<'_> {
    pub(super) fn end_epoch_if_due(&mut self) {
        let epoch = self.plan.mailbox.pace.current().0;
        if epoch == self.epoch {
            return;
        }
        // With the recorder behind, more closings would only make more touches to be lost.
        let is_in_grace =
            |space: &Space| space.long_call.as_ref().is_some_and(LongCall::is_in_grace);
        if self.plan.mailbox.ring.is_congested() || self.spaces.values().any(is_in_grace) {
            return self.keys().into_iter().for_each(|key| self.command(key, Command::Proceed));
        }
        (self.epoch, self.epoch_began) = (epoch, Instant::now());
        self.look_around();
        self.keys().into_iter().for_each(|key| self.close(key));
    }

    pub(super) fn close(&mut self, key: SpaceKey) {
        if self.is_forking(key) {
            return self.command(key, Command::Proceed);
        }
        let start = Instant::now();
        let needs_hold = |keeper: &Self| {
            keeper.spaces.get(&key).is_some_and(|space| space.companion.report.needs_hold != 0)
        };
        if !needs_hold(self) {
            self.send_closing(key, false);
        }
        if needs_hold(self) {
            if self.hold(key) {
                self.watch_mappings(key, true, true);
                self.send_closing(key, true);
            } else {
                self.send_closing(key, false);
                self.command(key, Command::Proceed);
                self.spaces.get(&key).inspect(|space| {
                    space.post(Message::Caveat, "some pages stayed open over an epoch's end, because a thread did not pause");
                });
            }
        }
        self.note_long_call(key);
        self.charge(start.elapsed());
    }

    /// Closes a mapping that has moved, whose open pages would go unseen at their new addresses.
    pub(super) fn close_moved(&mut self, key: SpaceKey, start: u64, bytes: u64) {
        let held = self.plan.support.features & feature::MOVE == 0;
        if !self.is_forking(key) && (!held || self.hold(key)) {
            if held {
                self.watch_mappings(key, true, true);
            }
            let closing = self.closing(key, held);
            self.command(key, Command::CloseRange { closing, start, end: start + bytes });
        }
    }

    fn send_closing(&mut self, key: SpaceKey, held: bool) {
        self.command(key, Command::Close(self.closing(key, held)));
    }

    fn closing(&self, key: SpaceKey, held: bool) -> Closing {
        // Pausing a running service is worth it only when nothing closes otherwise.
        let may_hold = self.plan.is_launch || self.plan.support.features & feature::MOVE == 0;
        let may_copy = self.spaces.get(&key).is_some_and(|space| space.survey.may_copy);
        Closing { held, may_hold, may_copy }
    }

    /// Brings every thread of the space to rest, until their stops are next handled.
    pub(super) fn hold(&mut self, key: SpaceKey) -> bool {
        let start = Instant::now();
        let mut has_proceeded = false;
        loop {
            self.tasks.collect();
            let restless = self.tasks.in_space(key).filter(|&(tid, task)| !is_at_rest(tid, task));
            let restless: Vec<_> = restless.map(|(tid, task)| (tid, task.call.is_some())).collect();
            if restless.is_empty() || start.elapsed() > HOLD_PATIENCE {
                return restless.is_empty();
            }
            // One in a followed call stops by itself, and is better not interrupted.
            for (tid, _) in restless.into_iter().filter(|&(_, is_in_call)| !is_in_call) {
                self.tasks.interrupt(tid);
            }
            if !has_proceeded && start.elapsed() > FAULT_PATIENCE {
                has_proceeded = true;
                self.command(key, Command::Proceed);
            }
            wait_readable(&[self.tasks.as_fd()], Duration::from_micros(200));
        }
    }
}

/// Asleep in a followed call, a thread is neither changing a mapping nor waiting for a device to
/// fill a page: both of those wait uninterruptibly.
fn is_at_rest(tid: Pid, task: &Task) -> bool {
    task.activity != Activity::Running
        || match task.call {
            Some(_) => matches!(state_of(tid), Some('S' | 'Z') | None),
            None => task.is_interrupted && matches!(state_of(tid), Some('Z') | None),
        }
}
