//! Hiding our stops from calls that were blocked.
//!
//! The kernel begins most interrupted calls again by itself. A few return `EINTR` even when no
//! handler runs, as happens when we interrupt a thread, or when an ignored signal reaches a thread
//! that is traced. We have those begun again too.

use std::time::Instant;

use nix::sys::ptrace;
use nix::unistd::Pid;

use super::Keeper;
use super::tasks::{Activity, Task};
use crate::process::ignores;
use crate::ptrace::{Call, RESTART_UNLESS_HANDLED, Tracee};

const INTERRUPTED: i64 = -(libc::EINTR as i64);

/// A wait that has been begun again because of us, and so has started afresh.
#[derive(Clone, Copy)]
pub(super) struct Restarted {
    call: Call,
    /// When it should time out, where we can see to that.
    deadline: Option<Instant>,
    /// The deadline counts from its true start.
    is_punctual: bool,
}

impl Keeper<'_> {
    /// At the entry to a call that is followed.
    pub(super) fn note_entry(&mut self, tid: Pid, call: &Call) {
        let Some(task) = self.tasks.by_id.get_mut(&tid) else { return };
        task.entered = Some(Instant::now());
        task.restarted.take_if(|wait| wait.call != *call);
        if task.restarted.is_some_and(|wait| !wait.is_punctual && call.has_time_limit()) {
            self.caveat(Call::MAY_HAVE_OVERRUN);
        }
    }

    /// At the exit from a call that was followed. True if the call will be begun again, in which
    /// case the thread must be interrupted: the kernel restarts only on its way to a signal.
    pub(super) fn undo_at_exit(&mut self, tracee: Tracee, call: &Call, result: i64) -> bool {
        let Some(task) = self.tasks.by_id.get_mut(&tracee.tid()) else { return false };
        if result != INTERRUPTED || !call.gives_up_easily() {
            (task.entered, task.restarted) = (None, None);
            return false;
        }
        let result = replacement(task, call);
        tracee.set_result(result).is_ok() && result == RESTART_UNLESS_HANDLED
    }

    /// At a stop for `signal`, or for an interruption of ours.
    pub(super) fn undo_at_signal(&mut self, tracee: Tracee, signal: Option<i32>) {
        let Some(task) = self.tasks.by_id.get_mut(&tracee.tid()) else { return };
        let failed = tracee.failed_with_eintr(signal, task.blocked_in.take());
        if let Some(call) = failed.filter(Call::gives_up_easily) {
            let _ = match replacement(task, &call) {
                RESTART_UNLESS_HANDLED => tracee.begin_again(&call),
                result => tracee.set_result(result),
            };
        }
        let Some(signal) = signal else {
            if tracee.is_about_to_see_eintr() {
                self.caveat(Call::MAY_HAVE_FAILED);
            }
            return;
        };
        // A handler ends the wait for good.
        task.restarted.take_if(|_| !ignores(tracee.tid(), signal));
        if self.may_have_ended_a_wait(tracee, signal) && ignores(tracee.tid(), signal) {
            self.caveat(Call::MAY_HAVE_BEEN_WOKEN);
        }
    }

    /// For a thread whose wait we will not see the end of.
    pub(super) fn lose_sight_of_wait(&mut self, tid: Pid) {
        let wait = self.tasks.by_id.get_mut(&tid).and_then(|task| task.restarted.take());
        if wait.is_some_and(|wait| wait.call.has_time_limit()) {
            self.caveat(Call::MAY_HAVE_OVERRUN);
        }
    }

    pub(super) fn has_wait_to_end(&self) -> bool {
        self.tasks
            .by_id
            .values()
            .any(|task| task.restarted.is_some_and(|wait| wait.deadline.is_some()))
    }

    /// Interrupts the waits that would have timed out by now, had they not been begun again.
    pub(super) fn end_overdue_waits(&mut self) {
        let now = Instant::now();
        let is_overdue = |task: &Task| {
            let deadline = task.restarted.and_then(|wait| wait.deadline);
            task.call.is_some()
                && task.activity == Activity::Running
                && deadline.is_some_and(|deadline| deadline <= now)
        };
        self.tasks.interrupt_where(is_overdue);
    }

    /// An ignored signal can wake one thread and be taken by another. The first then stops for
    /// us only if it is followed.
    fn may_have_ended_a_wait(&self, taker: Tracee, signal: i32) -> bool {
        let Some(process) = self.tasks.by_id.get(&taker.tid()).map(|task| task.process) else {
            return false;
        };
        let is_exposed =
            |task: &Task| task.process == process && task.runs_unseen() && task.may_wait_on_epoll();
        let is_for_any_thread = || {
            let info = ptrace::getsiginfo(taker.tid());
            signal != libc::SIGPIPE && info.is_ok_and(|info| info.si_code != libc::SI_TKILL)
        };
        taker.is_about_to_see_eintr()
            || (self.tasks.by_id.values().any(is_exposed) && is_for_any_thread())
    }
}

/// What the call should return in place of `EINTR`.
fn replacement(task: &mut Task, call: &Call) -> i64 {
    let (entered, now) = (task.entered.take(), Instant::now());
    let deadline = call.epoll_timeout().map(|timeout| entered.unwrap_or(now) + timeout);
    let first = Restarted { call: *call, deadline, is_punctual: entered.and(deadline).is_some() };
    let wait = task.restarted.filter(|wait| wait.call == *call).unwrap_or(first);
    let is_over = wait.deadline.is_some_and(|deadline| deadline <= now);
    task.restarted = (!is_over).then_some(wait);
    if is_over { 0 } else { RESTART_UNLESS_HANDLED }
}
