/* Row sums and column sums from one exponential per pair.
 *
 * Logits are taken relative to those of the centre of a group of rows, so their large parts cancel in double precision
 * before they are rounded to `real`. A group is worked through in panels, and a panel in tiles of ROWS rows.
 * In few dimensions the columns too are measured from a point among those kept, and each tile sieves them again.
 */

#define SIEVE_REPAYS 0.7 /* of a group's blocks: once a tile keeps more, the others take them all */

static TARGET void NAME(set_bias)(const FusedJob *job, const FusedSpace *space, ptrdiff_t kept, double top) {
    const double *logits = job->euclidean ? job->h : space->screen;
    real *restrict out = space->bias;
    for (ptrdiff_t slot = 0; slot < kept; slot++)
        for (int j = 0; j < BLOCK; j++) {
            double bias = logits[space->kept[slot] * BLOCK + j] - top;
            out[space->kept[slot] * BLOCK + j] = (real)(bias > VERY_LOW ? bias : VERY_LOW);
        }
}

/* What a group carries from tile to tile. */
#define Group NAME(Group)
typedef struct {
    ptrdiff_t kept, visited;
    const real *points;
    double top, least_mass, least_entry;
    double pivot[FEW_AXES], reach; /* where `points` are measured from, and how far from it they lie at most */
    int32_t sieves, unused;        /* the latter of the room for draws */
} Group;

static TARGET void NAME(centre_columns)(const FusedJob *job, const FusedSpace *space, Group *group) {
    const ptrdiff_t dim = job->dim, count = padded(job->blocks);
    real *points = space->points;
    for (ptrdiff_t k = 0; k < dim; k++) {
        const double *middles = job->boxes + k * count, *halves = middles + dim * count;
        double low = INFINITY, high = -INFINITY;
        for (const int64_t *block = space->kept; block < space->kept + group->kept; block++) {
            low = middles[*block] - halves[*block] < low ? middles[*block] - halves[*block] : low;
            high = middles[*block] + halves[*block] > high ? middles[*block] + halves[*block] : high;
        }
        const double pivot = group->pivot[k] = (low + high) / 2;
        group->reach = hypot(group->reach, high - pivot);
        for (const int64_t *block = space->kept; block < space->kept + group->kept; block++)
            for (ptrdiff_t at = (*block * dim + k) * BLOCK, j = 0; j < BLOCK; j++)
                points[at + j] = (real)(job->y[at + j] - pivot);
    }
    group->points = points;
}

/* With x = centre + step, the squared cost's logit is the centre's + 2 <step, y> - <step, 2 centre + step>. */
INLINE void NAME(place_rows)(const FusedJob *job, const FusedSpace *space, Tile *tile, const Group *group) {
    for (int r = 0; r < ROWS; r++) {
        const int64_t row = tile->rows[r < tile->count ? r : 0];
        const double *x = job->x + row * job->dim;
        double rest = 0, square = 0;
        for (ptrdiff_t k = 0; k < job->dim; k++) {
            double point = (x[k] - job->origin[k]) * job->scale, step = point - space->centre[k];
            tile->offsets[k * ROWS + r] = (real)(job->euclidean ? point : 2 * step);
            rest -= step * (2 * (space->centre[k] - (k < FEW_AXES ? group->pivot[k] : 0)) + step);
            square += step * step;
        }
        tile->rest[r] = group->top + (job->euclidean ? 0 : rest);
        if (job->spans) job->spans[row] = 2 * sqrt(square) * group->reach;
    }
}

INLINE void NAME(logits)(const real *points, const int64_t *kept, const real *bias, const real *offsets, ptrdiff_t dim,
                         ptrdiff_t blocks, int euclidean, real *terms, real *tops) {
    vec best[ROWS];
    UNROLLED for (int r = 0; r < ROWS; r++) best[r] = SPLAT(VERY_LOW);
    for (ptrdiff_t block = 0; block < blocks; block++, terms += ROWS * BLOCK)
        for (int j = 0; j < BLOCK; j += 2 * LANES) {
            const real *y = points + kept[block] * dim * BLOCK + j;
            vec left[ROWS], right[ROWS], left_bias = AT(bias + kept[block] * BLOCK + j);
            vec right_bias = AT(bias + kept[block] * BLOCK + j + LANES);
            UNROLLED for (int r = 0; r < ROWS; r++) {
                if (euclidean) left[r] = right[r] = SPLAT(0);
                else left[r] = left_bias, right[r] = right_bias;
            }
            for (ptrdiff_t k = 0; k < dim; k++) {
                vec left_y = AT(y + k * BLOCK), right_y = AT(y + k * BLOCK + LANES);
                UNROLLED for (int r = 0; r < ROWS; r++) {
                    vec x = SPLAT(offsets[k * ROWS + r]);
                    if (euclidean) left[r] += (x - left_y) * (x - left_y), right[r] += (x - right_y) * (x - right_y);
                    else left[r] += x * left_y, right[r] += x * right_y;
                }
            }
            UNROLLED for (int r = 0; r < ROWS; r++) {
                if (euclidean) left[r] = left_bias - NAME(root)(left[r]), right[r] = right_bias - NAME(root)(right[r]);
                AT(terms + r * BLOCK + j) = left[r];
                AT(terms + r * BLOCK + j + LANES) = right[r];
                best[r] = NAME(larger)(best[r], NAME(larger)(left[r], right[r]));
            }
        }
    UNROLLED for (int r = 0; r < ROWS; r++) tops[r] = NAME(largest)(best[r]);
}

/* Takes all the logits at once, and keeps the blocks that matter to one of the tile's own rows. */
INLINE void NAME(sieve)(const FusedJob *job, const FusedSpace *space, Tile *tile, const Group *group) {
    real tops[ROWS];
    ptrdiff_t kept = 0;
    NAME(logits)(group->points, space->kept, space->bias, tile->offsets, job->dim, group->kept, 0, tile->terms, tops);
    for (ptrdiff_t slot = 0; slot < group->kept; slot++) {
        const real *terms = tile->terms + slot * ROWS * BLOCK;
        vec most = SPLAT(VERY_LOW);
        UNROLLED for (int r = 0; r < ROWS; r++) {
            vec best = AT(terms + r * BLOCK);
            UNROLLED for (int j = LANES; j < BLOCK; j += LANES) best = NAME(larger)(best, AT(terms + r * BLOCK + j));
            most = NAME(larger)(most, best - tops[r]);
        }
        space->ranks[kept] = slot;
        kept += NAME(lanes_above)(most, SPLAT(-job->cutoff)) != 0;
    }
    tile->kept = kept ? kept : 1; /* none is left only where the logits are not numbers */
    for (ptrdiff_t slot = 0; slot < tile->kept; slot++) {
        for (int at = 0; at < ROWS * BLOCK; at += LANES)
            AT(tile->terms + slot * ROWS * BLOCK + at) = AT(tile->terms + space->ranks[slot] * ROWS * BLOCK + at);
        space->sieved[slot] = space->kept[space->ranks[slot]];
    }
    for (ptrdiff_t first = 0, at = 0; first < tile->kept; first += tile->chunk, at += ROWS)
        memcpy(tile->tops + at, tops, sizeof tops);
    tile->blocks = space->sieved;
}

INLINE void NAME(exponentiate)(const Tile *tile, real *terms, ptrdiff_t blocks, ptrdiff_t at, int with_roots) {
    for (int r = 0; r < ROWS; r++) {
        vec sum = SPLAT(0), moment = SPLAT(0), roots = SPLAT(0), top = SPLAT(tile->tops[at + r]);
        for (real *block = terms + r * BLOCK; block < terms + blocks * ROWS * BLOCK; block += ROWS * BLOCK)
            UNROLLED for (int j = 0; j < BLOCK; j += 2 * LANES) {
                vec left_log = AT(block + j) - top, right_log = AT(block + j + LANES) - top;
                vec left = NAME(power)(left_log), right = NAME(power)(right_log);
                AT(block + j) = left, AT(block + j + LANES) = right;
                sum += left + right;
                moment += left * left_log;
                moment += right * right_log;
                if (with_roots) roots += NAME(rough_root)(left) + NAME(rough_root)(right);
            }
        tile->sums[at + r] = NAME(total)(sum), tile->moments[at + r] = NAME(total)(moment);
        if (with_roots) tile->roots[at + r] = NAME(total)(roots);
    }
}

/* Brings the chunks to one scale a row: `tops` becomes the factor that each chunk's terms still need. */
INLINE void NAME(join_chunks)(const Tile *tile, double *row_tops, double *row_sums, double *row_moments) {
    const ptrdiff_t figures = (tile->kept + tile->chunk - 1) / tile->chunk * ROWS;
    real *tops = tile->tops, *sums = tile->sums, *moments = tile->moments, best[ROWS];
    for (int r = 0; r < ROWS; r++) best[r] = tops[r];
    for (ptrdiff_t at = ROWS; at < figures; at += ROWS)
        for (int r = 0; r < ROWS; r++) best[r] = tops[at + r] > best[r] ? tops[at + r] : best[r];
    for (ptrdiff_t at = 0; at < figures; at += ROWS)
        for (int r = 0; r < ROWS; r++) tops[at + r] -= best[r], moments[at + r] += tops[at + r] * sums[at + r];
    for (ptrdiff_t at = 0; at < figures; at += LANES) AT(tops + at) = NAME(power)(AT(tops + at));
    for (int r = 0; r < ROWS; r++) row_tops[r] = best[r], row_sums[r] = row_moments[r] = 0;
    for (ptrdiff_t at = 0; at < figures; at += ROWS)
        for (int r = 0; r < ROWS; r++) {
            row_sums[r] += (double)tops[at + r] * sums[at + r];
            row_moments[r] += (double)tops[at + r] * moments[at + r];
        }
}

INLINE void NAME(add_columns)(const Tile *tile, const real *weights, real *columns) {
    const real *terms = tile->terms, *factors = tile->tops;
    const ptrdiff_t kept = tile->kept, chunk = tile->chunk;
    for (ptrdiff_t first = 0; first < kept; first += chunk, factors += ROWS) {
        vec weight[ROWS];
        UNROLLED for (int r = 0; r < ROWS; r++) weight[r] = SPLAT(weights[r] * factors[r]);
        for (ptrdiff_t slot = first; slot < kept && slot < first + chunk; slot++)
            for (int j = 0; j < BLOCK; j += LANES) {
                real *totals = columns + tile->blocks[slot] * BLOCK + j;
                vec sum = AT(totals);
                UNROLLED for (int r = 0; r < ROWS; r++) sum += weight[r] * AT(terms + (slot * ROWS + r) * BLOCK + j);
                AT(totals) = sum;
            }
    }
}

/* Adds a chunk's terms times two columns of the values, or one, to the rows' totals. */
INLINE void NAME(weigh_chunk)(const FusedJob *job, const Tile *tile, ptrdiff_t first, ptrdiff_t k, int pair) {
    vec left[ROWS] = {{0}}, right[ROWS] = {{0}};
    for (ptrdiff_t slot = first; slot < tile->kept && slot < first + tile->chunk; slot++) {
        const real *values = (const real *)job->values + (tile->blocks[slot] * job->value_count + k) * BLOCK;
        for (int j = 0; j < BLOCK; j += LANES) {
            vec left_value = AT(values + j), right_value = AT(values + pair * BLOCK + j);
            UNROLLED for (int r = 0; r < ROWS; r++) {
                vec term = AT(tile->terms + (slot * ROWS + r) * BLOCK + j);
                left[r] += term * left_value;
                if (pair) right[r] += term * right_value;
            }
        }
    }
    UNROLLED for (int r = 0; r < ROWS; r++) {
        if (r >= tile->count) continue;
        double *totals = job->weighted + tile->rows[r] * job->value_count + k;
        const double factor = tile->tops[first / tile->chunk * ROWS + r];
        totals[0] += factor * NAME(total)(left[r]);
        if (pair) totals[1] += factor * NAME(total)(right[r]);
    }
}

static TARGET void NAME(weigh_values)(const FusedJob *job, const Tile *tiles, const Tile *end) {
    for (const Tile *tile = tiles; tile < end; tile++)
        for (int r = 0; r < tile->count; r++)
            memset(job->weighted + tile->rows[r] * job->value_count, 0, job->value_count * sizeof(double));
    for (ptrdiff_t first = 0; first < tiles->kept; first += tiles->chunk)
        for (const Tile *tile = tiles; tile < end; tile++) {
            for (ptrdiff_t k = 0; k + 1 < job->value_count; k += 2) NAME(weigh_chunk)(job, tile, first, k, 1);
            if (job->value_count % 2) NAME(weigh_chunk)(job, tile, first, job->value_count - 1, 0);
        }
}

static TARGET void NAME(finish_tile)(const FusedJob *job, const FusedSpace *space, const Tile *tile, Group *group) {
    double row_tops[ROWS], row_sums[ROWS], row_moments[ROWS];
    real weights[ROWS] = {0};
    NAME(join_chunks)(tile, row_tops, row_sums, row_moments);
    for (int r = 0; r < tile->count; r++) {
        const int64_t row = tile->rows[r];
        const double shift = (tile->rest[r] + row_tops[r]) * LN2;
        if (selects(job)) {
            /* Blocks that hold none of the largest were skipped, though they may count in the sum. */
            double whole_sum = job->entries.width < job->blocks * BLOCK - BLOCK ? exp(job->log_sums[row] - shift) : 0;
            NAME(largest_entries)(job, space, tile, r, fmax(row_sums[r], whole_sum), &group->least_entry);
            continue;
        }
        job->log_sums[row] = shift + log(row_sums[r]);
        job->entropies[row] = log(row_sums[r]) - row_moments[r] / row_sums[r] * LN2;
        if (job->sample.columns) NAME(draw_entries)(job, tile, r, &group->unused);
        if (!job->response.penalty) continue;
        double mass = row_mass(&job->response, row, job->log_sums[row]);
        group->least_mass = mass < group->least_mass ? mass : group->least_mass;
        weights[r] = (real)(mass / row_sums[r]);
    }
    if (job->response.penalty) NAME(add_columns)(tile, weights, space->columns);
}

static TARGET void NAME(reduce_panel)(const FusedJob *job, const FusedSpace *space, const int64_t *rows, int count,
                                      Group *group) {
    const ptrdiff_t dim = job->dim, chunk = chunk_blocks(dim, sizeof(real)), room = chunk_room(job->blocks);
    const ptrdiff_t kept = group->kept;
    Tile tiles[GROUP / ROWS + 1], *end = tiles;
    for (int done = 0; done < count; done += ROWS, end++) {
        real *figures = (real *)space->chunks + done / ROWS * CHUNK_FIGURES * room;
        *end = (Tile){(real *)space->offsets + done * dim, (real *)space->terms + done * kept * BLOCK,
                      figures, figures + room, figures + 2 * room, figures + 3 * room,
                      rows + done, space->kept, count - done < ROWS ? count - done : ROWS, kept, chunk};
        NAME(place_rows)(job, space, end, group);
    }
    if (group->sieves) NAME(sieve)(job, space, tiles, group);
    for (ptrdiff_t first = 0, at = 0; first < tiles->kept; first += chunk, at += ROWS)
        for (Tile *tile = tiles; tile < end; tile++) {
            const ptrdiff_t blocks = tile->kept - first < chunk ? tile->kept - first : chunk;
            const int64_t *listed = space->kept + first;
            const real *points = group->points, *bias = space->bias;
            real *terms = tile->terms + first * ROWS * BLOCK, *tops = tile->tops + at;
            /* Constant flags give each case its own copy of the inner loop. */
            if (job->euclidean) NAME(logits)(points, listed, bias, tile->offsets, dim, blocks, 1, terms, tops);
            else if (!group->sieves) NAME(logits)(points, listed, bias, tile->offsets, dim, blocks, 0, terms, tops);
            if (job->sample.columns) NAME(exponentiate)(tile, terms, blocks, at, 1);
            else NAME(exponentiate)(tile, terms, blocks, at, 0);
        }
    for (Tile *tile = tiles; tile < end; tile++) NAME(finish_tile)(job, space, tile, group);
    if (job->value_count) NAME(weigh_values)(job, tiles, end);
    group->visited += tiles->kept * BLOCK * count;
    group->sieves &= tiles->kept < SIEVE_REPAYS * kept || kept < 2 * chunk;
}

static TARGET Group NAME(reduce_group)(const FusedJob *job, const FusedSpace *space, const int64_t *rows, int count,
                                       const float *bounds, double growth) {
    const int is_near = job->dim <= FEW_AXES && !job->euclidean, panel = is_near ? ROWS : job->panel / ROWS * ROWS;
    Group group = {.points = job->packed, .least_mass = INFINITY, .sieves = is_near};
    group.kept = DOUBLE(keep_blocks)(job, space, bounds, growth, &group.top);
    NAME(set_bias)(job, space, group.kept, group.top);
    if (is_near) NAME(centre_columns)(job, space, &group);
    for (ptrdiff_t slot = 0; slot < group.kept; slot++)
        memset((real *)space->columns + space->kept[slot] * BLOCK, 0, BLOCK * sizeof(real));
    for (int done = 0; done < count; done += panel)
        NAME(reduce_panel)(job, space, rows + done, count - done < panel ? count - done : panel, &group);
    return group;
}

/* What a column got from the whole group bounds what it got from any one row, underflow included. */
INLINE void NAME(note_bounds)(const FusedSpace *space, const Group *group, float *bounds) {
    const real *columns = space->columns;
    for (ptrdiff_t slot = 0; slot < group->kept; slot++) {
        vec most = SPLAT(0);
        for (int j = 0; j < BLOCK; j += LANES) most = NAME(larger)(most, AT(columns + space->kept[slot] * BLOCK + j));
        double share = (NAME(largest)(most) + 1e-35) / group->least_mass;
        bounds[space->kept[slot]] = share < 1 ? log2f((float)(share + 1e-35)) : 0;
    }
}

static TARGET void NAME(fused)(const void *argument, int part) {
    const FusedJob *job = argument;
    size_t size = carve(NULL, job->dim, job->blocks, job->panel, sizeof(real), selects(job)).size;
    FusedSpace space = carve(job->workspace + part * size, job->dim, job->blocks, job->panel, sizeof(real), selects(job));
    double *totals = job->columns + part * job->blocks * BLOCK;
    const real *columns = space.columns;
    for (ptrdiff_t first = part * job->group; first < job->row_count; first += job->parts * job->group) {
        const int64_t *rows = job->rows + first;
        const int count = (int)(job->row_count - first < job->group ? job->row_count - first : job->group);
        float *bounds = job->history.bounds ? job->history.bounds + first / job->group * job->blocks : NULL;
        const float *known = job->history.log_sums ? bounds : NULL;
        DOUBLE(enclose)(job, &space, rows, count);
        double guess = known ? guess_growth(&job->history, known, job->blocks) : 0;
        Group group = NAME(reduce_group)(job, &space, rows, count, known, guess);
        double growth = known ? least_growth(job, rows, count) : 0;
        if (growth < guess && was_too_bold(job, known, guess, growth))
            group = NAME(reduce_group)(job, &space, rows, count, known, growth);
        if (bounds) age_bounds(job, bounds, growth), NAME(note_bounds)(&space, &group, bounds);
        for (ptrdiff_t slot = 0; slot < group.kept && job->response.penalty; slot++)
            for (ptrdiff_t at = space.kept[slot] * BLOCK, j = 0; j < BLOCK; j++) totals[at + j] += columns[at + j];
        job->visited[part] += group.visited;
    }
}
