/* What Python and the batched kernel share.

   A `wide` holds a double for each lane, and `lanes` a number in the Krylov precision for each lane. An `entry` of the
   matrix, its `short_entry` in the Krylov precision, and a `datum` of a node are one number if the lanes share it, and
   otherwise one for each lane.

   A vector has the species of a row side by side, and one further row of zeros, which padded entries point to. */
#define LANES 8

/* Row i has the entries start[i] to start[i + 1]. Each has a value for every species. */
struct pattern {
    int *start;
    int *column;                          /* where the column's row begins in a vector, counted in numbers */
};

struct batch {
    int n, watched_count, fixed_count, loaded_count, own_factors, max_iterations;
    double h, rtol, epsilon, rounding;    /* h is the length of a stage, and epsilon that of the Krylov precision */
    double stiff, slack;                  /* as in linear.py */
    double steepest, negligible;          /* as in exhaustion.py */

    /* M + h K over the lumped mass. */
    struct pattern matrix;
    long ahead;                           /* few entries are more rows than this beyond the diagonal */
    entry *diagonal, *entries;
    entry *mass_entries;                  /* those of M alone, if it is not diagonal */
    short_entry *short_entries;

    /* The incomplete factors. The two triangles share one array of columns and one of values. */
    struct pattern lower, upper;
    int *source;                          /* the matrix's entry at each place of the factors */
    int *place;                           /* room for `factorise`, filled with -1 */
    real *factor, *pivot;                 /* without J, for lanes that share their matrix */
    lanes *lane_factor, *lane_pivot;      /* each lane's own ... */
    lanes *factored;                      /* ... and the blocks I + h J that they were made for */

    int *node, *row;                      /* the mesh's number for each row, and the reverse */
    double *x, *y, *z;
    datum *data;                          /* each species' lumped mass, and then what the laws read */
    wide *number;                         /* the numbers in the laws */
    int *fixed, *watched, *loaded;        /* places in a vector; fixed is ascending, and ends with -1 */
    wide *fixed_value, *load;             /* those of one stage, and then of the other */
    double time[2];                       /* when each stage evaluates the reaction */
    const double *increment[LANES];       /* for each term of the noise, in the mesh's order */

    /* A step goes from `old` through `middle`, if it has two stages, to `u`. */
    wide *old, *middle, *u, *b, *start;
    wide *shift, *fixed_shift;            /* h J; during a solve its fixed rows are 0, and are kept apart */
    wide *kick, *reacted, *transport;     /* what noise added in a stage, reactions in the step, transport in a stage */
    wide *history, *counted;              /* as in forecast.py, and 1 for each difference that counts */
    wide *pace;                           /* as in step_log.py */
    lanes *block;                         /* a row's own block of the whole matrix */
    lanes *r, *shadow, *p, *v, *t, *change;

    /* The step's sums for the budget, and those of the steps so far. */
    wide *step_exposure, *step_sources, *step_reaction, *step_noise;
    wide *exposure, *sources, *reaction, *noise, *returned;

    /* The search of schemes/repair.c, its mesh for each lane and species, and room for it. */
    double (*settle)(void *, double *, const int *, int, const double *, int, double, double, int *, int, double *);
    void **mesh;
    int *owing;
    double *given, crumb;

    /* For each species. */
    wide *size, *moved, *tolerance;       /* the norms of a stage's result and of its change, and the solver's error */
    wide *low, *high, *least_start;
    wide *floor, *ceiling, *lowest_floor, *highest_ceiling;

    long residuals, products;             /* running counts of sweeps, for the benchmark */
    int alive[LANES], nonnegative[LANES], exhausts[LANES], status[LANES], iterations[LANES];
    int overdrawn[LANES];                 /* whether the reactions alone may have taken a node below 0 */
    double norm[LANES];                   /* of the matrix */
    double strictness[LANES];             /* as in linear.py */
    double least_shift[LANES], greatest_shift[LANES];
};

/* A lane that is PAST_BOUND needs its `mesh` before `enforce` repairs it.
   One that is IRREGULAR must take the step again, with PETSc. */
enum { SOLVED, PAST_BOUND, IRREGULAR, OPEN };

void factorise(struct batch *k);
void advance(struct batch *k, double t);
void enforce(struct batch *k);
