/* The network simplex method for transport along a list of arcs, with whole-numbered flows.
 *
 * The nodes are the sources, then the targets, then a root. The basis is a tree, in which each node holds the arc to
 * its parent: it leaves a source and enters a target. Arcs without flow all point to the root, which rules out cycling.
 */

typedef struct {
    int32_t parent, child, next, previous, depth; /* -1 for none; `next` and `previous` are siblings */
} Links;

typedef struct {
    ptrdiff_t sources, arc_count, run; /* each pivot takes the best of a run of so many arcs */
    double least_gain;
    const int32_t *tails, *heads; /* arcs: the nodes of a source and of a target */
    const double *arc_costs;
    Links *links;       /* nodes */
    int64_t *flows;     /* nodes */
    double *costs;      /* nodes */
    double *potentials; /* nodes: f for a source, and -g for a target */
} SimplexJob;

#define SIMPLEX_CALL_WORK 50000000 /* nodes and arcs visited before Python can see an interrupt */

static void hang(Links *links, int32_t node, int32_t parent) {
    Links *own = links + node;
    if (own->previous >= 0) links[own->previous].next = own->next;
    else links[own->parent].child = own->next;
    if (own->next >= 0) links[own->next].previous = own->previous;
    own->parent = parent, own->previous = -1, own->next = links[parent].child;
    if (own->next >= 0) links[own->next].previous = node;
    links[parent].child = node;
}

/* Each potential comes afresh from its parent's, so that no rounding builds up from pivot to pivot. */
static ptrdiff_t refresh_subtree(const SimplexJob *job, int32_t top) {
    Links *links = job->links;
    for (ptrdiff_t node = top, visited = 1;; visited++) {
        const int32_t parent = links[node].parent;
        links[node].depth = links[parent].depth + 1;
        job->potentials[node] = job->potentials[parent] + (node < job->sources ? 1 : -1) * job->costs[node];
        if (links[node].child >= 0) {
            node = links[node].child;
            continue;
        }
        while (node != top && links[node].next < 0) node = links[node].parent;
        if (node == top) return visited;
        node = links[node].next;
    }
}

/* Sends all it can round the cycle that this arc closes, and returns the work done. */
static ptrdiff_t pivot(const SimplexJob *job, int32_t tail, int32_t head, double cost) {
    Links *links = job->links;
    int64_t *flows = job->flows, least[2] = {INT64_MAX, INT64_MAX};
    int32_t at[2] = {tail, head}, blocking[2] = {-1, -1};
    while (at[0] != at[1]) { /* of the arcs that run dry together, the last after the cycle's top must leave */
        if (links[at[0]].depth >= links[at[1]].depth) {
            if (at[0] < job->sources && flows[at[0]] < least[0]) least[0] = flows[blocking[0] = at[0]];
            at[0] = links[at[0]].parent;
        } else {
            if (at[1] >= job->sources && flows[at[1]] <= least[1]) least[1] = flows[blocking[1] = at[1]];
            at[1] = links[at[1]].parent;
        }
    }
    const int side = least[1] <= least[0];
    int64_t flow = least[side];
    for (int32_t node = tail; flow && node != at[0]; node = links[node].parent)
        flows[node] += node < job->sources ? -flow : flow;
    for (int32_t node = head; flow && node != at[0]; node = links[node].parent)
        flows[node] += node < job->sources ? flow : -flow;
    const int32_t top = side ? head : tail;
    for (int32_t node = top, parent = side ? tail : head; parent != blocking[side];) {
        const int32_t former = links[node].parent;
        const int64_t former_flow = flows[node];
        const double former_cost = job->costs[node];
        hang(links, node, parent);
        flows[node] = flow, job->costs[node] = cost;
        parent = node, node = former, flow = former_flow, cost = former_cost;
    }
    return refresh_subtree(job, top);
}

/* Pivots, from `arc` on. Returns where to go on, or -1 if none gains. */
static ptrdiff_t improve_tree(const SimplexJob *job, ptrdiff_t arc) {
    for (ptrdiff_t work = 0, fruitless = 0; fruitless < job->arc_count;) {
        if (work > SIMPLEX_CALL_WORK) return arc;
        const ptrdiff_t end = arc + job->run < job->arc_count ? arc + job->run : job->arc_count;
        ptrdiff_t best = -1;
        double gain = job->least_gain;
        fruitless += end - arc, work += end - arc;
        for (; arc < end; arc++) {
            const double own = job->potentials[job->tails[arc]] - job->potentials[job->heads[arc]] - job->arc_costs[arc];
            if (own > gain) gain = own, best = arc;
        }
        if (arc == job->arc_count) arc = 0;
        if (best >= 0) work += pivot(job, job->tails[best], job->heads[best], job->arc_costs[best]), fruitless = 0;
    }
    return -1;
}
