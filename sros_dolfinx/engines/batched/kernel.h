/* What Python and the batched kernel share. An array "by lane" holds LANES values for each node, side by
   side, and has one further node of zeros, which padded matrix entries point to. */
#define LANES 8

struct batch {
    int n, watched_count, own_factors, max_iterations;
    double dt, rtol, reach;

    /* I + dt A. Row i has the entries lower[i] to lower[i+1] and upper[i] to upper[i+1]. */
    int *lower, *upper, *column, *place;
    double *entry, *diagonal;
    void *short_entry;                    /* the entries in the Krylov precision */
    void *factor, *pivot;                 /* the shared ILU(0) */
    void *lane_factor, *lane_pivot;       /* by lane: each one's own ILU(0) ... */
    void *factored;                       /* ... and the 1 + dt J that it was made for */

    int *node;                            /* the mesh's number for each row */
    double *mass, *x, *y, *z, *expected_square, *number;
    int *fixed, *watched;                 /* ascending, and fixed ends with n */
    double *fixed_value, *load;
    const double *increment[LANES];       /* in the mesh's order */

    double *u, *b, *shift, *transport;    /* by lane */
    void *lane_diagonal, *r, *shadow, *p, *v, *t, *change;
    double *exposure, *sources;

    long residuals, products;             /* running counts of sweeps, for the benchmark */
    int alive[LANES], status[LANES], iterations[LANES];
    double scale[LANES], reaction[LANES], noise[LANES], low[LANES], high[LANES], least_shift[LANES];
};

enum { SOLVED, NOT_FINITE, NOT_CONVERGED };

void factorise(struct batch *k);
void advance(struct batch *k, double t);
void finish(struct batch *k);
