/* What the C baselines share: xoshiro256++, seeded by splitmix64, and a clock. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

typedef struct { uint64_t a, b, c, d; } Rng;

static inline uint64_t rotl(uint64_t x, int k) { return x << k | x >> (64 - k); }

static inline uint64_t splitmix(uint64_t *x) {
    uint64_t z = *x += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

/* CFTP replays the past from one seed for each sample and epoch. */
static inline Rng rng_for(uint64_t sample, int epoch) {
    uint64_t seed = sample << 8 | epoch;
    Rng r;
    r.a = splitmix(&seed), r.b = splitmix(&seed), r.c = splitmix(&seed), r.d = splitmix(&seed);
    return r;
}

/* Epochs 0, 1, 2, 3, ... make windows of 1, 2, 4, 8, ... steps. */
static inline long epoch_steps(int epoch) { return epoch ? 1L << (epoch - 1) : 1; }

static inline uint64_t next(Rng *r) {
    uint64_t result = rotl(r->a + r->d, 23) + r->a, t = r->b << 17;
    r->c ^= r->a, r->d ^= r->b, r->b ^= r->c, r->a ^= r->d, r->c ^= t, r->d = rotl(r->d, 45);
    return result;
}

static inline double uniform(Rng *r) { return ((next(r) >> 12) + 0.5) * 0x1p-52; }

static inline double now(void) { return (double)clock() / CLOCKS_PER_SEC; }
