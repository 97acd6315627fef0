//! The channel's memory, as a file that can be handed to a process of any user or container.

use std::fs::File;
use std::ops::Deref;
use std::os::fd::{AsFd, BorrowedFd};

use memmap2::MmapRaw;
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::error::{Result, Step};
use crate::wire::Shared;

pub(super) struct Mailbox {
    file: File,
    memory: MmapRaw,
}

impl Mailbox {
    pub(super) fn create() -> Result<Self> {
        let step = "create shared memory";
        let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
        let file = File::from(memfd_create("pagetrace", flags).step(step)?);
        file.set_len(size_of::<Shared>() as u64).step(step)?;
        fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK)).step(step)?;
        Ok(Mailbox { memory: MmapRaw::map_raw(&file).step(step)?, file })
    }
}

impl AsFd for Mailbox {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

impl Deref for Mailbox {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        // SAFETY: the file cannot shrink and is mapped until drop, and `Shared` is all atomics.
        unsafe { &*self.memory.as_ptr().cast() }
    }
}
