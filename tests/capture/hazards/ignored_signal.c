// A traced thread is woken by a signal that it ignores. Its wait neither ends nor starts afresh.
#include "hazard.h"
#include <sys/epoll.h>
#include <sys/timerfd.h>

int main(void) {
    int epoll = epoll_create1(0), overrun = timerfd_create(CLOCK_MONOTONIC, 0);
    struct epoll_event event = {.events = EPOLLIN};
    CHECK(epoll_ctl(epoll, EPOLL_CTL_ADD, overrun, &event) == 0);
    signal(SIGALRM, SIG_IGN);
    CHECK(timerfd_settime(overrun, 0, &(struct itimerspec){.it_value = {1, 900000000}}, NULL) == 0);
    alarm_once_in_us(950000);
    int64_t start = now_ms();
    CHECK(epoll_wait(epoll, &event, 1, 1000) == 0 && now_ms() - start >= 1000);
    return pass();
}
