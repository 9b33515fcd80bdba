/* Finds, in double precision, the column blocks that can matter to a group of neighbouring rows.
 *
 * With c the centre of the group's box and y* any column, the anchor, a row's logit at y exceeds its logit at y* by
 * l(c, y) - l(c, y*), give or take a slack: 2 <radius, |y - y*|> for the squared cost and 2 |radius| for the Euclidean
 * one. A block where that stays below -cutoff is skipped. The test is made first for each block's box, against a good
 * anchor, and then for each column of the blocks that are left, against the best.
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

/* Writes the centre's logits in the listed blocks to space->screen and y* to space->anchor, and returns y*'s logit. */
static TARGET double NAME(score_centre)(const FusedJob *job, const FusedSpace *space, const int64_t *blocks,
                                        ptrdiff_t count) {
    enum { PER_BLOCK = BLOCK / LANES };
    double top = -INFINITY;
    ptrdiff_t top_block = blocks[0], dim = job->dim;
    for (ptrdiff_t slot = 0; slot < count; slot++) {
        const ptrdiff_t block = blocks[slot];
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
        double block_top = space->upper[block] = NAME(largest)(best);
        if (block_top > top) top = block_top, top_block = block;
    }
    int lane = 0;
    while (lane < BLOCK - 1 && space->screen[top_block * BLOCK + lane] != top) lane++;
    for (ptrdiff_t k = 0; k < dim; k++) space->anchor[k] = job->y[(top_block * dim + k) * BLOCK + lane];
    return top;
}

INLINE double NAME(euclidean_slack)(const FusedJob *job, const FusedSpace *space) {
    double squared_radius = 0;
    for (ptrdiff_t k = 0; k < job->dim && job->euclidean; k++) squared_radius += space->radius[k] * space->radius[k];
    return 2 * sqrt(squared_radius);
}

/* The most in a scored block of the centre's logit plus the slack; with a sign of -1, the least of it minus that. */
INLINE double NAME(with_slack)(const FusedJob *job, const FusedSpace *space, ptrdiff_t block, double sign,
                               double constant) {
    enum { PER_BLOCK = BLOCK / LANES };
    vec bound[PER_BLOCK], best = SPLAT(-INFINITY);
    UNROLLED for (int v = 0; v < PER_BLOCK; v++) bound[v] = AT(space->screen + block * BLOCK + v * LANES) * sign;
    for (ptrdiff_t k = 0; k < job->dim && !job->euclidean; k++)
        UNROLLED for (int v = 0; v < PER_BLOCK; v++) {
            vec step = AT(job->y + (block * job->dim + k) * BLOCK + v * LANES) - space->anchor[k];
            bound[v] += NAME(larger)(step, -step) * (2 * space->radius[k]);
        }
    UNROLLED for (int v = 0; v < PER_BLOCK; v++) best = NAME(larger)(best, bound[v]);
    return (NAME(largest)(best) + constant) * sign;
}

/* Below this a column is of no use: it is negligible, or every row has `wanted` whole blocks of larger entries. */
INLINE double NAME(least_useful)(const FusedJob *job, const FusedSpace *space, const int64_t *blocks, ptrdiff_t count,
                                 double top, ptrdiff_t wanted) {
    double least = top - job->cutoff, slack = NAME(euclidean_slack)(job, space);
    if (!wanted || wanted > count) return least;
    for (ptrdiff_t slot = 0; slot < count; slot++)
        space->lower[slot] = NAME(with_slack)(job, space, blocks[slot], -1, slack), space->picks[slot] = slot;
    select_rank(space->lower, 1, space->picks, count, count - wanted);
    return fmax(least, space->lower[space->picks[count - wanted]]);
}

/* From each block's box alone, a bound on the centre's logits in it, or the slack to be added to that bound. */
INLINE void NAME(bound_boxes)(const FusedJob *job, const FusedSpace *space, int add_slack) {
    const ptrdiff_t count = padded(job->blocks);
    const double *middles = job->boxes, *halves = job->boxes + job->dim * count;
    for (ptrdiff_t at = 0; at < count; at += LANES) {
        vec sum = SPLAT(0);
        for (ptrdiff_t k = 0; k < job->dim; k++) {
            vec step = AT(middles + k * count + at) - (add_slack ? space->anchor : space->centre)[k];
            vec apart = NAME(larger)(step, -step), half = AT(halves + k * count + at);
            vec gap = NAME(larger)(apart - half, SPLAT(0));
            sum += add_slack ? (apart + half) * (2 * space->radius[k]) : gap * gap;
        }
        if (add_slack) AT(space->upper + at) += sum;
        else AT(space->upper + at) = AT(job->peaks + at) - (job->euclidean ? NAME(root)(sum) : sum);
    }
}

/* Lists in space->kept the blocks that the group needs, and returns their number; *top is the anchor's logit.
 * `bounds` is the group's history, and the logs of its rows' sums are taken to have grown by at least `growth`. */
static TARGET ptrdiff_t NAME(keep_blocks)(const FusedJob *job, const FusedSpace *space, const float *bounds,
                                          double growth, double *top) {
    const ptrdiff_t blocks = job->blocks, wanted = selects(job) ? padded(job->entries.width) / BLOCK : 0;
    const double slack = NAME(euclidean_slack)(job, space);
    int64_t *promising = space->ranks, *kept = space->kept;
    ptrdiff_t tried = 2 * wanted + 1 < blocks ? 2 * wanted + 1 : blocks, count = 0, left = 0;
    NAME(bound_boxes)(job, space, 0);
    if (tried == 1) {
        promising[0] = 0;
        for (ptrdiff_t at = 0; at < blocks; at += LANES) {
            if (!NAME(lanes_above)(AT(space->upper + at), SPLAT(space->upper[promising[0]]))) continue;
            for (ptrdiff_t block = at; block < at + LANES && block < blocks; block++)
                if (space->upper[block] > space->upper[promising[0]]) promising[0] = block;
        }
    } else {
        for (ptrdiff_t block = 0; block < blocks; block++) promising[block] = block;
        select_rank(space->upper, 1, promising, blocks, blocks - tried);
        promising += blocks - tried;
    }
    *top = NAME(score_centre)(job, space, promising, tried);
    double least = NAME(least_useful)(job, space, promising, tried, *top, wanted) - slack;
    if (!job->euclidean) NAME(bound_boxes)(job, space, 1);
    space->upper[promising[0]] = INFINITY;
    for (ptrdiff_t at = 0; at < blocks; at += LANES) {
        uint32_t open = ~NAME(lanes_above)(SPLAT(least), AT(space->upper + at)) & ((1u << LANES) - 1);
        for (ptrdiff_t block; open && (block = at + __builtin_ctz(open)) < blocks; open &= open - 1) {
            int remembered = bounds && bounds[block] + job->history.most_drift[block] - growth < -job->cutoff;
            if (block == promising[0] || !remembered) kept[count++] = block;
        }
    }
    *top = NAME(score_centre)(job, space, kept, count);
    least = NAME(least_useful)(job, space, kept, count, *top, wanted);
    for (ptrdiff_t slot = 0; slot < count; slot++)
        if (space->upper[kept[slot]] >= least || !(NAME(with_slack)(job, space, kept[slot], 1, slack) < least))
            kept[left++] = kept[slot];
    return left;
}
