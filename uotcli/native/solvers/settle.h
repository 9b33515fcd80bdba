/* Newton's step for a sketch's rows. Its matrix is the Laplacian of a graph of rows and columns, linked by the plan. */

#define FURTHEST 4.0 /* in units of eps */

/* Keeps about `kept` entries of each row and of each column, with chances that follow their shares of those. It also
 * finds each row's right side. */
static void thin_rows(const void *argument, int part) {
    const SettleJob *job = argument;
    const ptrdiff_t room = job->entries.width;
    float terms[MOST_DRAWN], of_column[MOST_DRAWN];
    for (ptrdiff_t row = job->row_count * part / job->parts; row < job->row_count * (part + 1) / job->parts; row++) {
        const int32_t *columns = job->entries.columns + row * room;
        const float *shares = (const float *)job->entries.shares + row * room, sent = (float)job->sent[row];
        const int count = job->entries.counts[row] < MOST_DRAWN ? job->entries.counts[row] : MOST_DRAWN;
        double exact[MOST_DRAWN], sum = 0, moved = 0;
        for (int at = 0; at < count; at++) {
            const double *column = job->columns + 3 * (ptrdiff_t)columns[at];
            sum += exact[at] = shares[at] * column[0], moved += shares[at] * column[1];
            of_column[at] = (float)column[2];
        }
        job->answer[row] = sent * (moved / sum - 1);
        for (int at = 0; at < count; at++) terms[at] = (float)(exact[at] * (1 / sum));
        /* An entry above the threshold is sure of its place, and the others share the places that are left. */
        float threshold = 1.0f / (float)job->kept, least = (float)fmin(job->stiffness[row], 1) / 10;
        for (int round = 0, was_sure = 0; round < 4; round++) {
            float rest = 0;
            int sure = 0;
            for (int at = 0; at < count; at++)
                sure += terms[at] >= threshold, rest += terms[at] < threshold ? terms[at] : 0;
            if (sure == was_sure || sure >= job->kept) break;
            was_sure = sure, threshold = rest / (float)(job->kept - sure);
        }
        const float per_term = 1 / (threshold > least ? threshold : least), per_column = sent * (float)job->kept;
        int32_t *kept = job->links.columns + row * room, used = 0;
        float *weights = (float *)job->links.shares + row * room, walked = (float)fmod((double)row * 0.6180339887, 1);
        for (int at = 0; at < count; at++) {
            const float most = of_column[at] * per_column, wanted = terms[at] * (most > per_term ? most : per_term);
            const float chance = wanted < 1 ? wanted : 1;
            const int is_kept = (walked += chance) >= 1;
            kept[used] = columns[at], weights[used] = sent * terms[at] / chance;
            used += is_kept, walked -= (float)is_kept;
        }
        job->links.counts[row] = used;
    }
}

/* Rows come first among the nodes. */
static int settle(const SettleJob *job) {
    const ptrdiff_t n = job->row_count, count = n + job->width, room = job->links.width;
    Graph graphs[MOST_LEVELS], *graph = graphs;
    int64_t links = 0;
    for (ptrdiff_t row = 0; row < n; row++) links += job->links.counts[row];
    if (!allocate_graph(graph, (int32_t)count, 2 * links)) return 0;
    memset(graph->starts, 0, (count + 1) * sizeof(int64_t));
    for (ptrdiff_t row = 0; row < n; row++) {
        graph->starts[row] = job->links.counts[row];
        for (int at = 0; at < job->links.counts[row]; at++) graph->starts[n + job->links.columns[row * room + at]]++;
    }
    for (ptrdiff_t node = 1; node <= count; node++) graph->starts[node] += graph->starts[node - 1];
    for (ptrdiff_t row = 0; row < n; row++)
        for (int at = 0; at < job->links.counts[row]; at++) {
            const int64_t ends[2] = {row, n + job->links.columns[row * room + at]};
            for (int side = 0; side < 2; side++) {
                const int64_t place = --graph->starts[ends[side]];
                graph->neighbours[place] = (int32_t)ends[!side];
                graph->weights[place] = ((float *)job->links.shares)[row * room + at];
            }
        }
    for (ptrdiff_t node = 0; node < count; node++) {
        double total = 0;
        LINKS(graph, node) total += graph->weights[at];
        graph->right[node] = node < n && total > 1e-30 ? job->answer[node] : 0;
        /* The last term keeps a few nodes that lost their links from moving by more than FURTHEST. */
        graph->excess[node] = (total + 1e-30) * job->stiffness[node] + fabs(graph->right[node]) / FURTHEST;
    }
    return solve_graph(graphs, job->answer, (int32_t)n, job->steps, job->share);
}
