//! Starting a companion from a borrowed thread, and clearing it away again.
//!
//! The program's thread only clones. Everything else is done in the clone, whose descriptors are
//! its own.

use std::fs::File;
use std::io::IoSlice;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpid};

use super::Plan;
use super::companion::Companion;
use super::space::SpaceKey;
use super::tasks::OPTIONS;
use crate::error::{Error, Result, Step};
use crate::maps::{maps_of, page_size};
use crate::ptrace::{Blob, ProcessHandle, Remote, Tracee, VDSO_CLOCK};
use crate::uffd::protocol::{AS_JANITOR, Gifts, SLOT_BITS, Setup};
use crate::uffd::support::{GAIN_ACCESS, open_device};

static AGENT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/companion.elf"));

const SHARING: i32 = libc::CLONE_VM | libc::CLONE_FILES;
/// Room for the setup, and above it the janitor's stack.
const ARGUMENT_BYTES: usize = 64 << 10;

/// What a companion leaves in the program's process.
#[derive(Clone, Default)]
pub(super) struct Remains {
    /// Its id as the program sees it, if it is the program's child.
    child: Option<u64>,
    pub(super) memory: Vec<Range<u64>>,
}

impl Remains {
    pub(super) fn without_memory(self) -> Self {
        Remains { memory: Vec::new(), ..self }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.child.is_none() && self.memory.is_empty()
    }
}

/// Also gives the address that the kernel clears when this thread exits.
pub(super) fn start(
    tracee: Tracee,
    plan: Plan,
    key: SpaceKey,
    process: Pid,
) -> Result<(Companion, Option<u64>)> {
    tracee.lend(OPTIONS, |thread| {
        let (mut clone, mut id) = thread.spawn(SHARING)?;
        let mut remains = Remains { child: Some(id), memory: Vec::new() };
        // A grandchild is adopted by init, and so hidden from the program's waits. Init itself
        // is better off with a child, which has no exit signal and which we can reap.
        if thread.call("ask for the process id", libc::SYS_getpid, &[]).is_ok_and(|pid| pid != 1) {
            let grandchild = Remote::borrow(&clone).and_then(|mut child| child.spawn(SHARING));
            destroy(clone);
            remove(thread, &std::mem::take(&mut remains))?;
            (clone, id) = grandchild?;
        }
        let started = set_up(clone, id, plan, key, process, &mut remains)
            .map(|(companion, scratch)| (companion, tid_address_of(thread, scratch)));
        if started.is_err() {
            destroy(clone);
            let _ = remove(thread, &remains);
        }
        started
    })
}

fn destroy(clone: Tracee) {
    let _ = kill(clone.tid(), Signal::SIGKILL);
    clone.wait_until_gone();
}

pub(super) fn clear_away(tracee: Tracee, remains: &Remains) -> Result<()> {
    tracee.lend(OPTIONS, |thread| remove(thread, remains))
}

fn remove(thread: &mut Remote, remains: &Remains) -> Result<()> {
    if let Some(child) = remains.child {
        // This fails if the program has waited for the child itself.
        let _ =
            thread.call("reap the companion", libc::SYS_wait4, &[child, 0, libc::__WALL as u64, 0]);
    }
    remains.memory.iter().try_for_each(|range| {
        thread
            .call("unmap the companion", libc::SYS_munmap, &[range.start, range.end - range.start])
            .map(drop)
    })
}

fn tid_address_of(thread: &mut Remote, scratch: u64) -> Option<u64> {
    let arguments = [libc::PR_GET_TID_ADDRESS as u64, scratch];
    thread.call("ask for the thread id's address", libc::SYS_prctl, &arguments).ok()?;
    thread
        .tracee()
        .read_words(scratch)
        .ok()
        .map(|[address]| address)
        .filter(|&address| address != 0)
}

/// Turns a stopped clone into a running companion. Also gives the address of a spare word.
fn set_up(
    clone: Tracee,
    id: u64,
    plan: Plan,
    key: SpaceKey,
    process: Pid,
    remains: &mut Remains,
) -> Result<(Companion, u64)> {
    let handle = ProcessHandle::open(clone.tid())?;
    let mut remote = Remote::borrow(&clone)?;
    let everything = [0, u32::MAX.into(), libc::CLOSE_RANGE_UNSHARE.into()];
    remote.call("give the companion its own descriptors", libc::SYS_close_range, &everything)?;

    let loaded = Blob::new(AGENT).load(&mut remote, None, ARGUMENT_BYTES)?;
    remains.memory.push(loaded.addresses.clone());
    let mut setup = Setup {
        page_size: page_size().bytes(),
        reservation: 0,
        slots: slots(),
        features: plan.support.features,
        companion: id,
        janitor: 0,
        keeper: getpid().as_raw() as u64,
        space: key.0.into(),
        pid: process.as_raw() as u64,
        clock: clone.find_in_vdso(&maps_of(clone.tid())?, VDSO_CLOCK).unwrap_or(0),
    };
    let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE) as u64;
    let arguments = [0, setup.reserved_bytes(), libc::PROT_NONE as u64, flags, u64::MAX, 0];
    setup.reservation =
        remote.call("reserve addresses for closed pages", libc::SYS_mmap, &arguments)?;
    remains.memory.push(setup.reservation..setup.reservation + setup.reserved_bytes());
    for range in &remains.memory {
        let advise = |advice: i32| [range.start, range.end - range.start, advice as u64];
        remote.call(
            "hide the companion from forks",
            libc::SYS_madvise,
            &advise(libc::MADV_DONTFORK),
        )?;
        // This fails only on a kernel that has no huge pages.
        let _ =
            remote.call("ask for small pages", libc::SYS_madvise, &advise(libc::MADV_NOHUGEPAGE));
    }

    // The table is empty, so the descriptors get the numbers that the protocol names.
    let scratch = loaded.argument + size_of::<Setup>() as u64;
    let pair = [libc::AF_UNIX as u64, libc::SOCK_SEQPACKET as u64, 0, scratch];
    remote.call("create a socket", libc::SYS_socketpair, &pair)?;
    let socket = handle.take_descriptor(1)?;
    remote.call("close a socket", libc::SYS_close, &[1])?;
    remote.call("create a socket", libc::SYS_socketpair, &pair)?;
    send_gifts(&socket, plan, clone.tid())?;

    let janitor;
    (janitor, setup.janitor) = remote.spawn(SHARING)?;
    let janitor_handle = launch_janitor(janitor, &setup, loaded.entry, loaded.argument)
        .inspect_err(|_| destroy(janitor))?;
    remote.hand_over(loaded.entry, loaded.argument, loaded.argument);
    super::latency::prefer_short_turns(clone.tid());
    clone.detach()?;

    let companion = Companion::greet(socket, handle, janitor_handle, plan.support, remains.clone());
    companion.map(|companion| (companion, scratch)).map_err(|error| match error {
        Error::System { source, .. } if source.raw_os_error() == Some(libc::EPERM) => {
            Error::Refused(format!("the program may not create a userfaultfd; {GAIN_ACCESS}"))
        }
        other => other,
    })
}

fn launch_janitor(
    janitor: Tracee,
    setup: &Setup,
    entry: u64,
    argument: u64,
) -> Result<ProcessHandle> {
    // SAFETY: `Setup` is all words, with no padding.
    let bytes =
        unsafe { std::slice::from_raw_parts((&raw const *setup).cast(), size_of::<Setup>()) };
    janitor.write(argument, bytes)?;
    let handle = ProcessHandle::open(janitor.tid())?;
    Remote::borrow(&janitor)?.hand_over(
        entry,
        argument + ARGUMENT_BYTES as u64,
        argument + AS_JANITOR,
    );
    janitor.detach().map(|()| handle)
}

fn send_gifts(socket: &OwnedFd, plan: Plan, companion: Pid) -> Result<()> {
    let open = |name| {
        File::open(format!("/proc/{companion}/{name}")).step(format!("open the program's {name}"))
    };
    let (smaps, pagemap, device) = (open("smaps")?, open("pagemap")?, open_device().ok());
    let fds = [plan.mailbox.as_fd(), smaps.as_fd(), pagemap.as_fd()].map(|fd| fd.as_raw_fd());
    let mut gifts = Gifts {
        length: size_of::<Gifts>() - if device.is_some() { 0 } else { size_of::<i32>() },
        level_and_type: [libc::SOL_SOCKET, libc::SCM_RIGHTS],
        fds: [fds[0], fds[1], fds[2], device.as_ref().map_or(-1, File::as_raw_fd)],
    };
    let mut byte = [IoSlice::new(&[0])];
    // SAFETY: zeros are an empty `msghdr`. The kernel reads the one byte and `gifts`.
    let sent = unsafe {
        let mut header: libc::msghdr = std::mem::zeroed();
        (header.msg_iov, header.msg_iovlen) = (byte.as_mut_ptr().cast(), 1);
        (header.msg_control, header.msg_controllen) =
            ((&raw mut gifts).cast(), size_of::<Gifts>() as _);
        libc::sendmsg(socket.as_raw_fd(), &header, libc::MSG_NOSIGNAL)
    };
    nix::Error::result(sent).map(drop).step("reach the companion")
}

/// Enough for all memory twice over, since pages that were only ever read take a slot too.
fn slots() -> u64 {
    let bytes = nix::sys::sysinfo::sysinfo().map_or(0, |info| info.ram_total() + info.swap_total());
    (2 * bytes / page_size().bytes()).clamp(1 << 20, (1 << SLOT_BITS) - 1)
}
