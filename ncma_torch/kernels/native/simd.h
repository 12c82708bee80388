/* The vector operations that the compiler's vector types lack, once for each instruction set.
 *
 * lookup(table, index)   table[index], within each 16 bytes
 * unzip_floats(a, b, odd)    the even or odd floats of a and then of b, within each 16 bytes
 * swap_bytes(v, d)       byte i takes byte i ^ d, for a constant power of two d
 * add_bytes, sub_bytes   unsigned, saturating
 * equal_bytes, equal_floats   a bit for each lane
 * round_to_bytes         four vectors of floats to one of signed bytes, saturating, in order
 * zip_bytes              a0 b0 a1 b1 ... as two vectors
 * load_columns           two neighbouring words from each of WIDTH / 8 rows, as two vectors
 * sum_octets             the sum of each 8 bytes, as a 64-bit lane
 */
#if defined(ISA_AVX512)
#define WIDTH 64
#elif defined(ISA_AVX2)
#define WIDTH 32
#else
#define WIDTH 16
#endif
#define LANES (WIDTH / 4)

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#define UNROLL_4 _Pragma("GCC unroll 4")
#define EACH(i, count) for (int64_t i = 0; i < (count); i++)

typedef uint8_t Bytes __attribute__((vector_size(WIDTH)));
typedef int8_t Signed __attribute__((vector_size(WIDTH)));
typedef int32_t Ints __attribute__((vector_size(WIDTH)));
typedef uint64_t Words __attribute__((vector_size(WIDTH)));
typedef float Floats __attribute__((vector_size(WIDTH)));

#define COUNT_8(n) n, n + 1, n + 2, n + 3, n + 4, n + 5, n + 6, n + 7
#define COUNT_16(n) COUNT_8(n), COUNT_8(n + 8)
#define COUNT_32(n) COUNT_16(n), COUNT_16(n + 16)
#define COUNT_64(n) COUNT_32(n), COUNT_32(n + 32)
#define COUNT_WIDTH(width) COUNT_##width(0)
#define COUNT(width) COUNT_WIDTH(width)
#define BYTE_INDEX ((Bytes){COUNT(WIDTH)})

INLINE Floats splat(float value) { return value - (Floats){0}; }
INLINE Bytes splat_word(uint32_t value) { return (Bytes)((Ints){0} + (int32_t)value); }
INLINE Floats magnitude(Floats v) { return (Floats)((Ints)v & INT32_MAX); }
INLINE Floats choose(Ints mask, Floats yes, Floats no) {
    return (Floats)((mask & (Ints)yes) | (~mask & (Ints)no));
}
INLINE Floats load(const float *source) {
    Floats v;
    memcpy(&v, source, WIDTH);
    return v;
}

#if defined(ISA_AVX512) || defined(ISA_AVX2)

#ifdef ISA_AVX512
#define MM(name) _mm512_##name
typedef __m512i Native;
#else
#define MM(name) _mm256_##name
typedef __m256i Native;
#endif
#define BYTE_OP(name, op) \
    INLINE Bytes name(Bytes a, Bytes b) { return (Bytes)MM(op)((Native)a, (Native)b); }

BYTE_OP(lookup, shuffle_epi8)
BYTE_OP(add_bytes, adds_epu8)
BYTE_OP(sub_bytes, subs_epu8)
BYTE_OP(min_bytes, min_epu8)
INLINE Floats min_floats(Floats a, Floats b) { return MM(min_ps)(a, b); }
INLINE Floats max_floats(Floats a, Floats b) { return MM(max_ps)(a, b); }
INLINE Floats sqrt_floats(Floats v) { return MM(sqrt_ps)(v); }
INLINE Floats unzip_floats(Floats a, Floats b, int odd) {
    return odd ? MM(shuffle_ps)(a, b, 0xDD) : MM(shuffle_ps)(a, b, 0x88);
}
INLINE Words sum_octets(Bytes v) { return (Words)MM(sad_epu8)((Native)v, (Native){0}); }
INLINE __m256i load_two_rows(const uint64_t *row, int64_t pitch) {
    return _mm256_inserti128_si256(_mm256_castsi128_si256(_mm_loadu_si128((const __m128i *)row)),
                                   _mm_loadu_si128((const __m128i *)(row + pitch)), 1);
}

#ifdef ISA_AVX512
INLINE uint64_t equal_bytes(Bytes a, Bytes b) {
    return _mm512_cmpeq_epi8_mask((Native)a, (Native)b);
}
INLINE uint64_t equal_floats(Floats a, Floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_EQ_OQ); }
INLINE Bytes swap_bytes(Bytes v, int distance) {
    if (distance == 32) return (Bytes)_mm512_shuffle_i64x2((Native)v, (Native)v, 0x4E);
    if (distance == 16) return (Bytes)_mm512_permutex_epi64((Native)v, 0x4E);
    return lookup(v, (BYTE_INDEX & 15) ^ (uint8_t)distance);
}
INLINE Native load_rows(const uint64_t *row, int64_t pitch) {
    return _mm512_inserti64x4(_mm512_castsi256_si512(load_two_rows(row, pitch)),
                              load_two_rows(row + 2 * pitch, pitch), 1);
}
INLINE Native order_packed(Native v) {
    const Ints order = {0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15};
    return _mm512_permutexvar_epi32((Native)order, v);
}
INLINE Native order_for_zip(Bytes v) {
    const Words order = {0, 4, 1, 5, 2, 6, 3, 7};
    return _mm512_permutexvar_epi64((Native)order, (Native)v);
}
#else
INLINE uint64_t equal_bytes(Bytes a, Bytes b) {
    return (uint32_t)_mm256_movemask_epi8((Native)(a == b));
}
INLINE uint64_t equal_floats(Floats a, Floats b) {
    return (uint32_t)_mm256_movemask_ps((Floats)(a == b));
}
INLINE Bytes swap_bytes(Bytes v, int distance) {
    if (distance == 16) return (Bytes)_mm256_permute2x128_si256((Native)v, (Native)v, 1);
    return lookup(v, (BYTE_INDEX & 15) ^ (uint8_t)distance);
}
INLINE Native load_rows(const uint64_t *row, int64_t pitch) { return load_two_rows(row, pitch); }
INLINE Native order_packed(Native v) {
    return _mm256_permutevar8x32_epi32(v, (Native)(Ints){0, 4, 1, 5, 2, 6, 3, 7});
}
INLINE Native order_for_zip(Bytes v) { return _mm256_permute4x64_epi64((Native)v, 0xD8); }
#endif

INLINE void load_columns(const uint64_t *row, int64_t pitch, Words out[2]) {
    Native even = load_rows(row, 2 * pitch), odd = load_rows(row + pitch, 2 * pitch);
    out[0] = (Words)MM(unpacklo_epi64)(even, odd);
    out[1] = (Words)MM(unpackhi_epi64)(even, odd);
}
INLINE Signed round_to_bytes(const Floats v[4]) {
    Native low = MM(packs_epi32)(MM(cvtps_epi32)(v[0]), MM(cvtps_epi32)(v[1]));
    Native high = MM(packs_epi32)(MM(cvtps_epi32)(v[2]), MM(cvtps_epi32)(v[3]));
    return (Signed)order_packed(MM(packs_epi16)(low, high));
}
INLINE void zip_bytes(Bytes a, Bytes b, Bytes out[2]) {
    out[0] = (Bytes)MM(unpacklo_epi8)(order_for_zip(a), order_for_zip(b));
    out[1] = (Bytes)MM(unpackhi_epi8)(order_for_zip(a), order_for_zip(b));
}
INLINE uint8_t least_byte(Bytes v) {
    UNROLL for (int distance = WIDTH / 2; distance >= 16; distance /= 2)
        v = min_bytes(v, swap_bytes(v, distance));
    __m128i low;
    memcpy(&low, &v, 16);
    return (uint8_t)_mm_cvtsi128_si32(_mm_minpos_epu16(_mm_min_epu8(low, _mm_srli_epi16(low, 8))));
}

#elif defined(ISA_NEON)

#define BYTE_OP(name, op) \
    INLINE Bytes name(Bytes a, Bytes b) { return (Bytes)op((uint8x16_t)a, (uint8x16_t)b); }

BYTE_OP(lookup, vqtbl1q_u8)
BYTE_OP(add_bytes, vqaddq_u8)
BYTE_OP(sub_bytes, vqsubq_u8)
BYTE_OP(min_bytes, vminq_u8)
INLINE Floats min_floats(Floats a, Floats b) { return vminq_f32(a, b); }
INLINE Floats max_floats(Floats a, Floats b) { return vmaxq_f32(a, b); }
INLINE Floats sqrt_floats(Floats v) { return vsqrtq_f32(v); }
INLINE Floats unzip_floats(Floats a, Floats b, int odd) {
    return odd ? vuzp2q_f32(a, b) : vuzp1q_f32(a, b);
}
INLINE Words sum_octets(Bytes v) { return (Words)vpaddlq_u32(vpaddlq_u16(vpaddlq_u8(v))); }
INLINE uint64_t equal_bytes(Bytes a, Bytes b) {
    const Bytes weights = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
    uint8x16_t bits = (Bytes)(a == b) & weights;
    UNROLL for (int i = 0; i < 3; i++) bits = vpaddq_u8(bits, bits);
    return vgetq_lane_u16(vreinterpretq_u16_u8(bits), 0);
}
INLINE uint64_t equal_floats(Floats a, Floats b) {
    return (uint32_t)vaddvq_s32((a == b) & (Ints){1, 2, 4, 8});
}
INLINE Bytes swap_bytes(Bytes v, int distance) { return lookup(v, BYTE_INDEX ^ (uint8_t)distance); }
INLINE Signed round_to_bytes(const Floats v[4]) {
    int16x8_t low = vqmovn_high_s32(vqmovn_s32(vcvtnq_s32_f32(v[0])), vcvtnq_s32_f32(v[1]));
    int16x8_t high = vqmovn_high_s32(vqmovn_s32(vcvtnq_s32_f32(v[2])), vcvtnq_s32_f32(v[3]));
    return (Signed)vqmovn_high_s16(vqmovn_s16(low), high);
}
INLINE void zip_bytes(Bytes a, Bytes b, Bytes out[2]) {
    out[0] = vzip1q_u8(a, b);
    out[1] = vzip2q_u8(a, b);
}
INLINE uint8_t least_byte(Bytes v) { return vminvq_u8(v); }

#else /* Plain C, for any other processor. Emulated byte operations would be slower than floats. */

#define FLOATS_ONLY

INLINE Floats min_floats(Floats a, Floats b) { return choose(a < b, a, b); }
INLINE Floats max_floats(Floats a, Floats b) { return choose(a > b, a, b); }
INLINE Floats sqrt_floats(Floats v) {
    return (Floats){sqrtf(v[0]), sqrtf(v[1]), sqrtf(v[2]), sqrtf(v[3])};
}
INLINE Floats unzip_floats(Floats a, Floats b, int odd) {
    return (Floats){a[odd], a[2 + odd], b[odd], b[2 + odd]};
}
INLINE uint64_t equal_floats(Floats a, Floats b) {
    Words bits = (Words)((a == b) & (Ints){1, 2, 4, 8});
    uint64_t both = bits[0] | bits[1];
    return (uint32_t)(both | both >> 32);
}
INLINE Floats swap_floats(Floats v, int distance) {
    return (Floats){v[distance], v[1 ^ distance], v[2 ^ distance], v[3 ^ distance]};
}

#endif

#if WIDTH == 16
INLINE void load_columns(const uint64_t *row, int64_t pitch, Words out[2]) {
    out[0] = (Words){row[0], row[pitch]};
    out[1] = (Words){row[1], row[pitch + 1]};
}
#endif
#ifndef FLOATS_ONLY
INLINE Floats swap_floats(Floats v, int distance) {
    return (Floats)swap_bytes((Bytes)v, 4 * distance);
}
#endif
INLINE Floats clamped(Floats v, Floats low, Floats high) {
    return min_floats(max_floats(v, low), high);
}
INLINE int any_lane(Ints mask) { return equal_floats((Floats)mask, splat(0)) != (1u << LANES) - 1; }
