/* Takes values from one palette to another through a cube of nodes, which is held a plane or a strip at a time. */

/* out[node] = the sum over i of factor[levels[i]][node] rows[i]. The levels rise, and their bands with them. */
INLINE void NAME(onto_nodes)(int wide, const Palette *side, ptrdiff_t nodes, const int64_t *levels, ptrdiff_t count,
                             const double *rows, ptrdiff_t row_step, double *out, ptrdiff_t out_step) {
    const double *factor = side->factor;
    for (ptrdiff_t node = 0, first = 0, end = 0; node < nodes; node += TALL) {
        vec sums[TALL][STRIP] = {{{0}}};
        while (first < count && side->bands[levels[first]].end <= node) first++;
        while (end < count && side->bands[levels[end]].first < node + TALL) end++;
        for (ptrdiff_t i = first; i < end; i++)
            UNROLLED for (int r = 0; r < TALL; r++)
                UNROLLED for (int v = 0; v < wide; v++)
                    sums[r][v] += AT(rows + i * row_step + v * LANES) * factor[levels[i] * nodes + node + r];
        UNROLLED for (int r = 0; r < TALL; r++)
            UNROLLED for (int v = 0; v < wide; v++) AT(out + (node + r) * out_step + v * LANES) = sums[r][v];
    }
}

/* out[i] = the sum over nodes of factor[levels[i]][node] rows[node] */
INLINE void NAME(from_nodes)(int wide, const Palette *side, ptrdiff_t nodes, const int64_t *levels, ptrdiff_t count,
                             const double *rows, ptrdiff_t row_step, double *out, ptrdiff_t out_step) {
    for (ptrdiff_t i = 0; i < count; i += TALL) {
        vec sums[TALL][STRIP] = {{{0}}};
        const double *weights[TALL];
        UNROLLED for (int r = 0; r < TALL; r++) weights[r] = side->factor + levels[i + r < count ? i + r : i] * nodes;
        const int64_t end = side->bands[levels[i + TALL < count ? i + TALL - 1 : count - 1]].end;
        for (ptrdiff_t node = side->bands[levels[i]].first; node < end; node++)
            UNROLLED for (int r = 0; r < TALL; r++)
                UNROLLED for (int v = 0; v < wide; v++)
                    sums[r][v] += AT(rows + node * row_step + v * LANES) * weights[r][node];
        UNROLLED for (int r = 0; r < TALL; r++)
            UNROLLED for (int v = 0; v < wide; v++)
                if (i + r < count) AT(out + (i + r) * out_step + v * LANES) = sums[r][v];
    }
}

INLINE void NAME(contract_strip)(int wide, const Palette *from, ptrdiff_t nodes, ptrdiff_t red, ptrdiff_t at) {
    vec lines[MAX_LEVELS][STRIP];
    const int64_t first = from->first_lines[red], count = from->first_lines[red + 1] - first;
    for (int64_t line = 0; line < count; line++) {
        vec sums[STRIP] = {{0}};
        for (int64_t i = from->starts[first + line]; i < from->starts[first + line + 1]; i++)
            UNROLLED for (int v = 0; v < wide; v++)
                sums[v] += AT(from->factor + from->blues[i] * nodes + at + v * LANES) * from->values[i];
        UNROLLED for (int v = 0; v < wide; v++) lines[line][v] = sums[v];
    }
    NAME(onto_nodes)(wide, from, nodes, from->greens + first, count, (double *)lines, STRIP * LANES,
                     from->planes + red * nodes * nodes + at, nodes);
}

/* The strip is read whole before it is written, so the two palettes may share their planes. */
INLINE void NAME(change_reds)(int wide, const Palette *from, const Palette *to, ptrdiff_t nodes, ptrdiff_t at) {
    vec rows[MAX_LEVELS][STRIP], cube[MAX_LATTICE_NODES][STRIP];
    for (ptrdiff_t red = 0; red < from->red_count; red++)
        UNROLLED for (int v = 0; v < wide; v++) rows[red][v] = AT(from->planes + red * nodes * nodes + at + v * LANES);
    NAME(onto_nodes)(wide, from, nodes, from->reds, from->red_count, (double *)rows, STRIP * LANES,
                     (double *)cube, STRIP * LANES);
    NAME(from_nodes)(wide, to, nodes, to->reds, to->red_count, (double *)cube, STRIP * LANES, to->planes + at,
                     nodes * nodes);
}

INLINE void NAME(expand_plane)(const Palette *to, ptrdiff_t nodes, ptrdiff_t red) {
    double lines[TALL][MAX_LATTICE_NODES];
    const int64_t end = to->first_lines[red + 1];
    for (int64_t first = to->first_lines[red]; first < end; first += TALL) {
        ptrdiff_t count = end - first < TALL ? end - first : TALL;
        FOR_STRIPS(0, nodes, NAME(from_nodes)(WIDE, to, nodes, to->greens + first, count,
                                              to->planes + red * nodes * nodes + at, nodes, lines[0] + at,
                                              MAX_LATTICE_NODES))
        for (ptrdiff_t line = 0; line < count; line++)
            for (int64_t i = to->starts[first + line]; i < to->starts[first + line + 1]; i++) {
                const double *weights = to->factor + to->blues[i] * nodes;
                vec sums[8 / LANES] = {{0}};
                for (ptrdiff_t k = 0; k < nodes; k += 8)
                    UNROLLED for (int v = 0; v < 8 / LANES; v++)
                        sums[v] += AT(weights + k + v * LANES) * AT(lines[line] + k + v * LANES);
                UNROLLED for (int v = 1; v < 8 / LANES; v++) sums[0] += sums[v];
                to->values[i] = NAME(total)(sums[0]);
            }
    }
}

static TARGET void NAME(lattice)(const void *argument, int part) {
    const LatticeJob *job = argument;
    const Palette *from = &job->origin, *to = &job->destination;
    const ptrdiff_t nodes = job->nodes;
    if (job->phase == CONTRACT_PLANES)
        for (ptrdiff_t red = part; red < from->red_count; red += job->parts)
            FOR_STRIPS(0, nodes, NAME(contract_strip)(WIDE, from, nodes, red, at))
    else if (job->phase == CHANGE_REDS)
        FOR_STRIPS(nodes * part / job->parts * nodes, nodes * (part + 1) / job->parts * nodes,
                   NAME(change_reds)(WIDE, from, to, nodes, at))
    else
        for (ptrdiff_t red = part; red < to->red_count; red += job->parts) NAME(expand_plane)(to, nodes, red);
}
