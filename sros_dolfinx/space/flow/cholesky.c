/* The multifrontal Cholesky factorisation of a network of conductances. dissection.py describes the fronts.

   No diagonal is given or updated. Every row sums to 0, counting its link to the ground, so a pivot is minus the sum
   of the rest of its row (Grassmann, Taksar and Heyman, 1985). Nothing cancels in that sum, whatever the contrast.

   A front is a dense matrix, of which the upper triangle is used. Its rows are padded to whole chunks. */

#include <math.h>
#include <string.h>

#ifdef __AVX__ /* a chunk must fit a register, or the compiler keeps it in memory */
#define CHUNK 4
#else
#define CHUNK 2
#endif
#define UP_TO(i, count) _Pragma("GCC unroll 4") for (int i = 0; i < count; i++)
#define EACH(i) UP_TO(i, CHUNK)

typedef double chunk __attribute__((vector_size(CHUNK * sizeof(double)), aligned(sizeof(double)), may_alias));

struct fronts {
    int count;
    const int *child;             /* two for each front, or -1 */
    const int *first_pivot;       /* of each front, and then the ground */
    const int *first_member;      /* of each front, in the next two */
    const int *member, *in_parent;
    const int *first_link;        /* of each pivot, in the next two */
    const int *link, *in_front;   /* its number, and the place of its other end */
    const long *first_entry;      /* of each front in the factor */
};

typedef struct {
    const int *member;
    int size, pivots, chunks;
} shape;

static inline shape shape_of(const struct fronts *t, int f)
{
    const int size = t->first_member[f + 1] - t->first_member[f];
    return (shape){t->member + t->first_member[f], size, t->first_pivot[f + 1] - t->first_pivot[f],
                   (size + CHUNK - 1) / CHUNK};
}

int chunk_length(void) { return CHUNK; }

static inline double total(chunk x)
{
    double sum = x[0];
    UP_TO(i, CHUNK - 1) sum += x[i + 1];
    return sum;
}

/* Takes the first `done` rows of the factor out of a tile: the CHUNK rows of a block, in `count` chunks from c on. */
static inline __attribute__((always_inline)) void update(chunk *front, long chunks, int block, int done, int c, int count)
{
    chunk *tile = front + block * CHUNK * chunks + c, sum[CHUNK][3];
    EACH(i) UP_TO(j, count) sum[i][j] = tile[i * chunks + j];
    for (const chunk *row = front; row < front + done * chunks; row += chunks)
        EACH(i) UP_TO(j, count) sum[i][j] -= ((const double *)(row + block))[i] * row[c + j];
    EACH(i) UP_TO(j, count) tile[i * chunks + j] = sum[i][j];
}

/* Eliminates the first `count` rows of a block. They go to the factor, each from the chunk of its diagonal on, with
   0 up to the diagonal. The pivots need only the block's square and the sums of the rows beyond it. */
static inline __attribute__((always_inline)) void eliminate_block(chunk *rows, long chunks, int length, int count,
                                                                  chunk *factor, double *inverse)
{
    chunk sum[CHUNK] = {0};
    for (int c = 1; c < length; c++) UP_TO(i, count) sum[i] += rows[i * chunks + c];
    double square[CHUNK][CHUNK], beyond[CHUNK], scale[CHUNK];
    EACH(i) {
        beyond[i] = total(sum[i]);
        EACH(j) square[i][j] = j > i ? rows[i * chunks][j] : 0;
    }
    UP_TO(i, count) {
        double pivot = beyond[i];
        EACH(j) if (j > i) pivot += square[i][j];
        inverse[i] = scale[i] = sqrt(fabs(pivot)) * (1 / fabs(pivot));
        beyond[i] *= scale[i];
        EACH(j) if (j > i) square[i][j] *= scale[i];
        EACH(j) if (j > i) {
            beyond[j] -= square[i][j] * beyond[i];
            EACH(k) if (k > j) square[j][k] -= square[i][j] * square[i][k];
        }
    }
    EACH(i) {
        chunk row;
        EACH(j) row[j] = square[i][j];
        rows[i * chunks] = row;
        if (i < count) factor[i * length] = row;
    }
    for (int c = 1; c < length; c++) {
        chunk x[CHUNK];
        EACH(i) {
            x[i] = rows[i * chunks + c];
            UP_TO(j, count) if (j < i) x[i] -= square[j][i] * x[j];
            if (i < count) factor[i * length + c] = x[i] *= scale[i];
            rows[i * chunks + c] = x[i];
        }
    }
}

static void eliminate(shape s, chunk *front, chunk *factor, double *inverse)
{
    for (int block = 0; block < s.chunks; block++) {
        const int first = block * CHUNK, done = first < s.pivots ? first : s.pivots, length = s.chunks - block;
        if (done) {
            int c = block;
            for (; c + 3 <= s.chunks; c += 3) update(front, s.chunks, block, done, c, 3);
            if (c + 2 == s.chunks) update(front, s.chunks, block, done, c, 2);
            if (c + 1 == s.chunks) update(front, s.chunks, block, done, c, 1);
        }
        const int count = s.pivots - done < CHUNK ? s.pivots - done : CHUNK;
        chunk *rows = front + (long)first * s.chunks + block;
        EACH(i) if (count == i + 1) eliminate_block(rows, s.chunks, length, i + 1, factor, inverse + first);
        factor += count * length;
    }
}

/* Factors front f and those below it. What is left for its parent stays at the start of `work`. */
void factorise(const struct fronts *t, int f, const double *coupling, double *work, double *factor, double *inverse)
{
    const shape s = shape_of(t, f);
    const long width = s.chunks * CHUNK;
    double *below = work + width * width;
    memset(work, 0, width * width * sizeof(double));
    for (int side = 0; side < 2; side++) {
        const int child = t->child[2 * f + side];
        if (child < 0) continue;
        factorise(t, child, coupling, below, factor, inverse);
        const shape own = shape_of(t, child);
        const int *place = t->in_parent + t->first_member[child];
        for (int i = own.pivots; i < own.size; i++) {
            double *to = work + place[i] * width;
            const double *from = below + (long)i * own.chunks * CHUNK;
#pragma GCC unroll 4
            for (int j = i + 1; j < own.size; j++) to[place[j]] += from[j];
        }
    }
    const int first = t->first_pivot[f];
    for (int i = 0; i < s.pivots; i++)
        for (int k = t->first_link[first + i]; k < t->first_link[first + i + 1]; k++)
            work[i * width + t->in_front[k]] += coupling[t->link[k]];
    eliminate(s, (chunk *)work, (chunk *)(factor + t->first_entry[f]), inverse + first);
}

/* Overwrites a load with the solution. `x` is in the order of elimination, and ends with a place for the ground. */
void substitute(const struct fronts *t, const double *factor, const double *inverse, double *work, double *x)
{
    chunk *own = (chunk *)work;
    const chunk *entry = (const chunk *)factor;
    for (int f = 0; f < t->count; f++) {
        const shape s = shape_of(t, f);
        const int first = t->first_pivot[f];
        for (int c = 0; c < s.chunks; c++) own[c] = (chunk){0};
        for (int i = 0; i < s.pivots; i++) {
            const double value = x[first + i] = (x[first + i] + work[i]) * inverse[first + i];
            for (int c = i / CHUNK; c < s.chunks; c++) own[c] -= value * *entry++;
        }
        for (int j = s.pivots; j < s.size; j++) x[s.member[j]] += work[j];
    }
    x[t->first_pivot[t->count]] = 0;
    for (int f = t->count - 1; f >= 0; f--) {
        const shape s = shape_of(t, f);
        const int first = t->first_pivot[f];
        for (int c = 0; c < s.chunks; c++) own[c] = (chunk){0};
        for (int j = s.pivots; j < s.size; j++) work[j] = x[s.member[j]];
        for (int i = s.pivots - 1; i >= 0; i--) {
            chunk sum = {0};
            for (int c = s.chunks - 1; c >= i / CHUNK; c--) sum += *--entry * own[c];
            work[i] = x[first + i] = (x[first + i] - total(sum)) * inverse[first + i];
        }
    }
}
