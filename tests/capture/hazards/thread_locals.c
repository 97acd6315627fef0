// Thread-local variables lie beside the words that the kernel touches when their thread ends. They
// are watched all the same, and the thread can still be joined.
#include "hazard.h"

static void *use_control_block(void *unused) {
    // In glibc this points to the thread's descriptor, which holds those words.
    char *block = (char *)pthread_self();
    close_pages();
    close_pages();
    churn(CHURN_PAGES);
    peek(block);
    touched("any", block, 1);
    churn(CHURN_PAGES);
    return unused;
}

int main(void) {
    join(start_thread(use_control_block, NULL));
    return pass();
}
