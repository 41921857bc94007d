/* Loops over the rows of sparse matrices, for patterns.py. Every `work` array is all 0 before and after. */

#include <math.h>

#define TINY 1e-6  /* fill below this share of the diagonal is neither kept nor eliminated */

/* Adds scale[node] times a matrix's entries to those of `target`, whose row i is that of node[i]. Both count their
   columns by node. */
void add_entries(int n, const int *node, const double *scale, const int *matrix_start, const int *matrix_column,
                 const double *matrix_value, const int *target_start, const int *target_column, double *target_value,
                 double *work)
{
    for (int i = 0; i < n; i++) {
        const int own = node[i];
        for (int e = matrix_start[own]; e < matrix_start[own + 1]; e++) work[matrix_column[e]] += matrix_value[e];
        for (int e = target_start[i]; e < target_start[i + 1]; e++) target_value[e] += scale[own] * work[target_column[e]];
        for (int e = matrix_start[own]; e < matrix_start[own + 1]; e++) work[matrix_column[e]] = 0;
    }
}

/* out[i][s][l] = in[l][s][place[i]] */
void interleave(int lanes, int species, long size, const double *in, long count, const int *place, double *out)
{
    for (long i = 0; i < count; i++)
        for (long s = 0; s < species; s++)
            for (long l = 0; l < lanes; l++) *out++ = in[(l * species + s) * size + place[i]];
}

enum { ABSENT, FILL, KEPT };

/* Keeps the largest fill among columns first to last of `found`, until that side of the row has `width` entries. */
static void keep_largest(const int *found, int first, int last, int width, double least, const double *work, int *kind)
{
    for (int c = first; c < last; c++) width -= kind[found[c]] == KEPT;
    for (; width > 0; width--) {
        int best = -1;
        for (int c = first; c < last; c++)
            if (kind[found[c]] == FILL && fabs(work[found[c]]) > (best < 0 ? least : 1.000001 * fabs(work[best])))
                best = found[c];  /* a tie must not turn on rounding */
        if (best < 0) return;
        kind[best] = KEPT;
    }
}

/* Saad's ILUT. It keeps the matrix's own entries, and the largest fill up to `width` entries on each side of the
   diagonal. `factors` needs room for those. `found` has room for a row, and `diagonal` for the place of each pivot. */
void choose_fill(int n, int width, const int *matrix_start, const int *matrix_column, const double *matrix_value,
                 int *factors_start, int *factors_column, double *factors_value, double *work,
                 int *kind, int *found, int *diagonal)
{
    int size = factors_start[0] = 0;
    for (int i = 0; i < n; i++) {
        int count = 0, middle = 0;
        for (int e = matrix_start[i]; e < matrix_start[i + 1]; e++) {
            const int j = found[count++] = matrix_column[e];
            work[j] = matrix_value[e], kind[j] = KEPT;
        }
        const double least = TINY * fabs(work[i]);
        for (; found[middle] < i; middle++) {
            const int row = found[middle];
            if (fabs(work[row]) <= least || count > 40 * width + 100) continue;
            const double multiple = work[row] / factors_value[diagonal[row]];
            for (int e = diagonal[row] + 1; e < factors_start[row + 1]; e++) {
                const int j = factors_column[e];
                if (kind[j] == ABSENT) {
                    int c = count++;
                    for (; found[c - 1] > j; c--) found[c] = found[c - 1];
                    found[c] = j, kind[j] = FILL;
                }
                work[j] -= multiple * factors_value[e];
            }
        }
        keep_largest(found, 0, middle, width, least, work, kind);
        keep_largest(found, middle + 1, count, width, least, work, kind);
        for (int c = 0; c < count; c++) {
            const int j = found[c];
            if (j == i) diagonal[i] = size;
            if (kind[j] == KEPT) factors_column[size] = j, factors_value[size++] = work[j];
            work[j] = 0, kind[j] = ABSENT;
        }
        factors_start[i + 1] = size;
    }
}
