/* Both reductions from the few entries that the fused routine found worth keeping. */

static void sparse(const void *argument, int part) {
    const SparseJob *job = argument;
    const double *scaling = job->scaling;
    double *columns = job->columns + part * job->width;
    for (ptrdiff_t at = job->row_count * part / job->parts; at < job->row_count * (part + 1) / job->parts; at++) {
        int64_t row = job->rows[at];
        const Entry *first = job->entries + job->spans[2 * row], *end = job->entries + job->spans[2 * row + 1], *entry;
        double sums[4] = {0};
        for (entry = first; entry + 4 <= end; entry += 4)
            for (int i = 0; i < 4; i++) sums[i] += entry[i].share * scaling[entry[i].column];
        for (; entry < end; entry++) sums[0] += entry->share * scaling[entry->column];
        double sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        job->log_sums[row] = job->offsets[row] + log(sum);
        double weight = row_mass(&job->response, row, job->log_sums[row]) / sum;
        for (entry = first; entry < end; entry++) columns[entry->column] += weight * entry->share;
    }
}
