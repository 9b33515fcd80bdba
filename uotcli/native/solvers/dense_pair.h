/* One small problem, laid out for the vector code of dense.h. The constants are those of solvers/dense.py. */

enum { DENSE_MEMORY = 10, DENSE_PATIENCE = 4, DENSE_STAGE_BUDGET = 20, DENSE_PADDING = 8 };
#define DENSE_DRIFT 100.0
#define DENSE_EPS_STEP 3.0
#define DENSE_STAGE_TOL 0.05

typedef struct {
    int parts, penalties[2], budget;
    double rhos[2], eps, tol;
    ptrdiff_t count, n, m;
    const double *costs, *a, *b; /* count x n x m, count x n, count x m */
    const int32_t *stages;       /* count: how many larger eps come first */
    double *f, *g, *plan;        /* zero at first, but for a start in g; points without weight are left so */
    int32_t *iterations;
    double *workspace;           /* parts x dense_workspace */
} DenseJob;

typedef struct {
    int penalty;
    double stiffness; /* rho / eps */
} Side;

typedef struct {
    double value, residual, sent, asked;
} Standing;

typedef struct {
    ptrdiff_t n, m; /* padded */
    double masses[2];
    double *costs, *kernel;
    double *a, *f, *tops, *rows;
    double *b, *u, *absorbed, *growth, *scaling, *step, *safe;
    double *ends, *changes, gram[DENSE_MEMORY][DENSE_MEMORY];
    int64_t *row_of, *column_of;
} Pair;

static ptrdiff_t dense_padded(ptrdiff_t count) { return (count + DENSE_PADDING - 1) / DENSE_PADDING * DENSE_PADDING; }

/* In doubles, with room to start at a cache line. */
static ptrdiff_t dense_workspace(ptrdiff_t n, ptrdiff_t m) {
    n = dense_padded(n), m = dense_padded(m);
    return 2 * n * m + 5 * n + (8 + 2 * DENSE_MEMORY) * m + DENSE_PADDING;
}

/* Lists the points that have weight, of which there is one at least, and returns their padded number. */
static ptrdiff_t pack_side(const double *weights, ptrdiff_t count, double *packed, int64_t *places, double *mass) {
    ptrdiff_t used = 0;
    for (ptrdiff_t i = 0; i < count; i++)
        if (weights[i] > 0) *mass += packed[used] = weights[i], places[used++] = i;
    for (; used % DENSE_PADDING; used++) packed[used] = 0, places[used] = places[0];
    return used;
}

static Pair packed_pair(const DenseJob *job, ptrdiff_t number, double *room) {
    ptrdiff_t n = dense_padded(job->n), m = dense_padded(job->m);
    Pair p = {0};
    room = (double *)(((uintptr_t)room + 63) & ~(uintptr_t)63);
#define TAKE(count) (room += (count), room - (count))
    p.costs = TAKE(n * m), p.kernel = TAKE(n * m), p.ends = TAKE(DENSE_MEMORY * m), p.changes = TAKE(DENSE_MEMORY * m);
    p.a = TAKE(n), p.f = TAKE(n), p.tops = TAKE(n), p.rows = TAKE(n), p.row_of = (int64_t *)TAKE(n);
    p.b = TAKE(m), p.u = TAKE(m), p.absorbed = TAKE(m), p.growth = TAKE(m), p.scaling = TAKE(m), p.step = TAKE(m);
    p.safe = TAKE(m), p.column_of = (int64_t *)TAKE(m);
#undef TAKE
    p.n = pack_side(job->a + number * job->n, job->n, p.a, p.row_of, &p.masses[0]);
    p.m = pack_side(job->b + number * job->m, job->m, p.b, p.column_of, &p.masses[1]);
    for (ptrdiff_t i = 0; i < p.n; i++) {
        const double *row = job->costs + (number * job->n + p.row_of[i]) * job->m;
        for (ptrdiff_t j = 0; j < p.m; j++) p.costs[i * p.m + j] = row[p.column_of[j]];
    }
    for (ptrdiff_t j = 0; j < p.m; j++) p.u[j] = job->g[number * job->m + p.column_of[j]] / job->eps;
    return p;
}

static void unpack_pair(const DenseJob *job, ptrdiff_t number, const Pair *p) {
    ptrdiff_t columns = 0;
    for (; columns < p->m && p->b[columns] > 0; columns++)
        job->g[number * job->m + p->column_of[columns]] = p->u[columns] * job->eps;
    for (ptrdiff_t i = 0; i < p->n && p->a[i] > 0; i++) {
        double *row = job->plan + (number * job->n + p->row_of[i]) * job->m;
        job->f[number * job->n + p->row_of[i]] = p->f[i] * job->eps;
        for (ptrdiff_t j = 0; j < columns; j++) row[p->column_of[j]] = p->rows[i] * p->kernel[i * p->m + j] * p->scaling[j];
    }
}

/* The constant which, added to the step and taken from f, evens out the masses that the two sides ask for. */
static double dense_shift(const Pair *p, Side first, Side second, Standing now) {
    double mismatch = log(now.asked / now.sent), give = 0, totals[2] = {now.sent, now.asked};
    Side sides[2] = {first, second};
    for (int side = 0; side < 2; side++) {
        if (sides[side].penalty == TOTAL_VARIATION) return 0;
        give += 1 / (sides[side].stiffness * (sides[side].penalty == CHI2 ? fmax(totals[side] / p->masses[side], 1) : 1));
    }
    return give > 0 && fabs(mismatch) > 1e-14 ? mismatch / give : 0;
}
