/* Takes a few entries from a row whose terms and sum are known: a random sample, or the largest. */

#ifndef UOT_ENTRIES_H
#define UOT_ENTRIES_H

/* In [0, 1), from the seed and the row alone, so that no thread's pace shows in a sample. */
static inline double uniform_for(uint64_t seed, int64_t row) {
    uint64_t bits = seed + (uint64_t)(row + 1) * 0x9e3779b97f4a7c15u;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebu;
    return (double)((bits ^ bits >> 31) >> 11) * 0x1p-53;
}

/* Sorts by the bits from 32 up to 32 + `bits`, and returns whichever of the two arrays holds the result. */
static int64_t *sort_by_high_half(int64_t *keys, int64_t *spare, ptrdiff_t count, int bits) {
    for (int shift = 32; shift < 32 + bits; shift += 8) {
        uint32_t starts[257] = {0};
        for (ptrdiff_t i = 0; i < count; i++) starts[(keys[i] >> shift & 255) + 1]++;
        for (int digit = 0; digit < 256; digit++) starts[digit + 1] += starts[digit];
        for (ptrdiff_t i = 0; i < count; i++) spare[starts[keys[i] >> shift & 255]++] = keys[i];
        int64_t *sorted = spare;
        spare = keys, keys = sorted;
    }
    return keys;
}
#endif

/* Appends the lanes whose bits are set, with their numbers from `first` on. It may write a whole vector. */
INLINE ptrdiff_t NAME(append_lanes)(vec values, uint32_t lanes, int32_t first, real *terms, int32_t *columns) {
#if BYTES == 64
    const __m512i ramp = _mm512_set_epi32(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    AT(terms) = X86(_mm512_maskz_compress)(lanes, values);
    _mm512_storeu_si512(columns, _mm512_maskz_compress_epi32(lanes, _mm512_add_epi32(ramp, _mm512_set1_epi32(first))));
    return __builtin_popcount(lanes);
#else
    ptrdiff_t count = 0; /* which lanes are set is random, so nothing branches on it */
    UNROLLED for (int lane = 0; lane < LANES; lane++)
        terms[count] = values[lane], columns[count] = first + lane, count += lanes >> lane & 1;
    return count;
#endif
}

INLINE real NAME(expected_draws)(const Tile *tile, int r, real per_root) {
    vec total = SPLAT(0);
    for (ptrdiff_t first = 0, at = r; first < tile->kept; first += tile->chunk, at += ROWS) {
        const real scale = sqrtf((float)tile->tops[at]) * per_root;
        for (ptrdiff_t slot = first; slot < tile->kept && slot < first + tile->chunk; slot++)
            for (int j = 0; j < BLOCK; j += LANES)
                total += NAME(smaller)(NAME(rough_root)(AT(tile->terms + (slot * ROWS + r) * BLOCK + j)) * scale, SPLAT(1));
    }
    return NAME(total)(total);
}

/* Each term is drawn with a chance that follows its root, by systematic sampling in each of BLOCK lanes, and is divided
 * by that chance. The root keeps the thin links between clusters; any estimate of it will do. */
static TARGET void NAME(draw_entries)(const FusedJob *job, const Tile *tile, int r, int32_t *unused) {
    enum { PER_BLOCK = BLOCK / LANES };
    const real rounder = BITS == 32 ? 0x1.8p23f : 0x1.8p52; /* adding it rounds to a whole number */
    const int64_t row = tile->rows[r], place = tile->rows + r - job->rows;
    const int64_t width = job->rooms[place + 1] - job->rooms[place], begin = job->rooms[place] - *unused;
    const real draws = (real)(width - SPARE_ROOM);
    const real start = (real)uniform_for(job->seed, 2 * row), slope = (real)uniform_for(job->seed, 2 * row + 1);
    real roots = 0, starts[BLOCK];
    for (ptrdiff_t first = 0, at = r; first < tile->kept; first += tile->chunk, at += ROWS)
        roots += sqrtf((float)tile->tops[at]) * tile->roots[at];
    /* With one start for all lanes, alike rows would split the columns into classes that nothing links. */
    for (int lane = 0; lane < BLOCK; lane++) starts[lane] = start + lane * slope;
    vec walked[PER_BLOCK], passed[PER_BLOCK];
    UNROLLED for (int v = 0; v < PER_BLOCK; v++) {
        walked[v] = AT(starts + v * LANES) - (AT(starts + v * LANES) + rounder - rounder);
        passed[v] = walked[v] + rounder;
    }
    real per_root = draws / roots;
    /* A row with few terms of any size has room for far smaller ones, which are all that links it to its neighbours. */
    for (real deeper = 1e4f; roots < 4 && deeper > 2; deeper /= 20)
        if (NAME(expected_draws)(tile, r, per_root * deeper) < draws / 4) per_root *= deeper, deeper = 0;
    real drawn[MOST_DRAWN + 2 * BLOCK];
    int32_t columns[MOST_DRAWN + 2 * BLOCK];
    ptrdiff_t count = 0;
    for (ptrdiff_t first = 0, at = r; first < tile->kept; first += tile->chunk, at += ROWS) {
        const real scale = sqrtf((float)tile->tops[at]) * per_root;
        if (scale * tile->roots[at] < 1e-6f) continue;
        const ptrdiff_t before = count;
        const int is_dense = 2 * scale * tile->roots[at] > tile->chunk; /* so that asking for a hit would be a guess */
        for (ptrdiff_t slot = first; slot < tile->kept && slot < first + tile->chunk; slot++) {
            const real *terms = tile->terms + (slot * ROWS + r) * BLOCK;
            uint32_t lanes[PER_BLOCK], any = is_dense;
            UNROLLED for (int v = 0; v < PER_BLOCK; v++) {
                walked[v] += NAME(smaller)(NAME(rough_root)(AT(terms + v * LANES)) * scale, SPLAT(1));
                vec reached = walked[v] + rounder;
                any |= lanes[v] = NAME(lanes_above)(reached, passed[v]);
                passed[v] = reached;
            }
            if (!any || count >= width) continue;
            const int32_t first_column = (int32_t)tile->blocks[slot] * BLOCK;
            UNROLLED for (int v = 0; v < PER_BLOCK; v++)
                count += NAME(append_lanes)(AT(terms + v * LANES), lanes[v], first_column + v * LANES, drawn + count,
                                            columns + count);
        }
        for (real *term = drawn + before; term < drawn + count; term += LANES)
            AT(term) *= tile->tops[at] / NAME(smaller)(NAME(rough_root)(AT(term)) * scale, SPLAT(1));
    }
    for (count = count < width ? count : width; count % STRIDE; count++) drawn[count] = 0, columns[count] = columns[0];
    float totals[STRIDE] = {0}, *shares = job->sample.shares + begin;
    for (ptrdiff_t at = 0; at < count; at += STRIDE)
        for (int i = 0; i < STRIDE; i++) totals[i] += (float)drawn[at + i];
    const float inverse = 1 / (totals[0] + totals[1] + totals[2] + totals[3]);
    int32_t *restrict stored = job->sample.columns + begin, last = (int32_t)job->width - 1;
    /* The padding is a copy of the last column, and can be drawn where no logit has any digits left. */
    for (ptrdiff_t at = 0; at < count; at++)
        shares[at] = (float)drawn[at] * inverse, stored[at] = columns[at] < last ? columns[at] : last;
    job->sample.counts[place] = (int32_t)count, job->sample.starts[place] = begin;
    *unused += (int32_t)(width - count);
}

/* Lists the terms that exceed `least` once their chunk's factor is applied: in space->keys, with space->picks. */
INLINE ptrdiff_t NAME(terms_above)(const FusedJob *job, const FusedSpace *space, const Tile *tile, int r, real least) {
    ptrdiff_t count = 0;
    for (ptrdiff_t first = 0, at = r; first < tile->kept; first += tile->chunk, at += ROWS) {
        const real factor = tile->tops[at];
        for (ptrdiff_t slot = first; factor > least && slot < tile->kept && slot < first + tile->chunk; slot++) {
            const real *terms = tile->terms + (slot * ROWS + r) * BLOCK;
            uint32_t lanes = 0;
            UNROLLED for (int j = 0; j < BLOCK; j += LANES)
                lanes |= NAME(lanes_above)(AT(terms + j) * factor, SPLAT(least)) << j;
            for (; lanes; lanes &= lanes - 1, count++) {
                space->keys[count] = terms[__builtin_ctz(lanes)] * factor;
                space->picks[count] = job->order[tile->blocks[slot] * BLOCK + __builtin_ctz(lanes)];
            }
        }
    }
    return count;
}

/* The largest that are not negligible, in the order of their columns. `guess` is the last row's smallest. */
static TARGET void NAME(largest_entries)(const FusedJob *job, const FusedSpace *space, const Tile *tile, int r,
                                         double row_sum, double *guess) {
    const ptrdiff_t place = tile->rows + r - job->rows, width = job->entries.width;
    const double negligible = exp2(-job->cutoff) * row_sum;
    ptrdiff_t found = 0;
    for (double least = *guess * 0.7, step = 0.5;; least *= step, step *= step) {
        found = NAME(terms_above)(job, space, tile, r, (real)fmax(least, negligible));
        if (found >= width || !(least > negligible)) break;
    }
    const ptrdiff_t count = found < width ? found : width;
    for (ptrdiff_t i = 0; i < found; i++) space->ranks[i] = i;
    if (found >= width) select_rank(space->keys, 1, space->ranks, found, found - width);
    *guess = found >= width ? space->keys[space->ranks[found - width]] : 0;
    int64_t *chosen = space->ranks + found - count;
    for (ptrdiff_t i = 0; i < count; i++) chosen[i] += space->picks[chosen[i]] << 32;
    chosen = sort_by_high_half(chosen, space->picks, count, 64 - __builtin_clzll(job->blocks * BLOCK - 1));
    for (ptrdiff_t i = 0; i < count; i++) {
        job->entries.columns[place * width + i] = (int32_t)(chosen[i] >> 32);
        job->entries.shares[place * width + i] = space->keys[chosen[i] & 0xFFFFFFFF] / row_sum;
    }
    job->entries.counts[place] = (int32_t)count;
}
