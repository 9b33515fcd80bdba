/* Each row's few smallest of cost - g, with the costs taken from differences so that short ones keep their digits. */

static TARGET void NAME(cheapest)(const void *argument, int part) {
    enum { PER_BLOCK = BLOCK / LANES };
    const CheapestJob *job = argument;
    const ptrdiff_t dim = job->dim, count = job->count, padded = (job->blocks + BLOCK - 1) / BLOCK * BLOCK;
    ptrdiff_t start = 0; /* the last row's best block: rows are neighbours, so it rules out most others at once */
    for (ptrdiff_t row = job->row_count * part / job->parts; row < job->row_count * (part + 1) / job->parts; row++) {
        const double *x = job->x + row * dim;
        double *values = job->values + row * count, floors[LANES], found[BLOCK];
        int32_t *columns = job->columns + row * count;
        for (ptrdiff_t i = 0; i < count; i++) values[i] = INFINITY, columns[i] = 0;
        for (ptrdiff_t step = 0, block = start; step < job->blocks; step++, block++) {
            if (block == job->blocks) block = 0;
            if (!step || block % LANES == 0) {
                const ptrdiff_t first = block / LANES * LANES;
                vec squares = SPLAT(0);
                for (ptrdiff_t k = 0; k < dim; k++) {
                    vec below = AT(job->boxes + k * padded + first) - x[k];
                    vec above = x[k] - AT(job->boxes + (dim + k) * padded + first);
                    vec outside = NAME(larger)(NAME(larger)(below, above), SPLAT(0));
                    squares += outside * outside;
                }
                AT(floors) = (job->euclidean ? NAME(root)(squares) : squares) - AT(job->peaks + first);
                if (block == first && first + LANES <= job->blocks &&
                    !NAME(lanes_above)(SPLAT(values[count - 1]), AT(floors))) {
                    step += LANES - 1, block += LANES - 1;
                    continue;
                }
            }
            if (floors[block % LANES] >= values[count - 1]) continue;
            vec squares[PER_BLOCK] = {{0}};
            for (ptrdiff_t k = 0; k < dim; k++)
                UNROLLED for (int v = 0; v < PER_BLOCK; v++) {
                    vec difference = AT(job->y + (block * dim + k) * BLOCK + v * LANES) - x[k];
                    squares[v] += difference * difference;
                }
            uint32_t lanes = 0;
            UNROLLED for (int v = 0; v < PER_BLOCK; v++) {
                vec own = job->euclidean ? NAME(root)(squares[v]) : squares[v];
                own -= AT(job->g + block * BLOCK + v * LANES);
                AT(found + v * LANES) = own;
                lanes |= NAME(lanes_above)(SPLAT(values[count - 1]), own) << v * LANES;
            }
            for (; lanes; lanes &= lanes - 1) {
                const int lane = __builtin_ctz(lanes);
                ptrdiff_t place = count - 1;
                if (found[lane] >= values[place]) continue;
                for (; place && values[place - 1] > found[lane]; place--)
                    values[place] = values[place - 1], columns[place] = columns[place - 1];
                values[place] = found[lane], columns[place] = (int32_t)(block * BLOCK + lane);
            }
        }
        start = columns[0] / BLOCK;
    }
}
