//! Re-arming one address space.

use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use nix::errno::Errno;
use nix::unistd::Pid;
use pagetrace_formats::SampleRate;
use procfs::process::{FDTarget, MMPermissions, MemoryMap, Process};
use rangemap::RangeSet;

use super::pagemap::Pagemap;
use super::pause::{Occasion, Pause};
use super::shortfall::Shortfall;
use crate::error::{Result, Step};
use crate::maps::{describe, maps_of, page_size};
use crate::ptrace::{ProcessHandle, Remote, Reports};
use crate::userfault::handshake;
use crate::wire::Backing;

/// A descriptor that sees only the faults of user code needs no privilege.
const USERFAULTFD_FLAGS: i32 = libc::O_CLOEXEC | 1;
const UFFDIO_REGISTER: u32 = 0xc020_aa00;
const UFFDIO_WRITEPROTECT: u32 = 0xc018_aa06;
const FEATURE_WP_ASYNC: u64 = 1 << 15;
const REGISTER_MODE_WP: u64 = 1 << 1;
const WRITEPROTECT_MODE_WP: u64 = 1;

/// Whether this kernel has asynchronous write protection.
pub(super) fn is_supported() -> bool {
    // SAFETY: the call touches no memory, and a descriptor that it gives is new.
    let userfault = unsafe {
        Errno::result(libc::syscall(libc::SYS_userfaultfd, USERFAULTFD_FLAGS))
            .map(|fd| OwnedFd::from_raw_fd(fd as i32))
    };
    userfault.and_then(|userfault| handshake(&userfault, FEATURE_WP_ASYNC)).is_ok()
}

fn request(userfault: &OwnedFd, number: u32, mut words: [u64; 4]) -> nix::Result<()> {
    // SAFETY: neither request has an argument of more than four words.
    Errno::result(unsafe {
        libc::ioctl(userfault.as_raw_fd(), number as libc::Ioctl, words.as_mut_ptr())
    })
    .map(drop)
}

pub(super) struct Space {
    process: Pid,
    /// A userfaultfd that belongs to the address space, once it has one.
    handles: Option<(OwnedFd, Pagemap)>,
}

impl Space {
    pub(super) fn new(process: Pid) -> Self {
        Space { process, handles: None }
    }

    pub(super) fn rearm(
        &mut self,
        sample: SampleRate,
        reports: &Reports,
    ) -> impl Iterator<Item = Shortfall> {
        let occasion = if self.handles.is_some() { Occasion::EachEpoch } else { Occasion::Once };
        let pause = Pause::take(self.process, occasion, reports);
        let noticed = pause.as_ref().map(|pause| pause.shortfalls.clone()).unwrap_or_default();
        self.rearm_in(pause, sample).err().into_iter().chain(noticed)
    }

    fn rearm_in(&mut self, pause: Option<Pause>, sample: SampleRate) -> Result<(), Shortfall> {
        // A process that has ended has no mappings, and lacks nothing.
        let Some(maps) = maps_of(self.process).ok().filter(|maps| !maps.is_empty()) else {
            return Ok(());
        };
        if self.handles.is_none() && !uses_userfaultfd(self.process) {
            self.handles =
                pause.as_ref().and_then(|pause| pause.lend(|remote| self.open_handles(remote)));
        }
        let (userfault, pagemap) = self.handles.as_ref().ok_or(Shortfall::Everything)?;

        let watched: Vec<_> = maps.iter().filter(|map| self.is_ordinary(map)).collect();
        for map in &watched {
            let (start, end) = map.address;
            // Registering also stops a fault on a file page from mapping its neighbours.
            let _ = request(userfault, UFFDIO_REGISTER, [start, end - start, REGISTER_MODE_WP, 0]);
        }
        let dropped =
            pause.and_then(|pause| pause.lend(|remote| drop_file_pages(remote, &watched)));
        for map in watched.iter().filter(|map| map.perms.contains(MMPermissions::WRITE)) {
            protect(userfault, pagemap, map.address.0..map.address.1, sample);
        }
        dropped.ok_or(Shortfall::FilePages)
    }

    /// The descriptor exists in the program only while all of its threads are stopped.
    fn open_handles(&self, remote: &mut Remote) -> Result<(OwnedFd, Pagemap)> {
        let process = ProcessHandle::open(self.process)?;
        let theirs = remote.call(
            "create a userfaultfd",
            libc::SYS_userfaultfd,
            &[USERFAULTFD_FLAGS as u64],
        )?;
        let ours = process.take_descriptor(theirs);
        remote.call("close a userfaultfd", libc::SYS_close, &[theirs])?;
        let userfault = ours?;
        handshake(&userfault, FEATURE_WP_ASYNC).step("enable write protection")?;
        Ok((userfault, Pagemap::of(self.process).step("open the page map")?))
    }

    /// Whether it is plain memory or a plain file. A driver may not survive losing its pages.
    fn is_ordinary(&self, map: &MemoryMap) -> bool {
        let Some((Backing::File, path)) = describe(map) else { return describe(map).is_some() };
        if path.ends_with(" (deleted)") {
            // The kernel's own files, such as an AIO ring, show as `/[aio] (deleted)`.
            let is_special =
                ["/dev/", "/[", "/dmabuf:", "/secretmem"].iter().any(|name| path.starts_with(name));
            return !is_special || path.starts_with("/dev/shm/");
        }
        let file = std::fs::metadata(format!("/proc/{}/root{path}", self.process));
        file.is_ok_and(|file| file.is_file())
    }
}

/// Its own registrations would fail on mappings that we have registered.
fn uses_userfaultfd(process: Pid) -> bool {
    let descriptors = Process::new(process.as_raw()).and_then(|process| process.fd());
    let mut targets = descriptors.into_iter().flatten().flatten().map(|file| file.target);
    targets.any(|target| matches!(target, FDTarget::AnonInode(name) if name == "[userfaultfd]"))
}

/// Unmaps the pages that the page cache holds too. All threads must be stopped: a page that one
/// wrote to meanwhile would be lost.
fn drop_file_pages(remote: &mut Remote, maps: &[&MemoryMap]) -> Result<()> {
    // Opened anew, so that it cannot describe an address space that exec has replaced.
    let pagemap = Pagemap::of(remote.tracee().tid()).step("open the page map")?;
    for map in maps.iter().filter(|map| map.inode != 0) {
        let addresses = map.address.0..map.address.1;
        let cached: RangeSet<u64> =
            pagemap.of_files(addresses.clone()).step("scan pages")?.into_iter().collect();
        if cached.is_empty() {
            continue;
        }
        let private: RangeSet<u64> =
            pagemap.private(addresses.clone()).step("scan pages")?.into_iter().collect();
        for span in private.gaps(&addresses).filter(|span| cached.overlaps(span)) {
            // This fails for locked pages, which then stay.
            let arguments = [span.start, span.end - span.start, libc::MADV_DONTNEED as u64];
            let _ = remote.call("drop file pages", libc::SYS_madvise, &arguments);
        }
    }
    Ok(())
}

/// Write-protects the sampled pages. It is harmless whatever the program has mapped there since.
fn protect(userfault: &OwnedFd, pagemap: &Pagemap, addresses: Range<u64>, sample: SampleRate) {
    let size = page_size();
    let writable = pagemap.writable(addresses, sample == SampleRate::ALL).unwrap_or_default();
    let pages = writable.into_iter().flat_map(|run| run.step_by(size.bytes() as usize));
    if sample != SampleRate::ALL {
        for page in pages.filter(|&page| sample.contains(size.page_of(page))) {
            let _ = request(
                userfault,
                UFFDIO_WRITEPROTECT,
                [page, size.bytes(), WRITEPROTECT_MODE_WP, 0],
            );
        }
    }
}
