/* Integrals over the cells of a mesh, for P1 functions and coefficients that are constant on each cell.

   Each function adds to values on the edges or the nodes. An edge runs from its lower node to its higher one.
   `weight` is a factor on each cell, such as the thickness. */

#include <math.h>

#define CORNERS (DIMENSION + 1)
#define SIDES (DIMENSION * CORNERS / 2) /* the edges of a cell */
#define EACH(i, count) _Pragma("GCC unroll 6") for (int i = 0; i < count; i++)

typedef double vector[DIMENSION];

struct mesh {
    long cells;
    const int *node, *edge; /* of each cell's corners, and of its sides */
    const double *gradient; /* of the basis function of each corner */
    const double *volume, *point;
};

typedef struct {
    const int *node, *edge;
    const vector *gradient;
    double volume;
} simplex;

/* The corners at the two ends of each side. */
#if DIMENSION == 3
static const int FROM[] = {0, 0, 0, 1, 1, 2}, TO[] = {1, 2, 3, 2, 3, 3};
#else
static const int FROM[] = {0, 0, 1}, TO[] = {1, 2, 2};
#endif

static inline simplex cell_of(const struct mesh *m, long c)
{
    return (simplex){m->node + c * CORNERS, m->edge + c * SIDES, (const vector *)m->gradient + c * CORNERS, m->volume[c]};
}

/* 1 if a side runs the way of its edge, and otherwise -1. */
static inline double direction(simplex cell, int side)
{
    return cell.node[FROM[side]] < cell.node[TO[side]] ? 1 : -1;
}

static inline double dot(const double *a, const double *b)
{
    double sum = a[0] * b[0];
    EACH(d, DIMENSION - 1) sum += a[d + 1] * b[d + 1];
    return sum;
}

static inline void multiply(const double *tensor, const double *x, double *product)
{
    EACH(d, DIMENSION) product[d] = dot(tensor + d * DIMENSION, x);
}

/* For each side from a to b, the integral of (tensor grad phi_a) . grad phi_b. */
static inline void side_couplings(simplex cell, const double *tensor, double *coupling)
{
    vector image[DIMENSION];
    EACH(a, DIMENSION) multiply(tensor, cell.gradient[a], image[a]);
    EACH(s, SIDES) coupling[s] = cell.volume * dot(image[FROM[s]], cell.gradient[TO[s]]);
}

/* For each corner b, the integral of (q . grad phi_b) phi_a, which is the same for every corner a. */
static inline void corner_slopes(simplex cell, const double *q, double *slope)
{
    EACH(b, CORNERS) slope[b] = cell.volume * (1.0 / CORNERS) * dot(q, cell.gradient[b]);
}

/* Solves with a positive definite matrix, which is overwritten. `x` holds the load at first. */
static inline void solve(vector *matrix, double *x)
{
    EACH(pivot, DIMENSION) {
        const double inverse = 1 / matrix[pivot][pivot];
        EACH(d, DIMENSION) matrix[pivot][d] *= inverse;
        x[pivot] *= inverse;
        EACH(row, DIMENSION) {
            if (row == pivot) continue;
            const double factor = matrix[row][pivot];
            EACH(d, DIMENSION) matrix[row][d] -= factor * matrix[pivot][d];
            x[row] -= factor * x[pivot];
        }
    }
}

static inline double positive_part(double x) { return x > 0 ? x : 0; }

/* The entry of weight (tensor grad u) . grad v on each edge. */
void diffusion(const struct mesh *m, const double *weight, const double *tensor, double *coupling)
{
    for (long c = 0; c < m->cells; c++) {
        const simplex cell = cell_of(m, c);
        double own[SIDES];
        side_couplings(cell, tensor + c * DIMENSION * DIMENSION, own);
        EACH(s, SIDES) coupling[cell.edge[s]] += weight[c] * own[s];
    }
}

/* As `diffusion`. An edge is also marked as `linked` unless the tensor makes the gradients at its ends orthogonal in
   each of its cells, as at the diagonals of a box. That does not depend on the size of the tensor, so the links
   through a barrier stay. Returns the largest trace of weight times tensor over the smallest. */
double conduct(const struct mesh *m, const double *weight, const double *tensor, double *coupling, _Bool *linked)
{
    double least = INFINITY, most = 0;
    for (long c = 0; c < m->cells; c++) {
        const simplex cell = cell_of(m, c);
        const double *own = tensor + c * DIMENSION * DIMENSION;
        double trace = 0, energy[CORNERS];
        EACH(d, DIMENSION) trace += weight[c] * own[d * DIMENSION + d];
        least = trace < least ? trace : least;
        most = trace > most ? trace : most;
        vector image[CORNERS];
        EACH(a, CORNERS) {
            multiply(own, cell.gradient[a], image[a]);
            energy[a] = dot(image[a], cell.gradient[a]);
        }
        EACH(s, SIDES) {
            const double a = energy[FROM[s]], b = energy[TO[s]], product = dot(image[FROM[s]], cell.gradient[TO[s]]);
            coupling[cell.edge[s]] += weight[c] * cell.volume * product;
            const double smaller = a < b ? a : b; /* it is rounding if the tensor is singular */
            linked[cell.edge[s]] |= fabs(product) > 1e-7 * smaller + 1e-14 * (a + b);
        }
    }
    return most / least;
}

/* With C the matrix of weight (velocity . grad u) v, the entries of C + C' and C - C' at (start, end). */
void advection(const struct mesh *m, const double *weight, const double *velocity, double *sum, double *difference)
{
    for (long c = 0; c < m->cells; c++) {
        const simplex cell = cell_of(m, c);
        double slope[CORNERS];
        corner_slopes(cell, velocity + c * DIMENSION, slope);
        EACH(s, SIDES) {
            sum[cell.edge[s]] += weight[c] * (slope[TO[s]] + slope[FROM[s]]);
            difference[cell.edge[s]] += weight[c] * direction(cell, s) * (slope[TO[s]] - slope[FROM[s]]);
        }
    }
}

/* Changes the `flux` of the cells that have an `upwinded` edge, as advection.py describes. */
void reroute(const struct mesh *m, const double *weight, const double *velocity, const double *tensor,
             const _Bool *upwinded, double *flux)
{
    const vector *point = (const vector *)m->point;
    for (long c = 0; c < m->cells; c++) {
        const simplex cell = cell_of(m, c);
        int touched = 0;
        EACH(s, SIDES) touched |= upwinded[cell.edge[s]];
        if (!touched) continue;

        const double *q = velocity + c * DIMENSION, *own = tensor + c * DIMENSION * DIMENSION;
        double trace = 0;
        EACH(d, DIMENSION) trace += own[d * DIMENSION + d];
        const double ridge = trace > 0 ? 1e-6 * trace : 1; /* the tensor may be singular */
        vector metric[DIMENSION], drift;
        EACH(d, DIMENSION) EACH(e, DIMENSION) metric[d][e] = own[d * DIMENSION + e] + (d == e ? ridge : 0);
        EACH(d, DIMENSION) drift[d] = q[d];
        solve(metric, drift);

        double coupling[SIDES], slope[CORNERS], change[SIDES], routed_cost = 0, median_cost = 0;
        side_couplings(cell, own, coupling);
        corner_slopes(cell, q, slope);
        EACH(s, SIDES) {
            const int a = FROM[s], b = TO[s];
            vector along;
            EACH(d, DIMENSION) along[d] = point[cell.node[b]][d] - point[cell.node[a]][d];
            const double conductance = -coupling[s] - ridge * cell.volume * dot(cell.gradient[a], cell.gradient[b]);
            const double routed = conductance * dot(along, drift), median = slope[b] - slope[a];
            const double square = dot(along, along);
            routed_cost += square * positive_part(fabs(routed) / 2 - fabs(coupling[s]));
            median_cost += square * (positive_part(fabs(median) / 2 - fabs(coupling[s])) + 1e-5 * fabs(median));
            change[s] = routed - median;
        }
        if (routed_cost <= median_cost) EACH(s, SIDES) flux[cell.edge[s]] += weight[c] * direction(cell, s) * change[s];
    }
}

/* The entry of weight u v on each edge. */
void mass(const struct mesh *m, const double *weight, double *coupling)
{
    for (long c = 0; c < m->cells; c++) {
        const simplex cell = cell_of(m, c);
        EACH(s, SIDES) coupling[cell.edge[s]] += weight[c] * cell.volume * (1.0 / (CORNERS * (CORNERS + 1)));
    }
}

/* The largest of some `values` among the cells that touch each cell. `at_node` must be below them all at first. */
void largest_around(const struct mesh *m, const double *value, double *at_node, double *around)
{
    for (long c = 0; c < m->cells; c++) EACH(a, CORNERS) {
        double *largest = at_node + m->node[c * CORNERS + a];
        *largest = value[c] > *largest ? value[c] : *largest;
    }
    for (long c = 0; c < m->cells; c++) {
        double largest = value[c];
        EACH(a, CORNERS) {
            const double other = at_node[m->node[c * CORNERS + a]];
            largest = other > largest ? other : largest;
        }
        around[c] = largest;
    }
}

/* The velocity -mobility grad p on each cell. The pressure is high + low, and only its differences are formed. */
void darcy(const struct mesh *m, const double *mobility, const double *high, const double *low, double *velocity)
{
    for (long c = 0; c < m->cells; c++) {
        const simplex cell = cell_of(m, c);
        const int first = cell.node[0];
        vector descent = {0}, q;
        EACH(a, DIMENSION) {
            const int node = cell.node[a + 1];
            const double rise = (high[node] - high[first]) + (low[node] - low[first]);
            EACH(d, DIMENSION) descent[d] -= rise * cell.gradient[a + 1][d];
        }
        multiply(mobility + c * DIMENSION * DIMENSION, descent, q);
        EACH(d, DIMENSION) velocity[c * DIMENSION + d] = q[d];
    }
}

/* Adds Scheidegger's tensor in q to the `diffusion` of each cell. In 3D it is that of Burnett and Frind. */
void disperse(const struct mesh *m, const double *velocity, double along, double across, double vertical,
              const double *diffusion, double *tensor)
{
    for (long c = 0; c < m->cells; c++) {
        const double *q = velocity + c * DIMENSION;
        const double speed = sqrt(dot(q, q)), inverse = speed > 0 ? 1 / speed : 0;
        vector own[DIMENSION];
        EACH(d, DIMENSION) EACH(e, DIMENSION)
            own[d][e] = (along - across) * inverse * (q[d] * q[e]) + (d == e ? across * speed : 0);
#if DIMENSION == 3
        const vector turned[] = {{0, q[2], -q[1]}, {-q[2], 0, q[0]}}; /* q across each horizontal axis */
        EACH(axis, 2) EACH(d, 3) EACH(e, 3)
            own[d][e] += (vertical - across) * inverse * (turned[axis][d] * turned[axis][e]);
#endif
        const long first = c * DIMENSION * DIMENSION;
        EACH(d, DIMENSION) EACH(e, DIMENSION)
            tensor[first + d * DIMENSION + e] = diffusion[first + d * DIMENSION + e] + own[d][e];
    }
}
