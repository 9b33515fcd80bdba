/* Small matrix products are done on a strip of as many vectors as leave TALL rows of sums in registers. */

#define STRIP (BYTES == 64 ? 6 : 3)

/* Runs `call` for each strip of `length` doubles, with `at` its start and WIDE, a constant, its vectors. */
#define WITH_WIDTH(width, call) case width: { enum { WIDE = width <= STRIP ? width : 1 }; call; } break;
#define FOR_STRIPS(first, end, call)                                                                            \
    for (ptrdiff_t at = first; at < end; at += STRIP * LANES)                                                   \
        switch (end - at < STRIP * LANES ? (end - at) / LANES : STRIP) {                                        \
            WITH_WIDTH(1, call) WITH_WIDTH(2, call) WITH_WIDTH(3, call) WITH_WIDTH(4, call) WITH_WIDTH(5, call) \
            WITH_WIDTH(6, call)                                                                                 \
        }
