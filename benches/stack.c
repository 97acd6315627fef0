// Prints where in its page the stack begins.
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv) {
    printf("%lu\n", (uintptr_t)argv % getpagesize());
    return 0;
}
