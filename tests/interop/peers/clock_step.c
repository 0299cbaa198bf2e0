/* Preloaded into a process, it moves the wall clock by the seconds in the file that CLOCK_STEP names:
 * one 64-bit integer, which may change at any time.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

static int (*real)(clockid_t, struct timespec *);
static volatile const int64_t *step;

__attribute__((constructor)) static void start(void) {
    real = (int (*)(clockid_t, struct timespec *))dlsym(RTLD_NEXT, "clock_gettime");
    step = mmap(NULL, sizeof *step, PROT_READ, MAP_SHARED, open(getenv("CLOCK_STEP"), O_RDONLY), 0);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    int outcome = real(clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec += *step;
    return outcome;
}
