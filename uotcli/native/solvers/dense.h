/* Solves small problems whole, one to a thread: the twin of solvers/dense.py, whose iteration Python would slow
 * tenfold. Potentials are in units of eps. Each side is padded to whole vectors with weightless copies of a point. */

#define EACH(i, count) for (ptrdiff_t i = 0; i < (count); i += LANES)
#define IN_STRIP(r) UNROLLED for (int r = 0; r < DENSE_PADDING; r++)

INLINE vec NAME(response)(Side side, vec log_sum) {
    double k = side.stiffness;
    if (side.penalty == KL) return log_sum * (1 / (1 + k));
    if (side.penalty == CHI2) return NAME(chi2_log_ratios)(&log_sum, 1, k, log(k)), log_sum;
    if (side.penalty == BALANCED) return SPLAT(0);
    return log_sum - NAME(larger)(NAME(smaller)(log_sum, SPLAT(k)), SPLAT(-k));
}

INLINE vec NAME(projected)(Side side, vec u) {
    if (side.penalty == TOTAL_VARIATION) u = NAME(larger)(u, SPLAT(-side.stiffness));
    return side.penalty == TOTAL_VARIATION || side.penalty == CHI2 ? NAME(smaller)(u, SPLAT(side.stiffness)) : u;
}

INLINE vec NAME(gain)(Side side, vec u) {
    if (side.penalty == KL) return NAME(expm1)(u * (-1 / side.stiffness)) * -side.stiffness;
    if (side.penalty == CHI2) u -= u * u * (0.5 / side.stiffness);
    return u;
}

INLINE vec NAME(size)(vec a) { return NAME(larger)(a, -a); }

INLINE double NAME(dot)(const double *first, const double *second, ptrdiff_t count) {
    vec sum = SPLAT(0);
    EACH(i, count) sum += AT(first + i) * AT(second + i);
    return NAME(total)(sum);
}

static TARGET void NAME(absorb)(Pair *p, double eps) {
    memcpy(p->absorbed, p->u, p->m * sizeof(double));
    for (ptrdiff_t i = 0; i < p->n; i++) {
        const double *costs = p->costs + i * p->m;
        double *row = p->kernel + i * p->m;
        vec top = SPLAT(-INFINITY);
        EACH(j, p->m) top = NAME(larger)(top, AT(row + j) = AT(p->u + j) - AT(costs + j) * (1 / eps));
        p->tops[i] = NAME(largest)(top);
        EACH(j, p->m) AT(row + j) = NAME(exp)(AT(row + j) - p->tops[i]);
    }
}

/* Evaluates u, and leaves the target's best response to it in `step`. */
static TARGET Standing NAME(evaluate)(Pair *p, Side first, Side second, double eps) {
    vec drift = SPLAT(0), value = SPLAT(0), sent = SPLAT(0), asked = SPLAT(0), missed = SPLAT(0);
    EACH(j, p->m) drift = NAME(larger)(drift, NAME(size)(AT(p->u + j) - AT(p->absorbed + j)));
    if (NAME(largest)(drift) > DENSE_DRIFT) NAME(absorb)(p, eps);
    EACH(j, p->m) AT(p->scaling + j) = AT(p->b + j) * (AT(p->growth + j) = NAME(exp)(AT(p->u + j) - AT(p->absorbed + j)));
    for (ptrdiff_t i = 0; i < p->n; i += DENSE_PADDING) {
        vec sums[DENSE_PADDING] = {{0}};
        EACH(j, p->m) IN_STRIP(r) sums[r] += AT(p->kernel + (i + r) * p->m + j) * AT(p->scaling + j);
        IN_STRIP(r) p->rows[i + r] = NAME(total)(sums[r]);
    }
    EACH(i, p->n) {
        vec log_sum = AT(p->tops + i) + NAME(log)(AT(p->rows + i)), log_ratio = NAME(response)(first, log_sum);
        vec mass = AT(p->a + i) * NAME(exp)(log_ratio);
        value += AT(p->a + i) * NAME(gain)(first, AT(p->f + i) = NAME(projected)(first, log_ratio - log_sum));
        AT(p->rows + i) = mass / AT(p->rows + i);
        sent += mass;
    }
    memset(p->step, 0, p->m * sizeof(double));
    for (ptrdiff_t i = p->n - DENSE_PADDING, m = p->m; i >= 0; i -= DENSE_PADDING) { /* the last rows are still cached */
        const double *strip = p->kernel + i * m;
        double *step = p->step;
        vec weights[DENSE_PADDING];
        IN_STRIP(r) weights[r] = SPLAT(p->rows[i + r]);
        EACH(j, m) {
            vec sum = AT(step + j);
            IN_STRIP(r) sum += weights[r] * AT(strip + r * m + j);
            AT(step + j) = sum;
        }
    }
    EACH(j, p->m) {
        vec u = AT(p->u + j), log_sum = NAME(log)(NAME(larger)(AT(p->step + j), SPLAT(1e-300))) - AT(p->absorbed + j);
        vec log_ratio = NAME(response)(second, log_sum), ratio = NAME(exp)(log_ratio), slope = u * (-1 / second.stiffness);
        vec wanted = ratio;
        if (second.penalty == KL) wanted = NAME(exp)(slope);
        if (second.penalty == CHI2) wanted = 1 + slope;
        missed += AT(p->b + j) * NAME(size)(AT(p->step + j) * AT(p->growth + j) - wanted);
        value += AT(p->b + j) * NAME(gain)(second, u);
        asked += AT(p->b + j) * ratio;
        AT(p->step + j) = NAME(projected)(second, log_ratio - log_sum);
    }
    double mass = NAME(total)(sent);
    return (Standing){NAME(total)(value) - mass, NAME(total)(missed) / mass, mass, NAME(total)(asked)};
}

/* Anderson mixing of the last steps, `count` in all so far, into u. */
static TARGET void NAME(mix)(Pair *p, int count) {
    int slot = (count - 1) % DENSE_MEMORY, used = count < DENSE_MEMORY ? count : DENSE_MEMORY;
    double *change = p->changes + slot * p->m, system[DENSE_MEMORY][DENSE_MEMORY + 1], shares[DENSE_MEMORY], total = 0;
    memcpy(p->ends + slot * p->m, p->step, p->m * sizeof(double));
    EACH(j, p->m) AT(change + j) = (AT(p->step + j) - AT(p->u + j)) * NAME(root)(AT(p->b + j));
    for (int k = 0; k < used; k++) p->gram[slot][k] = p->gram[k][slot] = NAME(dot)(change, p->changes + k * p->m, p->m);
    p->gram[slot][slot] = p->gram[slot][slot] * (1 + 1e-9) + 1e-154;
    for (int k = 0; k < used; k++) memcpy(system[k], p->gram[k], used * sizeof(double)), system[k][used] = 1;
    for (int k = 0; k < used; k++)
        for (int row = k + 1; row < used; row++) {
            double factor = system[row][k] / system[k][k];
            for (int column = k + 1; column <= used; column++) system[row][column] -= factor * system[k][column];
        }
    for (int k = used - 1; k >= 0; k--) {
        for (int column = k + 1; column < used; column++) system[k][used] -= system[k][column] * shares[column];
        total += shares[k] = system[k][used] / system[k][k];
    }
    memset(p->u, 0, p->m * sizeof(double));
    for (int k = 0; k < used; k++) EACH(j, p->m) AT(p->u + j) += shares[k] / total * AT(p->ends + k * p->m + j);
}

/* Returns the iterations taken. The last evaluation is that of the final u. */
static TARGET int NAME(iterate)(Pair *p, const DenseJob *job, double eps, double tol, int budget) {
    Side first = {job->penalties[0], job->rhos[0] / eps}, second = {job->penalties[1], job->rhos[1] / eps};
    double best = -INFINITY;
    EACH(j, p->m) AT(p->u + j) = NAME(projected)(second, AT(p->u + j));
    NAME(absorb)(p, eps);
    for (int iteration = 1, mixed = 0, setbacks = 0;; iteration++) {
        Standing now = NAME(evaluate)(p, first, second, eps);
        if (now.residual <= tol || iteration >= budget || (iteration == 1 && !isfinite(now.value))) return iteration;
        double shift = dense_shift(p, first, second, now);
        EACH(j, p->m) AT(p->step + j) += shift;
        if (now.value >= best - 1e-14 * fabs(best)) {
            best = now.value, setbacks = 0;
            memcpy(p->safe, p->step, p->m * sizeof(double));
        } else if (++setbacks >= DENSE_PATIENCE || !isfinite(now.value)) {
            best = -INFINITY, mixed = setbacks = 0;
            EACH(j, p->m) AT(p->u + j) = NAME(projected)(second, AT(p->safe + j));
            continue;
        }
        NAME(mix)(p, ++mixed);
        EACH(j, p->m) AT(p->u + j) = NAME(projected)(second, AT(p->u + j));
    }
}

static TARGET void NAME(dense)(const void *argument, int part) {
    const DenseJob *job = argument;
    for (ptrdiff_t number = part; number < job->count; number += job->parts) {
        Pair p = packed_pair(job, number, job->workspace + part * dense_workspace(job->n, job->m));
        double eps = job->eps;
        int iterations = 0;
        for (int stage = 0; stage < job->stages[number]; stage++) eps *= DENSE_EPS_STEP;
        for (int stage = job->stages[number]; stage > 0; stage--, eps /= DENSE_EPS_STEP) {
            iterations += NAME(iterate)(&p, job, eps, fmax(job->tol, DENSE_STAGE_TOL), DENSE_STAGE_BUDGET);
            EACH(j, p.m) AT(p.u + j) = AT(p.step + j) * DENSE_EPS_STEP;
        }
        job->iterations[number] = iterations + NAME(iterate)(&p, job, job->eps, job->tol, job->budget);
        unpack_pair(job, number, &p);
    }
}

#undef EACH
#undef IN_STRIP
