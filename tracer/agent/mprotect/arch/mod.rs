//! Signal frames and the few routines that must be written in assembly.

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod native;

pub use native::*;

use runtime::sys;

use crate::signal::AltStack;

/// What [`interruptible_call`] returns for a call that did not happen, or that the kernel wants
/// made again. The kernel never lets this value, ERESTARTSYS, reach a program.
pub const RESTART: usize = 512usize.wrapping_neg();

unsafe extern "C" {
    /// Makes a system call under the signal mask `mask`, then blocks all signals again.
    pub fn interruptible_call(number: usize, arguments: &[usize; 6], mask: &u64) -> usize;
    /// Labels within it: the call's instruction, the way out without making the call, the end.
    static interruptible_instruction: u8;
    static interruptible_skip: u8;
    static interruptible_end: u8;

    /// Calls `clone` or `clone3` with a new stack, on which the child calls `child`.
    pub fn clone_onto_stack(
        number: usize,
        arguments: &[usize; 6],
        child: extern "C" fn() -> !,
    ) -> usize;
    pub fn run_on_stack(top: usize, function: extern "C" fn() -> !) -> !;
    /// Sets the signal mask, clears the registers, and jumps.
    pub fn start_program(program_counter: u64, stack_pointer: u64, mask: &u64) -> !;
    fn return_from_signal(stack_pointer: usize) -> !;
}

/// Whether the signal came inside [`interruptible_call`].
pub fn is_interruptible(frame: &mut Frame) -> bool {
    let routine = interruptible_call as *const () as usize..(&raw const interruptible_end).addr();
    routine.contains(frame.program_counter())
}

/// Has [`interruptible_call`] return [`RESTART`], unless its call has already returned.
pub fn cut_short(frame: &mut Frame) {
    if *frame.program_counter() <= (&raw const interruptible_instruction).addr() {
        *frame.program_counter() = (&raw const interruptible_skip).addr();
    }
}

impl Frame {
    /// # Safety
    /// `context` must be the third argument of a signal handler, and be used only once.
    pub unsafe fn around(context: usize) -> &'static mut Frame {
        let address = context - core::mem::offset_of!(Frame, context);
        // SAFETY: the kernel's context is this field of a frame that it built on our stack.
        unsafe { &mut *core::ptr::with_exposed_provenance_mut(address) }
    }

    pub fn address(&self) -> usize {
        sys::input(self)
    }

    pub fn registers(&self) -> &[usize] {
        &self.context.registers
    }

    pub fn program_counter(&mut self) -> &mut usize {
        &mut self.context.registers[PC]
    }

    pub fn stack_pointer(&mut self) -> &mut usize {
        &mut self.context.registers[SP]
    }

    pub fn mask(&mut self) -> &mut u64 {
        &mut self.context.mask
    }

    pub fn alt_stack(&mut self) -> &mut AltStack {
        &mut self.context.stack
    }

    /// Copies the frame, with all that trails it, to end below `top`.
    ///
    /// # Safety
    /// There must be room below `top` that nothing else uses.
    pub unsafe fn copy_below(&mut self, top: usize) -> &'static mut Frame {
        let address = self.place_below(top);
        let copy = core::ptr::with_exposed_provenance_mut::<Frame>(address);
        let original = core::ptr::with_exposed_provenance::<u8>(self.address());
        // SAFETY: the kernel wrote `bytes` here, and the caller vouches for the room there.
        let copy = unsafe {
            original.copy_to_nonoverlapping(copy.cast(), self.bytes());
            &mut *copy
        };
        copy.relocate(self.address(), address);
        copy
    }

    /// Goes on with the registers, signal mask and signal stack in the frame.
    pub fn resume(&mut self) -> ! {
        // SAFETY: the kernel checks the frame, and nothing on the agent's stack is needed again.
        unsafe { return_from_signal(sys::output(self) + POPPED_BYTES) }
    }
}
