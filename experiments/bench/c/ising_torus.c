/* Monotone CFTP for the Ising model on an even torus: one thread, checkerboard heat bath, both
 * chains in one word, 32-bit thresholds, windows 1, 2, 4, ...
 *
 * Arguments: SIDE BETA SAMPLES. Prints seconds a sample, then the mean energy per site.
 */
#include "common.h"

typedef struct { int self, near[4]; } Site;

/* A word holds the lower chain's spin in bit 0 and the upper chain's in bit 4. */
static void run_epoch(int *restrict x, const Site *restrict sites, int n,
                      const uint32_t *restrict up, Rng rng, long sweeps) {
    while (sweeps--)
        for (const Site *s = sites; s < sites + n; s++) {
            uint32_t u = next(&rng) >> 32;
            int k = x[s->near[0]] + x[s->near[1]] + x[s->near[2]] + x[s->near[3]];
            x[s->self] = (u < up[k & 15]) | (u < up[k >> 4]) << 4;
        }
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    int side = atoi(argv[1]), samples = atoi(argv[3]), n = side * side, filled = 0;
    int *x = malloc(n * sizeof *x);
    Site *sites = malloc(n * sizeof *sites);
    uint32_t up[5];
    for (int k = 0; k < 5; k++) up[k] = ldexp(1 / (1 + exp(-2 * atof(argv[2]) * (2 * k - 4))), 32);
    for (int colour = 0; colour < 2; colour++)
        for (int i = 0; i < side; i++)
            for (int j = (i + colour) & 1; j < side; j += 2)
                sites[filled++] = (Site){i * side + j, {
                    (i + 1) % side * side + j, i * side + (j + 1) % side,
                    (i + side - 1) % side * side + j, i * side + (j + side - 1) % side}};

    double energy = 0, began = now();
    for (int sample = 0; sample < samples; sample++) {
        for (int oldest = 0, apart = 1; apart; oldest++) {
            for (int v = 0; v < n; v++) x[v] = 16;
            for (int epoch = oldest; epoch >= 0; epoch--)
                run_epoch(x, sites, n, up, rng_for(sample, epoch), epoch_steps(epoch));
            apart = 0;
            for (int v = 0; v < n; v++) apart |= x[v] == 16;
        }
        for (const Site *s = sites; s < sites + n; s++)
            for (int k = 0; k < 2; k++) energy += x[s->self] == x[s->near[k]] ? -1 : 1;
    }
    printf("%.6g %.6f\n", (now() - began) / samples, energy / n / samples);
}
