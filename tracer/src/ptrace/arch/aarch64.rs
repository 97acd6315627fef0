//! The aarch64 calling conventions.

use nix::sys::ptrace::{getsiginfo, setsiginfo};
use procfs::process::Process;

use super::Registers;
use crate::error::Result;
use crate::ptrace::{Call, CallStop, Tracee};

pub(crate) const VDSO_CLOCK: &str = "__kernel_clock_gettime";
/// `svc #0`
pub(in crate::ptrace) const SYSTEM_CALL_INSTRUCTION: &[u8] = &[0x01, 0x00, 0x00, 0xd4];
pub(in crate::ptrace) const OLDER_WAITS: &[i64] = &[];
pub(in crate::ptrace) const EPOLL_WAITS: &[i64] = &[libc::SYS_epoll_pwait];

impl Registers {
    pub(crate) fn instruction_pointer(&self) -> u64 {
        self.0.pc
    }

    pub(crate) fn stack_pointer(&self) -> u64 {
        self.0.sp
    }

    /// What the last system call returned.
    pub(crate) fn result(&self) -> u64 {
        self.0.regs[0]
    }

    pub(super) fn with_result(mut self, result: i64) -> Self {
        self.0.regs[0] = result as u64;
        self
    }

    /// These registers, about to make a system call with the instruction at `address`.
    pub(crate) fn for_system_call(
        mut self,
        address: u64,
        number: u64,
        arguments: [u64; 6],
    ) -> Self {
        self.0.regs[..6].copy_from_slice(&arguments);
        (self.0.pc, self.0.regs[8]) = (address, number);
        self
    }

    /// These registers, entering a function that never returns. `stack` is 16-byte aligned.
    pub(crate) fn for_function(mut self, entry: u64, stack: u64, argument: u64) -> Self {
        (self.0.pc, self.0.sp, self.0.regs[0]) = (entry, stack, argument);
        self
    }
}

impl Tracee {
    pub(crate) fn is_about_to_see_eintr(&self) -> bool {
        let mut instruction = [0; 4];
        self.registers().is_ok_and(|now| {
            now.result() as i64 == -i64::from(libc::EINTR)
                && self.read(now.0.pc.wrapping_sub(4), &mut instruction).is_ok()
                && instruction == SYSTEM_CALL_INSTRUCTION
        })
    }

    /// At a stop on the way to `signal` or to none, the call that is about to return `EINTR`
    /// although no handler will run. By now the kernel has forgotten that there was a call;
    /// `seen` is the one that the thread was blocked in just before it was interrupted.
    pub(crate) fn failed_with_eintr(
        &self,
        signal: Option<i32>,
        seen: Option<Call>,
    ) -> Option<Call> {
        if !self.is_about_to_see_eintr() {
            return None;
        }
        let registers = self.registers().ok()?.0;
        let status = Process::new(self.tid().as_raw()).ok()?.status().ok()?;
        let arriving = signal.map_or(0, |signal| 1 << (signal - 1));
        let arriving = arriving | ((status.sigpnd | status.shdpnd) & !status.sigblk);
        if arriving & status.sigcgt != 0 {
            return None;
        }
        // The result has replaced the first argument, so that has to be known some other way.
        let [_, rest @ ..] = *registers.regs.first_chunk::<6>()?;
        let mut call =
            Call { number: registers.regs[8] as i64, arguments: *registers.regs.first_chunk()? };
        let seen = seen.filter(|seen| seen.number == call.number && seen.arguments[1..] == rest);
        call.arguments[0] = match seen {
            Some(seen) => seen.arguments[0],
            None if call.is_epoll_wait() => self.last_epoll_descriptor()?,
            None => return None,
        };
        Some(call)
    }

    /// The first argument of the thread's last call, if it is an epoll descriptor. After a
    /// handler's return it is some other number.
    fn last_epoll_descriptor(&self) -> Option<u64> {
        // The kernel still has it, and tells it for a stop that is labelled as seccomp's. To put
        // the call's number back would not do: newer kernels then overwrite it with the result.
        let label = getsiginfo(self.tid()).ok()?;
        let mut as_seccomp = label;
        as_seccomp.si_code = libc::SIGTRAP | libc::PTRACE_EVENT_SECCOMP << 8;
        setsiginfo(self.tid(), &as_seccomp).ok()?;
        let stop = self.call_stop();
        setsiginfo(self.tid(), &label).ok()?;
        let CallStop::Entry(Call { arguments: [descriptor, ..], .. }) = stop.ok()? else {
            return None;
        };
        let file = std::fs::read_link(format!("/proc/{}/fd/{}", self.tid(), descriptor as i32));
        (file.ok()?.as_os_str() == "anon_inode:[eventpoll]").then_some(descriptor)
    }

    /// Has that call made again.
    pub(crate) fn begin_again(&self, call: &Call) -> Result<()> {
        let registers = self.registers()?;
        let address = registers.0.pc - SYSTEM_CALL_INSTRUCTION.len() as u64;
        self.set_registers(registers.for_system_call(address, call.number as u64, call.arguments))
    }
}
