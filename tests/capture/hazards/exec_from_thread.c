// A thread other than the first calls exec, while one is blocked and one is trapping.
#include "hazard.h"

static void *keep_trapping(void *unused) {
    for (;;) churn(CHURN_PAGES);
    return unused;
}

static void *exec_self(void *program) {
    char pid[16];
    sprintf(pid, "%d", getpid());
    prove_watched();
    CHECK(execl(program, program, pid, NULL) == 0);
    return NULL;
}

int main(int argc, char **argv) {
    if (argc > 1) {
        marks_used = MARK_PAGES / 2; // without random addresses, the first ones have been used
        CHECK(getpid() == atoi(argv[1]) && gettid() == getpid());
        return pass();
    }
    start_thread(keep_trapping, NULL);
    join(start_thread(exec_self, argv[0]));
    return 1;
}
