//! What both backends that use a userfaultfd do with a new one.

use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;

/// Enables the descriptor with these `UFFD_FEATURE_*` bits, and gives all that the kernel offers.
pub(crate) fn handshake(userfault: &OwnedFd, features: u64) -> nix::Result<u64> {
    const API: libc::Ioctl = 0xc018_aa3f_u32 as libc::Ioctl;
    let mut words = [0xaa, features, 0];
    // SAFETY: the kernel writes only to the three words.
    Errno::result(unsafe { libc::ioctl(userfault.as_raw_fd(), API, words.as_mut_ptr()) })?;
    Ok(words[1])
}
