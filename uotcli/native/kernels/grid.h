/* Moves values between points and the window of grid nodes around each, with Gaussian weights.
 *
 * Neighbours share a window, so a run of them and each plane of the window make a small matrix product.
 */

#define Run NAME(Run)
typedef struct {
    double weights[3][RUN_POINTS][MAX_WINDOW + 8]; /* the 8 keeps them from sharing sets of the cache */
    double *corner, *values;
    int count;
} Run;

INLINE void NAME(window_weights)(const GridJob *job, ptrdiff_t point, Run *run, int place) {
    static const double ramp[] = {0, 1, 2, 3, 4, 5, 6, 7};
    for (int axis = 0; axis < 3; axis++) {
        double first = (double)job->starts[point * 3 + axis] - job->points[point * 3 + axis];
        for (ptrdiff_t node = 0; node < (job->window[axis] + TALL - 1) / TALL * TALL; node += LANES) {
            vec distance = AT(ramp) + (first + (double)node);
            AT(run->weights[axis][place] + node) = NAME(power)(distance * distance * -job->sharpness);
        }
    }
}

INLINE void NAME(spread_strip)(int wide, const GridJob *job, const Run *run, ptrdiff_t i, ptrdiff_t at) {
    const ptrdiff_t line = job->shape[2], lines = job->window[1];
    double *plane = run->corner + i * job->shape[1] * line + at;
    vec scaled[RUN_POINTS][STRIP];
    for (int p = 0; p < run->count; p++)
        UNROLLED for (int v = 0; v < wide; v++)
            scaled[p][v] = AT(run->weights[2][p] + at + v * LANES) * (run->values[p] * run->weights[0][p][i]);
    for (ptrdiff_t j = 0; j < lines; j += TALL) {
        vec sums[TALL][STRIP] = {{{0}}};
        for (int p = 0; p < run->count; p++)
            UNROLLED for (int r = 0; r < TALL; r++)
                UNROLLED for (int v = 0; v < wide; v++) sums[r][v] += scaled[p][v] * run->weights[1][p][j + r];
        UNROLLED for (int r = 0; r < TALL; r++)
            UNROLLED for (int v = 0; v < wide; v++)
                if (j + r < lines) AT(plane + (j + r) * line + v * LANES) += sums[r][v];
    }
}

INLINE void NAME(gather_strip)(int wide, int tall, const GridJob *job, const Run *run, int first, ptrdiff_t i,
                               ptrdiff_t at, vec *totals) {
    const ptrdiff_t line = job->shape[2];
    const double *plane = run->corner + i * job->shape[1] * line + at;
    vec sums[TALL][STRIP] = {{{0}}};
    for (ptrdiff_t j = 0; j < job->window[1]; j++)
        UNROLLED for (int r = 0; r < tall; r++)
            UNROLLED for (int v = 0; v < wide; v++)
                sums[r][v] += AT(plane + j * line + v * LANES) * run->weights[1][first + r][j];
    UNROLLED for (int r = 0; r < tall; r++) {
        vec sum = SPLAT(0);
        UNROLLED for (int v = 0; v < wide; v++) sum += sums[r][v] * AT(run->weights[2][first + r] + at + v * LANES);
        totals[first + r] += sum * run->weights[0][first + r][i];
    }
}

static TARGET void NAME(gather)(const GridJob *job, const Run *run) {
    vec totals[RUN_POINTS];
    for (int p = 0; p < run->count; p++) totals[p] = SPLAT(0);
    for (ptrdiff_t i = 0; i < job->window[0]; i++) {
        int p = 0;
        for (; p + TALL <= run->count; p += TALL)
            FOR_STRIPS(0, job->window[2], NAME(gather_strip)(WIDE, TALL, job, run, p, i, at, totals))
        for (; p < run->count; p++)
            FOR_STRIPS(0, job->window[2], NAME(gather_strip)(WIDE, 1, job, run, p, i, at, totals))
    }
    for (int p = 0; p < run->count; p++) run->values[p] = NAME(total)(totals[p]);
}

/* In spreading, each part owns alternate planes of the grid, so sums need no locks and keep their order. */
static TARGET void NAME(grid)(const void *argument, int part) {
    const GridJob *job = argument;
    const ptrdiff_t end = job->spread ? job->count : job->count * (part + 1) / job->parts;
    Run run;
    for (ptrdiff_t first = job->spread ? 0 : job->count * part / job->parts; first < end; first += run.count) {
        const int64_t *start = job->starts + first * 3;
        run.corner = job->nodes + (start[0] * job->shape[1] + start[1]) * job->shape[2] + start[2];
        run.values = job->values + first;
        for (run.count = 0; run.count < RUN_POINTS && first + run.count < end; run.count++) {
            if (memcmp(start, start + run.count * 3, 3 * sizeof *start)) break;
            NAME(window_weights)(job, first + run.count, &run, run.count);
        }
        const ptrdiff_t first_owned = (part + job->parts - start[0] % job->parts) % job->parts;
        if (!job->spread) NAME(gather)(job, &run);
        else
            for (ptrdiff_t i = first_owned; i < job->window[0]; i += job->parts)
                FOR_STRIPS(0, job->window[2], NAME(spread_strip)(WIDE, job, &run, i, at))
    }
}
