/* Monotone CFTP for Masuyama's birth-and-death chain on the weights RATIO^i: one thread, a table
 * of 64-bit thresholds, branch-free steps, windows 1, 2, 4, ...
 *
 * Arguments: SIZE RATIO SAMPLES. Prints seconds a sample, then the mean sample.
 */
#include "common.h"

/* A uniform below `down` steps down, and one above `up` steps up. */
typedef struct { uint64_t down, up; } Cuts;

static inline long step(const Cuts *cuts, long x, uint64_t u) {
    return x - (u < cuts[x].down) + (u > cuts[x].up);
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    int size = atoi(argv[1]), samples = atoi(argv[3]);
    double gamma = 1 / atof(argv[2]), total = 0;
    Cuts *cuts = malloc(size * sizeof *cuts);
    for (int i = 0; i < size; i++) {
        cuts[i].down = i > 0 ? (uint64_t)ldexp(gamma / (1 + gamma), 64) : 0;
        cuts[i].up = i < size - 1 ? (uint64_t)ldexp(gamma / (1 + gamma), 64) - 1 : UINT64_MAX;
    }

    double began = now();
    for (int sample = 0; sample < samples; sample++) {
        long low = 0, high = size - 1;
        for (int oldest = 0; low != high; oldest++) {
            low = 0, high = size - 1;
            for (int epoch = oldest; epoch >= 0; epoch--) {
                Rng rng = rng_for(sample, epoch);
                for (long left = epoch_steps(epoch); left > 0; left--) {
                    uint64_t u = next(&rng);
                    low = step(cuts, low, u), high = step(cuts, high, u);
                }
            }
        }
        total += low;
    }
    printf("%.6g %.6f\n", (now() - began) / samples, total / samples);
}
