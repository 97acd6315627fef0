// From "ready" until its standard input ends, it is in one wait with a time limit.
#include "hazard.h"
#include <sys/epoll.h>

int main(void) {
    int other = epoll_create1(0), epoll = epoll_create1(0);
    struct epoll_event event = {.events = EPOLLIN};
    CHECK(other >= 0 && epoll_ctl(epoll, EPOLL_CTL_ADD, STDIN_FILENO, &event) == 0);
    say("ready");
    CHECK(epoll_wait(epoll, &event, 1, 3600 * 1000) == 1);
    say("ok");
}
