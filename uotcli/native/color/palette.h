/* Counts the pixels of each 8-bit colour. A colour's place is the number of bits that are set before its own. */

/* Each step goes through a whole run before the next: short loops use vectors, and overlap their cache misses. */
INLINE int NAME(code_run)(const PaletteJob *job, ptrdiff_t start, uint32_t *restrict codes) {
    const uint8_t *pixels = job->pixels + 3 * start;
    const int count = job->count - start < RUN_PIXELS ? (int)(job->count - start) : RUN_PIXELS;
    for (ptrdiff_t i = 0; i < count; i++) codes[i] = pixels[3 * i] << 16 | pixels[3 * i + 1] << 8 | pixels[3 * i + 2];
    return count;
}

static TARGET void NAME(palette)(const void *argument, int part) {
    const PaletteJob job = *(const PaletteJob *)argument;
    uint32_t run[RUN_PIXELS], found = 0;
    for (ptrdiff_t start = 0; start < job.count; start += RUN_PIXELS) {
        int count = NAME(code_run)(&job, start, run);
        for (int i = 0; i < count; i++) job.seen[run[i] / 64] |= (uint64_t)1 << run[i] % 64;
    }
    for (uint32_t word = 0; word < (1 << 24) / 64; word++) {
        job.before[word] = found;
        for (uint64_t bits = job.seen[word]; bits; bits &= bits - 1) {
            job.codes[found] = 64 * word + __builtin_ctzll(bits);
            job.totals[found++] = 0;
        }
    }
    for (ptrdiff_t start = 0; start < job.count; start += RUN_PIXELS) {
        int count = NAME(code_run)(&job, start, run);
        for (int i = 0; i < count; i++) {
            uint64_t earlier = job.seen[run[i] / 64] & (((uint64_t)1 << run[i] % 64) - 1);
            run[i] = job.before[run[i] / 64] + __builtin_popcountll(earlier);
        }
        for (int i = 0; i < count; i++) job.totals[run[i]] += job.weights ? job.weights[start + i] : 1;
    }
    *job.found = found;
}
