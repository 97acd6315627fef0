// Makes futex calls that fail on a closed page, with nothing in its file to give that away. After
// "ready" it makes a harmless one for the first byte of input, and risky ones when the input ends.
#include "hazard.h"
#include <linux/futex.h>
#include <poll.h>

static bool adds_one(int *word) {
    int unused = 0, add_one = FUTEX_OP(FUTEX_OP_ADD, 1, 0, 0);
    return syscall(SYS_futex, &unused, FUTEX_WAKE_OP_PRIVATE, 1, NULL, word, add_one) == 0;
}

static void churn_until_input(void) {
    char byte;
    do churn(CHURN_PAGES);
    while (poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, 10) == 0);
    CHECK(read(STDIN_FILENO, &byte, 1) >= 0);
}

int main(void) {
    int *cold = APART(int, 40);
    say("ready");
    churn_until_input();
    CHECK(!adds_one(NULL));
    churn_until_input();
    CHECK(adds_one(cold) && *cold == 41);
    say("ok");
}
