// A signal restarts a blocked call or fails it with EINTR, as the program asked, and its handler
// runs while the call is waiting, not after. A signal that is ignored does neither.
#include "hazard.h"

static int ends[2];
static volatile int alarms;

HANDLER(count) { alarms++; }

HANDLER(write_at_third) {
    churn(CHURN_PAGES);
    if (++alarms == 3) CHECK(write(ends[1], "x", 1) == 1);
    else alarm_once_in_us(30000);
}

int main(void) {
    char *buffer = fresh_pages(1);
    CHECK(pipe(ends) == 0);
    handle(SIGALRM, write_at_third, SA_RESTART);
    close_pages();
    alarm_once_in_us(30000);
    CHECK(read(ends[0], buffer, 1) == 1 && *buffer == 'x' && alarms == 3);
    touched("write kernel", buffer, 1);

    handle(SIGALRM, count, 0);
    alarm_every_us(30000);
    CHECK_FAILS(read(ends[0], buffer, 1), EINTR);
    CHECK_FAILS(pause(), EINTR);

    handle(SIGALRM, count, SA_RESTART); // which a sleep disregards
    struct timespec *left = fresh_pages(1);
    close_pages();
    CHECK_FAILS(nanosleep(&(struct timespec){100, 0}, left), EINTR);
    CHECK(left->tv_sec > 50 && left->tv_sec <= 100);
    touched("write kernel", left, 1);

    signal(SIGALRM, SIG_IGN);
    int64_t start = now_ms();
    CHECK(nanosleep(&(struct timespec){0, 70000000}, NULL) == 0 && now_ms() - start >= 70);
    alarm_every_us(0);
    return pass();
}
