/* Runs the shares of a job side by side.
 *
 * torch's OpenMP workers spin between its operations, so threads of our own would fight them for the cores. The
 * runtime that torch has loaded is borrowed where it can be found, which also needs no compiler support.
 */

#include <dlfcn.h>
#include <pthread.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

enum { MAX_THREADS = 1024 };

typedef void (*Routine)(const void *job, int share);

typedef struct {
    Routine routine;
    const void *job;
    int shares, next;
} Work;

static void take_shares(void *argument) {
    Work *work = argument;
#ifdef __x86_64__
    /* Denormals are slow and never matter here. The thread's own setting is put back. */
    unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
#endif
    for (int share; (share = __atomic_fetch_add(&work->next, 1, __ATOMIC_RELAXED)) < work->shares;)
        work->routine(work->job, share);
#ifdef __x86_64__
    _mm_setcsr(control);
#endif
}

static void *thread_main(void *work) {
    take_shares(work);
    return NULL;
}

static void run_on_own_threads(Work *work) {
    pthread_t threads[MAX_THREADS];
    int started = 0;
    while (started < work->shares - 1 && started < MAX_THREADS &&
           !pthread_create(&threads[started], NULL, thread_main, work))
        started++;
    take_shares(work);
    while (started) pthread_join(threads[--started], NULL);
}

static void run_shares(Routine routine, const void *job, int shares) {
    Work work = {routine, job, shares, 0};
    void (*parallel)(void (*)(void *), void *, unsigned, unsigned) =
        shares > 1 ? dlsym(RTLD_DEFAULT, "GOMP_parallel") : NULL;
    if (parallel) parallel(take_shares, &work, (unsigned)shares, 0);
    else run_on_own_threads(&work);
}
