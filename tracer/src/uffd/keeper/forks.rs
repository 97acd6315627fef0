//! Keeping a fork from giving its child holes, where the kernel does not report forks to us.
//!
//! It reports them only with `CAP_SYS_PTRACE`. Without that, every system call is followed, and
//! all pages are opened before a fork and closed after it. As that needs the keeper alive, the
//! kernel is told to end the program should the keeper be killed.

use nix::sys::ptrace::Options;
use nix::unistd::Pid;

use super::Keeper;
use super::space::SpaceKey;
use super::stops::clone_arguments;
use super::tasks::{Activity, OPTIONS};
use crate::ptrace::{Call, Tracee};
use crate::uffd::protocol::Command;

impl Keeper<'_> {
    /// Call it before the first closing. False if the space cannot be recorded.
    pub(super) fn guard_against_forks(&mut self, key: SpaceKey) -> bool {
        if self.plan.support.reports_forks() {
            return true;
        }
        self.follow_every_call(
            "every system call was stopped at, because without CAP_SYS_PTRACE nothing else shows a fork coming",
        );
        self.hold(key)
    }

    pub(super) fn before_fork(&mut self, key: SpaceKey, tracee: Tracee, call: &Call) {
        let copies_memory = |(flags, _)| flags & libc::CLONE_VM as u64 == 0;
        if !self.plan.support.reports_forks()
            && clone_arguments(tracee, call).is_some_and(copies_memory)
        {
            self.tasks.by_id.entry(tracee.tid()).and_modify(|task| task.is_forking = true);
            self.command(key, Command::Open);
        }
    }

    /// Touches go unseen until the pages are closed again, so the epoch ends here.
    pub(super) fn after_fork(&mut self, tid: Pid) {
        if self.tasks.by_id.get_mut(&tid).is_some_and(|task| std::mem::take(&mut task.is_forking)) {
            let pace = &self.plan.mailbox.pace;
            pace.end_epoch(pace.current().0);
            self.end_epoch_if_due();
        }
    }

    pub(super) fn is_forking(&self, key: SpaceKey) -> bool {
        self.tasks
            .in_space(key)
            .any(|(_, task)| task.is_forking && task.activity != Activity::Exiting)
    }

    /// Ties the life of a stopped thread to ours for as long as that is needed, and no longer.
    pub(super) fn update_tie(&mut self, tracee: Tracee) {
        let Some(task) = self.tasks.by_id.get_mut(&tracee.tid()) else { return };
        let is_needed = !self.plan.support.reports_forks()
            && task.space.is_some()
            && task.activity != Activity::Exiting;
        if std::mem::replace(&mut task.is_tied, is_needed) != is_needed {
            let tie = if is_needed { Options::PTRACE_O_EXITKILL } else { Options::empty() };
            let _ = tracee.set_options(OPTIONS | tie);
        }
    }
}
