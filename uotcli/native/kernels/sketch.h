/* Both reductions of the few entries that were drawn from each row. */

#define FOR_PART(i, count) for (ptrdiff_t i = (count) * part / job->parts; i < (count) * (part + 1) / job->parts; i++)
#define FOR_ENTRIES(row) for (int run = 0; run < (row).count; run += STRIDE) for (int at = run; at < run + STRIDE; at++)

typedef struct {
    const int32_t *columns;
    const float *shares;
    int count;
} Drawn;

static inline Drawn drawn_from(const Sample *sample, ptrdiff_t row) {
    return (Drawn){sample->columns + sample->starts[row], sample->shares + sample->starts[row], sample->counts[row]};
}

static inline double gathered(Drawn row, const double *values) {
    double sums[STRIDE] = {0};
    FOR_ENTRIES(row) sums[at - run] += row.shares[at] * values[row.columns[at]];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static inline void scatter(Drawn row, double weight, double *totals) {
    FOR_ENTRIES(row) totals[row.columns[at]] += weight * row.shares[at];
}

static void sketch(const void *argument, int part) {
    const SketchJob *job = argument;
    double *totals = memset(job->columns + part * job->width, 0, job->width * sizeof(double));
    const ptrdiff_t last = job->row_count * (part + 1) / job->parts;
    /* A few rows at a time, so that their logs and exponentials overlap. */
    for (ptrdiff_t first = job->row_count * part / job->parts; first < last; first += MAX_ROWS) {
        const ptrdiff_t end = first + MAX_ROWS < last ? first + MAX_ROWS : last;
        double weights[MAX_ROWS];
        for (ptrdiff_t row = first; row < end; row++)
            weights[row - first] = gathered(drawn_from(&job->sample, row), job->scaling);
        for (ptrdiff_t row = first; row < end; row++)
            job->log_sums[row] = job->offsets[row] + log(weights[row - first]);
        for (ptrdiff_t row = first; row < end; row++)
            weights[row - first] = row_mass(&job->response, row, job->log_sums[row]) / weights[row - first];
        for (ptrdiff_t row = first; row < end; row++)
            scatter(drawn_from(&job->sample, row), weights[row - first], totals);
    }
}
