/* Skipping blocks by what they held in the last pass. In many dimensions a box says little about its points.
 *
 * An entry's share of its row has since grown by at most its column's drift, less the growth of the row's sum. That
 * growth is known only afterwards, so it is guessed, and a group is done again if the guess was too bold.
 */

#define SIGNIFICANT 6 /* binary orders below a group's largest bound */

static double guess_growth(const History *history, const float *bounds, ptrdiff_t blocks) {
    float largest = -INFINITY;
    double least = INFINITY;
    for (ptrdiff_t block = 0; block < blocks; block++) largest = bounds[block] > largest ? bounds[block] : largest;
    for (ptrdiff_t block = 0; block < blocks; block++)
        if (bounds[block] >= largest - SIGNIFICANT && history->least_drift[block] < least)
            least = history->least_drift[block];
    return least - 0.5;
}

static double least_growth(const FusedJob *job, const int64_t *rows, int count) {
    double least = INFINITY;
    for (int i = 0; i < count; i++) {
        double growth = (job->log_sums[rows[i]] - job->history.log_sums[rows[i]]) / LN2;
        if (!(growth >= least)) least = growth == growth ? growth : -INFINITY;
    }
    return least;
}

static int was_too_bold(const FusedJob *job, const float *bounds, double guess, double growth) {
    for (ptrdiff_t block = 0; block < job->blocks; block++) {
        double lifted = bounds[block] + job->history.most_drift[block] + job->cutoff;
        if (lifted < guess && lifted >= growth) return 1;
    }
    return 0;
}

/* Every block that was skipped is negligible, and at most what it was, moved by the drift. */
static void age_bounds(const FusedJob *job, float *bounds, double growth) {
    for (ptrdiff_t block = 0; block < job->blocks; block++) {
        double moved = job->history.log_sums ? bounds[block] + job->history.most_drift[block] - growth : 0;
        bounds[block] = (float)(moved < -job->cutoff ? moved : -job->cutoff);
    }
}
