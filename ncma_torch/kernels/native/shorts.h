/* Vectors of 16-bit integers. They are unsigned so that sums wrap, but most functions read a sign.
 *
 * excess(a, b)                 unsigned a - b, or 0 if b is larger
 * negate_where(sign, v)        -v where sign is negative
 * pick_equal(a, b, yes, no)    yes where a equals b
 */
#define SHORTS (WIDTH / 2)

typedef uint16_t Shorts __attribute__((vector_size(WIDTH)));
typedef int16_t SignedShorts __attribute__((vector_size(WIDTH)));
typedef int16_t HalfShorts __attribute__((vector_size(WIDTH / 2)));

INLINE Shorts splat_short(int value) { return (Shorts){0} + (uint16_t)value; }
INLINE Shorts negative_shorts(Shorts v) { return (Shorts)((SignedShorts)v >> 15); }
INLINE Shorts load_shorts(const int16_t *source) {
    Shorts v;
    memcpy(&v, source, WIDTH);
    return v;
}

#if defined(ISA_AVX512) || defined(ISA_AVX2)
INLINE Shorts min_shorts(Shorts a, Shorts b) { return (Shorts)MM(min_epi16)((Native)a, (Native)b); }
INLINE Shorts max_shorts(Shorts a, Shorts b) { return (Shorts)MM(max_epi16)((Native)a, (Native)b); }
INLINE Shorts abs_shorts(Shorts v) { return (Shorts)MM(abs_epi16)((Native)v); }
INLINE Shorts excess(Shorts a, Shorts b) { return (Shorts)MM(subs_epu16)((Native)a, (Native)b); }
#elif defined(ISA_NEON)
INLINE Shorts excess(Shorts a, Shorts b) { return vqsubq_u16(a, b); }
INLINE Shorts min_shorts(Shorts a, Shorts b) {
    return (Shorts)vminq_s16((int16x8_t)a, (int16x8_t)b);
}
INLINE Shorts max_shorts(Shorts a, Shorts b) {
    return (Shorts)vmaxq_s16((int16x8_t)a, (int16x8_t)b);
}
INLINE Shorts abs_shorts(Shorts v) { return (Shorts)vabsq_s16((int16x8_t)v); }
#else
INLINE Shorts min_shorts(Shorts a, Shorts b) {
    return b ^ ((a ^ b) & (Shorts)((SignedShorts)a < (SignedShorts)b));
}
INLINE Shorts max_shorts(Shorts a, Shorts b) { return a ^ b ^ min_shorts(a, b); }
INLINE Shorts excess(Shorts a, Shorts b) { return (a - b) & (Shorts)(a > b); }
INLINE Shorts abs_shorts(Shorts v) { return (v ^ negative_shorts(v)) - negative_shorts(v); }
#endif

#ifdef ISA_AVX512
INLINE Shorts negate_where(Shorts sign, Shorts v) {
    const __mmask32 negative = MM(movepi16_mask)((Native)sign);
    return (Shorts)MM(mask_sub_epi16)((Native)v, negative, (Native){0}, (Native)v);
}
INLINE Shorts pick_equal(Shorts a, Shorts b, Shorts yes, Shorts no) {
    const __mmask32 equal = MM(cmpeq_epi16_mask)((Native)a, (Native)b);
    return (Shorts)MM(mask_blend_epi16)(equal, (Native)no, (Native)yes);
}
#else
INLINE Shorts negate_where(Shorts sign, Shorts v) {
#ifdef ISA_AVX2
    return (Shorts)MM(sign_epi16)((Native)v, (Native)(sign | 1));
#else
    return (v ^ negative_shorts(sign)) - negative_shorts(sign);
#endif
}
INLINE Shorts pick_equal(Shorts a, Shorts b, Shorts yes, Shorts no) {
    return no ^ ((yes ^ no) & (Shorts)(a == b));
}
#endif
