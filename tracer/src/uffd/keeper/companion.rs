//! The keeper's end of the line to one companion and its janitor.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use nix::errno::Errno;

use super::inject::Remains;
use super::wait_readable;
use crate::error::{Result, Step};
use crate::ptrace::ProcessHandle;
use crate::uffd::protocol::{Command, Report};
use crate::uffd::support::Support;

const NAP: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Serving,
    /// Every page is back.
    Left,
    /// The companion and the janitor are both dead, and closed pages may be lost.
    Destroyed,
}

pub(super) struct Companion {
    socket: OwnedFd,
    pub(super) process: ProcessHandle,
    janitor: ProcessHandle,
    /// Ours keeps the program waiting, in place of reading zeros, should both of those be killed.
    userfault: Option<OwnedFd>,
    pub(super) remains: Remains,
    pub(super) standing: Standing,
    /// The latest report from the companion itself.
    pub(super) report: Report,
}

impl Companion {
    /// Waits for the companion to create its userfaultfd, and enables that.
    pub(super) fn greet(
        socket: OwnedFd,
        process: ProcessHandle,
        janitor: ProcessHandle,
        support: Support,
        remains: Remains,
    ) -> Result<Self> {
        let (standing, report) = (Standing::Serving, Report::default());
        let mut companion =
            Companion { socket, process, janitor, userfault: None, remains, standing, report };
        let Some(Report { kind: Report::DONE, value, .. }) = companion.next_report(true) else {
            let error = match companion.report.value {
                0 => io::Error::other("it was killed, perhaps by a seccomp filter"),
                errno => io::Error::from_raw_os_error(errno as i32),
            };
            return Err(error).step("start the companion process");
        };
        let userfault = companion.process.take_descriptor(value)?;
        support.enable(&userfault).step("enable the userfaultfd")?;
        companion.userfault = Some(userfault);
        Ok(companion)
    }

    /// One of these is readable when [`Companion::listen`] has something to do.
    pub(super) fn sources(&self) -> [BorrowedFd<'_>; 2] {
        [self.socket.as_fd(), self.process.as_fd()]
    }

    /// Takes in what was sent unasked.
    pub(super) fn listen(&mut self, on_starved: impl FnMut()) {
        self.receive(false, on_starved);
    }

    /// Returns once the command is done, or the companion is no longer serving.
    pub(super) fn command(&mut self, command: Command, on_starved: impl FnMut()) {
        if self.standing == Standing::Serving {
            let (socket, length) = (self.socket.as_raw_fd(), size_of::<Command>());
            // SAFETY: the kernel only reads the command. If it fails, the wait finds out why.
            unsafe { libc::send(socket, (&raw const command).cast(), length, libc::MSG_NOSIGNAL) };
            self.receive(true, on_starved);
        }
    }

    fn receive(&mut self, awaits_answer: bool, mut on_starved: impl FnMut()) {
        while let Some(report) = self.next_report(awaits_answer) {
            match report.kind {
                Report::DONE => return,
                Report::STARVED => on_starved(),
                _ => {}
            }
        }
    }

    /// `None` if there is none now and we are not to wait, or if there will be no more.
    fn next_report(&mut self, wait: bool) -> Option<Report> {
        while self.standing == Standing::Serving {
            let ready = wait_readable(&self.sources(), if wait { NAP } else { Duration::ZERO });
            if ready[1] && !ready[0] {
                self.assist_janitor();
            } else if ready[0] {
                return self.read_report();
            } else if !wait {
                break;
            }
        }
        None
    }

    fn read_report(&mut self) -> Option<Report> {
        let mut report = Report::default();
        // SAFETY: the kernel writes at most one report, for which any bits are valid.
        let length = unsafe {
            libc::read(self.socket.as_raw_fd(), (&raw mut report).cast(), size_of::<Report>())
        };
        match report.kind {
            // A command that was never read is reported so, ahead of the reports that remain.
            _ if length < 0 && Errno::last() == Errno::ECONNRESET => return Some(report),
            _ if length <= 0 => self.standing = Standing::Destroyed,
            Report::LEFT => (self.standing, self.userfault) = (Standing::Left, None),
            _ => self.report = report,
        }
        (self.standing == Standing::Serving).then_some(report)
    }

    /// The companion is dead. If the janitor is in an errand, its event has no other reader.
    fn assist_janitor(&self) {
        let is_silent = !wait_readable(&[self.socket.as_fd()], NAP)[0];
        let call = crate::ptrace::Call::of(self.janitor.pid).map(|call| call.number);
        let is_waiting = crate::process::state_of(self.janitor.pid) == Some('D');
        if let (true, true, Some(libc::SYS_mremap | libc::SYS_madvise), Some(userfault)) =
            (is_silent, is_waiting, call, &self.userfault)
        {
            let _ = nix::unistd::read(userfault, &mut [0; 32]);
        }
    }

    /// Waits until both processes are dead, after which their memory may be unmapped.
    pub(super) fn wait_until_gone(&self) {
        let is_dead = |process: &ProcessHandle| wait_readable(&[process.as_fd()], NAP)[0];
        while !(is_dead(&self.process) && is_dead(&self.janitor)) {}
    }
}
