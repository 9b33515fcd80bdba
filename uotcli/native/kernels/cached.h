/* Both reductions of a stored matrix in one trip through memory: a few rows are summed, then added while in cache. */

static TARGET void NAME(cached)(const void *argument, int part) {
    const CachedJob *job = argument;
    const real *scaling = job->scaling;
    ptrdiff_t width = job->width;
    real *columns = (real *)job->workspace + part * width;
    for (ptrdiff_t first = part * GROUP; first < job->row_count; first += job->parts * GROUP) {
        ptrdiff_t end = first + GROUP < job->row_count ? first + GROUP : job->row_count;
        memset(columns, 0, width * sizeof(real));
        for (ptrdiff_t row = first; row < end; row += TALL) {
            const real *line[TALL];
            vec left[TALL] = {{0}}, right[TALL] = {{0}}, weight[TALL] = {{0}};
            for (int r = 0; r < TALL; r++)
                line[r] = (const real *)job->matrix + (row + r < end ? row + r : row) * width;
            for (ptrdiff_t j = 0; j < width; j += 2 * LANES)
                UNROLLED for (int r = 0; r < TALL; r++) {
                    left[r] += AT(line[r] + j) * AT(scaling + j);
                    right[r] += AT(line[r] + j + LANES) * AT(scaling + j + LANES);
                }
            for (int r = 0; r < TALL && row + r < end; r++) {
                double sum = NAME(total)(left[r] + right[r]);
                job->log_sums[row + r] = job->offsets[row + r] + log(sum);
                weight[r] = SPLAT(row_mass(&job->response, row + r, job->log_sums[row + r]) / sum);
            }
            for (ptrdiff_t j = 0; j < width; j += LANES) {
                vec sum = SPLAT(0), scale = AT(scaling + j);
                UNROLLED for (int r = 0; r < TALL; r++) {
                    __builtin_prefetch((const char *)(line[r] + j) + TALL * width * sizeof(real), 0, 2);
                    sum += weight[r] * (AT(line[r] + j) * scale);
                }
                AT(columns + j) += sum;
            }
        }
        for (ptrdiff_t j = 0; j < width; j++) job->columns[part * width + j] += columns[j];
    }
}
