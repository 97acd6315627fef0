//! Hiding our stops from calls that were blocked.
//!
//! The kernel begins most interrupted calls again by itself. A few return `EINTR` even when no
//! handler runs, as happens when we interrupt a thread, or when an ignored signal reaches a thread
//! that is traced. We have those begun again too.

use std::time::Instant;

use nix::sys::ptrace;

use super::tasks::{Activity, Task};
use super::{Keeper, Phase};
use crate::attach::status_of;
use crate::ptrace::{Call, RESTART_UNLESS_HANDLED, Tracee};

const INTERRUPTED: i64 = -(libc::EINTR as i64);

/// A wait that has been begun again because of us, and so has started afresh.
#[derive(Clone, Copy)]
pub(super) struct Restarted {
    /// When it should time out, where we can see to that.
    deadline: Option<Instant>,
}

impl Keeper<'_> {
    /// At the exit from a call that was followed. True if the call will be begun again, in which
    /// case the thread must be interrupted: the kernel restarts only on its way to a signal.
    pub(super) fn undo_at_exit(&mut self, tracee: Tracee, call: &Call, result: i64) -> bool {
        if result != INTERRUPTED || !call.gives_up_easily() {
            self.tasks.by_id.entry(tracee.tid()).and_modify(|task| task.restarted = None);
            return false;
        }
        let result = self.replacement(tracee, call);
        tracee.set_result(result).is_ok() && result == RESTART_UNLESS_HANDLED
    }

    /// At a stop for `signal`, or for an interruption of ours.
    pub(super) fn undo_at_signal(&mut self, tracee: Tracee, signal: Option<i32>) {
        let Some(task) = self.tasks.by_id.get_mut(&tracee.tid()) else { return };
        let failed = tracee.failed_with_eintr(signal, task.blocked_in.take());
        if let Some(call) = failed.filter(Call::gives_up_easily) {
            let _ = match self.replacement(tracee, &call) {
                RESTART_UNLESS_HANDLED => tracee.begin_again(&call, RESTART_UNLESS_HANDLED),
                result => tracee.set_result(result),
            };
        }
        if signal.is_some_and(|signal| self.may_have_ended_a_wait(tracee, signal)) {
            self.caveat("a signal that the program ignores may have ended a wait with EINTR");
        }
    }

    /// What the call should return in place of `EINTR`.
    fn replacement(&mut self, tracee: Tracee, call: &Call) -> i64 {
        let Some(task) = self.tasks.by_id.get_mut(&tracee.tid()) else { return INTERRUPTED };
        let (entered, now) = (task.entered, Instant::now());
        let deadline = call.epoll_timeout().map(|timeout| entered.unwrap_or(now) + timeout);
        let is_first = task.restarted.is_none();
        let Restarted { deadline } = *task.restarted.get_or_insert(Restarted { deadline });
        if deadline.is_some_and(|deadline| deadline <= now) {
            task.restarted = None;
            return 0;
        }
        let is_late = (is_first && entered.is_none()) || self.phase != Phase::Recording;
        if call.has_time_limit() && (is_late || deadline.is_none()) {
            self.caveat(Call::MAY_HAVE_OVERRUN);
        }
        RESTART_UNLESS_HANDLED
    }

    /// Interrupts the waits that would have timed out by now, had they not been begun again.
    pub(super) fn end_overdue_waits(&mut self) {
        let now = Instant::now();
        let is_overdue = |task: &Task| {
            let deadline = task.restarted.and_then(|wait| wait.deadline);
            task.call.is_some_and(|call| call.is_epoll_wait())
                && task.activity == Activity::Running
                && deadline.is_some_and(|deadline| deadline <= now)
        };
        self.tasks.interrupt_where(is_overdue);
    }

    /// An ignored signal can wake one thread and be taken by another. The first then stops for
    /// us only if it is followed.
    fn may_have_ended_a_wait(&self, taker: Tracee, signal: i32) -> bool {
        const IGNORED_BY_DEFAULT: [i32; 3] = [libc::SIGCHLD, libc::SIGURG, libc::SIGWINCH];
        let Some(process) = self.tasks.by_id.get(&taker.tid()).map(|task| task.process) else {
            return false;
        };
        let is_exposed = |task: &Task| {
            let is_unseen = task.activity == Activity::Running && !task.is_followed;
            task.process == process && is_unseen && task.may_wait_on_epoll()
        };
        let is_for_any_thread = || {
            let info = ptrace::getsiginfo(taker.tid());
            signal != libc::SIGPIPE && info.is_ok_and(|info| info.si_code != libc::SI_TKILL)
        };
        let is_ignored = || {
            status_of(taker.tid().as_raw()).is_some_and(|status| {
                let has = |set: u64| set & (1 << (signal - 1)) != 0;
                has(status.sigign) || (IGNORED_BY_DEFAULT.contains(&signal) && !has(status.sigcgt))
            })
        };
        let has_failed = taker.registers().is_ok_and(|now| now.result() as i64 == INTERRUPTED);
        (has_failed || (self.tasks.by_id.values().any(is_exposed) && is_for_any_thread()))
            && is_ignored()
    }
}
