//! A process's memory, as `/proc` shows it.

use std::io;

use nix::unistd::Pid;
use pagetrace_formats::PageSize;
use procfs::process::{MMapPath, MemoryMap, Process};

use crate::error::{Result, Step};
use crate::wire::Backing;

/// The page size of the running kernel.
pub(crate) fn page_size() -> PageSize {
    PageSize::new(procfs::page_size()).unwrap_or(PageSize::DEFAULT)
}

/// The mappings of a process, in order of address.
pub(crate) fn maps_of(pid: Pid) -> Result<Vec<MemoryMap>> {
    let maps = Process::new(pid.as_raw()).and_then(|process| process.maps());
    maps.map(|maps| maps.0).map_err(io::Error::other).step(format!("read /proc/{pid}/maps"))
}

/// What backs a mapping, and its name. `None` for the kernel's own, such as the vDSO.
pub(crate) fn describe(map: &MemoryMap) -> Option<(Backing, String)> {
    Some(match &map.pathname {
        // The kernel shows shared anonymous memory as this file.
        MMapPath::Path(path) if path.as_os_str() == "/dev/zero (deleted)" => {
            (Backing::Shared, String::new())
        }
        MMapPath::Path(path) => (Backing::File, path.to_string_lossy().into()),
        MMapPath::Vsys(_) => (Backing::Shared, String::new()),
        MMapPath::Heap => (Backing::Heap, String::new()),
        MMapPath::Stack | MMapPath::TStack(_) => (Backing::Stack, String::new()),
        MMapPath::Anonymous => (Backing::Anonymous, String::new()),
        MMapPath::Other(name) => (Backing::Anonymous, name.strip_prefix("anon:")?.into()),
        _ => return None,
    })
}
