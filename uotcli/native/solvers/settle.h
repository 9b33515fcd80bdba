/* Newton's step for a sketch's columns, with the rows at their best response.
 *
 * Its matrix is a diagonal less P' P, which conjugate gradients apply from the sketch itself. They are preconditioned
 * by the diagonal, and by a multigrid on a graph whose nodes are patches: the columns that one row mostly sends to.
 */

#define FURTHEST 4.0 /* in units of eps: how far columns that have all but lost their links may move */
#define STRONG 0.15  /* of a row's largest entry: the columns of its patch */
enum { PATCH_LINKS = 12, MOST_LINKS = 2 * PATCH_LINKS };

/* What a column gets from its rows. A row passes a change on, but for the part that its stiffness holds. */
typedef struct {
    double passed, held, returned, right; /* some of what is passed on returns to the same column */
    uint64_t sender;                      /* the high bits of its largest flow, and the number of that row */
} Column;

typedef struct {
    const SettleJob *job;
    double *weights, *totals, *way; /* n: turns a row's mean into its flow; parts x width; width, times the scaling */
    Column *columns;                /* parts x width */
    int32_t *found;                 /* parts x width */
    int32_t *patches, *homes;       /* width: -1 for none; n: a row's largest column, and later that one's patch */
    int32_t patch_count, *first_rows, *next_rows, *link_counts, *linked;
    float *link_weights;            /* patches x MOST_LINKS, as is `linked` */
} Settling;

static inline uint64_t high_bits(double value) {
    union { double value; uint64_t bits; } same = {value};
    return same.bits & ~(uint64_t)UINT32_MAX;
}

static inline uint64_t later(uint64_t a, uint64_t b) { return a > b ? a : b; }

static void survey_rows(const void *argument, int part) {
    const Settling *s = argument;
    const SettleJob *job = s->job;
    Column *columns = memset(s->columns + part * job->width, 0, job->width * sizeof(Column));
    FOR_PART(row, job->row_count) {
        const Drawn drawn = drawn_from(&job->sample, row);
        const double sent = job->sent[row], inverse = 1 / gathered(drawn, job->scaling);
        const double passed = sent / (1 + job->stiffness[row]), held = passed * job->stiffness[row];
        const double right = passed * (gathered(drawn, job->stepped) * inverse - 1);
        uint64_t home = 0;
        FOR_ENTRIES(drawn) {
            Column *column = columns + drawn.columns[at];
            const double share = drawn.shares[at] * job->scaling[drawn.columns[at]] * inverse;
            column->passed += passed * share, column->held += held * share;
            column->returned += passed * share * share, column->right += right * share;
            column->sender = later(column->sender, high_bits(share * sent) | (uint64_t)row);
            home = later(home, high_bits(share) | (uint32_t)drawn.columns[at]);
        }
        s->weights[row] = passed * inverse * inverse, s->homes[row] = drawn.count ? (int32_t)home : -1;
    }
}

static void find_patches(Settling *s) {
    const SettleJob *job = s->job;
    int32_t *patches = memset(s->patches, -1, job->width * sizeof(int32_t));
    for (ptrdiff_t row = 0; row < job->row_count; row++) {
        const int32_t home = s->homes[row];
        if (home < 0 || patches[home] >= 0) continue;
        const Drawn drawn = drawn_from(&job->sample, row);
        double terms[MOST_DRAWN], open = 0, taken = 0, largest = 0, largest_taken = 0;
        int32_t nearest = -1;
        FOR_ENTRIES(drawn) {
            const double term = terms[at] = drawn.shares[at] * job->scaling[drawn.columns[at]];
            const int32_t patch = patches[drawn.columns[at]];
            largest = term > largest ? term : largest, open += patch < 0 ? term : 0, taken += patch < 0 ? 0 : term;
            if (patch >= 0 && term > largest_taken) largest_taken = term, nearest = patch;
        }
        if (open < taken) { /* too little is left here for a patch */
            patches[home] = nearest;
            continue;
        }
        FOR_ENTRIES(drawn)
            if (patches[drawn.columns[at]] < 0 && terms[at] >= STRONG * largest)
                patches[drawn.columns[at]] = s->patch_count;
        patches[home] = s->patch_count++; /* even if the terms are not numbers */
    }
    memset(s->first_rows, -1, s->patch_count * sizeof(int32_t));
    for (int32_t row = (int32_t)job->row_count - 1; row >= 0; row--)
        if (s->homes[row] >= 0) {
            const int32_t patch = s->homes[row] = patches[s->homes[row]];
            s->next_rows[row] = s->first_rows[patch], s->first_rows[patch] = row;
        }
    for (ptrdiff_t column = 0; column < job->width; column++)
        if (patches[column] < 0 && s->columns[column].sender >> 32)
            patches[column] = s->homes[s->columns[column].sender & UINT32_MAX];
}

/* Keeps about PATCH_LINKS of a patch's links. Those above a threshold are sure; the others share what is left. */
static void thin_links(const Settling *s, ptrdiff_t patch, const int32_t *others, double *flows, int count) {
    double threshold = INFINITY, walked = fmod((double)patch * 0.6180339887, 1);
    for (int was_sure = -1, sure = 0; sure != was_sure && sure < PATCH_LINKS;) {
        double rest = 0;
        was_sure = sure, sure = 0;
        for (int at = 0; at < count; at++) rest += flows[others[at]] < threshold ? flows[others[at]] : 0;
        threshold = rest / (PATCH_LINKS - was_sure) + 1e-35;
        for (int at = 0; at < count; at++) sure += flows[others[at]] >= threshold;
        sure = sure > was_sure ? sure : was_sure;
    }
    int used = 0;
    for (int at = 0; at < count; at++) {
        const double flow = flows[others[at]];
        const int is_kept = (walked += flow < threshold ? flow / threshold : 1) >= 1;
        s->linked[patch * MOST_LINKS + used] = others[at];
        s->link_weights[patch * MOST_LINKS + used] = (float)(flow < threshold ? threshold : flow);
        used += is_kept && used < MOST_LINKS - 1, walked -= is_kept, flows[others[at]] = 0;
    }
    s->link_counts[patch] = used;
}

static void link_patches(const void *argument, int part) {
    const Settling *s = argument;
    const SettleJob *job = s->job;
    double *flows = (double *)memset(s->totals + part * (job->width + 1), 0, (s->patch_count + 1) * sizeof(double)) + 1;
    int32_t *others = s->found + part * (job->width + 1);
    FOR_PART(patch, s->patch_count) {
        int found = 0;
        flows[patch] = flows[-1] = 1;
        for (int32_t row = s->first_rows[patch]; row >= 0; row = s->next_rows[row]) {
            const Drawn drawn = drawn_from(&job->sample, row);
            const double weight = sqrt(s->weights[row] * job->sent[row] / (1 + job->stiffness[row]));
            FOR_ENTRIES(drawn) {
                const int32_t other = others[found] = s->patches[drawn.columns[at]];
                found += flows[other] == 0;
                flows[other] += weight * drawn.shares[at] * job->scaling[drawn.columns[at]] + 1e-300;
            }
        }
        flows[patch] = 0;
        thin_links(s, patch, others, flows, found);
    }
}

static int build_graph(const Settling *s, Graph *graph) {
    int64_t links = 0;
    for (int32_t patch = 0; patch < s->patch_count; patch++) links += s->link_counts[patch];
    if (!allocate_graph(graph, s->patch_count, 2 * links)) return 0;
    memset(graph->starts, 0, (graph->count + 1) * sizeof(int64_t));
    memset(graph->excess, 0, graph->count * sizeof(double));
#define FOR_LINKS for (int64_t patch = 0; patch < graph->count; patch++) \
    for (int64_t at = patch * MOST_LINKS; at < patch * MOST_LINKS + s->link_counts[patch]; at++)
    FOR_LINKS graph->starts[patch]++, graph->starts[s->linked[at]]++;
    for (int32_t node = 1; node <= graph->count; node++) graph->starts[node] += graph->starts[node - 1];
    FOR_LINKS {
        const int64_t out = --graph->starts[patch], in = --graph->starts[s->linked[at]];
        graph->neighbours[out] = s->linked[at], graph->neighbours[in] = (int32_t)patch;
        graph->weights[out] = graph->weights[in] = s->link_weights[at];
    }
    return 1;
}

/* P' P times the way, but for the columns' scaling. */
static void round_trip(const void *argument, int part) {
    const Settling *s = argument;
    const SettleJob *job = s->job;
    double *totals = memset(s->totals + part * job->width, 0, job->width * sizeof(double));
    FOR_PART(row, job->row_count) {
        const Drawn drawn = drawn_from(&job->sample, row);
        scatter(drawn, s->weights[row] * gathered(drawn, s->way), totals);
    }
}

/* `vectors` holds seven for each column. Returns 0 if memory ran out. */
static int settle_columns(Settling *s, double *vectors) {
    const SettleJob *job = s->job;
    const ptrdiff_t m = job->width;
    double *diagonal = vectors, *inverse = diagonal + m, *left = inverse + m;
    double *way = left + m, *product = way + m, *guess = product + m, *answer = job->answer, goal = 0, curvature = 0;
    s->way = guess + m;
    run_parts(survey_rows, s, job->parts, 1);
    for (int part = 1; part < job->parts; part++)
        for (ptrdiff_t j = 0; j < m; j++) {
            const Column a = s->columns[j], b = s->columns[part * m + j];
            s->columns[j] = (Column){a.passed + b.passed, a.held + b.held, a.returned + b.returned, a.right + b.right,
                                     later(a.sender, b.sender)};
        }
    find_patches(s);
    s->linked = malloc((s->patch_count + (size_t)1) * MOST_LINKS * (sizeof(int32_t) + sizeof(float)));
    if (!s->linked) return 0;
    s->link_weights = (float *)(s->linked + (size_t)s->patch_count * MOST_LINKS);
    run_parts(link_patches, s, job->parts, 1);
    Graph graphs[MOST_LEVELS], *last;
    const int fits = build_graph(s, graphs);
    if (free(s->linked), !fits) return 0;
    for (ptrdiff_t j = 0; j < m; j++) {
        const Column column = s->columns[j];
        left[j] = column.right, goal += job->share * fabs(left[j]);
        const double excess = column.held + (column.passed + column.held) * job->stiffness[job->row_count + j] +
                              fabs(left[j]) / FURTHEST + 1e-30;
        diagonal[j] = column.passed + excess, inverse[j] = 1 / (fmax(column.passed - column.returned, 0) + excess);
        if (s->patches[j] >= 0) graphs->excess[s->patches[j]] += excess;
        answer[j] = way[j] = product[j] = 0;
    }
    if (!(last = coarsened(graphs))) return 0;
    for (int step = 0; step < job->steps; step++) {
        memset(graphs->right, 0, graphs->count * sizeof(double));
        for (ptrdiff_t j = 0; j < m; j++)
            if (s->patches[j] >= 0) graphs->right[s->patches[j]] += left[j];
        descend(graphs, last, graphs->x, 1, 0);
        for (ptrdiff_t j = 0; j < m; j++)
            guess[j] = left[j] * inverse[j] + (s->patches[j] < 0 ? 0 : graphs->x[s->patches[j]]);
        const double overlap = step ? dot(guess, product, m) / curvature : 0;
        for (ptrdiff_t j = 0; j < m; j++) way[j] = guess[j] - overlap * way[j], s->way[j] = way[j] * job->scaling[j];
        run_parts(round_trip, s, job->parts, 1);
        for (int part = 1; part < job->parts; part++)
            for (ptrdiff_t j = 0; j < m; j++) s->totals[j] += s->totals[part * m + j];
        for (ptrdiff_t j = 0; j < m; j++) product[j] = diagonal[j] * way[j] - s->totals[j] * job->scaling[j];
        if (!((curvature = dot(way, product, m)) > 0)) break;
        double length = dot(way, left, m) / curvature, size = 0;
        for (ptrdiff_t j = 0; j < m; j++) answer[j] += length * way[j], size += fabs(left[j] -= length * product[j]);
        if (size <= goal) break;
    }
    for (ptrdiff_t j = 0; j < m; j++)
        answer[j] = -(answer[j] + left[j] / diagonal[j]) * (1 + job->stiffness[job->row_count + j]);
    free_graphs(graphs, last);
    return 1;
}

static int settle(const SettleJob *job) {
    const size_t n = job->row_count, m = job->width + 1, parts = job->parts;
    Settling s = {job};
    double *vectors = NULL;
    char *room = NULL;
    for (int is_measured = 0; is_measured < 2; is_measured++) {
        uintptr_t cursor = (uintptr_t)room;
        vectors = take(&cursor, 7 * m * sizeof(double));
        s.weights = take(&cursor, n * sizeof(double)), s.totals = take(&cursor, parts * m * sizeof(double));
        s.columns = take(&cursor, parts * m * sizeof(Column)), s.found = take(&cursor, parts * m * sizeof(int32_t));
        s.homes = take(&cursor, n * sizeof(int32_t)), s.next_rows = take(&cursor, n * sizeof(int32_t));
        s.patches = take(&cursor, m * sizeof(int32_t)), s.first_rows = take(&cursor, m * sizeof(int32_t));
        s.link_counts = take(&cursor, m * sizeof(int32_t));
        if (!is_measured && !(room = malloc(cursor + 64))) return 0;
    }
    const int fits = settle_columns(&s, vectors);
    free(room);
    return fits;
}
