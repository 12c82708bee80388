/* SHA-256 (FIPS 180-4), with a row in each lane. */

typedef uint32_t Hashes __attribute__((vector_size(WIDTH)));

static const uint32_t SHA_FIRST[8] = {
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
};
static const uint32_t SHA_ROUNDS[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

INLINE Hashes rotated(Hashes v, int bits) { return v >> bits | v << (32 - bits); }

INLINE void sha_compress(Hashes state[8], Hashes w[16]) {
    Hashes v[8];
    memcpy(v, state, sizeof v);
    for (int round = 0; round < 64; round += 16)
        UNROLL for (int i = 0; i < 16; i++) {
            const Hashes a = v[0], e = v[4], x = w[(i + 1) % 16], y = w[(i + 14) % 16];
            const Hashes sum = v[7] + (rotated(e, 6) ^ rotated(e, 11) ^ rotated(e, 25)) +
                               ((e & v[5]) ^ (~e & v[6])) + SHA_ROUNDS[round + i] + w[i];
            const Hashes most = (a & v[1]) | (v[2] & (a | v[1]));
            UNROLL for (int k = 7; k; k--) v[k] = v[k - 1];
            v[4] += sum;
            v[0] = sum + most + (rotated(a, 2) ^ rotated(a, 13) ^ rotated(a, 22));
            w[i] += w[(i + 9) % 16] + (rotated(x, 7) ^ rotated(x, 18) ^ x >> 3) +
                    (rotated(y, 17) ^ rotated(y, 19) ^ y >> 10);
        }
    for (int k = 0; k < 8; k++) state[k] += v[k];
}

static void digest_worker(void *argument) {
    DigestJob *job = argument;
    const int64_t bytes = job->bytes, padded = (bytes + 72) / 64 * 64;
    int64_t first, count;
    while ((count = claim(&job->queue, LANES, &first))) {
        Hashes state[8];
        for (int k = 0; k < 8; k++) state[k] = (Hashes){0} + SHA_FIRST[k];
        for (int64_t at = 0; at < padded; at += 64) {
            Hashes w[16] = {0};
            for (int i = 0; i < 16; i++) {
                const int64_t place = at + 4 * i, left = bytes - place;
                for (int lane = 0; left >= 0 && lane < count; lane++) {
                    const uint8_t *row = job->data + (first + lane) * bytes;
                    uint32_t word = 0;
                    if (left >= 4) memcpy(&word, row + place, 4);
                    for (int n = 0; left < 4 && n <= left; n++)
                        word |= (n < left ? row[place + n] : 0x80u) << 8 * n;
                    w[i][lane] = __builtin_bswap32(word);
                }
            }
            if (at + 64 == padded) w[14] += (uint32_t)(bytes >> 29), w[15] += (uint32_t)bytes << 3;
            sha_compress(state, w);
        }
        for (int lane = 0; lane < count; lane++)
            for (int k = 0; k < 8; k++) {
                const uint32_t word = __builtin_bswap32(state[k][lane]);
                memcpy(job->digests + 32 * (first + lane) + 4 * k, &word, 4);
            }
    }
}
