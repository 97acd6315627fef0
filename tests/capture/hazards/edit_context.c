// A handler sees the program's own registers, and its edits to them and to the mask take effect:
// how a virtual machine turns a null pointer into an exception, and how Go preempts.
#include "hazard.h"
#include <execinfo.h>

// long load(void *address), whose first instruction is the load, and the place after it.
long load(void *address);
extern char after_load[];
__asm__(".globl load, after_load");
#ifdef __x86_64__
__asm__(".text\nload: .cfi_startproc\nmov (%rdi), %rax\nafter_load: ret\n.cfi_endproc");
#define PC(machine) (machine).gregs[REG_RIP]
#define RESULT(machine) (machine).gregs[REG_RAX]
#else
__asm__(".text\n.p2align 2\nload: .cfi_startproc\nldr x0, [x0]\nafter_load: ret\n.cfi_endproc");
#define PC(machine) (machine).pc
#define RESULT(machine) (machine).regs[0]
#endif

static bool unwinds_to(void *address) {
    void *frames[16];
    for (int count = backtrace(frames, 16); count > 0; count--)
        if (frames[count - 1] == address) return true;
    return false;
}

HANDLER(skip_load) {
    ucontext_t *interrupted = context;
    CHECK((void *)PC(interrupted->uc_mcontext) == load && unwinds_to(load));
    CHECK(!sigismember(&interrupted->uc_sigmask, SIGSEGV));
    PC(interrupted->uc_mcontext) = (uintptr_t)after_load;
    RESULT(interrupted->uc_mcontext) = 1234;
    sigaddset(&interrupted->uc_sigmask, SIGUSR2);
    close_pages();
}

static void *return_address;

// A profiler unwinds from a signal that interrupted a system call.
HANDLER(block_segv_on_return) {
    CHECK(unwinds_to(return_address));
    sigaddset(&((ucontext_t *)context)->uc_sigmask, SIGSEGV);
}

int main(void) {
    return_address = __builtin_return_address(0);
    CHECK(unwinds_to(return_address)); // loads the unwinder, which a handler should not
    handle(SIGSEGV, skip_load, 0);
    long *value = APART(long, 5);
    close_pages();
    CHECK(load(value) == 5 && !is_blocked(SIGUSR2));
    touched("read", value, 1);
    CHECK(load(NULL) == 1234 && is_blocked(SIGUSR2));

    handle(SIGALRM, block_segv_on_return, 0);
    // The signal may come only in the call: not every instruction of libc can be unwound from.
    sigset_t none;
    sigemptyset(&none);
    mask_signal(SIG_BLOCK, SIGALRM);
    alarm_once_in_us(100000);
    CHECK_FAILS(sigsuspend(&none), EINTR);
    CHECK(is_blocked(SIGSEGV) && is_blocked(SIGALRM));
    return pass();
}
