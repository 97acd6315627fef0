//! The aarch64 calling conventions.

use procfs::process::Process;

use super::Registers;
use crate::error::Result;
use crate::ptrace::{Call, Tracee};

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
    /// At a stop on the way to `signal` or to none, the call that is about to return `EINTR`
    /// although no handler will run. By now the kernel has forgotten that there was a call;
    /// `seen` is the one that the thread was blocked in just before it was interrupted.
    pub(crate) fn failed_with_eintr(
        &self,
        signal: Option<i32>,
        seen: Option<Call>,
    ) -> Option<Call> {
        let registers = self.registers().ok()?.0;
        if registers.regs[0] as i64 != -i64::from(libc::EINTR) {
            return None;
        }
        let mut instruction = [0; 4];
        self.read(registers.pc.wrapping_sub(4), &mut instruction).ok()?;
        let status = Process::new(self.tid().as_raw()).ok()?.status().ok()?;
        let arriving = signal.map_or(0, |signal| 1 << (signal - 1));
        let arriving = arriving | ((status.sigpnd | status.shdpnd) & !status.sigblk);
        if instruction != SYSTEM_CALL_INSTRUCTION || arriving & status.sigcgt != 0 {
            return None;
        }
        // The result has replaced the first argument, so that has to be known some other way.
        let [_, rest @ ..] = *registers.regs.first_chunk::<6>()?;
        let mut call =
            Call { number: registers.regs[8] as i64, arguments: *registers.regs.first_chunk()? };
        let seen = seen.filter(|seen| seen.number == call.number && seen.arguments[1..] == rest);
        call.arguments[0] = match seen {
            Some(seen) => seen.arguments[0],
            None if call.is_epoll_wait() => self.epoll_descriptor_of(&call)?,
            None => return None,
        };
        Some(call)
    }

    /// The kernel still has the first argument of the thread's last call, and `/proc` shows it for
    /// as long as there seems to be a call. After a handler's return it is some other number.
    fn epoll_descriptor_of(&self, call: &Call) -> Option<u64> {
        const NT_ARM_SYSTEM_CALL: i32 = 0x404;
        let set_number = |mut number: i32| {
            self.exchange_registers(libc::PTRACE_SETREGSET, NT_ARM_SYSTEM_CALL, &mut number).ok()
        };
        set_number(call.number as i32)?;
        let shown = Call::of(self.tid());
        set_number(-1)?;
        let descriptor = shown?.arguments[0];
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
