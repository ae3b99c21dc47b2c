/* CFTP with the bounding chain for spins in {0, 1} and weights of either sign, on any graph: one
 * thread, neighbour lists, no branch in the inner loop, one logarithm for both bounds.
 *
 * Argument: SAMPLES. Input: nodes, slots; then for each node its bias, its degree, and its
 * (neighbour, weight) pairs. Prints seconds a sample, then the mean spin.
 */
#include "common.h"

/* x[2 i] is node i's lower bound and x[2 i + 1] its upper one. `least` indexes the bound that makes
 * the slot's term least. */
typedef struct { double weight; int least; } Slot;

static void run_epoch(double *restrict x, const Slot *restrict slots, const int *restrict begin,
                      const double *restrict bias, int n, Rng rng, long sweeps) {
    while (sweeps--)
        for (int i = 0; i < n; i++) {
            double u = uniform(&rng), cut = log(u / (1 - u)), low = bias[i], high = bias[i];
            for (const Slot *s = slots + begin[i]; s < slots + begin[i + 1]; s++)
                low += s->weight * x[s->least], high += s->weight * x[s->least ^ 1];
            static const double value[2] = {0, 1};
            x[2 * i] = value[cut < low], x[2 * i + 1] = value[cut < high];
        }
}

int main(int argc, char **argv) {
    int n, count;
    if (argc != 2 || scanf("%d %d", &n, &count) != 2) return 2;
    int samples = atoi(argv[1]), *begin = calloc(n + 1, sizeof *begin);
    double *bias = malloc(n * sizeof *bias), *x = malloc(2 * n * sizeof *x);
    Slot *slots = malloc(count * sizeof *slots);
    for (int i = 0, degree, other; i < n; i++) {
        if (scanf("%lf %d", bias + i, &degree) != 2) return 2;
        begin[i + 1] = begin[i] + degree;
        for (Slot *s = slots + begin[i]; s < slots + begin[i + 1]; s++) {
            if (scanf("%d %lf", &other, &s->weight) != 2) return 2;
            s->least = 2 * other + (s->weight < 0);
        }
    }

    double total = 0, began = now();
    for (int sample = 0; sample < samples; sample++) {
        for (int oldest = 0, apart = 1; apart; oldest++) {
            for (int i = 0; i < 2 * n; i++) x[i] = i & 1;
            for (int epoch = oldest; epoch >= 0; epoch--)
                run_epoch(x, slots, begin, bias, n, rng_for(sample, epoch), epoch_steps(epoch));
            apart = 0;
            for (int i = 0; i < n; i++) apart |= x[2 * i] != x[2 * i + 1];
        }
        for (int i = 0; i < n; i++) total += x[2 * i];
    }
    printf("%.6g %.6f\n", (now() - began) / samples, total / n / samples);
}
