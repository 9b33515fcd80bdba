/* What Python hands to the vector code. Arrays are C-contiguous and hold doubles unless their type says otherwise. */
#ifndef UOT_JOBS_H
#define UOT_JOBS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    BLOCK = 32,       /* columns are stored, and skipped, in blocks of this many */
    GROUP = 128,      /* at most this many neighbouring rows share one choice of blocks */
    FEW_AXES = 3,     /* up to here, neighbouring rows need only neighbouring columns */
    CHUNK = 16,       /* blocks, at most */
    SMALLEST_CHUNK = 2,
    CHUNK_FIGURES = 4, /* that a row has for each chunk */
    MIN_ROWS = 4,     /* the register tiles of the instruction sets */
    MAX_ROWS = 8,
    TALL = 4,         /* rows of a product that are summed together */
    RUN_POINTS = 24,  /* points that go through their common window together; a multiple of TALL */
    MAX_WINDOW = 128, /* grid nodes that one point touches along one axis */
    BATCH = 32,       /* points that are summed against a palette together */
    SPARE_ROOM = 12,  /* in a sketch's row, whose size is only about that asked for */
    MOST_DRAWN = 4096, /* the room in a sketch's row, at most */
    MAX_LEVELS = 256,
    MAX_LATTICE_NODES = 256,
    RUN_PIXELS = 256,
    MAX_TERMS = 3,
    STRIDE = 4        /* a row of a sketch is padded to a multiple of this many entries */
};

enum { NO_COLUMNS, KL, CHI2, BALANCED, TOTAL_VARIATION, AT_MOST };
enum { CAPPED, EXP, EXPM1, LOG, FLUSHED_EXP, CHI2_RATIO };

#define LN2 0.6931471805599453
#define VERY_LOW (-1e30)

/* How much mass a row sends once its sum is known. */
typedef struct {
    int penalty;
    double stiffness;          /* rho / eps */
    const double *log_probabilities;  /* n */
} Response;

/* The largest entries of each row. */
typedef struct {
    ptrdiff_t width;   /* room in each row */
    int32_t *counts;   /* rows */
    int32_t *columns;  /* rows x width; NULL for none */
    double *shares;    /* rows x width, of the row's sum */
} Entries;

/* Entries drawn from each row. Those of a group lie end to end, since a sharp row uses little of its room. */
typedef struct {
    int64_t *starts;   /* rows */
    int32_t *counts;   /* rows */
    int32_t *columns;  /* numbered as they are stored; NULL for none */
    float *shares;     /* of the row's sum */
} Sample;

/* What the last pass learnt of each pair of a group and a block. Logs are to base two. */
typedef struct {
    float *bounds;           /* groups x blocks: on the log of any entry's share of its row; NULL for no history */
    const double *log_sums;  /* n, to base e; NULL in the first pass */
    const double *least_drift, *most_drift; /* blocks: of the logits h since then */
} History;

/* Every job is cut into `parts` that threads run side by side, each with its own outputs or rows. */
typedef struct {
    int parts, euclidean;
    int group;             /* rows, at most GROUP */
    int panel;             /* rows whose terms are held together, so that they share each trip through the columns */
    ptrdiff_t dim, width, blocks, row_count, value_count;
    double scale, cutoff;
    const double *origin;  /* dim */
    const double *x;       /* n x dim; less `origin` and times `scale`, its costs are in units of eps ln 2 */
    const int64_t *rows;   /* row_count: the rows of x to reduce, neighbours together */
    const double *y;       /* blocks x dim x BLOCK, already moved and scaled */
    const void *packed;    /* the same in the precision of the pairs */
    const double *h;       /* blocks x BLOCK, in powers of two */
    const double *boxes;   /* 2 x dim x blocks padded to BLOCK: the centres and half widths of the blocks of y */
    const double *peaks;   /* blocks, as padded: the largest of h */
    const int64_t *order;  /* blocks x BLOCK: the column that each stored one stands for */
    const void *values;    /* blocks x value_count x BLOCK, in the precision of the pairs */
    Response response;
    History history;
    Entries entries;       /* by place in `rows`, as is the sample */
    Sample sample;
    const int64_t *rooms;  /* row_count + 1: where each row's room in the sample begins */
    unsigned long long seed;
    double *log_sums;      /* n; when the largest are taken, it comes in with the sums over all columns */
    double *entropies;     /* n: of each row divided by its sum */
    double *spans;         /* n: the size of the terms of a row's logits before they cancel; NULL if not wanted */
    double *columns;       /* parts x blocks x BLOCK, added to */
    double *weighted;      /* n x value_count */
    int64_t *visited;      /* parts: pairs, added to */
    char *workspace;       /* parts x the size that `carve` gives */
} FusedJob;

typedef struct {
    int parts;
    ptrdiff_t row_count, width;  /* width is a multiple of BLOCK */
    const void *matrix, *scaling;
    const double *offsets;       /* n: what the log of a row's sum lacks */
    Response response;
    double *log_sums;            /* n */
    double *columns;             /* parts x width, added to */
    void *workspace;             /* parts x width */
} CachedJob;

typedef struct {
    int parts;
    ptrdiff_t row_count, width;
    Sample sample;
    const double *scaling, *offsets; /* width; n */
    Response response;
    double *log_sums, *columns;      /* n; parts x width, still to be scaled */
} SketchJob;

typedef struct {
    int parts, euclidean;
    ptrdiff_t dim, blocks, row_count, count;
    const double *x, *y, *g; /* rows x dim; blocks x dim x BLOCK; blocks x BLOCK, padded with -infinity */
    const double *boxes;     /* 2 x dim x blocks padded to BLOCK: the lowest and highest corners of the blocks of y */
    const double *peaks;     /* blocks, as padded: the largest of g */
    double *values;          /* rows x count, rising */
    int32_t *columns;        /* rows x count */
} CheapestJob;

typedef struct {
    int parts, steps;
    double share;                    /* of the right side, that may be left after `steps` or fewer */
    ptrdiff_t row_count, width;
    Sample sample;
    const double *scaling, *stepped; /* width: a column's scaling now, and after its plain step */
    const double *sent;              /* n, with a mean near 1 */
    const double *stiffness;         /* n + width: what holds each point in place, as a share of its mass */
    double *answer;                  /* width: the change in the log of each column's sum */
} SettleJob;

/* out = function(constant + the sum of factor x term) */
typedef struct {
    int parts, function;
    ptrdiff_t count;
    double constant, parameter; /* the cap, the exponent from which down the result is zero, or rho / eps */
    double factors[MAX_TERMS];
    const double *terms[MAX_TERMS]; /* the last ones may be NULL */
    double *out;
} ElementwiseJob;

typedef struct {
    int parts, spread;
    ptrdiff_t count, shape[3], window[3];  /* the last window is a multiple of 8 */
    double sharpness;                      /* a node at distance t weighs 2^(-sharpness t^2) */
    const double *points;                  /* count x 3, in nodes */
    const int64_t *starts;                 /* count x 3: the first node of each window */
    double *values, *nodes;
} GridJob;

/* A palette as in PaletteIndex, with the weight of each level of an axis at each node. */
typedef struct {
    ptrdiff_t red_count;
    const int64_t *reds, *first_lines, *greens, *starts, *blues;
    const double *factor; /* levels x nodes */
    double *values;       /* n */
    double *planes;       /* red_count x nodes x nodes */
    const struct { int64_t first, end; } *bands; /* for each level, the nodes at which its factor is not zero */
} Palette;

typedef struct {
    int parts;
    enum { CONTRACT_PLANES, CHANGE_REDS, EXPAND_PLANES } phase;
    ptrdiff_t nodes; /* a multiple of 8 */
    Palette origin, destination;
} LatticeJob;

typedef struct {
    int parts;
    ptrdiff_t levels, drawn_levels;
    Palette colors;        /* its factor is levels x drawn_levels, and it has no planes */
    const int64_t *drawn;  /* BATCH x 3: levels */
    const double *weights; /* BATCH */
    double *sums;          /* parts x BATCH */
    double *received;      /* one for each colour; NULL to sum the rows instead */
} BatchJob;

/* One part's working memory. Beyond FEW_AXES, nothing in it grows with both the columns and the dimension. */
typedef struct {
    double *screen, *centre, *radius, *anchor;
    double *upper, *lower, *keys; /* keys, ranks and picks have room for every column if the job selects */
    int64_t *kept, *sieved, *ranks, *picks;
    void *points, *bias, *columns, *offsets, *terms, *chunks;
    size_t size;
} FusedSpace;

static inline int selects(const FusedJob *job) { return job->entries.columns != NULL; }

static inline void *take(uintptr_t *cursor, size_t bytes) {
    uintptr_t start = (*cursor + 63) & ~(uintptr_t)63;
    *cursor = start + bytes;
    return (void *)start;
}

static inline ptrdiff_t padded(ptrdiff_t count) { return (count + BLOCK - 1) / BLOCK * BLOCK; }

/* Values that a tile has for each of its chunks, with room to read them as whole vectors. */
static inline size_t chunk_room(size_t blocks) { return (blocks / SMALLEST_CHUNK + 1) * MAX_ROWS + BLOCK; }

/* Rows have `real_size` bytes a term. A tile has at least MIN_ROWS of them. */
static inline FusedSpace carve(char *memory, size_t dim, size_t blocks, size_t panel, size_t real_size, int selects) {
    uintptr_t cursor = (uintptr_t)memory;
    size_t width = blocks * BLOCK, tiles = panel / MIN_ROWS, listed = selects ? width : blocks;
    FusedSpace space;
    space.screen = take(&cursor, width * sizeof(double));
    space.centre = take(&cursor, dim * sizeof(double));
    space.radius = take(&cursor, dim * sizeof(double));
    space.anchor = take(&cursor, dim * sizeof(double));
    space.kept = take(&cursor, blocks * sizeof(int64_t));
    space.sieved = take(&cursor, blocks * sizeof(int64_t));
    space.points = take(&cursor, dim <= FEW_AXES ? width * dim * real_size : 0);
    space.offsets = take(&cursor, dim * panel * real_size);
    space.upper = take(&cursor, padded(blocks) * sizeof(double));
    space.lower = take(&cursor, blocks * sizeof(double));
    space.keys = take(&cursor, listed * sizeof(double));
    space.ranks = take(&cursor, listed * sizeof(int64_t));
    space.picks = take(&cursor, listed * sizeof(int64_t));
    space.chunks = take(&cursor, tiles * CHUNK_FIGURES * chunk_room(blocks) * real_size);
    space.bias = take(&cursor, width * real_size);
    space.columns = take(&cursor, width * real_size);
    space.terms = take(&cursor, width * panel * real_size);
    space.size = cursor - (uintptr_t)memory + 64;
    return space;
}

/* Blocks that share one exponent shift: their terms fit the first-level cache, and their points the second. */
static inline ptrdiff_t chunk_blocks(ptrdiff_t dim, size_t real_size) {
    ptrdiff_t fitting = (160 << 10) / (dim * BLOCK * (ptrdiff_t)real_size);
    return fitting > CHUNK ? CHUNK : fitting < SMALLEST_CHUNK ? SMALLEST_CHUNK : fitting;
}

/* The twin of Penalty.log_ratio. It is capped to keep floats finite; the caller redoes the columns in that case. */
static inline double row_mass(const Response *response, int64_t row, double log_sum) {
    double k = response->stiffness, log_ratio = 0;
    if (response->penalty == KL) {
        log_ratio = log_sum / (1 + k);
    } else if (response->penalty == TOTAL_VARIATION) {
        log_ratio = log_sum - fmax(fmin(log_sum, k), -k);
    } else if (response->penalty == AT_MOST) {
        log_ratio = fmin(log_sum + k, 0);
    } else if (response->penalty == CHI2) {
        double z = log(k) + k + log_sum, soft = z > 30 ? z : log1p(exp(z));
        log_ratio = (z < -20 ? z : log(soft * (1 - log1p(soft) / (2 + soft)))) - log(k);
        for (int step = 0; step < 3; step++) {
            double excess = expm1(log_ratio);
            log_ratio -= (k * excess + log_ratio - log_sum) / (k * (excess + 1) + 1);
        }
    }
    return exp(response->log_probabilities[row] + fmin(log_ratio, 60));
}

typedef float Entry __attribute__((vector_size(16), aligned(4), may_alias)); /* red, green, blue and padding */

typedef struct {
    char *samples;
    ptrdiff_t row_bytes, step; /* from one sample to the next: 1 in a plane, 3 where the channels alternate */
} Channel;

typedef struct {
    int parts, size;
    int bytes;                        /* of a sample: 1 or 2 for integers, 4 for floats */
    int halves_width, halves_height;  /* whether the last two channels are subsampled */
    ptrdiff_t width, height;
    float low, high;                  /* of the results */
    const float *entries;             /* size^3 x 4 */
    const float *decode, *encode;     /* 3 x 4, affine: from samples to places in the table, and from entries back */
    Channel in[3], out[3];
} TableJob;

typedef struct {
    ptrdiff_t count;
    const uint8_t *pixels;  /* count x 3 */
    const float *weights;   /* NULL where all are 1 */
    uint64_t *seen;         /* a bit for each colour, all clear */
    uint32_t *before;       /* room for a number for each word of those */
    int64_t *codes;         /* the colours found, and their weights */
    double *totals;
    ptrdiff_t *found;
} PaletteJob;

typedef struct {
    ptrdiff_t count;               /* of the pixels along one axis */
    const int64_t *below, *above;  /* the cells that each lies between */
    const float *fraction;
} Ramp;

typedef struct {
    ptrdiff_t cells;    /* in a row */
    const float *maps;  /* for each cell four entries: the slopes along red, green and blue, and the intercept */
    Ramp rows, columns;
    const float *old;
    float *new;
} LocalMapsJob;

#endif
