/* The functions that an iteration applies to every point, to double precision. NumPy has them only for AVX-512. */

#define LN2_HIGH 0x1.62e42fee00000p-1 /* few enough digits for a product with an exponent to be exact */
#define LN2_LOW 0x1.a39ef35793c76p-33
#define ROUNDER 0x1.8p52              /* adding it leaves the nearest whole number in the low bits */

/* e^x = scale (1 + excess), for x up to 709. The scale is zero where e^x would be denormal. */
INLINE vec NAME(split_exp)(vec x, vec *scale) {
    static const double series[] = {1 / 6227020800., 1 / 479001600., 1 / 39916800., 1 / 3628800., 1 / 362880.,
                                    1 / 40320.,      1 / 5040.,      1 / 720.,      1 / 120.,     1 / 24.,
                                    1 / 6.,          1 / 2.};
    ivec vanishes = (ivec)(x < -708);
    x = NAME(pick)(vanishes, SPLAT(0), x);
    vec rounded = x * (1 / LN2) + ROUNDER, exponent = rounded - ROUNDER;
    vec rest = x - exponent * LN2_HIGH - exponent * LN2_LOW, sum = SPLAT(series[0]);
    UNROLLED for (int term = 1; term < 12; term++) sum = sum * rest + series[term];
    *scale = (vec)(~vanishes & (((ivec)rounded + 1023) << 52));
    return sum * rest * rest + rest;
}

/* What the vector code does not cover is rare, and goes to the C library lane by lane. */
#define UNLESS_ALL(usual, function, x)                                                    \
    if ((usual) != (1u << LANES) - 1) {                                                   \
        for (int lane = 0; lane < LANES; lane++) x[lane] = function(x[lane]);             \
        return x;                                                                         \
    }

INLINE vec NAME(exp)(vec x) {
    UNLESS_ALL(NAME(lanes_above)(SPLAT(709), x), exp, x)
    vec scale, excess = NAME(split_exp)(x, &scale);
    return scale * excess + scale;
}

INLINE vec NAME(expm1)(vec x) {
    UNLESS_ALL(NAME(lanes_above)(SPLAT(709), x), expm1, x)
    vec scale, excess = NAME(split_exp)(x, &scale);
    return scale * excess + (scale - 1);
}

/* With x = 2^k m and m within a factor of root two of 1, log m = 2 atanh((m - 1) / (m + 1)). */
INLINE vec NAME(log)(vec x) {
    UNLESS_ALL(NAME(lanes_above)(x, SPLAT(0x1p-1022)) & NAME(lanes_above)(SPLAT(INFINITY), x), log, x)
    typedef uint64_t bits __attribute__((vector_size(BYTES)));
    bits biased = ((bits)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
    vec exponent = (vec)(biased + (bits)SPLAT(ROUNDER)) - (ROUNDER + 1023);
    vec m = (vec)((bits)x - ((biased - 1023) << 52)), ratio = (m - 1) / (m + 1), square = ratio * ratio;
    vec sum = SPLAT(2. / 21);
    UNROLLED for (int term = 19; term > 1; term -= 2) sum = sum * square + 2. / term;
    return exponent * LN2_HIGH + (2 * ratio + (ratio * square * sum + exponent * LN2_LOW));
}

#define CHI2_RUN 32 /* vectors */

/* The twin of Chi2.log_ratio for the stiffness k, in place. A vector's steps wait for each other, so each step goes
 * through a run of vectors before the next. */
INLINE void NAME(chi2_log_ratios)(vec *s, ptrdiff_t count, double k, double log_k) {
    vec log_sum[CHI2_RUN], z[CHI2_RUN], soft[CHI2_RUN];
#define EACH for (ptrdiff_t i = 0; i < count && i < CHI2_RUN; i++)
    EACH log_sum[i] = s[i], z[i] = s[i] + (log_k + k);
    EACH s[i] = NAME(exp)(NAME(larger)(NAME(smaller)(z[i], SPLAT(30)), SPLAT(-20)));
    EACH soft[i] = NAME(pick)((ivec)(z[i] > 30), z[i], NAME(log)(1 + s[i]));
    EACH s[i] = soft[i] * (1 - NAME(log)(1 + soft[i]) / (2 + soft[i]));
    EACH s[i] = NAME(pick)((ivec)(z[i] < -20), z[i], NAME(log)(s[i])) - log_k;
    for (int step = 0; step < 3; step++) EACH {
        vec excess = NAME(expm1)(s[i]) * k;
        s[i] -= (excess + s[i] - log_sum[i]) / (NAME(larger)(excess + k, SPLAT(0)) + 1);
    }
#undef EACH
}

INLINE void NAME(apply_to)(const ElementwiseJob *job, int function, const double *const *in, double *out,
                           ptrdiff_t first, ptrdiff_t end) {
    const double constant = job->constant, parameter = job->parameter;
    const double log_k = function == CHI2_RATIO ? log(parameter) : 0;
    const double factors[MAX_TERMS] = {job->factors[0], job->factors[1], job->factors[2]};
    const double *a = in[0], *b = in[1], *c = in[2];
    for (ptrdiff_t i = first; i < end; i += LANES) {
        vec x = AT(a + i) * factors[0];
        if (b) x += AT(b + i) * factors[1];
        if (c) x += AT(c + i) * factors[2];
        x += constant;
        AT(out + i) = function == EXP           ? NAME(exp)(x)
                      : function == EXPM1       ? NAME(expm1)(x)
                      : function == LOG         ? NAME(log)(x)
                      : function == FLUSHED_EXP ? NAME(exp)(NAME(pick)((ivec)(x <= parameter), SPLAT(-INFINITY), x))
                      : function == CHI2_RATIO  ? x
                                                : NAME(pick)((ivec)(x > parameter), SPLAT(parameter), x);
    }
    for (ptrdiff_t i = first; function == CHI2_RATIO && i < end; i += CHI2_RUN * LANES)
        NAME(chi2_log_ratios)(&AT(out + i), (end - i) / LANES, parameter, log_k);
}

static TARGET void NAME(apply_range)(const ElementwiseJob *job, const double *const *in, double *out, ptrdiff_t first,
                                     ptrdiff_t end) {
    /* Constant arguments give each function its own copy of the loop. */
#define CASE(function) case function: NAME(apply_to)(job, function, in, out, first, end); break;
    switch (job->function) { CASE(CAPPED) CASE(EXP) CASE(EXPM1) CASE(LOG) CASE(FLUSHED_EXP) CASE(CHI2_RATIO) }
#undef CASE
}

static TARGET void NAME(elementwise)(const void *argument, int part) {
    const ElementwiseJob *job = argument;
    ptrdiff_t vectors = job->count / LANES, left = job->count % LANES;
    NAME(apply_range)(job, job->terms, job->out, vectors * part / job->parts * LANES,
                      vectors * (part + 1) / job->parts * LANES);
    if (part || !left) return;
    double padded[MAX_TERMS][LANES], out[LANES];
    const double *in[MAX_TERMS] = {0};
    for (int term = 0; term < MAX_TERMS && job->terms[term]; in[term] = padded[term], term++)
        for (int lane = 0; lane < LANES; lane++) padded[term][lane] = job->terms[term][vectors * LANES + lane % left];
    NAME(apply_range)(job, in, out, 0, LANES);
    memcpy(job->out + vectors * LANES, out, left * sizeof(double));
}
