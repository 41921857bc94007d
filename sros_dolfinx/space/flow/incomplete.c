/* Conjugate gradients with an incomplete Cholesky factorisation that changes the diagonal alone.

   The matrix is scaled so that the pivots are 1. With U its strict upper triangle, the factor is then I + U, and the
   preconditioned matrix costs only the two substitutions (Eisenstat, 1981). */

#include <math.h>

struct triangle {
    int size;
    const int *row_start, *column;
};

/* Scales the `upper` entries, and replaces the `diagonal` by its scaled value less 2. `scale` must start as a copy of
   the diagonal. The `relaxation` is the share of the dropped fill that goes to the pivots. */
void factorise(const struct triangle *t, double relaxation, double *upper, double *diagonal, double *scale)
{
    for (int i = 0; i < t->size; i++) {
        double sum = 0, size = 0;
        for (int k = t->row_start[i]; k < t->row_start[i + 1]; k++) sum += upper[k], size += fabs(upper[k]);
        /* Positive entries can make a pivot too small for stable substitutions. Any positive pivot is valid. */
        const double inverse = 1 / fmax(scale[i], fmax(-sum, (size > -1.01 * sum ? 0.5 : 1e-3) * diagonal[i]));
        for (int k = t->row_start[i]; k < t->row_start[i + 1]; k++)
            scale[t->column[k]] -= upper[k] * (upper[k] + relaxation * (sum - upper[k])) * inverse;
        scale[i] = sqrt(inverse);
        diagonal[i] = diagonal[i] * inverse - 2;
    }
    for (int i = 0; i < t->size; i++)
        for (int k = t->row_start[i]; k < t->row_start[i + 1]; k++) upper[k] *= scale[i] * scale[t->column[k]];
}

/* Solves (I + U) x = load. */
static void backward(const struct triangle *t, const double *upper, const double *load, double *x)
{
    for (int i = t->size - 1; i >= 0; i--) {
        double sum = load[i];
        for (int k = t->row_start[i + 1] - 1; k >= t->row_start[i]; k--) sum -= upper[k] * x[t->column[k]];
        x[i] = sum;
    }
}

/* Overwrites x with the solution of (I + U') y = x. */
static void forward(const struct triangle *t, const double *upper, double *x)
{
    for (int i = 0; i < t->size; i++) {
        const double value = x[i];
        for (int k = t->row_start[i]; k < t->row_start[i + 1]; k++) x[t->column[k]] -= upper[k] * value;
    }
}

#define EACH(i) _Pragma("omp simd") for (int i = 0; i < size; i++)
#define SUMMING(i) _Pragma("omp simd reduction(+ : sum)") for (int i = 0; i < size; i++)

/* Solves the scaled system until the preconditioned `residual`, which starts as the load, has fallen by `reduction`.
   `x` must start at 0, and `work` holds three vectors. Returns whether the `most` iterations were enough. */
int solve(const struct triangle *t, const double *upper, const double *diagonal, double reduction, int most,
          double *residual, double *work, double *x)
{
    const int size = t->size;
    double *direction = work, *step = direction + size, *image = step + size, sum = 0;
    forward(t, upper, residual);
    SUMMING(i) sum += residual[i] * (direction[i] = residual[i]);
    const double enough = reduction * reduction * sum;
    for (int count = 0; sum > enough && count < most; count++) {
        const double square = sum;
        backward(t, upper, direction, step);
        EACH(i) image[i] = direction[i] + diagonal[i] * step[i];
        forward(t, upper, image);
        sum = 0;
        SUMMING(i) sum += direction[i] * (image[i] += step[i]);
        const double length = square / sum;
        sum = 0;
        SUMMING(i) {
            x[i] += length * step[i];
            residual[i] -= length * image[i];
            sum += residual[i] * residual[i];
        }
        EACH(i) direction[i] = residual[i] + (sum / square) * direction[i];
    }
    return sum <= enough;
}
