// SIGKILL gives a backend no chance to open the page of a shared robust mutex before the kernel
// marks its owner dead.
#include "hazard.h"

static pthread_mutex_t *lock;

static void die_holding_lock(void) {
    CHECK(pthread_mutex_lock(lock) == 0);
    close_pages();
    CHECK(raise(SIGSTOP) == 0);
}

static void do_nothing(void) {}

// A backend may open every page for a fork, and close them all afterwards.
static void die_holding_lock_after_fork(void) {
    CHECK(pthread_mutex_lock(lock) == 0);
    start_child(do_nothing);
    CHECK(raise(SIGSTOP) == 0);
}

static void take_over_from(void (*holder)(void)) {
    pid_t owner = start_child(holder);
    CHECK(waitpid(owner, NULL, WUNTRACED) == owner);
    CHECK(kill(owner, SIGKILL) == 0 && end_of(owner) == -SIGKILL);
    CHECK(pthread_mutex_trylock(lock) == EOWNERDEAD);
    CHECK(pthread_mutex_consistent(lock) == 0 && pthread_mutex_unlock(lock) == 0);
}

int main(void) {
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    lock = map(PAGE, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1);
    CHECK(pthread_mutex_init(lock, &kind) == 0);
    prove_watched();
    may_go_unwatched();

    take_over_from(die_holding_lock);
    take_over_from(die_holding_lock_after_fork);
    return pass();
}
