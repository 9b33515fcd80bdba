/* Solves a graph's Laplacian plus a diagonal, by conjugate gradients with an aggregation multigrid (Notay's K-cycle).
 *
 * Each node joins a strong neighbour, and the groups are the next graph's nodes. Since that follows the weights and not
 * the geometry, it copes with links that differ by many orders, as those of a sharp plan do.
 */

enum { MOST_LEVELS = 40, FULL_GROUP = 4 };

typedef struct {
    int32_t count, *neighbours, *groups; /* a group of -1 leaves a node out of the next graph */
    int64_t *starts;
    float *weights;
    double *excess, *diagonal, *right, *x, *way, *product, *other, *other_product;
} Graph;

static int allocate_graph(Graph *graph, int32_t count, int64_t links) {
    char *room = malloc((count + 1) * (9 * sizeof(double) + sizeof(int32_t)) + links * (sizeof(int32_t) + sizeof(float)));
    if (!room) return 0;
    double *vectors = (double *)room + count + 1;
    *graph = (Graph){count, .starts = (int64_t *)room, .weights = (float *)(vectors + 8 * (size_t)count)};
    graph->groups = (int32_t *)(graph->weights + links), graph->neighbours = graph->groups + count;
    double **fields[] = {&graph->excess, &graph->diagonal, &graph->right, &graph->x,
                         &graph->way,    &graph->product,  &graph->other, &graph->other_product};
    for (size_t field = 0; field < 8; field++) *fields[field] = vectors + field * count;
    return 1;
}

#define LINKS(graph, node) for (int64_t at = (graph)->starts[node]; at < (graph)->starts[(node) + 1]; at++)

/* Fills in the diagonal and the groups, and returns their number. `sizes` is scratch. */
static int32_t group_nodes(Graph *graph, int32_t *sizes) {
    int32_t count = 0, *groups = graph->groups;
    for (int32_t node = 0; node < graph->count; node++) groups[node] = -1;
    for (int32_t node = 0; node < graph->count; node++) {
        double total = 0;
        float strongest = 0, strongest_open = 0;
        int32_t any = -1, open = -1;
        LINKS(graph, node) {
            const int32_t other = graph->neighbours[at];
            const float weight = graph->weights[at];
            total += weight;
            if (weight > strongest) strongest = weight, any = other;
            if (weight > strongest_open && (groups[other] < 0 || sizes[groups[other]] < FULL_GROUP))
                strongest_open = weight, open = other;
        }
        graph->diagonal[node] = total + graph->excess[node];
        if (groups[node] >= 0 || !(total > graph->excess[node])) continue;
        const int32_t partner = strongest_open >= 0.5f * strongest ? open : any;
        if (groups[partner] < 0) sizes[groups[partner] = count++] = 1;
        sizes[groups[node] = groups[partner]]++;
    }
    return count;
}

/* `scratch` holds two numbers for each of the fine graph's nodes, of which a group has at least two. */
static int coarsen(const Graph *fine, Graph *coarse, int32_t count, int64_t *scratch) {
    if (!allocate_graph(coarse, count, fine->starts[fine->count])) return 0;
    int64_t *first = scratch, *places = first + count, *next = places + count, used = 0;
    for (int32_t group = 0; group < count; group++) first[group] = places[group] = -1;
    for (int32_t node = 0; node < fine->count; node++)
        if (fine->groups[node] >= 0) next[node] = first[fine->groups[node]], first[fine->groups[node]] = node;
    for (int32_t group = 0; group < count; group++) {
        const int64_t start = coarse->starts[group] = used;
        double excess = 0;
        for (int64_t node = first[group]; node >= 0; node = next[node]) {
            excess += fine->excess[node];
            LINKS(fine, node) {
                const int32_t other = fine->groups[fine->neighbours[at]];
                if (other < 0) excess += fine->weights[at];
                else if (places[other] >= start) coarse->weights[places[other]] += fine->weights[at];
                else if (other != group)
                    coarse->neighbours[used] = other, coarse->weights[used] = fine->weights[at], places[other] = used++;
            }
        }
        coarse->excess[group] = excess;
    }
    coarse->starts[count] = used;
    return 1;
}

static inline double pull(const Graph *graph, const double *x, int32_t node) {
    double sums[4] = {0};
    int64_t at = graph->starts[node];
    for (; at + 4 <= graph->starts[node + 1]; at += 4)
        for (int i = 0; i < 4; i++) sums[i] += graph->weights[at + i] * x[graph->neighbours[at + i]];
    for (; at < graph->starts[node + 1]; at++) sums[0] += graph->weights[at] * x[graph->neighbours[at]];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static void multiply(const Graph *graph, const double *x, double *product) {
    for (int32_t node = 0; node < graph->count; node++)
        product[node] = graph->diagonal[node] * x[node] - pull(graph, x, node);
}

static void descend(Graph *graph, const Graph *last, double *answer, int steps, double share);

/* Gauss-Seidel forwards, the next graph's answer to what that leaves, and Gauss-Seidel backwards. */
static void precondition(Graph *graph, const Graph *last, double *x) {
    memset(x, 0, graph->count * sizeof(double));
    for (int32_t node = 0; node < graph->count; node++)
        x[node] = (graph->right[node] + pull(graph, x, node)) / graph->diagonal[node];
    if (graph < last) {
        Graph *coarse = graph + 1;
        memset(coarse->right, 0, coarse->count * sizeof(double));
        for (int32_t node = 0; node < graph->count; node++)
            if (graph->groups[node] >= 0)
                coarse->right[graph->groups[node]] +=
                    graph->right[node] + pull(graph, x, node) - graph->diagonal[node] * x[node];
        /* Two steps a level cost no more than the first level's own, as long as each graph is under half the last. */
        const int64_t size = graph->count + graph->starts[graph->count];
        descend(coarse, last, coarse->x, 5 * (coarse->count + coarse->starts[coarse->count]) < 2 * size ? 2 : 1, 0.25);
        for (int32_t node = 0; node < graph->count; node++)
            if (graph->groups[node] >= 0) x[node] += coarse->x[graph->groups[node]];
    }
    for (int32_t node = graph->count - 1; node >= 0; node--)
        x[node] = (graph->right[node] + pull(graph, x, node)) / graph->diagonal[node];
}

/* Flexible conjugate gradients from zero, until `share` of the right side is left. That is overwritten with the rest. */
static void descend(Graph *graph, const Graph *last, double *answer, int steps, double share) {
    double *way = graph->way, *product = graph->product, *before = graph->other, *its_product = graph->other_product;
    double curvature = 0, goal = 0, *spare;
    memset(answer, 0, graph->count * sizeof(double));
    for (int32_t node = 0; node < graph->count; node++) goal += share * fabs(graph->right[node]);
    for (int step = 0; step < steps; step++) {
        precondition(graph, last, way);
        const double overlap = step ? dot(way, its_product, graph->count) / curvature : 0;
        for (int32_t node = 0; step && node < graph->count; node++) way[node] -= overlap * before[node];
        multiply(graph, way, product);
        if (!((curvature = dot(way, product, graph->count)) > 0)) return;
        double length = dot(way, graph->right, graph->count) / curvature, left = 0;
        for (int32_t node = 0; node < graph->count; node++) {
            answer[node] += length * way[node];
            left += fabs(graph->right[node] -= length * product[node]);
        }
        if (left <= goal) return;
        spare = way, way = before, before = spare;
        spare = product, product = its_product, its_product = spare;
    }
}

static void free_graphs(Graph *graphs, Graph *last) {
    for (; last >= graphs; last--) free(last->starts);
}

/* Builds the graphs after the first, and returns the last. If memory runs out, it frees them all and returns NULL. */
static Graph *coarsened(Graph *graphs) {
    Graph *last = graphs;
    int64_t *scratch = malloc((2 * (size_t)graphs->count + 1) * sizeof(int64_t));
    int fits = scratch != NULL;
    while (fits) {
        const int32_t count = group_nodes(last, (int32_t *)scratch);
        if (!count || last == graphs + MOST_LEVELS - 1 || !(fits = coarsen(last, last + 1, count, scratch))) break;
        last++;
    }
    free(scratch);
    if (!fits) free_graphs(graphs, last);
    return fits ? last : NULL;
}
