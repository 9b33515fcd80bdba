/* Sums between a batch of BATCH points and a palette. The Gaussian is a product over the axes, so no pair needs an
 * exponential of its own, and the batch lies along the vectors. */

static TARGET void NAME(batch)(const void *argument, int part) {
    const BatchJob *job = argument;
    const Palette *colors = &job->colors;
    enum { VECTORS = BATCH / LANES };
    double reds[MAX_LEVELS * BATCH], greens[MAX_LEVELS * BATCH], blues[MAX_LEVELS * BATCH] __attribute__((aligned(64)));
    for (ptrdiff_t level = 0; level < job->levels; level++)
        for (int i = 0; i < BATCH; i++) {
            const double *factor = colors->factor + level * job->drawn_levels;
            reds[level * BATCH + i] = factor[job->drawn[3 * i]] * job->weights[i];
            greens[level * BATCH + i] = factor[job->drawn[3 * i + 1]];
            blues[level * BATCH + i] = factor[job->drawn[3 * i + 2]];
        }
    vec totals[VECTORS] = {{0}};
    /* A part takes the same stretch of the colours as in the elementwise jobs around it, which is in its cache. */
    const int64_t count = colors->starts[colors->first_lines[colors->red_count]];
    for (ptrdiff_t red = 0; red < colors->red_count; red++)
        for (int64_t line = colors->first_lines[red]; line < colors->first_lines[red + 1]; line++) {
            const int64_t first = colors->starts[line], end = colors->starts[line + 1];
            if (first * job->parts < count * part || first * job->parts >= count * (part + 1)) continue;
            vec across[VECTORS];
            UNROLLED for (int v = 0; v < VECTORS; v++)
                across[v] = AT(reds + colors->reds[red] * BATCH + v * LANES) *
                            AT(greens + colors->greens[line] * BATCH + v * LANES);
            if (job->received) {
                for (int64_t i = first; i < end; i++) {
                    const double *blue = blues + colors->blues[i] * BATCH;
                    vec sums[2] = {{0}};
                    UNROLLED for (int v = 0; v < VECTORS; v++) sums[v % 2] += across[v] * AT(blue + v * LANES);
                    job->received[i] = NAME(total)(sums[0] + sums[1]) * colors->values[i];
                }
                continue;
            }
            vec sums[VECTORS] = {{0}};
            for (int64_t i = first; i < end; i++)
                UNROLLED for (int v = 0; v < VECTORS; v++)
                    sums[v] += AT(blues + colors->blues[i] * BATCH + v * LANES) * colors->values[i];
            UNROLLED for (int v = 0; v < VECTORS; v++) totals[v] += sums[v] * across[v];
        }
    if (!job->received) memcpy(job->sums + part * BATCH, totals, sizeof totals);
}
