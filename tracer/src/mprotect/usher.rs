//! The process that loads the agent again after each exec.
//!
//! It is apart from the recorder because a seccomp filter outlives a recording: a program that
//! runs on must still get an agent when it calls exec, or its next system call would kill it.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::sys::ptrace::{self, Options};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::waitpid;
use nix::unistd::Pid;

use super::inject::{Injector, Start};
use super::protocol::exec_request::{
    FAILED, REFUSED, SEIZED, TAKEN, TID, WANTED, WANTED_UNWATCHED,
};
use super::protocol::{Interception, Session};
use crate::channel::{POLL, Present};
use crate::error::{Error, Result, Step};
use crate::helper::fork_apart;
use crate::ptrace::{Stop, Tracee, wait_for};
use crate::wire::{Message, Sender};

/// How often an usher that outlives the recorder checks whether it is still needed.
const IDLE: Duration = Duration::from_millis(200);

/// The recorder's handle on the usher. Dropping it ends the usher, unless that is still needed.
pub(super) struct Usher<'a> {
    pid: Pid,
    injector: &'a Injector<'a>,
}

impl<'a> Usher<'a> {
    pub(super) fn start(injector: &'a Injector<'a>) -> Result<Self> {
        let pid = fork_apart(c"pt-usher", &[], || serve(injector))?;
        let usher = Usher { pid, injector };
        injector.segment.usher_pid.store(pid.as_raw() as u32, Relaxed);
        let deadline = Instant::now() + Duration::from_secs(30);
        while !injector.segment.usher.is_held() {
            if Instant::now() > deadline {
                return Err(Errno::ETIMEDOUT).step("start a helper process");
            }
            std::thread::sleep(POLL / 10);
        }
        Ok(usher)
    }

    /// Whether any process has an agent, or is about to get one.
    pub(super) fn has_agents(&self) -> bool {
        has_agents(self.injector, 2)
    }
}

impl Drop for Usher<'_> {
    fn drop(&mut self) {
        if !self.has_agents() {
            let _ = kill(self.pid, Signal::SIGKILL);
            let _ = waitpid(self.pid, None);
        }
    }
}

/// `ours` of the attachments are the recorder's and the usher's.
fn has_agents(injector: &Injector, ours: u64) -> bool {
    // Between its old memory and its new, a process has a request but no attachment.
    let is_busy =
        || injector.segment.exec_requests.iter().any(|request| request.load(Acquire) != 0);
    is_busy() || injector.segment.attachments() > ours || is_busy()
}

fn serve(injector: &Injector) {
    let session: &Session = injector.segment;
    let _present = Present::hold(&session.usher);

    std::thread::scope(|scope| {
        loop {
            let rings = session.doorbell.load(Acquire);
            for request in &session.exec_requests {
                let state = request.load(Acquire);
                let start = match state & !TID {
                    WANTED => Start::Exec,
                    WANTED_UNWATCHED => Start::SandboxedExec,
                    _ => continue,
                };
                let tid = state & TID;
                if request.compare_exchange(state, TAKEN | tid, AcqRel, Acquire).is_ok() {
                    let work = move || answer(request, escort(injector, request, tid, start));
                    if std::thread::Builder::new().spawn_scoped(scope, work).is_err() {
                        answer(request, REFUSED | tid);
                    }
                }
            }
            let is_needed =
                injector.interception == Interception::Seccomp && has_agents(injector, 1);
            if !session.shared.recorder.is_held() && !is_needed {
                break;
            }
            futex(&session.doorbell, libc::FUTEX_WAIT, rings);
        }
    });
}

fn answer(request: &AtomicU32, state: u32) {
    request.store(state, Release);
    futex(request, libc::FUTEX_WAKE, 1);
}

fn futex(word: &AtomicU32, operation: i32, value: u32) {
    let timeout = libc::timespec { tv_sec: 0, tv_nsec: IDLE.subsec_nanos().into() };
    // SAFETY: the kernel only reads the word and the time-out.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, &raw const timeout) };
}

/// Sees a thread through its exec. Gives the request's last state.
fn escort(injector: &Injector, request: &AtomicU32, tid: u32, start: Start) -> u32 {
    let started = Instant::now();
    let thread = Pid::from_raw(tid as i32);
    // Should the usher die, a program that is half loaded must not run.
    let options =
        Options::PTRACE_O_TRACEEXEC | Options::PTRACE_O_TRACESYSGOOD | Options::PTRACE_O_EXITKILL;
    match ptrace::seize(thread, options).and_then(|()| ptrace::interrupt(thread)) {
        Ok(()) => {}
        Err(Errno::ESRCH) => return 0,
        Err(_) => return REFUSED | tid,
    }
    if let Ok(Some(tracee)) =
        run_to_exec(request, tid, &injector.segment.shared.pace.overhead, started)
    {
        let started = Instant::now();
        if let Err(error) = injector.inject(&tracee, start) {
            report(injector, &tracee, &error);
        }
        let _ = tracee.detach();
        charge(&injector.segment.shared.pace.overhead, started);
    }
    0
}

fn charge(overhead: &AtomicU64, since: Instant) {
    overhead.fetch_add(since.elapsed().as_nanos() as u64, Relaxed);
}

/// Runs the thread until its exec has succeeded and is about to return. `None` if the exec
/// failed or the thread died.
fn run_to_exec(
    request: &AtomicU32,
    tid: u32,
    overhead: &AtomicU64,
    started: Instant,
) -> Result<Option<Tracee>> {
    let mut has_executed = false;
    loop {
        // Exec gives a thread its leader's id, so wait for whichever this thread traces.
        let (tracee, stop) = wait_for(Pid::from_raw(-1))?;
        if request.load(Acquire) == TAKEN | tid {
            answer(request, SEIZED | tid);
            charge(overhead, started);
        }
        match stop {
            Stop::Gone => return Ok(None),
            Stop::Signal(signal) => {
                tracee.resume_to_system_call(signal)?;
                continue;
            }
            Stop::Event(libc::PTRACE_EVENT_EXEC) => has_executed = true,
            Stop::SystemCall if has_executed => return Ok(Some(tracee)),
            _ if request.load(Acquire) == FAILED | tid => return tracee.detach().map(|()| None),
            _ => {}
        }
        tracee.resume_to_system_call(0)?;
    }
}

fn report(injector: &Injector, tracee: &Tracee, error: &Error) {
    let pid = tracee.tid().as_raw() as u32;
    let sender = Sender { space: injector.segment.next_space.fetch_add(1, Relaxed), pid, tid: pid };
    let command = crate::process::command_of(pid);
    injector.send(sender, Message::Exec, command.first().map_or("", String::as_str).as_bytes());
    injector.send(
        sender,
        Message::Abandon,
        format!("the agent could not be loaded: {error}").as_bytes(),
    );
}
