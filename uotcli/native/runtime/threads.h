/* Runs the parts of a job side by side, on workers that sleep when there is nothing to do.
 *
 * The caller takes parts too, and waits only for those that a worker has begun: on a busy machine it does the job
 * alone rather than wait for a core. A result depends on the number of parts, never on who ran them.
 */

/* Waking a thread takes as long as a small job, above all on a virtual machine. So before it sleeps a worker looks
 * out for the next job for a moment, giving way to any other thread, and the caller for the end of the last part. */
#define WORKER_PATIENCE 1e-3
#define CALLER_PATIENCE 1e-4

typedef void (*Routine)(const void *job, int part);

typedef struct Work {
    Routine routine;
    const void *job;
    int parts, flushes, begun, ended;
    struct Work *next;
} Work;

typedef struct {
    Lock lock;
    Signal posted, ended;
    Work *waiting; /* the jobs, of any of Python's threads, that have parts left to begin */
    int workers;
    unsigned posts; /* of jobs with more than one part */
} Pool;

static Pool pool = {FRESH_LOCK, FRESH_SIGNAL, FRESH_SIGNAL};

/* The child of a fork has none of the other threads. */
static void forget_workers(void) { pool = (Pool){FRESH_LOCK, FRESH_SIGNAL, FRESH_SIGNAL}; }

/* Holds the lock before and after. */
static void run_next_part(Work *work) {
    int part = work->begun++;
    if (work->begun == work->parts) {
        Work **link = &pool.waiting;
        while (*link != work) link = &(*link)->next;
        *link = work->next;
    }
    release(&pool.lock);
    unsigned control = work->flushes ? flush_denormals() : 0;
    work->routine(work->job, part);
    if (work->flushes) restore_denormals(control);
    acquire(&pool.lock);
    if (__atomic_add_fetch(&work->ended, 1, __ATOMIC_RELAXED) == work->parts) wake_all(&pool.ended);
}

static void serve(void) {
    acquire(&pool.lock);
    for (;;) {
        while (pool.waiting) run_next_part(pool.waiting);
        unsigned seen = pool.posts;
        release(&pool.lock);
        double until = seconds_now() + WORKER_PATIENCE;
        while (__atomic_load_n(&pool.posts, __ATOMIC_RELAXED) == seen && seconds_now() < until) give_way();
        acquire(&pool.lock);
        while (pool.posts == seen) sleep_on(&pool.posted, &pool.lock);
    }
}

static void run_parts(Routine routine, const void *job, int parts, int flushes) {
    Work work = {routine, job, parts, flushes};
    acquire(&pool.lock);
    work.next = pool.waiting;
    pool.waiting = &work;
    while (pool.workers < parts - 1 && start_worker(serve)) pool.workers++;
    if (parts > 1) __atomic_add_fetch(&pool.posts, 1, __ATOMIC_RELAXED);
    for (int helper = 1; helper < parts; helper++) wake_one(&pool.posted);
    while (work.begun < parts) run_next_part(&work);
    release(&pool.lock);
    double until = seconds_now() + CALLER_PATIENCE;
    while (__atomic_load_n(&work.ended, __ATOMIC_RELAXED) < parts && seconds_now() < until) continue;
    acquire(&pool.lock);
    while (work.ended < parts) sleep_on(&pool.ended, &pool.lock);
    release(&pool.lock);
}
