/* Moves values between a palette and, for each of its reds, a plane of green and blue nodes. */

INLINE void NAME(contract_line)(const LatticeJob *job, ptrdiff_t line, const double *green, double *plane) {
    const ptrdiff_t nodes = job->nodes;
    for (ptrdiff_t k = 0; k < nodes; k += LANES) {
        vec sum = SPLAT(0);
        for (int64_t i = job->starts[line]; i < job->starts[line + 1]; i++)
            sum += AT(job->factor + job->blues[i] * nodes + k) * job->values[i];
        for (ptrdiff_t j = 0; j < nodes; j += 4)
            UNROLLED for (int step = 0; step < 4; step++) AT(plane + (j + step) * nodes + k) += sum * green[j + step];
    }
}

INLINE void NAME(expand_line)(const LatticeJob *job, ptrdiff_t line, const double *green, const double *plane) {
    const ptrdiff_t nodes = job->nodes;
    double along_blue[MAX_LATTICE_NODES];
    for (ptrdiff_t k = 0; k < nodes; k += LANES) {
        vec sums[4] = {{0}};
        for (ptrdiff_t j = 0; j < nodes; j += 4)
            UNROLLED for (int step = 0; step < 4; step++)
                sums[step] += AT(plane + (j + step) * nodes + k) * green[j + step];
        AT(along_blue + k) = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    for (int64_t i = job->starts[line]; i < job->starts[line + 1]; i++) {
        vec sum = SPLAT(0);
        for (ptrdiff_t k = 0; k < nodes; k += LANES)
            sum += AT(job->factor + job->blues[i] * nodes + k) * AT(along_blue + k);
        job->values[i] = NAME(total)(sum);
    }
}

static TARGET void NAME(lattice)(const void *argument, int part) {
    const LatticeJob *job = argument;
    for (ptrdiff_t red = part; red < job->reds; red += job->parts) {
        double *plane = job->planes + red * job->nodes * job->nodes;
        if (job->contract) memset(plane, 0, job->nodes * job->nodes * sizeof(double));
        for (int64_t line = job->first_lines[red]; line < job->first_lines[red + 1]; line++) {
            const double *green = job->factor + job->greens[line] * job->nodes;
            if (job->contract) NAME(contract_line)(job, line, green, plane);
            else NAME(expand_line)(job, line, green, plane);
        }
    }
}
