/* Preloaded into a process, shifts its wall clock by the seconds in the file that CLOCK_OFFSET_FILE names.
 * libfaketime 0.9.10 would do, but for breaking Python's time.sleep when the monotonic clock is left alone. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#define LONGEST_UPTIME_S 315360000 /* a later deadline is a date */

static const int64_t no_offset_s;
static const volatile int64_t *offset_s = &no_offset_s;

__attribute__((constructor)) static void map_offset(void) {
    int file = open(getenv("CLOCK_OFFSET_FILE"), O_RDONLY);
    void *mapped = mmap(NULL, sizeof *offset_s, PROT_READ, MAP_SHARED, file, 0);
    if (mapped == MAP_FAILED) abort();
    offset_s = mapped;
    close(file);
}

int clock_gettime(clockid_t clock, struct timespec *now) {
    static int (*real)(clockid_t, struct timespec *);
    if (!real) real = dlsym(RTLD_NEXT, "clock_gettime");
    int result = real(clock, now);
    if (!result && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)) now->tv_sec += *offset_s;
    return result;
}

int gettimeofday(struct timeval *now, void *zone) {
    struct timespec exact;
    clock_gettime(CLOCK_REALTIME, &exact);
    *now = (struct timeval){exact.tv_sec, exact.tv_nsec / 1000};
    return 0;
}

time_t time(time_t *copy) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return copy ? *copy = now.tv_sec : now.tv_sec;
}

/* The kernel keeps the true date, so deadlines are shifted back. */
int pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex, const struct timespec *until) {
    if (until->tv_sec < LONGEST_UPTIME_S) return pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, until);
    struct timespec true_until = {until->tv_sec - *offset_s, until->tv_nsec};
    return pthread_cond_clockwait(condition, mutex, CLOCK_REALTIME, &true_until);
}

int sem_timedwait(sem_t *semaphore, const struct timespec *until) {
    struct timespec true_until = {until->tv_sec - *offset_s, until->tv_nsec};
    return sem_clockwait(semaphore, CLOCK_REALTIME, &true_until);
}
