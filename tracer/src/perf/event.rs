//! What to ask `perf_event_open` for.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use nix::errno::Errno;
use perf_event_open_sys::bindings as abi;
use procfs::KernelVersion;

/// The fields of every sample, which [`record`](super::record) decodes in this order.
const SAMPLE_FIELDS: u64 = (abi::PERF_SAMPLE_IP
    | abi::PERF_SAMPLE_TID
    | abi::PERF_SAMPLE_TIME
    | abi::PERF_SAMPLE_ADDR
    | abi::PERF_SAMPLE_DATA_SRC) as u64;

/// Where an event's addresses come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// Page faults. This event also reports mappings, forks and execs.
    Faults,
    /// Samples of loads and stores.
    Samples,
    /// Packets of the Arm Statistical Profiling Extension, in an auxiliary buffer.
    Packets,
}

/// An event to open on each of some processors.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Spec {
    pub(super) origin: Origin,
    /// The PMU's number.
    pub(super) pmu: u32,
    /// `config`, `config1` and `config2`.
    pub(super) config: [u64; 3],
    pub(super) period: u64,
    /// The most precise level to try. Lower ones follow, down to 1.
    pub(super) precision: u8,
    /// False for a PMU that refuses to filter, whose kernel samples are dropped afterwards.
    pub(super) excludes_kernel: bool,
    /// The `config` of an event that must lead this one's group.
    pub(super) leader: Option<u64>,
    /// The processors that have the PMU, unless all do.
    pub(super) cpus: Option<Vec<u32>>,
}

impl Spec {
    pub(super) fn page_faults() -> Spec {
        Spec {
            origin: Origin::Faults,
            pmu: abi::PERF_TYPE_SOFTWARE,
            config: [abi::PERF_COUNT_SW_PAGE_FAULTS.into(), 0, 0],
            period: 1,
            precision: 0,
            excludes_kernel: true,
            leader: None,
            cpus: None,
        }
    }

    /// Opens the event for a thread, and for the threads and children that it goes on to create.
    /// The event's descriptor comes first, then its leader's.
    pub(super) fn open(&self, tid: i32, cpu: u32) -> io::Result<(OwnedFd, Option<OwnedFd>)> {
        let leader = self.leader.map(|config| {
            let mut attributes = self.counting_attributes();
            (attributes.config, attributes.__bindgen_anon_3.config1) = (config, 0);
            open(attributes, tid, cpu, None)
        });
        let leader = leader.transpose()?;
        let group = leader.as_ref().map(std::os::fd::AsFd::as_fd);
        let mut precision = self.precision;
        loop {
            match open(self.attributes(precision), tid, cpu, group) {
                Err(error) if precision > 1 && is_too_precise(&error) => precision -= 1,
                opened => return Ok((opened?, leader)),
            }
        }
    }

    fn counting_attributes(&self) -> abi::perf_event_attr {
        let mut attributes = abi::perf_event_attr {
            type_: self.pmu,
            size: abi::PERF_ATTR_SIZE_VER5,
            config: self.config[0],
            clockid: libc::CLOCK_MONOTONIC,
            ..Default::default()
        };
        attributes.__bindgen_anon_3.config1 = self.config[1];
        attributes.__bindgen_anon_4.config2 = self.config[2];
        attributes.set_inherit(1);
        attributes.set_use_clockid(1);
        attributes.set_exclude_kernel(self.excludes_kernel.into());
        attributes.set_exclude_hv(self.excludes_kernel.into());
        attributes
    }

    pub(super) fn attributes(&self, precision: u8) -> abi::perf_event_attr {
        let mut attributes = self.counting_attributes();
        attributes.__bindgen_anon_1.sample_period = self.period;
        attributes.sample_type = SAMPLE_FIELDS;
        if KernelVersion::current().is_ok_and(|version| version >= KernelVersion::new(6, 0, 0)) {
            attributes.read_format = abi::PERF_FORMAT_LOST.into();
        }
        attributes.set_sample_id_all(1);
        attributes.set_precise_ip(precision.into());
        if self.origin == Origin::Faults {
            attributes.set_mmap(1);
            attributes.set_mmap_data(1);
            attributes.set_comm(1);
            attributes.set_comm_exec(1);
            attributes.set_task(1);
        }
        attributes
    }
}

/// The records that an event has lost so far. Before Linux 6.0 it cannot tell.
pub(super) fn lost_by(event: &OwnedFd) -> u64 {
    let mut count_and_lost = [[0; 8]; 2];
    let _ = nix::unistd::read(event, count_and_lost.as_flattened_mut());
    u64::from_ne_bytes(count_and_lost[1])
}

fn is_too_precise(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EOPNOTSUPP | libc::EINVAL))
}

pub(super) fn open(
    mut attributes: abi::perf_event_attr,
    tid: i32,
    cpu: u32,
    group: Option<BorrowedFd>,
) -> io::Result<OwnedFd> {
    let group = group.map_or(-1, |leader| leader.as_raw_fd());
    let flags = abi::PERF_FLAG_FD_CLOEXEC.into();
    // SAFETY: the attributes are at least as large as they say, and a descriptor that the call
    // gives is new.
    unsafe {
        let fd =
            perf_event_open_sys::perf_event_open(&mut attributes, tid, cpu as i32, group, flags);
        Ok(OwnedFd::from_raw_fd(Errno::result(fd)?))
    }
}
