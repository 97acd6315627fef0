//! A process's memory and threads, as `/proc` shows them.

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

/// The program and arguments of a process, or nothing if they cannot be read.
pub(crate) fn command_of(pid: u32) -> Vec<String> {
    let bytes = std::fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    String::from_utf8_lossy(&bytes).split_terminator('\0').map(String::from).collect()
}

/// The ids of a process's threads, or none if it has ended.
pub(crate) fn threads_of(pid: Pid) -> impl Iterator<Item = Pid> {
    let entries = std::fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Pid::from_raw))
}

/// The letter that `ps` shows: `R` for running, `S` for asleep, and so on.
pub(crate) fn state_of(tid: Pid) -> Option<char> {
    let stat = std::fs::read(format!("/proc/{tid}/task/{tid}/stat")).ok()?;
    let name_end = stat.iter().rposition(|&byte| byte == b')')?;
    stat.get(name_end + 2).map(|&letter| letter.into())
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
