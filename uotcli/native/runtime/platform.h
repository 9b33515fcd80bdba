/* Locks, signals and threads, on Windows and on POSIX; and what the processor can do. */

typedef void (*Task)(void);

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>

typedef SRWLOCK Lock;
typedef CONDITION_VARIABLE Signal;
#define FRESH_LOCK SRWLOCK_INIT
#define FRESH_SIGNAL CONDITION_VARIABLE_INIT
#define acquire AcquireSRWLockExclusive
#define release ReleaseSRWLockExclusive
#define sleep_on(signal, lock) SleepConditionVariableSRW(signal, lock, INFINITE, 0)
#define wake_one WakeConditionVariable
#define wake_all WakeAllConditionVariable
#define give_way SwitchToThread

static double seconds_now(void) {
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / (double)rate.QuadPart;
}

static DWORD WINAPI worker_main(void *task) {
    ((Task)task)();
    return 0;
}

static int start_worker(Task task) {
    HANDLE thread = CreateThread(NULL, 0, worker_main, (void *)task, 0, NULL);
    return thread && CloseHandle(thread);
}

static void after_fork(Task task) {}

#else
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <time.h>

typedef pthread_mutex_t Lock;
typedef pthread_cond_t Signal;
#define FRESH_LOCK PTHREAD_MUTEX_INITIALIZER
#define FRESH_SIGNAL PTHREAD_COND_INITIALIZER
#define release pthread_mutex_unlock
#define sleep_on pthread_cond_wait
#define wake_one pthread_cond_signal
#define wake_all pthread_cond_broadcast
#define give_way sched_yield

/* The lock is held for moments only, so it is tried for a while before the thread sleeps. */
static void acquire(Lock *lock) {
    for (int tries = 0; tries < 500; tries++)
        if (!pthread_mutex_trylock(lock)) return;
    pthread_mutex_lock(lock);
}

static double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void *worker_main(void *task) {
    ((Task)task)();
    return NULL;
}

/* Workers start with every signal blocked, so that Ctrl-C reaches a thread of Python's. */
static int start_worker(Task task) {
    pthread_t thread;
    pthread_attr_t attributes;
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 8 << 20); /* musl's default is too small for the lattice's frames */
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    int failed = pthread_create(&thread, &attributes, worker_main, (void *)task);
    pthread_attr_destroy(&attributes);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return !failed;
}

static void after_fork(Task task) { pthread_atfork(NULL, NULL, task); }
#endif

#ifdef __x86_64__
#include <cpuid.h>
#include <immintrin.h>

/* The widest vector, in bytes, that the processor has and the system saves. */
static int widest_vector(void) {
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_FMA)) return 16;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2) || (saved & 0x06) != 0x06) return 16;
    return (b & bit_AVX512F) && (b & bit_AVX512DQ) && (saved & 0xE6) == 0xE6 ? 64 : 32;
}

/* Denormals are slow and never matter in a sum over pairs. */
static inline unsigned flush_denormals(void) {
    unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
    return control;
}

static inline void restore_denormals(unsigned control) { _mm_setcsr(control); }
#else
static inline unsigned flush_denormals(void) { return 0; }
static inline void restore_denormals(unsigned control) {}
#endif
