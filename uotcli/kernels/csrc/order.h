/* Orders points as the leaves of a k-d tree, so that each run of BLOCK or GROUP points is compact in space. */

static ptrdiff_t widest_axis(const double *points, ptrdiff_t dim, const int64_t *order, ptrdiff_t count) {
    ptrdiff_t widest = 0, stride = count / 256 + 1;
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

static void order_points(const double *points, ptrdiff_t dim, int64_t *order, ptrdiff_t count) {
    if (count <= BLOCK) return;
    ptrdiff_t unit = count > GROUP ? GROUP : BLOCK, half = (count + unit - 1) / unit / 2 * unit;
    select_rank(points + widest_axis(points, dim, order, count), dim, order, count, half);
    order_points(points, dim, order, half);
    order_points(points, dim, order + half, count - half);
}
