/* One Rosenbrock step for LANES samples at once, with the reaction lumped.

   The method is PETSc's: BiCGStab, left-preconditioned by ILU(0), until |P^-1 (b - A u)| is within `wanted`.
   The state and its residual are doubles. The Krylov vectors are `real`, usually float, which halves the
   memory traffic: each round of BiCGStab is trusted to cut the residual by the factor `reach` at most, and
   the next round starts from a fresh double residual.

   No lane reads another, and a lane that has converged is frozen by zero coefficients, so a sample's bits do
   not depend on its neighbours. The kernel takes only plain steps, and marks a lane that needs more.

   The engine defines: real; REACTION, the statements that set f and j; AMPLITUDE, those that set b and db;
   GAMMA and STAGES; the switches JACOBIAN, MILSTEIN, STRATONOVICH, EXHAUSTS, BOUNDED and DIAGONAL_MASS; and
   LOWER_WIDTH and UPPER_WIDTH, which are 0 unless every row is padded to that many entries. */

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

#define SIMD _Pragma("omp simd") EACH
#define LEAST(a, b) SIMD a[l] = b[l] < a[l] ? b[l] : a[l]
#define GREATEST(a, b) SIMD a[l] = b[l] > a[l] ? b[l] : a[l]
#define PLACE(i) const double x = k->x[i], y = k->y[i], z = k->z[i]; (void)x, (void)y, (void)z

/* How many times a stage's change counts in the step's. */
#define WEIGHT(stage) (STAGES == 2 && (stage) == 0 ? (1 - GAMMA) / GAMMA : 1.0)
#define TARGET(stage) ((wide *)(STAGES == 2 && (stage) == 0 ? k->middle : k->u))

INLINE void react(const struct batch *k, const int i, const double t, const wide *at, wide *rate, wide *slope)
{
    wide f, j;
    PLACE(i);
    (void)t;
    SIMD { const double u = (*at)[l]; (void)u; REACTION }
    *rate = f, *slope = j;
}

/* The state at which a stage evaluates the reaction. */
INLINE void linearise_about(const struct batch *k, const int stage, const int i, const wide *least, wide *about)
{
    *about = ((wide *)(stage ? k->middle : k->old))[i];
    if (stage) GREATEST((*about), (*least));
}

/* Reaction, noise, right-hand side and warm start, in one sweep. */
INLINE void prepare(struct batch *k, const int stage, const double t)
{
    PATTERN;
    const int *fixed = k->fixed;
    const double h = k->h, *value = k->fixed_value[stage], *load = k->load[stage];
    const wide *restrict olds = (wide *)k->old;
    wide *restrict state = TARGET(stage), *restrict rhs = (wide *)k->b, *restrict shifts = (wide *)k->shift;
    wide *restrict transport = (wide *)k->transport, *sources = (wide *)k->step_sources;
    wide *restrict kicks = (wide *)k->kick, *restrict starts = (wide *)k->start, *restrict gains = (wide *)k->gain;
    lanes *restrict diagonal = k->lane_diagonal, *restrict factored = k->factored;
    wide reaction = {0}, noise = {0}, size = {0}, moved = {0}, stale = {0}, zero;
    wide least = {0}, greatest = {0}, least_start = {0};
    const double *increment[LANES];
    EACH increment[l] = k->increment[l], zero[l] = k->nonnegative[l] ? 0 : -INFINITY;
    (void)t, (void)column;
    for (int i = 0; i < n; i++) {
        const double mass = k->mass[i];
        const wide old = olds[i];
        wide about, f, j, kick, shift, start = old;
        linearise_about(k, stage, i, &zero, &about);
        react(k, i, k->time[stage], &about, &f, &j);
        if (stage) {
            const wide middle = ((wide *)k->middle)[i];
            start = middle + (1 - 2 * GAMMA) / GAMMA * (middle - old);
            kick = kicks[i], shift = shifts[i];
        } else {
            const int node = k->node[i];
            if (i + 64 < n) {  /* the increments are in the mesh's order, which the processor cannot foresee */
                _Pragma("GCC unroll 8") EACH __builtin_prefetch(increment[l] + k->node[i + 64]);
            }
            const wide dw = {increment[0][node], increment[1][node], increment[2][node], increment[3][node],
                             increment[4][node], increment[5][node], increment[6][node], increment[7][node]};
            wide b, db;
            PLACE(i);
            SIMD { const double u = old[l]; (void)u; AMPLITUDE }
            kick = b * dw;
            if (MILSTEIN || STRATONOVICH) {
                const wide expected = k->expected_square[i] - (wide){0};
                const wide square = MILSTEIN ? (STRATONOVICH ? dw * dw : dw * dw - expected) : expected;
                SIMD kick[l] += b[l] == 0 ? 0 : 0.5 * b[l] * db[l] * square[l];
            }
            const wide kicked = old + kick;
            LEAST(least_start, kicked);
            kick *= GAMMA;
            if (STAGES == 2) kicks[i] = kick;
            shifts[i] = shift = JACOBIAN ? h * j : (wide){0};
            LEAST(least, shift);
            GREATEST(greatest, shift);
        }
        wide gain = shift * about - h * f, guess;
        reaction += mass * gain;
        noise += mass * kick;
        if (BOUNDED || STAGES == 2) gains[i] = (stage ? gains[i] : (wide){0}) + WEIGHT(stage) * (gain + kick);
        if (!DIAGONAL_MASS) starts[i] = start + kick;
        if (__builtin_expect(i == *fixed, 0)) {
            rhs[i] = guess = *value++ - (wide){0};
            *sources = (stage ? *sources : (wide){0}) + WEIGHT(stage) * mass * (gain + kick - shift * guess);
            sources++, fixed++;
        } else {
            wide damping;
            SIMD damping[l] = shift[l] > -0.5 ? 1 + shift[l] : 0.5;
            rhs[i] = start + gain + kick + load[i];
            guess = about + (start - about + kick - h * f + transport[i]) * WIDEN(1 / NARROW(damping));
        }
        size += guess * guess;
        moved += (guess - old) * (guess - old);
        state[i] = guess;
        if (!stage) {
            diagonal[i] = NARROW(shift + k->diagonal[i]);
            if (JACOBIAN) {
                const wide ratio = k->own_factors ? WIDEN(NARROW(1 + shift) / factored[i]) : WIDEN(NARROW(1 + shift));
                SIMD stale[l] = ratio[l] >= 0.5 && ratio[l] <= 2 ? stale[l] : 1;
            }
        }
    }
    /* A fixed row says (1 + shift) u = (1 + shift) value, so that it needs no matrix of its own. */
    for (int m = 0; m < k->fixed_count; m++) rhs[k->fixed[m]] *= 1 + shifts[k->fixed[m]];
    for (int i = 0; !DIAGONAL_MASS && i < n; i++) {
        wide sum = {0};
        LOWER(i) sum += k->mass_entry[e] * (starts[column[e]] - starts[i]);
        UPPER(i) sum += k->mass_entry[e] * (starts[column[e]] - starts[i]);
        rhs[i] += sum;
    }
    int refresh = 0;
    EACH {
        k->step_reaction[l] += WEIGHT(stage) * reaction[l];
        k->step_noise[l] += WEIGHT(stage) * noise[l];
        k->scale[l] = sqrt(size[l]);
        k->expected_change[l] = sqrt(moved[l]);
        if (!stage) k->least_shift[l] = least[l], k->greatest_shift[l] = greatest[l], k->least_start[l] = least_start[l];
        const int steep = EXHAUSTS && k->nonnegative[l] && !(k->greatest_shift[l] < k->steepest);
        if (k->status[l] == SOLVED) k->status[l] = isfinite(size[l] + reaction[l] + noise[l]) && !steep ? OPEN : IRREGULAR;
        stale[l] = stale[l] && k->status[l] == OPEN;
        refresh |= stale[l] != 0;
    }
    if (refresh) {
        for (int i = 0; i < n; i++) {
            const lanes now = NARROW(1 + shifts[i]), mask = NARROW(stale);
            SIMD factored[i][l] = mask[l] != 0 ? now[l] : factored[i][l];
        }
        k->own_factors = 1;
        factorise(k);
    }
}

/* r = shadow = P^-1 (b - A u) times `unit`, and its square norm. */
INLINE void residual(struct batch *k, const int own, const wide *restrict u, const wide *unit, wide *norm)
{
    PATTERN;
    FACTORS;
    const double *restrict entry = k->entry, *restrict diagonal = k->diagonal;
    const wide *restrict b = (wide *)k->b, *restrict shift = (wide *)k->shift;
    lanes *restrict r = k->r, *restrict shadow = k->shadow;
    const wide factor_in = *unit;
    k->residuals++;
    for (int i = 0; i < n; i++) {
        wide sum = b[i] - (diagonal[i] + shift[i]) * u[i];
        LOWER(i) sum -= entry[e] * u[column[e]];
        UPPER(i) sum -= entry[e] * u[column[e]];
        lanes a = NARROW(sum * factor_in) * PIVOT(i);
        LOWER(i) a -= FACTOR(e) * r[column[e]];
        r[i] = a;
    }
    lanes rr = {0};
    wide total = {0};
    for (int i = n - 1; i >= 0; i--) {
        lanes a = r[i];
        UPPER(i) a -= FACTOR(e) * r[column[e]];
        shadow[i] = r[i] = a;
        rr += a * a;
        SPILL(i, rr, total)
    }
    *norm = total;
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

/* The residual to reach, for a change of this size. */
INLINE double wanted(const struct batch *k, const int l, const double change)
{
    return fmax(k->rtol * fmin(fmax(k->scale[l], change), k->slack * change), k->rounding * k->scale[l]);
}

/* Solves the OPEN lanes, until the residual is within the tolerance for the change that the solution makes. */
INLINE void solve(struct batch *k, const int own, wide *restrict u)
{
    const wide *restrict old = (wide *)k->old;
    const lanes *restrict change = k->change;
    wide unit, norm, goal, tolerance, weight, corrected = {0};
    int open[LANES], active[LANES], met[LANES];
    EACH {
        open[l] = k->status[l] == OPEN;
        /* Residuals are scaled up, so that their squares stay within a float's range down to rounding. */
        unit[l] = open[l] && k->scale[l] > 0 ? 1e8 / k->scale[l] : 1;
        tolerance[l] = wanted(k, l, k->expected_change[l]) * unit[l];
    }
    for (int round = 0; round < 12; round++) {
        int count = 0, doubt = 0;
        EACH count += open[l];
        if (!count) break;
        residual(k, own, u, &unit, &norm);
        count = 0;
        EACH {
            if (!round) tolerance[l] = fmax(tolerance[l], k->rtol * sqrt(norm[l]));
            if (open[l] && isfinite(norm[l]) && sqrt(norm[l]) <= tolerance[l]) k->status[l] = SOLVED, open[l] = 0;
            open[l] = open[l] && isfinite(norm[l]) && k->iterations[l] < k->max_iterations;
            count += active[l] = open[l];
            goal[l] = fmax(tolerance[l] * tolerance[l], k->reach * k->reach * norm[l]);
            weight[l] = open[l] ? 1 / unit[l] : 0;
            met[l] = 0;
        }
        if (!count) break;
        krylov(k, own, active, met, &norm, &goal);
        wide length = {0}, moved = {0};
        for (int i = 0; i < k->n; i++) {
            const wide step = weight * WIDEN(change[i]);
            u[i] += step;
            length += step * step;
        }
        /* The guess may have changed far more than the solution does. Then the true change is measured. */
        EACH {
            corrected[l] += sqrt(length[l]);
            met[l] = open[l] && met[l] && goal[l] == tolerance[l] * tolerance[l];
            doubt |= met[l] && corrected[l] > k->expected_change[l] / 2;
        }
        for (int i = 0; doubt && i < k->n; i++) moved += (u[i] - old[i]) * (u[i] - old[i]);
        EACH if (met[l]) {
            if (corrected[l] > k->expected_change[l] / 2) k->expected_change[l] = sqrt(moved[l]), corrected[l] = 0;
            const double needed = wanted(k, l, k->expected_change[l]) * unit[l];
            if (tolerance[l] <= 2 * needed) k->status[l] = SOLVED, open[l] = 0;
            else tolerance[l] = needed;
        }
    }
    EACH {
        k->tolerance[l] = fmax(k->tolerance[l], 2 * wanted(k, l, k->expected_change[l] / k->slack));
        if (k->status[l] == OPEN) k->status[l] = IRREGULAR;
    }
}

/* Solves each stiff row for its own node, or h J would multiply the solver's error in the mass budget. */
INLINE void polish(struct batch *k, wide *u)
{
    PATTERN;
    const wide *b = (wide *)k->b, *shift = (wide *)k->shift;
    int any = 0;
    EACH any |= k->greatest_shift[l] > k->stiff;
    for (int i = 0; any && i < n; i++) {
        wide sum = b[i];
        LOWER(i) sum -= k->entry[e] * u[column[e]];
        UPPER(i) sum -= k->entry[e] * u[column[e]];
        sum /= k->diagonal[i] + shift[i];
        SIMD u[i][l] = shift[i][l] > k->stiff ? sum[l] : u[i][l];
    }
}

/* The extremes, the budget's sums and the next warm start, once a stage is solved. */
INLINE void finish(struct batch *k, const int stage)
{
    wide *restrict u = TARGET(stage), *restrict gains = (wide *)k->gain;
    const wide *restrict b = (wide *)k->b, *restrict shift = (wide *)k->shift, *restrict old = (wide *)k->old;
    wide *restrict transport = (wide *)k->transport, *restrict exposure = (wide *)k->step_exposure;
    const double *restrict load = k->load[stage];
    PATTERN;
    for (int m = 0; m < k->fixed_count; m++) u[k->fixed[m]] = k->fixed_value[stage][m] - (wide){0};
    wide low = u[0], high = u[0], reaction = {0}, floor, ceiling;
    EACH floor[l] = k->floor[l], ceiling[l] = k->ceiling[l];
    (void)column;
    for (int i = 0; i < n; i++) {
        const wide a = u[i], taken = shift[i] * a;
        reaction -= k->mass[i] * taken;
        transport[i] = a + taken - b[i] + load[i];
        if (!DIAGONAL_MASS) {
            const wide *starts = (wide *)k->start;
            LOWER(i) transport[i] += k->mass_entry[e] * (starts[column[e]] - starts[i]);
            UPPER(i) transport[i] += k->mass_entry[e] * (starts[column[e]] - starts[i]);
        }
        if (BOUNDED || STAGES == 2) gains[i] -= WEIGHT(stage) * taken;
        if (BOUNDED && stage == STAGES - 1) {
            const wide alone = old[i] + gains[i];
            LEAST(floor, alone);
            GREATEST(ceiling, alone);
        }
        LEAST(low, a);
        GREATEST(high, a);
    }
    for (int i = 0; i < k->watched_count; i++)
        exposure[i] = (stage ? exposure[i] : (wide){0}) + WEIGHT(stage) * k->h * u[k->watched[i]];
    EACH {
        k->step_reaction[l] += WEIGHT(stage) * reaction[l];
        k->low[l] = low[l], k->high[l] = high[l];
        k->floor[l] = fmax(floor[l], k->lowest_floor[l]), k->ceiling[l] = fmin(ceiling[l], k->highest_ceiling[l]);
        if (!isfinite(reaction[l])) k->status[l] = IRREGULAR;
    }
}

/* Marks the lanes whose linearised reaction took too much, by the tests of exhaustion.py. */
INLINE void inspect(struct batch *k, const int stage)
{
    const wide *u = TARGET(stage), *shift = (wide *)k->shift;
    wide zero, tolerance, stiff, negligible, wrong = {0};
    int suspect = 0;
    EACH {
        zero[l] = 0, tolerance[l] = k->tolerance[l], stiff[l] = k->greatest_shift[l] > 1;
        negligible[l] = k->negligible * fmax(k->high[l], -k->low[l]);
        suspect |= k->status[l] == SOLVED && k->nonnegative[l] && (k->low[l] < -tolerance[l] || stiff[l]);
    }
    for (int i = 0; suspect && i < k->n; i++) {
        wide about, before, after, slope, now = u[i];
        linearise_about(k, stage, i, &zero, &about);
        react(k, i, k->time[stage], &about, &before, &slope);
        GREATEST(now, zero);
        react(k, i, k->time[stage], &now, &after, &slope);
        const wide a = u[i], taken = k->h * before + shift[i] * (a - about);
        SIMD {
            const double most = fabs(before[l]) > fabs(after[l]) ? fabs(before[l]) : fabs(after[l]);
            const int swallows = stiff[l] != 0 && fabs(taken[l]) - 2 * k->h * most > fabs(a[l]) + negligible[l];
            wrong[l] = (a[l] < -tolerance[l] && taken[l] >= -0.5 * a[l]) || swallows ? 1 : wrong[l];
        }
    }
    EACH if (wrong[l] && k->nonnegative[l]) k->status[l] = IRREGULAR;
}

/* Both stages share this, which halves the time to compile. */
static __attribute__((noinline)) void solve_stage(struct batch *k, wide *u)
{
    if (k->own_factors) solve(k, 1, u);
    else solve(k, 0, u);
    if (JACOBIAN) polish(k, u);
}

INLINE void take_stage(struct batch *k, const int stage, const double t)
{
    prepare(k, stage, t);
    solve_stage(k, TARGET(stage));
    finish(k, stage);
    if (EXHAUSTS && JACOBIAN) inspect(k, stage);
}

/* Holds the lanes against their bounds, and enters the steps that stand in the budget. */
static void conclude(struct batch *k)
{
    wide *u = (wide *)k->u, floor, ceiling, stands;
    int rounded = 0;
    EACH {
        const int below = k->low[l] < k->floor[l] - k->tolerance[l], above = k->high[l] > k->ceiling[l] + k->tolerance[l];
        if (k->nonnegative[l] && k->low[l] < -k->tolerance[l] && k->least_start[l] < -k->tolerance[l])
            k->status[l] = IRREGULAR;
        if (k->status[l] == SOLVED && (below || above)) k->status[l] = PAST_BOUND;
        const int near = k->status[l] == SOLVED && (k->low[l] < k->floor[l] || k->high[l] > k->ceiling[l]);
        floor[l] = near ? k->floor[l] : -INFINITY, ceiling[l] = near ? k->ceiling[l] : INFINITY;
        k->low[l] = fmax(k->low[l], floor[l]), k->high[l] = fmin(k->high[l], ceiling[l]);
        rounded |= near;
        stands[l] = k->status[l] != IRREGULAR;
        if (stands[l]) k->reaction[l] += k->step_reaction[l], k->noise[l] += k->step_noise[l];
    }
    for (int i = 0; rounded && i < k->n; i++) {
        GREATEST(u[i], floor);
        LEAST(u[i], ceiling);
    }
    for (int i = 0; i < k->watched_count * LANES; i++) if (stands[i % LANES]) k->exposure[i] += k->step_exposure[i];
    for (int i = 0; i < k->fixed_count * LANES; i++) if (stands[i % LANES]) k->sources[i] += k->step_sources[i];
}

void advance(struct batch *k, double t)
{
#if defined(__SSE__)
    /* Ahead of a front, values decay into subnormal numbers, which are many times slower. */
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
#endif
    EACH {
        k->status[l] = k->alive[l] ? SOLVED : IRREGULAR;
        k->step_reaction[l] = k->step_noise[l] = k->tolerance[l] = k->iterations[l] = 0;
    }
    take_stage(k, 0, t);
    if (STAGES == 2) take_stage(k, 1, t);
    conclude(k);
#if defined(__SSE__)
    _mm_setcsr(mode);
#endif
}
