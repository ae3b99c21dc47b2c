/* Single-bond monotone CFTP for the Ising model on a torus, through its random-cluster model: one
 * thread, heat-bath sweeps, both chains in one byte, windows 1, 2, 4, ... Only a uniform between
 * the two thresholds asks about connectivity. The search grows from both ends in turn, and stops
 * when they meet or either runs out. Ends joined in the lower chain need no search in the upper.
 *
 * Arguments: SIDE BETA SAMPLES. Prints seconds a sample, then the mean energy per site.
 */
#include "common.h"

enum { LOWER = 1, UPPER = 2 };

/* Edge 2v goes down from site v, and edge 2v + 1 goes right. */
typedef struct { int near[4], edge[4]; } Site;

static Site *sites;
static uint8_t *bonds;
static uint64_t *marks, stamp;
static int n, *queues[2];

static int joined(int a, int b, int chain) {
    int head[2] = {0, 0}, tail[2] = {1, 1};
    stamp += 2;
    queues[0][0] = a, marks[a] = stamp, queues[1][0] = b, marks[b] = stamp + 1;
    for (;;)
        for (int side = 0; side < 2; side++) {
            if (head[side] == tail[side]) return 0;
            const Site *s = sites + queues[side][head[side]++];
            for (int k = 0; k < 4; k++) {
                int v = s->near[k];
                if (!(bonds[s->edge[k]] & chain)) continue;
                if (marks[v] == stamp + !side) return 1;
                if (marks[v] < stamp) marks[v] = stamp + side, queues[side][tail[side]++] = v;
            }
        }
}

static void run_epoch(uint32_t apart, uint32_t together, Rng rng, long sweeps) {
    while (sweeps--)
        for (int e = 0; e < 2 * n; e++) {
            uint32_t u = next(&rng) >> 32;
            bonds[e] = u < apart ? LOWER | UPPER : 0;
            if (u - apart < together - apart) {
                int a = e >> 1, b = sites[a].near[e & 1];
                bonds[e] = joined(a, b, LOWER) ? LOWER | UPPER : joined(a, b, UPPER) ? UPPER : 0;
            }
        }
}

static void colour_clusters(int8_t *spins, Rng rng) {
    memset(spins, 0, n);
    for (int first = 0, *stack = queues[0]; first < n; first++) {
        if (spins[first]) continue;
        spins[first] = next(&rng) >> 63 ? 1 : -1, stack[0] = first;
        for (int size = 1; size;) {
            const Site *s = sites + stack[--size];
            for (int k = 0; k < 4; k++)
                if (bonds[s->edge[k]] && !spins[s->near[k]])
                    spins[s->near[k]] = spins[first], stack[size++] = s->near[k];
        }
    }
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    int side = atoi(argv[1]), samples = atoi(argv[3]);
    double p = -expm1(-2 * atof(argv[2]));
    n = side * side;
    sites = malloc(n * sizeof *sites), bonds = malloc(2 * n), marks = calloc(n, sizeof *marks);
    queues[0] = malloc(n * sizeof(int)), queues[1] = malloc(n * sizeof(int));
    int8_t *spins = malloc(n);
    for (int i = 0; i < side; i++)
        for (int j = 0; j < side; j++) {
            int v = i * side + j, down = (i + 1) % side * side + j, right = v - j + (j + 1) % side;
            int up = (i + side - 1) % side * side + j, left = v - j + (j + side - 1) % side;
            sites[v] = (Site){{down, right, up, left}, {2 * v, 2 * v + 1, 2 * up, 2 * left + 1}};
        }

    double energy = 0, began = now();
    for (int sample = 0; sample < samples; sample++) {
        for (int oldest = 0, open = 1; open; oldest++) {
            memset(bonds, UPPER, 2 * n);
            for (int epoch = oldest; epoch >= 0; epoch--)
                run_epoch(ldexp(p / (2 - p), 32), ldexp(p, 32), rng_for(sample, epoch),
                          epoch_steps(epoch));
            open = memchr(bonds, UPPER, 2 * n) != NULL;
        }
        colour_clusters(spins, rng_for(sample, 255));
        for (int v = 0; v < n; v++)
            energy -= spins[v] * (spins[sites[v].near[0]] + spins[sites[v].near[1]]);
    }
    printf("%.6g %.6f\n", (now() - began) / samples, energy / n / samples);
}
