/* Sines and cosines of many plane waves. Unlike those of the C library, these compile to vector instructions. */

#include <math.h>

#define PI 3.141592653589793
#define REST_OF_PI 1.2246467991473532e-16

/* An angle is `rest` plus a multiple of pi, where |rest| <= pi/2. An odd multiple has the sign -1. */
struct reduced {
    double rest, sign;
};

static inline struct reduced reduce(double angle)
{
    const double multiple = nearbyint(angle * (1 / PI)), odd = fabs(multiple - 2 * nearbyint(multiple / 2));
    return (struct reduced){fma(-multiple, REST_OF_PI, fma(-multiple, PI, angle)), 1 - 2 * odd};
}

/* The Taylor series of cos x if `first` is 0, and of sin x / x if it is 1. It is exact to rounding up to pi/2. */
static inline double series(double x, int first)
{
    double sum = 1, term = 1;
#pragma GCC unroll 10
    for (int power = 20 + first; power > 1; power -= 2) {
        term *= -power * (power - 1);
        sum = sum * (x * x) + term;
    }
    return sum * (1 / term);
}

/* out[w] = amplitude[w] exp(i x number[w]). A complex row holds all its real parts, and then the imaginary ones. */
static void turn(double x, long waves, const double *number, const double *amplitude, double *out)
{
#pragma omp simd
    for (long w = 0; w < waves; w++) {
        const struct reduced angle = reduce(x * number[w]);
        const double cosine = angle.sign * series(angle.rest, 0), sine = angle.sign * angle.rest * series(angle.rest, 1);
        const double real = amplitude[w], imaginary = amplitude[waves + w];
        out[w] = real * cosine - imaginary * sine;
        out[waves + w] = real * sine + imaginary * cosine;
    }
}

/* For each of some `layers` of amplitudes, a row of `turn` for each x. If they are a `step` apart, most rows are the
   one before times that of the step. */
void phasors(long points, const double *x, double step, long waves, const double *number, long layers,
             const double *amplitude, double *out)
{
    double factor[2 * waves];
    if (step) {
        for (long w = 0; w < 2 * waves; w++) factor[w] = w < waves;
        turn(step, waves, number, factor, factor);
    }
    for (long row = 0; row < layers * points; row++, out += 2 * waves) {
        const long p = row % points;
        if (!step || p % 64 == 0) { /* so that rounding errors do not pile up */
            turn(x[p], waves, number, amplitude + row / points * 2 * waves, out);
            continue;
        }
        const double *before = out - 2 * waves;
#pragma omp simd
        for (long w = 0; w < waves; w++) {
            const double real = before[w], imaginary = before[waves + w];
            out[w] = real * factor[w] - imaginary * factor[waves + w];
            out[waves + w] = real * factor[waves + w] + imaginary * factor[w];
        }
    }
}

/* out[p] = the sum over w of size[w] cos(x[p] . vector[w] + phase[w]). Both `x` and `vector` have a row for each of
   three axes. */
void sum_waves(long points, const double *x, long waves, const double *vector, const double *size,
               const double *phase, double *out)
{
    const double *y = x + points, *z = y + points;
    for (long p = 0; p < points; p++) out[p] = 0;
    for (long first = 0; first < points; first += 512) { /* so many points stay in the cache */
        const long last = first + 512 < points ? first + 512 : points;
        for (long w = 0; w < waves; w++) {
            const double kx = vector[w], ky = vector[waves + w], kz = vector[2 * waves + w];
#pragma omp simd
            for (long p = first; p < last; p++) {
                const struct reduced angle = reduce(fma(z[p], kz, fma(y[p], ky, x[p] * kx)) + phase[w]);
                out[p] += size[w] * angle.sign * series(angle.rest, 0);
            }
        }
    }
}
