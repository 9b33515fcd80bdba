/* Sends pixels through a 3-D look-up table, by tetrahedral interpolation, a run of one row at a time. */

INLINE void NAME(load_run)(const Channel *channel, int bytes, ptrdiff_t y, ptrdiff_t x, int count, float *run) {
    const char *start = channel->samples + y * channel->row_bytes + x * channel->step * bytes;
#define LOAD(type, step) for (ptrdiff_t i = 0; i < count; i++) run[i] = ((const type *)start)[i * step];
#define FOR_LAYOUT(copy) /* constant steps let the compiler use vectors */ \
    if (channel->step == 1) { if (bytes == 1) copy(uint8_t, 1) else if (bytes == 2) copy(uint16_t, 1) else copy(float, 1) } \
    else { if (bytes == 1) copy(uint8_t, 3) else if (bytes == 2) copy(uint16_t, 3) else copy(float, 3) }
    FOR_LAYOUT(LOAD)
}

INLINE void NAME(store_run)(const Channel *channel, int bytes, ptrdiff_t y, ptrdiff_t x, int count, const float *run) {
    char *restrict start = channel->samples + y * channel->row_bytes + x * channel->step * bytes;
#define STORE(type, step) for (ptrdiff_t i = 0; i < count; i++) ((type *)start)[i * step] = (type)run[i];
    FOR_LAYOUT(STORE)
}

INLINE vec NAME(mixed)(const float *row, const vec *values, float low, float high) {
    vec sum = row[0] * values[0] + row[1] * values[1] + row[2] * values[2] + row[3];
    return NAME(smaller)(NAME(larger)(sum, SPLAT(low)), SPLAT(high));
}

/* Walks from each cell's darkest corner to its lightest, along the axis with the largest fraction first. */
INLINE void NAME(look_up_run)(const TableJob *job, int count, float (*run)[RUN_PIXELS]) {
    ivec corners[3][RUN_PIXELS / LANES];
    float weights[3][RUN_PIXELS], found[RUN_PIXELS][4];
    const int steps[3] = {job->size * job->size, job->size, 1}, diagonal = steps[0] + steps[1] + 1;
    const Entry *entries = (const Entry *)job->entries;
    int padded = (count + LANES - 1) / LANES * LANES;
    for (int i = 0; i < padded; i += LANES) {
        vec values[3] = {AT(run[0] + i), AT(run[1] + i), AT(run[2] + i)}, part[3];
        ivec darkest = {0};
        for (int c = 0; c < 3; c++) {
            vec position = NAME(mixed)(job->decode + 4 * c, values, 0, job->size - 1);
            ivec cell = __builtin_convertvector(NAME(smaller)(position, SPLAT(job->size - 2)), ivec);
            part[c] = position - __builtin_convertvector(cell, vec);
            darkest += cell * steps[c];
        }
        vec high = NAME(larger)(NAME(larger)(part[0], part[1]), part[2]);
        vec low = NAME(smaller)(NAME(smaller)(part[0], part[1]), part[2]);
        ivec red_first = part[0] == high, green_first = ~red_first & (part[1] == high);
        ivec blue_last = part[2] == low, green_last = ~blue_last & (part[1] == low);
        corners[0][i / LANES] = darkest;
        corners[1][i / LANES] = darkest + 1 + (red_first & (steps[0] - 1)) + (green_first & (steps[1] - 1));
        corners[2][i / LANES] =
            darkest + diagonal - steps[0] + (blue_last & (steps[0] - 1)) + (green_last & (steps[0] - steps[1]));
        AT(weights[0] + i) = high;
        AT(weights[1] + i) = part[0] + part[1] + part[2] - high - low;
        AT(weights[2] + i) = low;
    }
    const int32_t *first = (int32_t *)corners[0], *second = (int32_t *)corners[1], *third = (int32_t *)corners[2];
    for (int i = 0; i < padded; i++) {
        Entry a = entries[first[i]], b = entries[second[i]], c = entries[third[i]], d = entries[first[i] + diagonal];
        *(Entry *)found[i] = a + weights[0][i] * (b - a) + weights[1][i] * (c - b) + weights[2][i] * (d - c);
    }
    for (ptrdiff_t i = 0; i < padded; i++) run[0][i] = found[i][0], run[1][i] = found[i][1], run[2][i] = found[i][2];
    for (int i = 0; i < padded; i += LANES) {
        vec values[3] = {AT(run[0] + i), AT(run[1] + i), AT(run[2] + i)};
        for (int c = 0; c < 3; c++) AT(run[c] + i) = NAME(mixed)(job->encode + 4 * c, values, job->low, job->high);
    }
}

/* A chroma sample serves all the pixels that it covers, and becomes the mean of their results. */
static TARGET void NAME(table)(const void *argument, int part) {
    const TableJob *job = argument;
    int wide = job->halves_width, tall = job->halves_height;
    ptrdiff_t bands = (job->height + tall) >> tall;
    float run[3][RUN_PIXELS] = {{0}}, chroma[2][RUN_PIXELS] = {{0}}, sums[2][RUN_PIXELS];
    for (ptrdiff_t band = bands * part / job->parts; band < bands * (part + 1) / job->parts; band++)
        for (ptrdiff_t x = 0; x < job->width; x += RUN_PIXELS) {
            int count = job->width - x < RUN_PIXELS ? (int)(job->width - x) : RUN_PIXELS, few = (count + wide) >> wide;
            int rows = tall && 2 * band + 1 < job->height ? 2 : 1;
            float share = 1.0f / (rows << wide);
            memset(sums, 0, sizeof sums);
            for (int c = 0; c < 2; c++) NAME(load_run)(&job->in[c + 1], job->bytes, band, x >> wide, few, chroma[c]);
            for (ptrdiff_t y = band << tall; y < (band << tall) + rows; y++) {
                NAME(load_run)(&job->in[0], job->bytes, y, x, count, run[0]);
                if (count & wide) run[0][count] = run[0][count - 1];
                for (int c = 0; c < 2; c++)
                    if (wide) for (int i = 0; i < few; i++) run[c + 1][2 * i] = run[c + 1][2 * i + 1] = chroma[c][i];
                    else memcpy(run[c + 1], chroma[c], sizeof chroma[c]);
                NAME(look_up_run)(job, few << wide, run);
                NAME(store_run)(&job->out[0], job->bytes, y, x, count, run[0]);
                for (int c = 0; c < 2; c++)
                    if (wide) for (int i = 0; i < few; i++) sums[c][i] += share * (run[c + 1][2 * i] + run[c + 1][2 * i + 1]);
                    else for (int i = 0; i < few; i++) sums[c][i] += share * run[c + 1][i];
            }
            for (int c = 0; c < 2; c++) NAME(store_run)(&job->out[c + 1], job->bytes, band, x >> wide, few, sums[c]);
        }
}
