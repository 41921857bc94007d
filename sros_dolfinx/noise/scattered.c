/* Interpolates from a grid to scattered points, for scattered.py. */

#define TAPS (DIMENSION == 1 ? 16 : DIMENSION == 2 ? 12 : 10)
#define QUADS ((TAPS + 3) / 4)
#define UPTO(count, k) _Pragma("GCC unroll 16") for (int k = 0; k < (count); k++)

typedef double quad __attribute__((vector_size(32), aligned(8)));

/* values[point[p]] is a weighted sum over the block of the grid that starts at corner[p]. Each axis has 4 QUADS weights,
   and x comes first. */
void interpolate(int count, const int *point, const long *corner, const double *weights, const double *grid,
                 long row, long plane, double *values)
{
    for (long p = 0; p < count; p++) {
        const double *along = weights + p * DIMENSION * 4 * QUADS, *across = along + 4 * QUADS, *up = across + 4 * QUADS;
        quad sums[2][QUADS] = {{{0}}}, total = {0};  /* even and odd rows apart, so that neither waits for the other */
        for (int k = 0; k < (DIMENSION > 2 ? TAPS : 1); k++) UPTO(DIMENSION > 1 ? TAPS : 1, j) {
            const quad *line = (const quad *)(grid + corner[p] + k * plane + j * row);
            const double weight = (DIMENSION > 1 ? across[j] : 1) * (DIMENSION > 2 ? up[k] : 1);
            UPTO(QUADS, i) sums[j % 2][i] += weight * line[i];
        }
        UPTO(QUADS, i) total += (sums[0][i] + sums[1][i]) * ((const quad *)along)[i];
        values[point[p]] = (total[0] + total[2]) + (total[1] + total[3]);
    }
}
