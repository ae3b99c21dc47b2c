/* Monotone CFTP on height functions: one thread, checkerboard sweeps, one random bit a site, no
 * branch in the update, windows 1, 2, 4, ...
 *
 * Arguments: asm|hexagon N SAMPLES. Prints seconds a sample, then the mean number of -1s in an
 * alternating sign matrix of order N, or the variance of the volume of a pile in an N-cube.
 */
#include "common.h"

static inline int min(int a, int b) { return a < b ? a : b; }
static inline int max(int a, int b) { return a > b ? a : b; }

/* Neighbouring heights differ by 1. A site goes as high or as low as its neighbours allow. */
static inline int matrix_site(const int *h, int side, int up) {
    int high = min(min(h[-1], h[1]), min(h[-side], h[side])) + 1;
    int low = max(max(h[-1], h[1]), max(h[-side], h[side])) - 1;
    return low + ((high - low) & -up);
}

/* Stacks of cubes fall along rows and columns. A site gains or loses a cube if it may. */
static inline int hexagon_site(const int *h, int side, int up) {
    return max(min(*h + 2 * up - 1, min(h[-1], h[-side])), max(h[1], h[side]));
}

static inline void run_epoch(int (*update)(const int *, int, int), int *restrict low,
                             int *restrict high, int side, Rng rng, long sweeps) {
    uint64_t coins = 0;
    for (int left = 0; sweeps--;)
        for (int colour = 0; colour < 2; colour++)
            for (int i = 1; i < side - 1; i++) {
                if (left < side / 2) coins = next(&rng), left = 64;
                left -= side / 2;
                for (int j = 1 + ((i + colour) & 1); j < side - 1; j += 2, coins >>= 1) {
                    int v = i * side + j;
                    low[v] = update(low + v, side, coins & 1);
                    high[v] = update(high + v, side, coins & 1);
                }
            }
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    int matrix = !strcmp(argv[1], "asm"), n = atoi(argv[2]), samples = atoi(argv[3]);
    int side = matrix ? n + 1 : n + 2, size = side * side * sizeof(int);
    if (side > 128) return 2; /* A row's coins come from one word. */
    int *bottom = malloc(size), *top = malloc(size), *low = malloc(size), *high = malloc(size);
    for (int i = 0, v = 0; i < side; i++)
        for (int j = 0; j < side; j++, v++) {
            bottom[v] = matrix ? abs(i - j) : n * (i == 0 || j == 0);
            top[v] = matrix ? n - abs(n - i - j) : n * (i <= n && j <= n);
        }

    double statistic = 0, began = now();
    for (int sample = 0; sample < samples; sample++) {
        for (int oldest = 0, apart = 1; apart; oldest++) {
            memcpy(low, bottom, size), memcpy(high, top, size);
            for (int epoch = oldest; epoch >= 0; epoch--) {
                Rng rng = rng_for(sample, epoch);
                if (matrix) run_epoch(matrix_site, low, high, side, rng, epoch_steps(epoch));
                else run_epoch(hexagon_site, low, high, side, rng, epoch_steps(epoch));
            }
            apart = 0;
            for (int i = 1; i < side - 1; i++)
                apart |= memcmp(low + i * side, high + i * side, side * sizeof(int));
        }
        double count = 0;
        for (int i = 0; i < n; i++)
            for (int *h = low + i * side; h < low + i * side + n; h++)
                count += matrix ? h[1] + h[side] - h[0] - h[side + 1] == -2 : h[side + 1] - n / 2.0;
        statistic += matrix ? count : count * count;
    }
    printf("%.6g %.6f\n", (now() - began) / samples, statistic / samples);
}
