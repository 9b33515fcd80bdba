/* Gives each pixel its own affine map of colours, interpolated between the four cells around it. */

static TARGET void NAME(local_maps)(const void *argument, int part) {
    const LocalMapsJob job = *(const LocalMapsJob *)argument;
    const Entry(*maps)[4] = (const Entry(*)[4])job.maps;
    for (ptrdiff_t y = 0; y < job.rows.count; y++) {
        const Entry(*top)[4] = maps + job.rows.below[y] * job.cells, (*bottom)[4] = maps + job.rows.above[y] * job.cells;
        const float down = job.rows.fraction[y], *old = job.old + 3 * y * job.columns.count;
        float *new = job.new + 3 * y * job.columns.count;
        for (ptrdiff_t x = 0; x < job.columns.count;) {
            const int64_t first = job.columns.below[x], second = job.columns.above[x];
            Entry left[4], step[4];
            UNROLLED for (int k = 0; k < 4; k++) {
                left[k] = top[first][k] + down * (bottom[first][k] - top[first][k]);
                step[k] = top[second][k] + down * (bottom[second][k] - top[second][k]) - left[k];
            }
            for (; x < job.columns.count && job.columns.below[x] == first; x++) {
                const float across = job.columns.fraction[x];
                Entry color = left[3] + across * step[3];
                UNROLLED for (int k = 0; k < 3; k++) color += (left[k] + across * step[k]) * old[3 * x + k];
                memcpy(new + 3 * x, &color, 3 * sizeof(float));
            }
        }
    }
}
