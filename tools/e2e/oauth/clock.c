// Preloaded into the server by clock.py. Adds an offset to the wall clock, and leaves timers alone.
// It must not allocate: mimalloc reads the clock as it starts. With libfaketime preloaded, the server crashes.

#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    int status = syscall(SYS_clock_gettime, clock, time);
    if (status == 0 && clock == CLOCK_REALTIME) {
        // The offset in seconds is the file's size, which changes in one step.
        const char *path = getenv("CLOCK_OFFSET_FILE");
        struct stat file;
        if (path && stat(path, &file) == 0) time->tv_sec += file.st_size;
    }
    return status;
}
