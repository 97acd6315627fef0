//! Processes forked from the recorder, for work that must not be cut short when it is killed.

use std::ffi::CStr;
use std::os::fd::{BorrowedFd, RawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigHandler, SigSet, Signal, signal};
use nix::unistd::{ForkResult, Pid, fork, setsid};

use crate::error::{Result, Step};

/// Runs `work` in a new process that no signal meant for the recorder reaches, and that has only
/// the descriptors in `kept`. Its `name` should not contain "pagetrace", so that killing the
/// recorder by name spares it. It exits with 1 if `work` panics.
pub(crate) fn fork_apart(name: &CStr, kept: &[RawFd], work: impl FnOnce()) -> Result<Pid> {
    fork_within_group(name, kept, || {
        let _ = setsid();
        work();
    })
}

/// As [`fork_apart`], but signals to the recorder's process group reach it, and stay pending.
pub(crate) fn fork_within_group(name: &CStr, kept: &[RawFd], work: impl FnOnce()) -> Result<Pid> {
    // SAFETY: the child never returns from here. Of the state that other threads may have held
    // locked, it uses only the allocator, which the C library makes safe across a fork.
    match unsafe { fork() }.step("start a helper process")? {
        ForkResult::Parent { child } => Ok(child),
        ForkResult::Child => {
            stand_apart(name, kept);
            let ended = catch_unwind(AssertUnwindSafe(work));
            // SAFETY: ending at once leaves the recorder's buffers and exit handlers alone.
            unsafe { libc::_exit(ended.is_err().into()) }
        }
    }
}

fn stand_apart(name: &CStr, kept: &[RawFd]) {
    let _ = SigSet::all().thread_block();
    let _ = nix::sys::prctl::set_name(name);
    let _ = nix::unistd::chdir("/");
    // SAFETY: the default action runs no code. An ignored SIGCHLD would hide ptrace stops.
    let _ = unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) };
    let mut kept: Vec<u32> = kept.iter().map(|&fd| fd as u32).chain([u32::MAX]).collect();
    kept.sort_unstable();
    let mut first = 0;
    for fd in kept {
        if first < fd {
            // SAFETY: whatever owns these descriptors is never used or dropped in this process.
            unsafe { libc::syscall(libc::SYS_close_range, first, fd - 1, 0) };
        }
        first = fd.saturating_add(1);
    }
}

/// Says which of the descriptors are readable or hung up, once one is or `time` has passed.
pub(crate) fn wait_readable(sources: &[BorrowedFd], time: Duration) -> Vec<bool> {
    let mut entries: Vec<_> =
        sources.iter().map(|&fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
    let _ = ppoll(&mut entries, Some(time.into()), None);
    entries.iter().map(|entry| entry.any() == Some(true)).collect()
}
