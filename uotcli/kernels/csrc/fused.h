/* Row sums and column sums from one exponential per pair.
 *
 * Logits are taken relative to those of the centre of a group of rows, so their large parts cancel in double precision
 * before they are rounded to `real`. A group is worked through in panels, and a panel in tiles of ROWS rows.
 */

/* A tile's share of the working memory. */
#define Tile NAME(Tile)
typedef struct {
    real *offsets; /* dim x ROWS */
    real *terms;   /* kept blocks x ROWS x BLOCK */
    real *tops;    /* chunks x ROWS: the shift of each chunk's terms, and later the factor that they still need */
    real *sums;    /* chunks x ROWS */
    const int64_t *rows;
    int count;
    ptrdiff_t kept, chunk;
    double rest[ROWS]; /* what each row's logits lack */
} Tile;

static TARGET void NAME(set_bias)(const FusedJob *job, const FusedSpace *space, ptrdiff_t kept, double top) {
    const double *logits = job->euclidean ? job->h : space->screen;
    real *restrict out = space->bias;
    for (ptrdiff_t slot = 0; slot < kept; slot++)
        for (int j = 0; j < BLOCK; j++) {
            double bias = logits[space->kept[slot] * BLOCK + j] - top;
            out[slot * BLOCK + j] = (real)(bias > VERY_LOW ? bias : VERY_LOW);
        }
}

/* With x = centre + step, the squared cost's logit is the centre's + 2 <step, y> - <step, 2 centre + step>. */
INLINE void NAME(place_rows)(const FusedJob *job, const FusedSpace *space, Tile *tile, double top) {
    for (int r = 0; r < ROWS; r++) {
        const double *x = job->x + tile->rows[r < tile->count ? r : 0] * job->dim;
        double rest = 0;
        for (ptrdiff_t k = 0; k < job->dim; k++) {
            double point = (x[k] - job->origin[k]) * job->scale, step = point - space->centre[k];
            tile->offsets[k * ROWS + r] = (real)(job->euclidean ? point : 2 * step);
            rest -= step * (2 * space->centre[k] + step);
        }
        tile->rest[r] = top + (job->euclidean ? 0 : rest);
    }
}

INLINE void NAME(logits)(const real *points, const int64_t *kept, const real *bias, const real *offsets, ptrdiff_t dim,
                         ptrdiff_t blocks, int euclidean, real *terms, real *tops) {
    vec best[ROWS];
    UNROLLED for (int r = 0; r < ROWS; r++) best[r] = SPLAT(VERY_LOW);
    for (ptrdiff_t block = 0; block < blocks; block++, bias += BLOCK, terms += ROWS * BLOCK)
        for (int j = 0; j < BLOCK; j += 2 * LANES) {
            const real *y = points + kept[block] * dim * BLOCK + j;
            vec left[ROWS], right[ROWS], left_bias = AT(bias + j), right_bias = AT(bias + j + LANES);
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

INLINE void NAME(exponentiate)(real *terms, ptrdiff_t blocks, const real *tops, real *sums) {
    vec sum[ROWS], top[ROWS];
    UNROLLED for (int r = 0; r < ROWS; r++) sum[r] = SPLAT(0), top[r] = SPLAT(tops[r]);
    for (ptrdiff_t block = 0; block < blocks; block++, terms += ROWS * BLOCK)
        for (int j = 0; j < BLOCK; j += LANES)
            UNROLLED for (int r = 0; r < ROWS; r++) {
                vec term = NAME(power)(AT(terms + r * BLOCK + j) - top[r]);
                AT(terms + r * BLOCK + j) = term;
                sum[r] += term;
            }
    UNROLLED for (int r = 0; r < ROWS; r++) sums[r] = NAME(total)(sum[r]);
}

/* Brings the chunks to one scale a row: `tops` becomes the factor that each chunk's terms still need. */
INLINE void NAME(join_chunks)(const Tile *tile, double *row_tops, double *row_sums) {
    const ptrdiff_t chunks = (tile->kept + tile->chunk - 1) / tile->chunk;
    real *tops = tile->tops, *sums = tile->sums, best[ROWS];
    for (int r = 0; r < ROWS; r++) best[r] = tops[r];
    for (ptrdiff_t chunk = 1; chunk < chunks; chunk++)
        for (int r = 0; r < ROWS; r++) best[r] = tops[chunk * ROWS + r] > best[r] ? tops[chunk * ROWS + r] : best[r];
    for (ptrdiff_t chunk = 0; chunk < chunks; chunk++)
        for (int r = 0; r < ROWS; r++) tops[chunk * ROWS + r] -= best[r];
    for (ptrdiff_t at = 0; at < chunks * ROWS; at += LANES) AT(tops + at) = NAME(power)(AT(tops + at));
    for (int r = 0; r < ROWS; r++) row_tops[r] = best[r], row_sums[r] = 0;
    for (ptrdiff_t chunk = 0; chunk < chunks; chunk++)
        for (int r = 0; r < ROWS; r++) row_sums[r] += (double)tops[chunk * ROWS + r] * sums[chunk * ROWS + r];
}

INLINE void NAME(add_columns)(const Tile *tile, const real *weights, real *columns) {
    const real *terms = tile->terms, *factors = tile->tops;
    const ptrdiff_t kept = tile->kept, chunk = tile->chunk;
    for (ptrdiff_t first = 0; first < kept; first += chunk, factors += ROWS) {
        vec weight[ROWS];
        UNROLLED for (int r = 0; r < ROWS; r++) weight[r] = SPLAT(weights[r] * factors[r]);
        for (ptrdiff_t slot = first; slot < kept && slot < first + chunk; slot++)
            for (int j = 0; j < BLOCK; j += LANES) {
                vec sum = AT(columns + slot * BLOCK + j);
                UNROLLED for (int r = 0; r < ROWS; r++) sum += weight[r] * AT(terms + (slot * ROWS + r) * BLOCK + j);
                AT(columns + slot * BLOCK + j) = sum;
            }
    }
}

/* Sums in double, so that differences of these moments keep their digits. */
static TARGET void NAME(weigh_values)(const FusedJob *job, const FusedSpace *space, const Tile *tile) {
    enum { WIDE = BYTES / sizeof(double) };
    typedef real narrow __attribute__((vector_size(WIDE * sizeof(real)), aligned(sizeof(real)), may_alias));
    typedef double wide __attribute__((vector_size(BYTES), aligned(sizeof(double)), may_alias));
    const real *terms = tile->terms, *factors = tile->tops;
    const ptrdiff_t kept = tile->kept, chunk = tile->chunk;
    for (ptrdiff_t first = 0; first < kept; first += chunk, factors += ROWS)
        for (ptrdiff_t k = 0; k < job->value_count; k++) {
            wide sums[ROWS] = {{0}};
            for (ptrdiff_t slot = first; slot < kept && slot < first + chunk; slot++)
                for (int j = 0; j < BLOCK; j += WIDE) {
                    wide value = *(wide *)(job->values + (space->kept[slot] * job->value_count + k) * BLOCK + j);
                    UNROLLED for (int r = 0; r < ROWS; r++) {
                        narrow term = *(narrow *)(terms + (slot * ROWS + r) * BLOCK + j);
                        sums[r] += __builtin_convertvector(term, wide) * value;
                    }
                }
            UNROLLED for (int r = 0; r < ROWS; r++)
                if (r < tile->count) job->weighted[tile->rows[r] * job->value_count + k] += factors[r] * DOUBLE(total)(sums[r]);
        }
}

static TARGET void NAME(note_entries)(const Notes *notes, const FusedSpace *space, const Tile *tile, int r, int64_t row,
                                      double row_sum, int part) {
    const real *terms = tile->terms, *factors = tile->tops;
    const ptrdiff_t kept = tile->kept, chunk = tile->chunk;
    Entry *entries = notes->entries;
    int64_t end = notes->spans[2 * row] = notes->ends[part], limit = notes->limits[part] - BLOCK;
    for (ptrdiff_t slot = 0; slot < kept && end >= 0; slot++) {
        const real *block = terms + (slot * ROWS + r) * BLOCK;
        const real factor = factors[slot / chunk * ROWS + r] / (real)row_sum;
        const int64_t *columns = notes->order + space->kept[slot] * BLOCK;
        uint32_t large = 0;
        UNROLLED for (int j = 0; j < BLOCK; j += LANES)
            large |= NAME(lanes_above)(AT(block + j) * factor, SPLAT(notes->least_share)) << j;
        if (end > limit) end = -1, large = 0;
        for (; large; large &= large - 1) {
            int j = __builtin_ctz(large);
            entries[end++] = (Entry){(int32_t)columns[j], (float)(block[j] * factor)};
        }
    }
    notes->ends[part] = notes->spans[2 * row + 1] = end;
}

static TARGET void NAME(finish_tile)(const FusedJob *job, const FusedSpace *space, const Tile *tile, int part) {
    double row_tops[ROWS], row_sums[ROWS];
    real weights[ROWS] = {0};
    NAME(join_chunks)(tile, row_tops, row_sums);
    for (int r = 0; r < tile->count; r++) {
        int64_t row = tile->rows[r];
        double log_sum = job->log_sums[row] = (tile->rest[r] + row_tops[r]) * LN2 + log(row_sums[r]);
        if (job->response.penalty) weights[r] = (real)(row_mass(&job->response, row, log_sum) / row_sums[r]);
        if (job->notes.entries) NAME(note_entries)(&job->notes, space, tile, r, row, row_sums[r], part);
    }
    if (job->value_count) NAME(weigh_values)(job, space, tile);
    if (job->response.penalty) NAME(add_columns)(tile, weights, space->columns);
}

static TARGET void NAME(reduce_panel)(const FusedJob *job, const FusedSpace *space, const int64_t *rows, int count,
                                      ptrdiff_t kept, double top, int part) {
    const ptrdiff_t dim = job->dim, chunk = chunk_blocks(dim, sizeof(real)), room = chunk_room(job->blocks);
    Tile tiles[GROUP / ROWS + 1], *end = tiles;
    for (int done = 0; done < count; done += ROWS, end++) {
        *end = (Tile){(real *)space->offsets + done * dim, (real *)space->terms + done * kept * BLOCK,
                      (real *)space->tops + done / ROWS * room, (real *)space->sums + done / ROWS * room,
                      rows + done, count - done < ROWS ? count - done : ROWS, kept, chunk};
        NAME(place_rows)(job, space, end, top);
    }
    for (ptrdiff_t first = 0, at = 0; first < kept; first += chunk, at += ROWS)
        for (Tile *tile = tiles; tile < end; tile++) {
            const ptrdiff_t blocks = kept - first < chunk ? kept - first : chunk;
            const real *bias = (real *)space->bias + first * BLOCK;
            real *terms = tile->terms + first * ROWS * BLOCK, *tops = tile->tops + at;
            /* Constant flags give each cost its own copy of the inner loop. */
            if (job->euclidean) NAME(logits)(job->packed, space->kept + first, bias, tile->offsets, dim, blocks, 1, terms, tops);
            else NAME(logits)(job->packed, space->kept + first, bias, tile->offsets, dim, blocks, 0, terms, tops);
            NAME(exponentiate)(terms, blocks, tops, tile->sums + at);
        }
    for (Tile *tile = tiles; tile < end; tile++) NAME(finish_tile)(job, space, tile, part);
}

static TARGET void NAME(fused)(const void *argument, int part) {
    const FusedJob *job = argument;
    size_t size = carve(NULL, job->dim, job->blocks, job->panel, sizeof(real)).size;
    FusedSpace space = carve(job->workspace + part * size, job->dim, job->blocks, job->panel, sizeof(real));
    double *totals = job->columns + part * job->blocks * BLOCK;
    real *columns = space.columns;
    const int panel = job->panel / ROWS * ROWS;
    for (ptrdiff_t first = part * job->group; first < job->row_count; first += job->parts * job->group) {
        const int64_t *rows = job->rows + first;
        int count = job->row_count - first < job->group ? (int)(job->row_count - first) : job->group;
        DOUBLE(enclose)(job, &space, rows, count);
        double top = DOUBLE(score_centre)(job, &space);
        ptrdiff_t kept = DOUBLE(keep_blocks)(job, &space, top);
        NAME(set_bias)(job, &space, kept, top);
        memset(columns, 0, kept * BLOCK * sizeof(real));
        for (int done = 0; done < count; done += panel)
            NAME(reduce_panel)(job, &space, rows + done, count - done < panel ? count - done : panel, kept, top, part);
        for (ptrdiff_t slot = 0; slot < kept && job->response.penalty; slot++)
            for (int j = 0; j < BLOCK; j++) totals[space.kept[slot] * BLOCK + j] += columns[slot * BLOCK + j];
    }
}
