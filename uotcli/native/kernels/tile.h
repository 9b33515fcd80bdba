/* The ROWS rows that are summed together, with their share of the working memory. */

#define Tile NAME(Tile)
typedef struct {
    real *offsets; /* dim x ROWS */
    real *terms;   /* kept blocks x ROWS x BLOCK */
    /* Each is chunks x ROWS. `tops` is the shift of a chunk's terms, and later the factor that they still need. */
    real *tops, *sums, *moments, *roots; /* the sums of the terms, of them times their logs, and of their roots */
    const int64_t *rows, *blocks;
    int count;
    ptrdiff_t kept, chunk;
    double rest[ROWS]; /* what each row's logits lack */
} Tile;
