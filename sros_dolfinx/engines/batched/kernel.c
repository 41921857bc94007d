/* One Rosenbrock step for LANES samples at once, with lumped mass.

   The method is PETSc's: BiCGStab, left-preconditioned by ILU(0), until |P^-1 (b - A u)| <= rtol |P^-1 b|.
   The state and its residual are doubles. The Krylov vectors are `real`, usually float, which halves the
   memory traffic: each round of BiCGStab is trusted to cut the residual by the factor `reach` at most, and
   the next round starts from a fresh double residual.

   No lane reads another, and a lane that has converged is frozen by zero coefficients, so a sample's bits do
   not depend on its neighbours.

   kernel.py defines: real; LAWS, the statements that set f, j, b and db; JACOBIAN, MILSTEIN and
   STRATONOVICH; and LOWER_WIDTH and UPPER_WIDTH, which are 0 unless every row is padded to that many entries. */

#include <math.h>
#include <string.h>
#if defined(__SSE__)
#include <xmmintrin.h>
#endif

typedef double wide __attribute__((vector_size(LANES * sizeof(double))));
typedef real lanes __attribute__((vector_size(LANES * sizeof(real))));

#define INLINE static inline __attribute__((always_inline))
#define EACH for (int l = 0; l < LANES; l++)
#define NARROW(v) __builtin_convertvector(v, lanes)
#define WIDEN(v) __builtin_convertvector(v, wide)

/* Constant trip counts let the compiler unroll a row. Upper entries run from far to near, so that the
   one that waits on the row just done comes last in both sweeps. */
#define SPAN(start, width, first, i) \
    _Pragma("GCC unroll 8") \
    for (int c = 0, e = width ? first + (i) * width : start[i]; width ? c < width : e < start[(i) + 1]; c++, e++)
#define LOWER(i) SPAN(lower, LOWER_WIDTH, 0, i)
#define UPPER(i) SPAN(upper, UPPER_WIDTH, n * LOWER_WIDTH, i)
#define PATTERN \
    const int n = k->n, *restrict lower = k->lower, *restrict upper = k->upper, *restrict column = k->column; \
    (void)lower, (void)upper
#define FACTORS \
    const real *restrict factor = k->factor, *restrict pivot = k->pivot; \
    const lanes *restrict lane_factor = k->lane_factor, *restrict lane_pivot = k->lane_pivot; \
    (void)pivot, (void)lane_pivot
#define FACTOR(e) (own ? lane_factor[e] : factor[e] - (lanes){0})
#define PIVOT(i) (own ? lane_pivot[i] : pivot[i] - (lanes){0})

/* Long sums of floats lose digits, so they move into doubles every so many rows. */
#define SPILL(i, part, total) if (((i) & 255) == 0) { total += WIDEN(part); part = (lanes){0}; }

/* ILU(0) as D (I + L) (I + U), storing L, U and 1/D, for each lane's `factored`. */
void factorise(struct batch *k)
{
    PATTERN;
    const real *entry = k->short_entry;
    const lanes *factored = k->factored;
    lanes *f = k->lane_factor, *pivot = k->lane_pivot;
    int *place = k->place;
    for (int i = 0; i < n; i++) {
        lanes d = factored[i] + (real)(k->diagonal[i] - 1);
        LOWER(i) { f[e] = entry[e] - (lanes){0}; place[column[e]] = e; }
        UPPER(i) { f[e] = entry[e] - (lanes){0}; place[column[e]] = e; }
        place[n] = -1;
        for (int a = lower[i]; a < lower[i + 1]; a++) {
            const int row = column[a];
            if (row == n) continue;
            UPPER(row) {
                if (column[e] == i) d -= f[a] * f[e];
                else if (place[column[e]] >= 0) f[place[column[e]]] -= f[a] * f[e];
            }
        }
        pivot[i] = d = 1 / d;
        LOWER(i) { f[e] *= d; place[column[e]] = -1; }
        UPPER(i) { f[e] *= d; place[column[e]] = -1; }
    }
}

/* Reaction, noise, right-hand side and warm start, in one sweep. */
static void prepare(struct batch *k, const double t)
{
    const int n = k->n, *fixed = k->fixed;
    const double dt = k->dt, *restrict number = k->number, *value = k->fixed_value;
    wide *restrict state = (wide *)k->u, *restrict rhs = (wide *)k->b, *restrict shifts = (wide *)k->shift;
    wide *restrict transport = (wide *)k->transport, *sources = (wide *)k->sources;
    lanes *restrict diagonal = k->lane_diagonal, *restrict factored = k->factored;
    wide reaction = {0}, noise = {0}, size = {0}, least = {0}, stale = {0};
    const double *increment[LANES];
    EACH increment[l] = k->increment[l];
    (void)number, (void)t;
    for (int i = 0; i < n; i++) {
        const double x = k->x[i], y = k->y[i], z = k->z[i], mass = k->mass[i];
        const int node = k->node[i];
        (void)x, (void)y, (void)z;
        if (i + 64 < n) {  /* the increments are in the mesh's order, which the processor cannot foresee */
            _Pragma("GCC unroll 8") EACH __builtin_prefetch(increment[l] + k->node[i + 64]);
        }
        const wide old = state[i];
        wide f, j, b, db;
        const wide dw = {increment[0][node], increment[1][node], increment[2][node], increment[3][node],
                         increment[4][node], increment[5][node], increment[6][node], increment[7][node]};
        _Pragma("omp simd") EACH { const double u = old[l]; (void)u; LAWS }
        wide kick = b * dw;
        if (MILSTEIN || STRATONOVICH) {
            const wide expected = k->expected_square[i] - (wide){0};
            const wide square = MILSTEIN ? (STRATONOVICH ? dw * dw : dw * dw - expected) : expected;
            _Pragma("omp simd") EACH kick[l] += b[l] == 0 ? 0 : 0.5 * b[l] * db[l] * square[l];
        }
        wide shift = JACOBIAN ? dt * j : (wide){0}, gain = shift * old - dt * f, guess;
        _Pragma("omp simd") EACH least[l] = shift[l] < least[l] ? shift[l] : least[l];
        if (__builtin_expect(i == *fixed, 0)) {
            rhs[i] = guess = *value++ - (wide){0};
            gain -= shift * guess;
            *sources++ += mass * (gain + kick);
            shift = (wide){0};
            fixed++;
        } else {
            wide damping;
            _Pragma("omp simd") EACH damping[l] = shift[l] > -0.5 ? 1 + shift[l] : 0.5;
            rhs[i] = old + gain + kick + k->load[i];
            guess = old + (kick - dt * f + transport[i]) * WIDEN(1 / NARROW(damping));
        }
        reaction += mass * gain;
        noise += mass * kick;
        size += rhs[i] * rhs[i] + guess * guess;
        state[i] = guess;
        shifts[i] = shift;
        diagonal[i] = NARROW(shift + k->diagonal[i]);
        if (JACOBIAN) {
            const wide ratio = k->own_factors ? WIDEN(NARROW(1 + shift) / factored[i]) : WIDEN(NARROW(1 + shift));
            _Pragma("omp simd") EACH stale[l] = ratio[l] >= 0.5 && ratio[l] <= 2 ? stale[l] : 1;
        }
    }
    int refresh = 0;
    EACH {
        k->reaction[l] += reaction[l];
        k->noise[l] += noise[l];
        k->least_shift[l] = fmin(k->least_shift[l], least[l]);
        k->scale[l] = sqrt(size[l]);
        k->status[l] = isfinite(size[l] + reaction[l] + noise[l]) ? NOT_CONVERGED : NOT_FINITE;
        k->iterations[l] = 0;
        stale[l] = stale[l] && k->alive[l] && k->status[l] != NOT_FINITE;
        refresh |= stale[l] != 0;
    }
    if (refresh) {
        for (int i = 0; i < n; i++) {
            const lanes now = NARROW(1 + shifts[i]), mask = NARROW(stale);
            _Pragma("omp simd") EACH factored[i][l] = mask[l] != 0 ? now[l] : factored[i][l];
        }
        k->own_factors = 1;
        factorise(k);
    }
}

/* r = shadow = p = P^-1 (b - A u) / scale, and its square norm. With `both`, that of P^-1 b / scale too. */
INLINE void residual(struct batch *k, const int own, const int both, const wide *unit, wide *norm, wide *reference)
{
    PATTERN;
    FACTORS;
    const double *restrict entry = k->entry, *restrict diagonal = k->diagonal;
    const wide *restrict u = (wide *)k->u, *restrict b = (wide *)k->b, *restrict shift = (wide *)k->shift;
    lanes *restrict r = k->r, *restrict t = k->t, *restrict shadow = k->shadow;
    const wide factor_in = *unit;
    k->residuals++;
    for (int i = 0; i < n; i++) {
        wide sum = b[i] - (diagonal[i] + shift[i]) * u[i];
        LOWER(i) sum -= entry[e] * u[column[e]];
        UPPER(i) sum -= entry[e] * u[column[e]];
        lanes a = NARROW(sum * factor_in) * PIVOT(i);
        LOWER(i) a -= FACTOR(e) * r[column[e]];
        r[i] = a;
        if (both) {
            a = NARROW(b[i] * factor_in) * PIVOT(i);
            LOWER(i) a -= FACTOR(e) * t[column[e]];
            t[i] = a;
        }
    }
    lanes rr = {0}, tt = {0};
    wide total_rr = {0}, total_tt = {0};
    for (int i = n - 1; i >= 0; i--) {
        lanes a = r[i];
        UPPER(i) a -= FACTOR(e) * r[column[e]];
        shadow[i] = r[i] = a;
        rr += a * a;
        SPILL(i, rr, total_rr)
        if (both) {
            a = t[i];
            UPPER(i) a -= FACTOR(e) * t[column[e]];
            t[i] = a;
            tt += a * a;
            SPILL(i, tt, total_tt)
        }
    }
    *norm = total_rr;
    if (both) *reference = total_tt;
}

/* out = P^-1 A in, and its products with shadow and, if `all`, with itself and with in. */
INLINE void apply(struct batch *k, const int own, const int all, const lanes *restrict in, lanes *restrict out, wide *dots)
{
    PATTERN;
    FACTORS;
    const real *restrict entry = k->short_entry;
    const lanes *restrict diagonal = k->lane_diagonal, *restrict shadow = k->shadow;
    k->products++;
    for (int i = 0; i < n; i++) {
        lanes a = diagonal[i] * in[i];
        LOWER(i) a += entry[e] * in[column[e]];
        UPPER(i) a += entry[e] * in[column[e]];
        a *= PIVOT(i);
        LOWER(i) a -= FACTOR(e) * out[column[e]];
        out[i] = a;
    }
    lanes first = {0}, second = {0}, third = {0};
    wide total[3] = {{0}};
    for (int i = n - 1; i >= 0; i--) {
        lanes a = out[i];
        UPPER(i) a -= FACTOR(e) * out[column[e]];
        out[i] = a;
        first += a * shadow[i];
        SPILL(i, first, total[0])
        if (all) {
            second += a * a;
            third += a * in[i];
            SPILL(i, second, total[1])
            SPILL(i, third, total[2])
        }
    }
    memcpy(dots, total, sizeof total);
}

/* Retire the lanes that have met their goal or broken down. Returns how many go on. */
INLINE int retire(int *active, int *met, const wide *norm, const wide *goal)
{
    int count = 0;
    EACH if (active[l]) {
        met[l] = (*norm)[l] <= (*goal)[l];
        count += active[l] = !met[l] && isfinite((*norm)[l]);
    }
    return count;
}

/* BiCGStab for `change`, from the residual in r, until each active lane's square norm is below its goal. */
INLINE void krylov(struct batch *k, const int own, int *active, int *met, const wide *start, const wide *goal)
{
    const int n = k->n;
    lanes *restrict r = k->r, *restrict p = k->p, *restrict v = k->v, *restrict t = k->t, *restrict change = k->change;
    const lanes *restrict shadow = k->shadow;
    wide rho = *start, dots[3];
    for (int first = 1;; first = 0) {
        const lanes *direction = first ? shadow : p;
        lanes alpha, omega = {0}, beta = {0}, part = {0}, overlap = {0};
        wide norm = {0}, next = {0};
        apply(k, own, 0, direction, v, dots);
        EACH { alpha[l] = active[l] ? rho[l] / dots[0][l] : 0; k->iterations[l] += active[l]; }
        for (int i = n - 1; i >= 0; i--) {
            const lanes s = r[i] = r[i] - alpha * v[i];
            part += s * s;
            overlap += s * shadow[i];
            SPILL(i, part, norm)
            SPILL(i, overlap, next)
        }
        if (retire(active, met, &norm, goal)) {
            apply(k, own, 1, r, t, dots);
            EACH if (active[l]) {
                omega[l] = dots[2][l] / dots[1][l];
                next[l] -= omega[l] * dots[0][l];
                beta[l] = next[l] / rho[l] * alpha[l] / omega[l];
                if (!isfinite(beta[l])) beta[l] = 0, active[l] = 0;
            }
        }
        rho = next;
        norm = (wide){0};
        for (int i = n - 1; i >= 0; i--) {
            const lanes s = r[i], d = direction[i], sum = first ? (lanes){0} : change[i];
            change[i] = (sum + alpha * d) + omega * s;
            const lanes a = r[i] = s - omega * t[i];
            p[i] = a + beta * (d - omega * v[i]);
            part += a * a;
            SPILL(i, part, norm)
        }
        int count = retire(active, met, &norm, goal);
        EACH if (active[l] && k->iterations[l] >= k->max_iterations) active[l] = 0, count--;
        if (!count) return;
    }
}

INLINE void solve(struct batch *k, const int own)
{
    wide unit, scale, norm, tolerance, goal;
    int open[LANES], active[LANES], met[LANES];
    EACH {
        open[l] = k->alive[l] && k->status[l] == NOT_CONVERGED;
        scale[l] = open[l] && k->scale[l] > 0 ? k->scale[l] : 1;
        unit[l] = 1 / scale[l];
    }
    for (int round = 0; round < 12; round++) {
        int count = 0;
        EACH count += open[l];
        if (!count) return;
        if (round) residual(k, own, 0, &unit, &norm, &tolerance);
        else {
            residual(k, own, 1, &unit, &norm, &tolerance);
            tolerance *= k->rtol * k->rtol;
        }
        count = 0;
        EACH {
            if (open[l] && norm[l] <= tolerance[l] && isfinite(tolerance[l]) && (norm[l] > 0 || k->scale[l] == 0 || tolerance[l] > 0))
                k->status[l] = SOLVED, open[l] = 0;
            open[l] = open[l] && isfinite(norm[l]) && norm[l] > 0 && k->iterations[l] < k->max_iterations;
            count += active[l] = open[l];
            goal[l] = fmax(tolerance[l], k->reach * k->reach * norm[l]);
            met[l] = 0;
        }
        if (!count) return;
        krylov(k, own, active, met, &norm, &goal);
        wide *restrict u = (wide *)k->u, weight;
        const lanes *restrict change = k->change;
        EACH weight[l] = open[l] ? scale[l] : 0;
        for (int i = 0; i < k->n; i++) u[i] += weight * WIDEN(change[i]);
        EACH if (open[l] && met[l] && goal[l] == tolerance[l]) k->status[l] = SOLVED, open[l] = 0;
    }
}

void advance(struct batch *k, double t)
{
#if defined(__SSE__)
    /* Ahead of a front, values decay into subnormal numbers, which are many times slower. */
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
#endif
    prepare(k, t);
    if (k->own_factors) solve(k, 1);
    else solve(k, 0);
#if defined(__SSE__)
    _mm_setcsr(mode);
#endif
}

/* The extremes, the budget's sums and the next warm start, once every lane has its solution. */
void finish(struct batch *k)
{
    const wide *restrict u = (wide *)k->u, *restrict b = (wide *)k->b, *restrict shift = (wide *)k->shift;
    wide *restrict transport = (wide *)k->transport, *restrict exposure = (wide *)k->exposure;
    wide low = u[0], high = u[0], reaction = {0};
    for (int i = 0; i < k->n; i++) {
        const wide a = u[i], taken = shift[i] * a;
        reaction -= k->mass[i] * taken;
        transport[i] = a + taken - b[i] + k->load[i];
        _Pragma("omp simd") EACH {
            low[l] = a[l] < low[l] ? a[l] : low[l];
            high[l] = a[l] > high[l] ? a[l] : high[l];
        }
    }
    for (int i = 0; i < k->watched_count; i++) exposure[i] += k->dt * u[k->watched[i]];
    EACH {
        k->reaction[l] += reaction[l];
        k->low[l] = isfinite(reaction[l]) ? low[l] : NAN;
        k->high[l] = high[l];
    }
}
