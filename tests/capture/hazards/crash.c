// A real crash still crashes, with the same signal. With an argument, this process crashes itself.
#include "hazard.h"

static void write_null(void) {
    static char *volatile null;
    poke(null, 1);
}

static void write_constant(void) {
    char *page = filled_pages(1, 1);
    CHECK(mprotect(page, PAGE, PROT_READ) == 0);
    close_pages();
    poke(page, 1);
}

static void run_data(void) {
    void (*data)(void) = filled_pages(1, 1);
    close_pages();
    data();
}

static void fault_while_ignoring(void) {
    signal(SIGSEGV, SIG_IGN);
    CHECK(raise(SIGSEGV) == 0);
    prove_watched();
    write_null();
}

HANDLER(must_not_run) { _exit(3); }
HANDLER(fault_again) { write_null(); }

static void fault_while_blocking(void) {
    handle(SIGSEGV, must_not_run, 0);
    mask_signal(SIG_BLOCK, SIGSEGV);
    write_null();
}

static void fault_in_handler(void) {
    handle(SIGSEGV, fault_again, 0);
    write_null();
}

static void signal_without_stack(void) {
    stack_t stack = use_alternate_stack();
    CHECK(mprotect(stack.ss_sp, stack.ss_size, PROT_NONE) == 0);
    handle(SIGUSR1, must_not_run, SA_ONSTACK);
    raise(SIGUSR1);
}

static void read_past_file(void) {
    peek((char *)map(2 * PAGE, PROT_READ, MAP_SHARED, filled_file(1, 1)) + PAGE);
}

static void run_illegal_instruction(void) {
#ifdef __x86_64__
    __asm__ volatile("ud2");
#else
    __asm__ volatile("udf #0");
#endif
}

static void send_segv(void) { kill(getpid(), SIGSEGV); }
static void send_sys(void) { kill(getpid(), SIGSYS); }
static void send_trap(void) { kill(getpid(), SIGTRAP); }

static void sleep_long(void) { sleep_ms(30000); }

// No signal of a recorder's own may swallow this one, or keep it waiting.
static int end_of_sleeper_after(int signal) {
    pid_t sleeper = start_child(sleep_long);
    sleep_ms(100);
    CHECK(kill(sleeper, signal) == 0);
    int64_t start = now_ms();
    int end = end_of(sleeper);
    CHECK(now_ms() - start < 20000);
    return end;
}

int main(int argc, char **argv) {
    if (argc > 1 && strcmp(argv[1], "now") == 0) {
        CHECK(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
        pass();
        write_constant();
    }
    CHECK(in_child(write_null) == -SIGSEGV);
    CHECK(in_child(write_constant) == -SIGSEGV);
    CHECK(in_child(run_data) == -SIGSEGV);
    CHECK(in_child(fault_while_ignoring) == -SIGSEGV);
    CHECK(in_child(fault_while_blocking) == -SIGSEGV);
    CHECK(in_child(fault_in_handler) == -SIGSEGV);
    CHECK(in_child(signal_without_stack) == -SIGSEGV);
    CHECK(in_child(read_past_file) == -SIGBUS);
    CHECK(in_child(run_illegal_instruction) == -SIGILL);
    CHECK(in_child(abort) == -SIGABRT);
    CHECK(in_child(send_segv) == -SIGSEGV);
    CHECK(in_child(send_sys) == -SIGSYS);
    CHECK(in_child(send_trap) == -SIGTRAP);
    CHECK(end_of_sleeper_after(SIGSYS) == -SIGSYS && end_of_sleeper_after(SIGSEGV) == -SIGSEGV);
    return pass();
}
