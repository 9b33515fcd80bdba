/* Vector types and arithmetic for one instruction set (ISA, BYTES) and one precision (BITS). Included once for each. */

#if BITS == 32
#define real float
#define whole int32_t
#define X86(operation) operation##_ps
#else
#define real double
#define whole int64_t
#define X86(operation) operation##_pd
#endif

#define LANES ((int)(BYTES / sizeof(real)))
#define vec NAME(vec)
#define ivec NAME(ivec)
#define AT(pointer) (*(vec *)(pointer))
#define SPLAT(value) ((real)(value) - (vec){0})
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLLED _Pragma("GCC unroll 16")

typedef real vec __attribute__((vector_size(BYTES), aligned(sizeof(real)), may_alias));
typedef whole ivec __attribute__((vector_size(BYTES)));

INLINE vec NAME(pick)(ivec mask, vec yes, vec no) { return (vec)((mask & (ivec)yes) | (~mask & (ivec)no)); }

INLINE vec NAME(larger)(vec a, vec b) {
#if BYTES == 64
    return X86(_mm512_max)(a, b);
#elif BYTES == 32
    return X86(_mm256_max)(a, b);
#else
    return NAME(pick)((ivec)(a > b), a, b);
#endif
}

INLINE vec NAME(smaller)(vec a, vec b) {
#if BYTES == 64
    return X86(_mm512_min)(a, b);
#elif BYTES == 32
    return X86(_mm256_min)(a, b);
#else
    return NAME(pick)((ivec)(a < b), a, b);
#endif
}

/* Within 6% of the root of a number that is not negative, by halving its bits. */
INLINE vec NAME(rough_root)(vec a) { return (vec)(((ivec)a >> 1) + ((ivec)SPLAT(1) >> 1)); }

/* One bit for each lane. */
INLINE uint32_t NAME(lanes_above)(vec a, vec b) {
#if BYTES == 64 && BITS == 32
    return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ);
#elif BYTES == 64
    return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ);
#elif BYTES == 32
    return (uint32_t)X86(_mm256_movemask)((vec)(a > b));
#else
    uint32_t bits = 0;
    for (int lane = 0; lane < LANES; lane++) bits |= (uint32_t)(a[lane] > b[lane]) << lane;
    return bits;
#endif
}

INLINE vec NAME(root)(vec a) {
#if BYTES == 64
    return X86(_mm512_sqrt)(a);
#elif BYTES == 32
    return X86(_mm256_sqrt)(a);
#else
    for (int lane = 0; lane < LANES; lane++) a[lane] = (real)sqrt(a[lane]);
    return a;
#endif
}

INLINE real NAME(largest)(vec a) {
#if BYTES == 64
    return X86(_mm512_reduce_max)(a);
#else
    real top = a[0];
    for (int lane = 1; lane < LANES; lane++) top = a[lane] > top ? a[lane] : top;
    return top;
#endif
}

INLINE real NAME(total)(vec a) {
#if BYTES == 64
    return X86(_mm512_reduce_add)(a);
#else
    real sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += a[lane];
    return sum;
#endif
}

/* 2^x for x <= 0, by a Chebyshev fit on [0, 1]. Results below the normal range are zero. */
INLINE vec NAME(power)(vec x) {
#if BITS == 32
    static const real fit[] = {
        0.00189375406f, 0.00894959042f, 0.0558603371f, 0.240141818f, 0.69315449f, 0.999999898f};
    enum { MANTISSA = 23, BIAS = 127 };
#else
    static const real fit[] = {
        6.301478117433779e-10, 6.538608553499254e-09, 1.0258188854184174e-07, 1.320769749209033e-06,
        1.5253231141364262e-05, 0.0001540350928370369, 0.0013333558734919516, 0.00961812909724503,
        0.0555041086659012, 0.24022650695904277, 0.6931471805599465, 1.0};
    enum { MANTISSA = 52, BIAS = 1023 };
#endif
#if BYTES == 64
    vec fraction = X86(_mm512_reduce)(x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
#else
    /* Adding this large number leaves the rounded, biased exponent in the low bits. */
    const real magic = (real)((whole)3 << (MANTISSA - 1)) + BIAS;
    x = NAME(larger)(x, SPLAT(0.25 - BIAS));
    vec rounded = (x - (real)0.5) + magic, fraction = x - (rounded - magic);
#endif
    vec result = SPLAT(fit[0]);
    UNROLLED for (size_t term = 1; term < sizeof fit / sizeof *fit; term++) result = result * fraction + fit[term];
#if BYTES == 64
    return X86(_mm512_scalef)(result, x);
#else
    return result * (vec)((ivec)rounded << MANTISSA);
#endif
}
