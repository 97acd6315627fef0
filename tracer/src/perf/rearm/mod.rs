//! Making pages fault again.
//!
//! Writes are re-armed by userfaultfd's asynchronous write protection, which the kernel lifts by
//! itself. Clean file pages are dropped from the page table, which only a thread of the process
//! can do, so one is borrowed. All of it happens in a helper process: killing the recorder must
//! not leave that thread half way through a call of ours.

mod pagemap;
mod pause;
mod shortfall;
mod space;

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::sys::wait::waitpid;
use nix::unistd::Pid;
use pagetrace_formats::{SampleRate, SpaceId};

use crate::error::{Result, Step};
use crate::helper::{fork_apart, wait_readable};
use crate::log::Log;
use crate::ptrace::Reports;
use pause::Pause;
use shortfall::Shortfall;
use space::Space;

/// The recorder's handle on the helper. A request is a line of `PID:SPACE` words. The answer is
/// the nanoseconds spent, and a byte with a bit for each [`Shortfall`].
pub(super) struct Rearmer {
    pid: Pid,
    socket: UnixStream,
    is_busy: bool,
    time_spent: Duration,
}

impl Rearmer {
    /// `None` if this kernel cannot re-arm.
    pub(super) fn start(sample: SampleRate) -> Result<Option<Rearmer>> {
        if !space::is_supported() {
            return Ok(None);
        }
        let (socket, theirs) = UnixStream::pair().step("create a socket")?;
        let pid = fork_apart(c"pt-rearmer", &[theirs.as_raw_fd()], || serve(&theirs, sample))?;
        Ok(Some(Rearmer { pid, socket, is_busy: false, time_spent: Duration::ZERO }))
    }

    pub(super) fn time_spent(&self) -> Duration {
        self.time_spent
    }

    pub(super) fn rearm(&mut self, spaces: impl Iterator<Item = (u32, SpaceId)>) {
        let line: String = spaces.map(|(pid, space)| format!("{pid}:{} ", space.0)).collect();
        self.is_busy = true;
        let _ = self.socket.set_nonblocking(false);
        let _ = self.socket.write_all((line + "\n").as_bytes());
        let _ = self.socket.set_nonblocking(true);
    }

    /// Whether the last request is done. What it could not do goes to the log.
    pub(super) fn is_idle(&mut self, log: &mut Log) -> bool {
        let mut answer = [0; 9];
        match self.is_busy.then(|| self.socket.read(&mut answer)) {
            Some(Ok(9)) => {
                let [nanos @ .., shortfalls] = answer;
                self.is_busy = false;
                self.time_spent += Duration::from_nanos(u64::from_ne_bytes(nanos));
                let met = Shortfall::ALL.into_iter().filter(|&one| shortfalls & one as u8 != 0);
                met.for_each(|shortfall| log.caveat(shortfall.sentence().into()));
            }
            Some(Ok(_)) => {
                log.caveat("re-arming stopped early, because its process was killed".into())
            }
            _ => {}
        }
        !self.is_busy
    }
}

impl Drop for Rearmer {
    /// The helper's exit closes its descriptors, which lifts every protection.
    fn drop(&mut self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Both);
        let _ = waitpid(self.pid, None);
    }
}

fn serve(mut recorder: &UnixStream, sample: SampleRate) {
    let mut spaces: BTreeMap<(i32, u32), Space> = BTreeMap::new();
    let Ok(reports) = Reports::new() else { return };
    let mut lines = BufReader::new(recorder).lines();
    loop {
        while !wait_readable(&[recorder.as_fd(), reports.as_fd()], Duration::from_secs(60))[0] {
            Pause::release_stragglers(&reports);
        }
        let Some(Ok(line)) = lines.next() else { return };
        let start = Instant::now();
        let parse =
            |word: &str| word.split_once(':').and_then(|(a, b)| a.parse().ok().zip(b.parse().ok()));
        let wanted: Vec<(i32, u32)> = line.split_whitespace().filter_map(parse).collect();
        spaces.retain(|key, _| wanted.contains(key));
        let mut shortfalls = 0;
        for key in wanted {
            let space = spaces.entry(key).or_insert_with(|| Space::new(Pid::from_raw(key.0)));
            space.rearm(sample, &reports).for_each(|shortfall| shortfalls |= shortfall as u8);
        }
        let nanos = (start.elapsed().as_nanos() as u64).to_ne_bytes();
        if recorder.write_all(&[&nanos[..], &[shortfalls]].concat()).is_err() {
            return;
        }
    }
}
