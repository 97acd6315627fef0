//! A stopped thread's registers.

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod native;

use std::mem::MaybeUninit;

use nix::errno::Errno;

pub(crate) use native::VDSO_CLOCK;
pub(super) use native::{EPOLL_WAITS, OLDER_WAITS, SYSTEM_CALL_INSTRUCTION};

use super::Tracee;
use crate::error::{Error, Result, Step};

/// The general registers.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Registers(libc::user_regs_struct);

impl Tracee {
    /// Refuses a thread that runs 32-bit code.
    pub(crate) fn registers(&self) -> Result<Registers> {
        // SAFETY: the struct holds only integers, for which zeros are valid.
        let mut registers = Registers(unsafe { MaybeUninit::zeroed().assume_init() });
        let bytes =
            self.exchange_registers(libc::PTRACE_GETREGSET, libc::NT_PRSTATUS, &mut registers)?;
        if bytes < size_of::<Registers>() {
            return Err(Error::Refused(
                "the program is 32-bit; only 64-bit ones are recorded".into(),
            ));
        }
        Ok(registers)
    }

    pub(crate) fn set_registers(&self, mut registers: Registers) -> Result<()> {
        self.exchange_registers(libc::PTRACE_SETREGSET, libc::NT_PRSTATUS, &mut registers).map(drop)
    }

    /// Changes what the thread's system call returns.
    pub(crate) fn set_result(&self, result: i64) -> Result<()> {
        self.set_registers(self.registers()?.with_result(result))
    }

    /// Reads or writes one set of registers. Gives the number of bytes that the kernel used.
    fn exchange_registers<T>(&self, request: u32, set: i32, integers: &mut T) -> Result<usize> {
        let mut buffer =
            libc::iovec { iov_base: (&raw mut *integers).cast(), iov_len: size_of::<T>() };
        let (tid, set) = (self.tid.as_raw(), set as usize);
        // SAFETY: the kernel stays within `buffer`, and each caller's type holds only integers.
        let result = unsafe { libc::ptrace(request, tid, set, &raw mut buffer) };
        Errno::result(result).map(|_| buffer.iov_len).step("reach the program's registers")
    }
}
