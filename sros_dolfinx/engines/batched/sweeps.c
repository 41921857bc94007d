/* The vectors and the loops that the solver and the step are written in.

   Python defines:
     SPECIES, NOISES, DATA    the numbers of species, of terms of the noise, and of data at a node
     PAIR[s][q], PAIRS        where an entry of J is stored, or -1, and how many there are
     FILL[s][q], FILLS        the same for the inverse of a block
     MOBILE[s], GROUP[s]      whether a species moves, and the first species that it exchanges mass with
     REACTION, NOISE          statements that set f and j, and kick, for lane l
     GAMMA, STAGES            those of the scheme
     DIFFERENCES, FALL        those of forecast.py, with no differences unless the path is smooth
     the switches JACOBIAN, EXHAUSTS, BOUNDED, DIAGONAL_MASS, OWN_MATRIX, CYCLIC, KEEPS_GAINS
     for MATRIX, LOWER and UPPER, the _WIDTH that rows are padded to, and whether some are longer: _RAGGED */

#include <math.h>
#if defined(__SSE__)
#include <xmmintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH for (int l = 0; l < LANES; l++)
#define SIMD _Pragma("omp simd simdlen(8)") EACH
#define UPTO(count, s) _Pragma("GCC unroll 16") for (int s = 0; s < (count); s++)
#define EVERY(s) UPTO(SPECIES, s)
#define EVERY_PAIR(table, s, q) EVERY(s) EVERY(q) if (table[s][q] >= 0)

#define NARROW(v) __builtin_convertvector(v, lanes)
#define WIDEN(v) __builtin_convertvector(v, wide)
#define SPREAD(value) ((value) - (lanes){0})  /* a number in every lane, or a vector as it is */
#define WIDE(value) _Generic((value), wide: as_it_is, default: in_every_lane)(value)  /* the same for doubles */
#define LEAST(a, b) SIMD a[l] = b[l] < a[l] ? b[l] : a[l]
#define GREATEST(a, b) SIMD a[l] = b[l] > a[l] ? b[l] : a[l]

/* Runs a statement for each entry e of a row. A constant count lets the compiler unroll it, and the processor
   foresee its end. */
#define ROW(NAME, pattern, i, ...) { \
    const int begin = NAME##_RAGGED ? pattern.start[i] : pattern.start[0] + (i) * NAME##_WIDTH; \
    UPTO(NAME##_WIDTH, c) { const long e = (long)begin + c; __VA_ARGS__; } \
    for (long e = begin + NAME##_WIDTH; NAME##_RAGGED && e < pattern.start[(i) + 1]; e++) { __VA_ARGS__; } }
/* A sweep first meets a row as a neighbour, in an order that the processor cannot foresee. */
#define FETCH_AHEAD(vector, i) EVERY(s) __builtin_prefetch((vector) + ((i) + ahead) * SPECIES + s, 0, 2)
#define MOVING(s) EVERY(s) if (MOBILE[s])

/* The value of species s in the column of entry e. */
#define WIDE_AT(vector, pattern, e, s) ((const wide *)((const double *)(vector) + pattern.column[e]))[s]
#define LANES_AT(vector, pattern, e, s) ((const lanes *)((const real *)(vector) + pattern.column[e]))[s]
#define DIAGONAL(i, s) WIDE(k->diagonal[(i) * SPECIES + s])
#define ROW_OF(pattern, e) (pattern.column[e] / (SPECIES * LANES))

INLINE wide as_it_is(const wide value) { return value; }

/* Where a `wide` takes two registers, GCC would write a number eight times to memory, and stall to read it back. */
INLINE wide in_every_lane(const double value)
{
#if defined(__AVX512F__)
    return value - (wide){0};
#else
    typedef double half __attribute__((vector_size(sizeof(wide) / 2)));
    const union { half parts[2]; wide whole; } both = {{value - (half){0}, value - (half){0}}};
    return both.whole;
#endif
}

/* Inverts a block in place, by Gauss and Jordan. FILL has room for all that comes of it. */
INLINE void invert(wide a[SPECIES][SPECIES])
{
    EVERY(p) {
        const wide pivot = 1 / a[p][p];
        a[p][p] = WIDE(1.0);
        EVERY(q) if (FILL[p][q] >= 0) a[p][q] *= pivot;
        EVERY(s) if (s != p && FILL[s][p] >= 0) {
            const wide multiple = a[s][p];
            a[s][p] = (wide){0};
            EVERY(q) if (FILL[p][q] >= 0) a[s][q] -= multiple * a[p][q];
        }
    }
}
