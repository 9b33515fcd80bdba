/* Takes a few entries from a row whose terms and sum are known: a random sample, or the largest. */

#ifndef UOT_ENTRIES_H
#define UOT_ENTRIES_H

/* A block from which something was drawn. */
typedef struct {
    uint32_t lanes, slot, figure; /* `figure` is its chunk's place among the tile's figures */
} Hit;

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

/* Appends the drawn terms, each divided by its chance. Which lanes were hit is random, so nothing branches on it. */
INLINE ptrdiff_t NAME(append_hits)(const FusedJob *job, const FusedSpace *space, const Tile *tile, int r,
                                   const Hit *hit, const Hit *end, ptrdiff_t count) {
    const ptrdiff_t width = job->entries.width;
    int32_t *columns = job->entries.columns + (tile->rows + r - job->rows) * width;
    float *shares = (float *)job->entries.shares + (tile->rows + r - job->rows) * width;
    for (uint32_t lanes = hit->lanes; hit < end && count < width; count++) {
        const int lane = __builtin_ctz(lanes);
        const real term = tile->terms[((ptrdiff_t)hit->slot * ROWS + r) * BLOCK + lane];
        const real chance = NAME(smaller)(NAME(rough_root)(SPLAT(term)) * tile->roots[hit->figure], SPLAT(1))[0];
        columns[count] = (int32_t)(space->kept[hit->slot] * BLOCK + lane);
        shares[count] = (float)(term * tile->tops[hit->figure] / chance);
        lanes &= lanes - 1;
        const uint32_t is_done = !lanes;
        lanes |= hit[1].lanes & -is_done;
        hit += is_done;
    }
    return count;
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

/* Each term is drawn with a chance that follows its root, by systematic sampling in each of BLOCK lanes. The root keeps
 * the thin links between clusters; any estimate of it will do. `roots` becomes the factor from root to chance. */
static TARGET void NAME(draw_entries)(const FusedJob *job, const FusedSpace *space, const Tile *tile, int r) {
    enum { PER_BLOCK = BLOCK / LANES, HITS = 128 };
    const real rounder = BITS == 32 ? 0x1.8p23f : 0x1.8p52; /* adding it rounds to a whole number */
    const int64_t row = tile->rows[r], place = tile->rows + r - job->rows;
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
    Hit hits[HITS + CHUNK + 1], *next = hits;
    hits->lanes = 0;
    real per_root = (real)job->draws / roots;
    /* A row with few terms of any size has room for far smaller ones, which are all that links it to its neighbours. */
    for (real deeper = 1e4f; roots < 4 && deeper > 2; deeper /= 20)
        if (NAME(expected_draws)(tile, r, per_root * deeper) < job->draws / 4) per_root *= deeper, deeper = 0;
    ptrdiff_t count = 0;
    for (ptrdiff_t first = 0, at = r; first < tile->kept; first += tile->chunk, at += ROWS) {
        const real scale = sqrtf((float)tile->tops[at]) * per_root;
        if (scale * tile->roots[at] < 1e-6f) continue;
        tile->roots[at] = scale;
        for (ptrdiff_t slot = first; slot < tile->kept && slot < first + tile->chunk; slot++) {
            uint32_t lanes = 0;
            UNROLLED for (int v = 0; v < PER_BLOCK; v++) {
                vec chance = NAME(rough_root)(AT(tile->terms + (slot * ROWS + r) * BLOCK + v * LANES)) * scale;
                walked[v] += NAME(smaller)(chance, SPLAT(1));
                vec reached = walked[v] + rounder;
                lanes |= NAME(lanes_above)(reached, passed[v]) << v * LANES;
                passed[v] = reached;
            }
            *next = (Hit){lanes, (uint32_t)slot, (uint32_t)at};
            next += lanes != 0;
        }
        next->lanes = 0;
        if (next >= hits + HITS) count = NAME(append_hits)(job, space, tile, r, hits, next, count), next = hits;
    }
    job->entries.counts[place] = (int32_t)(count = NAME(append_hits)(job, space, tile, r, hits, next, count));
    float *shares = (float *)job->entries.shares + place * job->entries.width, total = 0;
    for (ptrdiff_t i = 0; i < count; i++) total += shares[i];
    const float inverse = 1 / total;
    for (ptrdiff_t i = 0; i < count; i++) shares[i] *= inverse;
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
                space->picks[count] = job->order[space->kept[slot] * BLOCK + __builtin_ctz(lanes)];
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
        ((double *)job->entries.shares)[place * width + i] = space->keys[chosen[i] & 0xFFFFFFFF] / row_sum;
    }
    job->entries.counts[place] = (int32_t)count;
}
