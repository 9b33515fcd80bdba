/* Both reductions of the few entries that were drawn from each row. */

static void sketch(const void *argument, int part) {
    const SketchJob *job = argument;
    const double *scaling = job->scaling;
    double *totals = memset(job->columns + part * job->width, 0, job->width * sizeof(double));
    const ptrdiff_t last = job->row_count * (part + 1) / job->parts;
    /* A few rows at a time, so that their logs and exponentials overlap. */
    for (ptrdiff_t first = job->row_count * part / job->parts; first < last; first += MAX_ROWS) {
        const ptrdiff_t end = first + MAX_ROWS < last ? first + MAX_ROWS : last;
        double weights[MAX_ROWS];
        for (ptrdiff_t row = first; row < end; row++) {
            const int32_t *columns = job->entries.columns + row * job->entries.width, count = job->entries.counts[row];
            const float *shares = (const float *)job->entries.shares + row * job->entries.width;
            double sums[4] = {0};
            int at = 0;
            for (; at + 4 <= count; at += 4)
                for (int i = 0; i < 4; i++) sums[i] += shares[at + i] * scaling[columns[at + i]];
            for (; at < count; at++) sums[0] += shares[at] * scaling[columns[at]];
            weights[row - first] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }
        for (ptrdiff_t row = first; row < end; row++)
            job->log_sums[row] = job->offsets[row] + log(weights[row - first]);
        for (ptrdiff_t row = first; row < end; row++)
            weights[row - first] = row_mass(&job->response, row, job->log_sums[row]) / weights[row - first];
        for (ptrdiff_t row = first; row < end; row++) {
            const int32_t *columns = job->entries.columns + row * job->entries.width, count = job->entries.counts[row];
            const float *shares = (const float *)job->entries.shares + row * job->entries.width;
            const double weight = weights[row - first];
            for (int at = 0; at < count; at++) totals[columns[at]] += weight * shares[at];
        }
    }
}
