/* Row sums and column sums from one exponential per pair.
 *
 * Logits are taken relative to the centre of a group of rows, so their large parts cancel in double precision before
 * they are rounded to `real`.
 */

static TARGET void NAME(pack)(const FusedJob *job, const FusedSpace *space, ptrdiff_t kept, double top) {
    const double *origin = job->euclidean ? space->centre : space->anchor;
    const double *logits = job->euclidean ? job->h : space->screen;
    real *restrict out = space->packed;
    for (ptrdiff_t slot = 0; slot < kept; slot++) {
        ptrdiff_t block = space->kept[slot];
        for (int j = 0; j < BLOCK; j++) {
            double bias = logits[block * BLOCK + j] - top;
            out[j] = (real)(bias > VERY_LOW ? bias : VERY_LOW);
        }
        out += BLOCK;
        for (ptrdiff_t k = 0; k < job->dim; k++, out += BLOCK) {
            const double *restrict y = job->y + (block * job->dim + k) * BLOCK, from = origin[k];
            for (int j = 0; j < BLOCK; j++) out[j] = (real)(y[j] - from);
        }
    }
}

/* Writes a row's offset from the centre, and returns what its packed logits lack. */
INLINE double NAME(place_row)(const FusedJob *job, const FusedSpace *space, int64_t row, real *offset) {
    double rest = 0;
    for (ptrdiff_t k = 0; k < job->dim; k++) {
        double step = job->x[row * job->dim + k] * job->scale - space->centre[k];
        offset[k * ROWS] = (real)(job->euclidean ? step : 2 * step);
        rest += step * (2 * (space->anchor[k] - space->centre[k]) - step);
    }
    return job->euclidean ? 0 : rest;
}

INLINE void NAME(logits)(const real *packed, const real *offsets, ptrdiff_t dim, ptrdiff_t blocks, int euclidean,
                         real *terms, real *tops) {
    vec best[ROWS];
    UNROLLED for (int r = 0; r < ROWS; r++) best[r] = SPLAT(VERY_LOW);
    for (ptrdiff_t block = 0; block < blocks; block++, packed += (dim + 1) * BLOCK, terms += ROWS * BLOCK)
        for (int j = 0; j < BLOCK; j += 2 * LANES) {
            vec left[ROWS], right[ROWS], left_bias = AT(packed + j), right_bias = AT(packed + j + LANES);
            UNROLLED for (int r = 0; r < ROWS; r++) {
                if (euclidean) left[r] = right[r] = SPLAT(0);
                else left[r] = left_bias, right[r] = right_bias;
            }
            for (ptrdiff_t k = 0; k < dim; k++) {
                vec left_y = AT(packed + (k + 1) * BLOCK + j), right_y = AT(packed + (k + 1) * BLOCK + j + LANES);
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

/* Brings the chunks to one scale a row: space->tops becomes the factor that each chunk's terms still need. */
INLINE void NAME(join_chunks)(const FusedSpace *space, ptrdiff_t chunks, double *row_tops, double *row_sums) {
    real *tops = space->tops, *sums = space->sums, best[ROWS];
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

INLINE void NAME(add_columns)(const FusedSpace *space, ptrdiff_t kept, const real *weights) {
    const real *terms = space->terms, *factors = space->tops;
    real *columns = space->columns;
    for (ptrdiff_t first = 0; first < kept; first += CHUNK, factors += ROWS) {
        vec weight[ROWS];
        UNROLLED for (int r = 0; r < ROWS; r++) weight[r] = SPLAT(weights[r] * factors[r]);
        for (ptrdiff_t slot = first; slot < kept && slot < first + CHUNK; slot++)
            for (int j = 0; j < BLOCK; j += LANES) {
                vec sum = AT(columns + slot * BLOCK + j);
                UNROLLED for (int r = 0; r < ROWS; r++) sum += weight[r] * AT(terms + (slot * ROWS + r) * BLOCK + j);
                AT(columns + slot * BLOCK + j) = sum;
            }
    }
}

/* Sums in double, so that differences of these moments keep their digits. */
static TARGET void NAME(weigh_values)(const FusedJob *job, const FusedSpace *space, ptrdiff_t kept, const int64_t *rows,
                                      int count) {
    enum { WIDE = BYTES / sizeof(double) };
    typedef real narrow __attribute__((vector_size(WIDE * sizeof(real)), aligned(sizeof(real)), may_alias));
    typedef double wide __attribute__((vector_size(BYTES), aligned(sizeof(double)), may_alias));
    const real *terms = space->terms, *factors = space->tops;
    for (ptrdiff_t first = 0; first < kept; first += CHUNK, factors += ROWS)
        for (ptrdiff_t k = 0; k < job->value_count; k++) {
            wide sums[ROWS] = {{0}};
            for (ptrdiff_t slot = first; slot < kept && slot < first + CHUNK; slot++)
                for (int j = 0; j < BLOCK; j += WIDE) {
                    wide value = *(wide *)(job->values + (space->kept[slot] * job->value_count + k) * BLOCK + j);
                    UNROLLED for (int r = 0; r < ROWS; r++) {
                        narrow term = *(narrow *)(terms + (slot * ROWS + r) * BLOCK + j);
                        sums[r] += __builtin_convertvector(term, wide) * value;
                    }
                }
            UNROLLED for (int r = 0; r < ROWS; r++)
                if (r < count) job->weighted[rows[r] * job->value_count + k] += factors[r] * DOUBLE(total)(sums[r]);
        }
}

static TARGET void NAME(note_entries)(const Notes *notes, const FusedSpace *space, ptrdiff_t kept, int r, int64_t row,
                                      double row_sum, int part) {
    const real *terms = space->terms, *factors = space->tops;
    Entry *entries = notes->entries;
    int64_t end = notes->spans[2 * row] = notes->ends[part], limit = notes->limits[part] - BLOCK;
    for (ptrdiff_t slot = 0; slot < kept && end >= 0; slot++) {
        const real *block = terms + (slot * ROWS + r) * BLOCK;
        const real factor = factors[slot / CHUNK * ROWS + r] / (real)row_sum;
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

static TARGET void NAME(reduce_tile)(const FusedJob *job, const FusedSpace *space, const int64_t *rows, int count,
                                     ptrdiff_t kept, double top, int part) {
    double rest[ROWS], row_tops[ROWS], row_sums[ROWS];
    real weights[ROWS] = {0};
    ptrdiff_t chunks = 0;
    for (int r = 0; r < ROWS; r++)
        rest[r] = NAME(place_row)(job, space, rows[r < count ? r : 0], (real *)space->offsets + r);
    for (ptrdiff_t first = 0; first < kept; first += CHUNK, chunks++) {
        ptrdiff_t blocks = kept - first < CHUNK ? kept - first : CHUNK;
        const real *packed = (real *)space->packed + first * (job->dim + 1) * BLOCK;
        real *terms = (real *)space->terms + first * ROWS * BLOCK, *tops = (real *)space->tops + chunks * ROWS;
        /* Constant flags give each cost its own copy of the inner loop. */
        if (job->euclidean) NAME(logits)(packed, space->offsets, job->dim, blocks, 1, terms, tops);
        else NAME(logits)(packed, space->offsets, job->dim, blocks, 0, terms, tops);
        NAME(exponentiate)(terms, blocks, tops, (real *)space->sums + chunks * ROWS);
    }
    NAME(join_chunks)(space, chunks, row_tops, row_sums);
    for (int r = 0; r < count; r++) {
        double log_sum = job->log_sums[rows[r]] = (top + rest[r] + row_tops[r]) * LN2 + log(row_sums[r]);
        if (job->response.penalty) weights[r] = (real)(row_mass(&job->response, rows[r], log_sum) / row_sums[r]);
        if (job->notes.entries) NAME(note_entries)(&job->notes, space, kept, r, rows[r], row_sums[r], part);
    }
    if (job->value_count) NAME(weigh_values)(job, space, kept, rows, count);
    if (job->response.penalty) NAME(add_columns)(space, kept, weights);
}

static TARGET void NAME(fused)(const void *argument, int part) {
    const FusedJob *job = argument;
    FusedSpace space = carve(job->workspace + part * carve(NULL, job->dim, job->blocks).size, job->dim, job->blocks);
    double *totals = job->columns + part * job->blocks * BLOCK;
    real *columns = space.columns;
    for (ptrdiff_t first = part * job->group; first < job->row_count; first += job->parts * job->group) {
        const int64_t *rows = job->rows + first;
        int count = job->row_count - first < job->group ? (int)(job->row_count - first) : job->group;
        DOUBLE(enclose)(job, &space, rows, count);
        double top = DOUBLE(score_centre)(job, &space);
        ptrdiff_t kept = DOUBLE(keep_blocks)(job, &space, top);
        NAME(pack)(job, &space, kept, top);
        memset(columns, 0, kept * BLOCK * sizeof(real));
        for (int done = 0; done < count; done += ROWS)
            NAME(reduce_tile)(job, &space, rows + done, count - done < ROWS ? count - done : ROWS, kept, top, part);
        for (ptrdiff_t slot = 0; slot < kept && job->response.penalty; slot++)
            for (int j = 0; j < BLOCK; j++) totals[space.kept[slot] * BLOCK + j] += columns[slot * BLOCK + j];
    }
}
