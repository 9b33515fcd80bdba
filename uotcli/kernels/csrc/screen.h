/* Finds, in double precision, the column blocks that can matter to a group of neighbouring rows.
 *
 * With c the centre of the group's box and y* the column of c's largest logit, a row's logit at y exceeds its logit
 * at y* by at most l(c, y) - l(c, y*) + slack, where the slack is 2 <radius, |y - y*|> for the squared cost and
 * 2 |radius| for the Euclidean one. A block where that stays below -cutoff is skipped.
 */

static TARGET void NAME(enclose)(const FusedJob *job, const FusedSpace *space, const int64_t *rows, int count) {
    for (ptrdiff_t k = 0; k < job->dim; k++) {
        double low = INFINITY, high = -INFINITY;
        for (int i = 0; i < count; i++) {
            double value = (job->x[rows[i] * job->dim + k] - job->origin[k]) * job->scale;
            low = value < low ? value : low;
            high = value > high ? value : high;
        }
        space->centre[k] = (low + high) / 2;
        space->radius[k] = (high - low) / 2;
    }
}

/* Writes the centre's logits to space->screen and y* to space->anchor, and returns the largest logit. */
static TARGET double NAME(score_centre)(const FusedJob *job, const FusedSpace *space) {
    enum { PER_BLOCK = BLOCK / LANES };
    double top = -INFINITY;
    ptrdiff_t top_block = 0, dim = job->dim;
    for (ptrdiff_t block = 0; block < job->blocks; block++) {
        vec cost[PER_BLOCK] = {{0}}, best = SPLAT(-INFINITY);
        for (ptrdiff_t k = 0; k < dim; k++)
            UNROLLED for (int v = 0; v < PER_BLOCK; v++) {
                vec step = AT(job->y + (block * dim + k) * BLOCK + v * LANES) - space->centre[k];
                cost[v] += step * step;
            }
        UNROLLED for (int v = 0; v < PER_BLOCK; v++) {
            vec logit = AT(job->h + block * BLOCK + v * LANES) - (job->euclidean ? NAME(root)(cost[v]) : cost[v]);
            AT(space->screen + block * BLOCK + v * LANES) = logit;
            best = NAME(larger)(best, logit);
        }
        double block_top = NAME(largest)(best);
        if (block_top > top) top = block_top, top_block = block;
    }
    int lane = 0;
    while (lane < BLOCK - 1 && space->screen[top_block * BLOCK + lane] != top) lane++;
    for (ptrdiff_t k = 0; k < dim; k++) space->anchor[k] = job->y[(top_block * dim + k) * BLOCK + lane];
    return top;
}

static TARGET ptrdiff_t NAME(keep_blocks)(const FusedJob *job, const FusedSpace *space, double top) {
    enum { PER_BLOCK = BLOCK / LANES };
    double least = top - job->cutoff, squared_radius = 0;
    ptrdiff_t kept = 0, dim = job->dim;
    for (ptrdiff_t k = 0; k < dim; k++) squared_radius += space->radius[k] * space->radius[k];
    if (job->euclidean) least -= 2 * sqrt(squared_radius);
    for (ptrdiff_t block = 0; block < job->blocks; block++) {
        vec bound[PER_BLOCK], best = SPLAT(-INFINITY);
        UNROLLED for (int v = 0; v < PER_BLOCK; v++) bound[v] = AT(space->screen + block * BLOCK + v * LANES);
        for (ptrdiff_t k = 0; k < dim && !job->euclidean; k++)
            UNROLLED for (int v = 0; v < PER_BLOCK; v++) {
                vec step = AT(job->y + (block * dim + k) * BLOCK + v * LANES) - space->anchor[k];
                bound[v] += NAME(larger)(step, -step) * (2 * space->radius[k]);
            }
        UNROLLED for (int v = 0; v < PER_BLOCK; v++) best = NAME(larger)(best, bound[v]);
        if (!(NAME(largest)(best) < least)) space->kept[kept++] = block;
    }
    return kept;
}
