//! A process and its threads, as `/proc` shows them.

use std::fs;

use nix::unistd::Pid;
use procfs::process::{Process, Status};

pub(crate) fn status_of(pid: i32) -> Option<Status> {
    Process::new(pid).and_then(|process| process.status()).ok()
}

/// One number from `/proc/PID/status` that `procfs` does not parse.
pub(crate) fn seccomp_filters(pid: i32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let field =
        |name| status.lines().find_map(|line| line.strip_prefix(name)?.trim().parse::<u64>().ok());
    let is_strict = field("Seccomp:") == Some(1);
    field("Seccomp_filters:").unwrap_or(0) + u64::from(is_strict)
}

/// The program and arguments of a process, or nothing if they cannot be read.
pub(crate) fn command_of(pid: u32) -> Vec<String> {
    let bytes = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    String::from_utf8_lossy(&bytes).split_terminator('\0').map(String::from).collect()
}

/// The ids of a process's threads, or none if it has ended.
pub(crate) fn threads_of(pid: Pid) -> impl Iterator<Item = Pid> {
    let entries = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Pid::from_raw))
}

/// The letter that `ps` shows: `R` for running, `S` for asleep, and so on.
pub(crate) fn state_of(tid: Pid) -> Option<char> {
    let stat = fs::read(format!("/proc/{tid}/task/{tid}/stat")).ok()?;
    let name_end = stat.iter().rposition(|&byte| byte == b')')?;
    stat.get(name_end + 2).map(|&letter| letter.into())
}

/// Whether the thread may be sent a SIGCHLD. One that the program ignores is dropped as it is sent,
/// unless this thread is traced: then it wakes some thread, whose `epoll_wait` ends with `EINTR`.
pub(crate) fn is_parent(tid: Pid) -> bool {
    children_of(tid).next().is_some()
}

/// The processes that a thread has started and not yet waited for.
pub(crate) fn children_of(tid: Pid) -> impl Iterator<Item = Pid> {
    let thread = Process::new(tid.as_raw()).and_then(|thread| thread.task_from_tid(tid.as_raw()));
    let ids = thread.and_then(|thread| thread.children()).unwrap_or_default();
    ids.into_iter().map(|id| Pid::from_raw(id as i32))
}

pub(crate) fn ignores(tid: Pid, signal: i32) -> bool {
    const IGNORED_BY_DEFAULT: [i32; 3] = [libc::SIGCHLD, libc::SIGURG, libc::SIGWINCH];
    status_of(tid.as_raw()).is_some_and(|status| {
        let has = |set: u64| set & (1 << (signal - 1)) != 0;
        has(status.sigign) || (IGNORED_BY_DEFAULT.contains(&signal) && !has(status.sigcgt))
    })
}
