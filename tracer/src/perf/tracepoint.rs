//! Counting how often a thread passes one of the kernel's tracepoints.

use std::ffi::CString;
use std::os::fd::{AsRawFd, OwnedFd};
use std::{fs, io};

use nix::errno::Errno;
use nix::unistd::Pid;
use perf_event_open_sys::{bindings as abi, ioctls};

use super::event;

const ANY_PROCESSOR: u32 = u32::MAX;

pub(crate) struct Tracepoint {
    id: u64,
}

pub(crate) struct Counter(OwnedFd);

impl Tracepoint {
    /// `name` is a folder under tracefs's `events`.
    pub(crate) fn find(name: &str) -> Option<Self> {
        let id = fs::read_to_string(format!("/sys/kernel/tracing/events/{name}/id")).ok()?;
        id.trim().parse().ok().map(|id| Tracepoint { id })
    }

    /// Counts the passes that `filter` picks, by the thread and by those that it goes on to create.
    pub(crate) fn count(&self, tid: Pid, filter: &str) -> io::Result<Counter> {
        let mut attributes = abi::perf_event_attr {
            type_: abi::PERF_TYPE_TRACEPOINT,
            size: abi::PERF_ATTR_SIZE_VER5,
            config: self.id,
            ..Default::default()
        };
        attributes.set_inherit(1);
        attributes.set_disabled(1);
        let event = event::open(attributes, tid.as_raw(), ANY_PROCESSOR, None)?;
        let filter = CString::new(filter)?;
        // SAFETY: the kernel only reads the filter, up to its NUL.
        unsafe {
            Errno::result(ioctls::SET_FILTER(event.as_raw_fd(), filter.as_ptr().cast_mut()))?;
            Errno::result(ioctls::ENABLE(event.as_raw_fd(), 0))?;
        }
        Ok(Counter(event))
    }
}

impl Counter {
    pub(crate) fn read(&self) -> u64 {
        let mut count = [0; 8];
        let _ = nix::unistd::read(&self.0, &mut count);
        u64::from_ne_bytes(count)
    }
}
