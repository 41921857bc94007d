/* What Python and the batched kernel share. An array "by lane" holds LANES values for each node, side by
   side, and has one further node of zeros, which padded matrix entries point to. */
#define LANES 8

struct batch {
    int n, watched_count, fixed_count, own_factors, max_iterations;
    double h, rtol, reach, rounding;      /* h is the length of a stage */
    double stiff, slack;                  /* as in linear.py */
    double steepest, negligible;          /* as in exhaustion.py */

    /* M + h K over the lumped mass. Row i has the entries lower[i] to lower[i+1] and upper[i] to upper[i+1]. */
    int *lower, *upper, *column, *place;
    double *entry, *diagonal;
    double *mass_entry;                   /* those of M alone, if it is not diagonal */
    void *short_entry;                    /* the entries in the Krylov precision */
    void *factor, *pivot;                 /* the shared ILU(0) */
    void *lane_factor, *lane_pivot;       /* by lane: each one's own ILU(0) ... */
    void *factored;                       /* ... and the 1 + h J that it was made for */

    int *node;                            /* the mesh's number for each row */
    double *mass, *x, *y, *z, *expected_square, *number;
    int *fixed, *watched;                 /* fixed is ascending, and ends with n */
    double *fixed_value[2], *load[2];     /* for each stage */
    double time[2];                       /* when each stage evaluates the reaction */
    const double *increment[LANES];       /* in the mesh's order */

    /* By lane. A step goes from `old` through `middle`, if it has two stages, to `u`. */
    double *old, *middle, *u, *b, *shift, *transport, *kick, *start;
    double *gain;                         /* what reaction and noise added in the step */
    void *lane_diagonal, *r, *shadow, *p, *v, *t, *change;

    /* The step's sums for the budget, and those of the steps so far. */
    double *step_exposure, *step_sources, *exposure, *sources;
    double step_reaction[LANES], step_noise[LANES], reaction[LANES], noise[LANES];

    long residuals, products;             /* running counts of sweeps, for the benchmark */
    int alive[LANES], nonnegative[LANES], status[LANES], iterations[LANES];
    double scale[LANES], expected_change[LANES], tolerance[LANES];
    double low[LANES], high[LANES], least_shift[LANES], greatest_shift[LANES], least_start[LANES];
    double floor[LANES], ceiling[LANES], lowest_floor[LANES], highest_ceiling[LANES];
};

/* A lane that is PAST_BOUND awaits its repair. One that is IRREGULAR must take the step again, with PETSc. */
enum { SOLVED, PAST_BOUND, IRREGULAR, OPEN };

void factorise(struct batch *k);
void advance(struct batch *k, double t);
