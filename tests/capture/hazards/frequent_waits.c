// Two threads wake each other through epoll_wait and a third sleeps in it, so that a recorder finds
// waits at every point of entering, leaving and beginning again. None may end with EINTR. With an
// argument a fourth thread starts children, whose SIGCHLD is ignored, by fork and vfork. After
// "ready" it goes on for a while, and until its standard input ends.
#include "hazard.h"
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

enum { LEAST_MS = 200 };
static int turns[2], end;
static atomic_bool ending;

static int epoll_on(int counter) {
    int epoll = epoll_create1(0);
    CHECK(epoll_ctl(epoll, EPOLL_CTL_ADD, counter, &(struct epoll_event){.events = EPOLLIN}) == 0);
    return epoll;
}

static void await(int epoll, int counter) {
    struct epoll_event event;
    eventfd_t count;
    CHECK(epoll_wait(epoll, &event, 1, -1) == 1);
    CHECK(eventfd_read(counter, &count) == 0);
}

static void *take_turns(void *turn) {
    int own = *(int *)turn, other = own == turns[0] ? turns[1] : turns[0], epoll = epoll_on(own);
    for (bool is_last = false; !is_last;) {
        await(epoll, own);
        is_last = ending;
        CHECK(eventfd_write(other, 1) == 0);
    }
    return NULL;
}

static void *await_end(void *unused) {
    await(epoll_on(end), end);
    return unused;
}

static void end_at_once(void) {}

static void *start_children(void *is_wanted) {
    while (is_wanted && !ending) {
        CHECK(in_child(end_at_once) == 0);
        pid_t child = vfork();
        if (child == 0) _exit(0);
        CHECK(end_of(child) == 0);
    }
    return NULL;
}

int main(int argc, char **argv) {
    turns[0] = eventfd(1, 0), turns[1] = eventfd(0, 0), end = eventfd(0, 0);
    pthread_t threads[] = {start_thread(start_children, argc > 1 ? argv : NULL),
                           start_thread(take_turns, turns), start_thread(take_turns, turns + 1),
                           start_thread(await_end, NULL)};
    say("ready");
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};
    for (int64_t start = now_ms(); now_ms() - start < LEAST_MS || poll(&input, 1, 0) == 0;) {
        churn(CHURN_PAGES);
        sleep_ms(1);
    }
    ending = true;
    CHECK(eventfd_write(end, 1) == 0);
    for (int i = 0; i < 4; i++) join(threads[i]);
    return pass();
}
