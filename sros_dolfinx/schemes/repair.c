/* Brings nodal values up to 0, and keeps their mass: a node below 0 takes from the nearest nodes above it.

   The search goes out along edges, ring by ring. A ring gives in proportion to what its nodes have.
   A fixed node gives as much without changing, as the boundary refills it.

   The first passes look at one ring and then two, so that mass moves as little as it can. After that a search has no
   limit, and takes over the debts of the nodes that it meets, so that a wide undershoot costs one search. Those
   searches start from the largest debts, or rounding errors would decide where they start. */

#include <math.h>

struct mesh {
    int n;
    const int *start, *neighbour;
    const double *mass;
    const char *fixed;
    int *queue, *seen;
    double *given;
};

static void settle(const struct mesh *m, double *u, int node, int rings, int search)
{
    double debt = m->mass[node] * -u[node];
    int head = 0, tail = 0;
    m->queue[tail++] = node;
    m->seen[node] = search;
    for (int ring = 0; debt > 0 && head < tail && (!rings || ring < rings); ring++) {
        const int first = tail;
        double spare = 0;
        for (; head < first; head++)
            for (int e = m->start[m->queue[head]]; e < m->start[m->queue[head] + 1]; e++) {
                const int j = m->neighbour[e];
                if (m->seen[j] == search) continue;
                m->seen[j] = search;
                m->queue[tail++] = j;
                if (u[j] > 0) spare += m->mass[j] * u[j];
                else if (!rings && !m->fixed[j]) debt += m->mass[j] * -u[j], u[j] = 0;
            }
        const double share = spare > debt ? debt / spare : 1;
        for (int q = first; q < tail; q++) {
            const int j = m->queue[q];
            if (u[j] <= 0) continue;
            if (m->fixed[j]) m->given[j] += share * m->mass[j] * u[j];
            else u[j] = (1 - share) * u[j];
        }
        debt = spare > debt ? 0 : debt - spare;
    }
    u[node] = -debt / m->mass[node];
}

/* `owing` lists the nodes below 0. Debts under `least` start no search. `seen` must be all 0.
   What no search can pay is left at the node where it started. */
void repair(int n, const int *start, const int *neighbour, const double *mass, const char *fixed, int *queue,
            int *seen, double *given, double *u, double least, int count, const int *owing)
{
    const struct mesh m = {n, start, neighbour, mass, fixed, queue, seen, given};
    int search = 0;
    double largest = 0;
    for (int rings = 1; rings <= 2; rings++)
        for (int k = 0; k < count; k++)
            if (-u[owing[k]] > least) settle(&m, u, owing[k], rings, ++search);
    for (int k = 0; k < count; k++) largest = fmax(largest, -u[owing[k]]);
    for (double size = largest; size > least;) {
        size = fmax(size / 100, least);
        for (int k = 0; k < count; k++)
            if (-u[owing[k]] > size) settle(&m, u, owing[k], 0, ++search);
    }
}
