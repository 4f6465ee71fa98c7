/* Preloaded, it moves the wall clock by the seconds written in CLOCK_FILE, and leaves the others alone.
 * libfaketime 0.9.10 does this job, but breaks Python's time.sleep when told to spare the monotonic clock. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    int status = syscall(SYS_clock_gettime, clock, now);
    int file = clock == CLOCK_REALTIME ? open(CLOCK_FILE, O_RDONLY) : -1;
    if (file >= 0) {
        char seconds[16] = "";
        if (read(file, seconds, sizeof seconds - 1) > 0) now->tv_sec += atol(seconds);
        close(file);
    }
    return status;
}
