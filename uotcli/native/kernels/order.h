/* Orders points as the leaves of a tree, so that each tile, block and group of points is compact in space.
 *
 * In up to three dimensions the tree halves the widest axis, which makes tight boxes. In more it cuts between two
 * means, which keeps clusters whole however they lie to the axes.
 */

static ptrdiff_t widest_axis(const double *points, ptrdiff_t dim, const int64_t *order, ptrdiff_t count,
                             ptrdiff_t stride) {
    ptrdiff_t widest = 0;
    double width = -1;
    for (ptrdiff_t k = 0; k < dim; k++) {
        double low = INFINITY, high = -INFINITY;
        for (ptrdiff_t i = 0; i < count; i += stride) {
            double value = points[order[i] * dim + k];
            low = value < low ? value : low;
            high = value > high ? value : high;
        }
        if (high - low > width) width = high - low, widest = k;
    }
    return widest;
}

/* Hoare's selection. Pivots are drawn from a fixed sequence: sorted scans stay fast and the order is repeatable. */
static void select_rank(const double *keys, ptrdiff_t dim, int64_t *order, ptrdiff_t count, ptrdiff_t rank) {
    uint64_t draw = 1;
    for (ptrdiff_t low = 0, high = count - 1; low < high;) {
        draw = draw * 6364136223846793005u + 1442695040888963407u;
        double pivot = keys[order[low + (ptrdiff_t)((draw >> 24) % (uint64_t)(high - low + 1))] * dim];
        ptrdiff_t i = low, j = high;
        while (i <= j) {
            while (keys[order[i] * dim] < pivot) i++;
            while (keys[order[j] * dim] > pivot) j--;
            if (i <= j) {
                int64_t moved = order[i];
                order[i++] = order[j];
                order[j--] = moved;
            }
        }
        if (j < rank) low = i;
        if (rank < i) high = j;
    }
}

static double dot(const double *a, const double *b, ptrdiff_t dim) {
    double sums[4] = {0};
    ptrdiff_t k = 0;
    for (; k + 4 <= dim; k += 4)
        for (int i = 0; i < 4; i++) sums[i] += a[k + i] * b[k + i];
    for (; k < dim; k++) sums[0] += a[k] * b[k];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* Finds two means of a sample, writes each point's place along the line through them to `keys`, by row, and returns
 * how many lie nearer to the first. `room` holds three points. */
static ptrdiff_t part_in_two(const double *points, ptrdiff_t dim, const int64_t *order, ptrdiff_t count, double *keys,
                             double *room) {
    const ptrdiff_t stride = count / (count > 8 * GROUP ? 256 : 24) + 1;
    double *means = room, *direction = room + 2 * dim, middle = 0;
    memset(direction, 0, dim * sizeof(double));
    ptrdiff_t axis = widest_axis(points, dim, order, count, stride), sampled = 0, below = 0;
    direction[axis] = 1;
    for (ptrdiff_t i = 0; i < count; i += stride) middle += points[order[i] * dim + axis], sampled++;
    middle /= (double)sampled;
    for (int round = 0; round < 4; round++) {
        ptrdiff_t sizes[2] = {0};
        memset(means, 0, 2 * dim * sizeof(double));
        for (ptrdiff_t i = 0; i < count; i += stride) {
            const double *point = points + order[i] * dim;
            int side = dot(point, direction, dim) > middle;
            sizes[side]++;
            for (ptrdiff_t k = 0; k < dim; k++) means[side * dim + k] += point[k];
        }
        if (!sizes[0] || !sizes[1]) break;
        middle = 0;
        for (ptrdiff_t k = 0; k < dim; k++) {
            double first = means[k] / (double)sizes[0], second = means[dim + k] / (double)sizes[1];
            direction[k] = second - first;
            middle += direction[k] * (first + second) / 2;
        }
    }
    for (ptrdiff_t i = 0; i < count; i++) {
        double key = dot(points + order[i] * dim, direction, dim);
        below += (keys[order[i]] = key == key ? key : 0) <= middle;
    }
    return below;
}

/* `room` is NULL in up to three dimensions; otherwise it holds three points and then a key for each row. */
static ptrdiff_t cut_in_two(const double *points, ptrdiff_t dim, int64_t *order, ptrdiff_t count, double *room) {
    const ptrdiff_t unit = count > GROUP ? GROUP : count > BLOCK ? BLOCK : MAX_ROWS, units = (count + unit - 1) / unit;
    ptrdiff_t cut = units / 2;
    if (room) {
        const ptrdiff_t least = units / 16 + 1; /* bounds the depth */
        cut = (part_in_two(points, dim, order, count, room + 3 * dim, room) + unit / 2) / unit;
        cut = cut < least ? least : cut > units - least ? units - least : cut;
        select_rank(room + 3 * dim, 1, order, count, cut * unit);
    } else {
        select_rank(points + widest_axis(points, dim, order, count, count / 256 + 1), dim, order, count, cut * unit);
    }
    return cut * unit;
}

typedef struct {
    const double *points;
    ptrdiff_t dim;
    int threads; /* one, if there is `room` */
    double *room;
    int64_t *orders[2];
    ptrdiff_t counts[2];
} Halves;

static void order_half(const void *argument, int part) {
    Halves next = *(const Halves *)argument;
    int64_t *order = next.orders[part];
    const ptrdiff_t count = next.counts[part], is_shared = next.threads > 1;
    if (count <= (next.room ? BLOCK : MAX_ROWS)) return;
    const ptrdiff_t cut = cut_in_two(next.points, next.dim, order, count, next.room);
    next = (Halves){next.points, next.dim, next.threads / 2, next.room, {order, order + cut}, {cut, count - cut}};
    if (is_shared) run_parts(order_half, &next, 2, 0);
    else order_half(&next, 0), order_half(&next, 1);
}
