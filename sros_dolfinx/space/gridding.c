/* Takes values on a grid to other points through a window. gridding.py describes it. */

#include <math.h>
#include <string.h>

#define WIDTH 16
#define TERMS 14
#define EACH(i) _Pragma("omp simd") for (int i = 0; i < WIDTH; i++)

/* The window's weights along one axis, for a point that is `place` steps from the start. Returns their first node. */
static inline long weigh(double place, const double *polynomial, double *weight)
{
    const double below = floor(place), t = 2 * (place - below) - 1;
    EACH(i) {
        double sum = polynomial[(TERMS - 1) * WIDTH + i];
#pragma GCC unroll 16
        for (int power = TERMS - 2; power >= 0; power--) sum = sum * t + polynomial[power * WIDTH + i];
        weight[i] = sum;
    }
    return (long)below - (WIDTH / 2 - 1);
}

/* The weights of some places on one axis, as rows of `nodes` numbers that start at 0. */
void window_rows(long places, const double *place, long nodes, const double *polynomial, double *rows)
{
    for (long p = 0; p < places; p++) {
        double weight[WIDTH];
        memcpy(rows + p * nodes + weigh(place[p], polynomial, weight), weight, sizeof weight);
    }
}

/* Adds `factor` times the weighted sum of the window's rows in one layer of the grid. */
static inline void add_layer(const double *grid, long stride, const double *weight, double factor, double *sum)
{
    EACH(i) {
        double even = 0, odd = 0;
#pragma GCC unroll 8
        for (int row = 0; row < WIDTH; row += 2) {
            even += weight[row] * grid[row * stride + i];
            odd += weight[row + 1] * grid[(row + 1) * stride + i];
        }
        sum[i] += factor * (even + odd);
    }
}

void gather(long points, const double *x, const double *first, const double *step, const long *count,
            const double *polynomial, const double *grid, double *out)
{
    for (long p = 0; p < points; p++, x += DIMENSION) {
        double weight[DIMENSION][WIDTH], sum[WIDTH] = {0}, total = 0;
        long corner = 0;
        for (int d = DIMENSION - 1; d >= 0; d--)
            corner = corner * count[d] + weigh((x[d] - first[d]) / step[d], polynomial, weight[d]);
#if DIMENSION == 2
        add_layer(grid + corner, count[0], weight[1], 1, sum);
#else
        for (int k = 0; k < WIDTH; k++)
            add_layer(grid + corner + k * count[0] * count[1], count[0], weight[1], weight[2][k], sum);
#endif
#pragma omp simd reduction(+ : total)
        for (int i = 0; i < WIDTH; i++) total += weight[0][i] * sum[i];
        out[p] = total;
    }
}
