/* Moves values between points and the window of grid nodes around each, with Gaussian weights. */

INLINE void NAME(window_weights)(const GridJob *job, ptrdiff_t point, double weights[3][MAX_WINDOW]) {
    static const double ramp[] = {0, 1, 2, 3, 4, 5, 6, 7};
    for (int axis = 0; axis < 3; axis++) {
        double first = (double)job->starts[point * 3 + axis] - job->points[point * 3 + axis];
        for (ptrdiff_t node = 0; node < job->window[axis]; node += LANES) {
            vec distance = AT(ramp) + (first + (double)node);
            AT(weights[axis] + node) = NAME(power)(distance * distance * -job->sharpness);
        }
    }
}

/* Each thread owns alternate planes of the grid, so sums need no locks and keep their order. */
INLINE void NAME(spread)(const GridJob *job, double weights[3][MAX_WINDOW], double *corner, ptrdiff_t owned,
                         double value) {
    const ptrdiff_t line = job->shape[2], plane = job->shape[1] * line, lines = job->window[1];
    for (ptrdiff_t i = owned; i < job->window[0]; i += job->parts)
        for (ptrdiff_t k = 0; k < job->window[2]; k += LANES) {
            vec scaled = AT(weights[2] + k) * (value * weights[0][i]);
            double *nodes = corner + i * plane + k;
            for (ptrdiff_t j = 0; j < lines; j++) AT(nodes + j * line) += scaled * weights[1][j];
        }
}

INLINE double NAME(gather)(const GridJob *job, double weights[3][MAX_WINDOW], const double *corner) {
    const ptrdiff_t line = job->shape[2], plane = job->shape[1] * line, lines = job->window[1];
    vec sum = SPLAT(0);
    for (ptrdiff_t i = 0; i < job->window[0]; i++)
        for (ptrdiff_t k = 0; k < job->window[2]; k += LANES) {
            const double *nodes = corner + i * plane + k;
            vec even = SPLAT(0), odd = SPLAT(0);
            ptrdiff_t j = 0;
            for (; j + 1 < lines; j += 2) {
                even += AT(nodes + j * line) * weights[1][j];
                odd += AT(nodes + (j + 1) * line) * weights[1][j + 1];
            }
            if (j < lines) even += AT(nodes + j * line) * weights[1][j];
            sum += (even + odd) * AT(weights[2] + k) * weights[0][i];
        }
    return NAME(total)(sum);
}

static TARGET void NAME(grid)(const void *argument, int part) {
    const GridJob *job = argument;
    double weights[3][MAX_WINDOW];
    ptrdiff_t first = job->spread ? 0 : job->count * part / job->parts;
    ptrdiff_t end = job->spread ? job->count : job->count * (part + 1) / job->parts;
    for (ptrdiff_t point = first; point < end; point++) {
        const int64_t *start = job->starts + point * 3;
        double *corner = job->nodes + (start[0] * job->shape[1] + start[1]) * job->shape[2] + start[2];
        NAME(window_weights)(job, point, weights);
        ptrdiff_t first_owned = (part + job->parts - start[0] % job->parts) % job->parts;
        if (job->spread) NAME(spread)(job, weights, corner, first_owned, job->values[point]);
        else job->values[point] = NAME(gather)(job, weights, corner);
    }
}
