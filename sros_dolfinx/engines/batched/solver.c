/* The linear solve of a stage, for all lanes at once.

   The method is PETSc's: BiCGStab, left-preconditioned by an ILU, until each species' |P^-1 (b - A u)| is within
   `wanted`. The state and its residual are doubles. The Krylov vectors are `real`, usually float, which halves the
   memory traffic: each round of BiCGStab is trusted to cut the residual by the factor `reach` at most, and the next
   round starts from a fresh double residual.

   P = (D + L) D^-1 (D + U). L and U carry transport, and keep the species apart. D is a block for each row.

   No lane reads another, and a lane that has converged is frozen by zero coefficients, so a sample's bits do not
   depend on its neighbours. */

#define ROUNDS 12
#define WORST_REACH 0.01
#define WIDEST_SPREAD 1e25  /* of the species' tolerances, that a float's range has room for */
#define RUN 256             /* long sums of floats lose digits, so they move into doubles after so many rows */

/* Local copies, which the compiler knows that no store changes. */
#define FACTORS \
    const long n = k->n, ahead = k->ahead; \
    const struct pattern matrix = k->matrix, lower = k->lower, upper = k->upper; \
    const struct factors factors = {k->factor, k->pivot, k->lane_factor, k->lane_pivot}
#define FACTOR(e, s) (own ? factors.lane_factor[(e) * SPECIES + s] : SPREAD(factors.factor[(e) * SPECIES + s]))
#define PIVOT(i, s, q) \
    (own ? factors.lane_pivot[(i) * FILLS + FILL[s][q]] : SPREAD(factors.pivot[(i) * SPECIES + s]))
#define WEIGHED(value, s) (SPECIES > 1 ? (value) * weight[s] : (value))
#define BACKWARDS(i, ...) \
    for (long last = n - 1; last >= 0; last -= RUN) { \
        lanes part[3] = {{0}}; \
        for (long i = last; i >= 0 && i > last - RUN; i--) { __VA_ARGS__; } \
        UPTO(3, c) sums[c] += WIDEN(part[c]); \
    }

struct factors { const real *factor, *pivot; const lanes *lane_factor, *lane_pivot; };

/* L, U and the inverse of D, for each lane's `factored`. */
void factorise(struct batch *k)
{
    const struct pattern lower = k->lower, upper = k->upper;
    lanes *f = k->lane_factor;
    int *place = k->place;
    for (long i = 0; i < k->n; i++) {
        wide d[SPECIES][SPECIES] = {{{0}}};
        EVERY_PAIR(PAIR, s, q) d[s][q] = WIDEN(k->factored[i * PAIRS + PAIR[s][q]]);
        EVERY(s) d[s][s] += DIAGONAL(i, s) - 1;
#define ENTER place[ROW_OF(lower, e)] = e; \
        EVERY(s) f[e * SPECIES + s] = SPREAD(k->short_entries[(long)k->source[e] * SPECIES + s])
        ROW(LOWER, lower, i, ENTER)
        ROW(UPPER, upper, i, ENTER)
        place[k->n] = -1;
        for (long a = lower.start[i]; a < lower.start[i + 1]; a++) {
            const long row = ROW_OF(lower, a);
            if (row == k->n) continue;
            const lanes *left = f + a * SPECIES, *pivot = k->lane_pivot + row * FILLS;
            for (long e = upper.start[row]; e < upper.start[row + 1]; e++) {
                const lanes *right = f + e * SPECIES;
                const long column = ROW_OF(upper, e), at = place[column];
                if (column == i) {
                    EVERY_PAIR(FILL, s, q) d[s][q] -= WIDEN(left[s] * pivot[FILL[s][q]] * right[q]);
                } else if (at >= 0) {
                    MOVING(s) f[at * SPECIES + s] -= left[s] * pivot[FILL[s][s]] * right[s];
                }
            }
        }
        invert(d);
        EVERY_PAIR(FILL, s, q) k->lane_pivot[i * FILLS + FILL[s][q]] = NARROW(d[s][q]);
        ROW(LOWER, lower, i, place[ROW_OF(lower, e)] = -1)
        ROW(UPPER, upper, i, place[ROW_OF(upper, e)] = -1)
    }
}

/* Row i of (D + L) out = a. */
INLINE void forward(const int own, const struct factors factors, const struct pattern lower, const long i, lanes *a,
                    lanes *out)
{
    ROW(LOWER, lower, i, MOVING(s) a[s] -= FACTOR(e, s) * LANES_AT(out, lower, e, s))
    EVERY(s) {
        lanes sum = PIVOT(i, s, s) * a[s];
        EVERY(q) if (own && q != s && FILL[s][q] >= 0) sum += PIVOT(i, s, q) * a[q];
        out[i * SPECIES + s] = sum;
    }
}

/* Row i of (D + U) x = D out, in place. The row of x is also left in a. */
INLINE void backward(const int own, const struct factors factors, const struct pattern upper, const long i, lanes *a,
                     lanes *out)
{
    lanes later[SPECIES] = {{0}};
    ROW(UPPER, upper, i, MOVING(s) later[s] += FACTOR(e, s) * LANES_AT(out, upper, e, s))
    EVERY(s) {
        a[s] = out[i * SPECIES + s];
        MOVING(q) if (q == s || (own && FILL[s][q] >= 0)) a[s] -= PIVOT(i, s, q) * later[q];
        out[i * SPECIES + s] = a[s];
    }
}

/* Row i of b - A u. */
INLINE void defect(const struct batch *k, const struct pattern matrix, const wide *u, const long i, wide *sum)
{
    const entry *entries = k->entries;
    EVERY(s) sum[s] = k->b[i * SPECIES + s] - DIAGONAL(i, s) * u[i * SPECIES + s];
    EVERY_PAIR(PAIR, s, q) sum[s] -= k->shift[i * PAIRS + PAIR[s][q]] * u[i * SPECIES + q];
    ROW(MATRIX, matrix, i, MOVING(s) sum[s] -= WIDE(entries[e * SPECIES + s]) * WIDE_AT(u, matrix, e, s))
}

/* shadow = P^-1 (b - A u) times `unit`. Returns its square norm. */
INLINE wide residual(struct batch *k, const int own, const wide *u, const wide unit, const lanes *weight)
{
    FACTORS;
    lanes *shadow = k->shadow, a[SPECIES];
    wide sums[3] = {{0}};
    k->residuals++;
    for (long i = 0; i < n; i++) {
        wide sum[SPECIES];
        FETCH_AHEAD(u, i);
        defect(k, matrix, u, i, sum);
        EVERY(s) a[s] = NARROW(sum[s] * unit);
        forward(own, factors, lower, i, a, shadow);
    }
    BACKWARDS(i, backward(own, factors, upper, i, a, shadow); EVERY(s) part[0] += WEIGHED(a[s], s) * WEIGHED(a[s], s))
    return sums[0];
}

/* out = P^-1 A in. Gives its products with shadow, with itself and with in. */
INLINE void apply(struct batch *k, const int own, const lanes *weight, const lanes *in, lanes *out, wide *sums)
{
    FACTORS;
    const short_entry *entries = k->short_entries;
    const lanes *block = k->block, *shadow = k->shadow;
    lanes a[SPECIES];
    k->products++;
    for (long i = 0; i < n; i++) {
        FETCH_AHEAD(in, i);
        EVERY(s) a[s] = (lanes){0};
        EVERY_PAIR(PAIR, s, q) a[s] += block[i * PAIRS + PAIR[s][q]] * in[i * SPECIES + q];
        ROW(MATRIX, matrix, i, MOVING(s) a[s] += entries[e * SPECIES + s] * LANES_AT(in, matrix, e, s))
        forward(own, factors, lower, i, a, out);
    }
    UPTO(3, c) sums[c] = (wide){0};
    BACKWARDS(i, backward(own, factors, upper, i, a, out); EVERY(s) {
        const lanes value = WEIGHED(a[s], s);
        part[0] += value * WEIGHED(shadow[i * SPECIES + s], s);
        part[1] += value * value;
        part[2] += value * WEIGHED(in[i * SPECIES + s], s);
    })
}

/* Retire the lanes that have met their goal or broken down. Returns how many go on. */
INLINE int retire(int *active, int *met, const wide norm, const wide goal)
{
    int count = 0;
    EACH if (active[l]) {
        met[l] = norm[l] <= goal[l];
        count += active[l] = !met[l] && isfinite(norm[l]);
    }
    return count;
}

/* One copy of each sweep serves all its uses, which keeps the time to compile short. */
static __attribute__((noinline)) void product(struct batch *k, const lanes *weight, const lanes *in, lanes *out, wide *sums)
{
    if (OWN_MATRIX || k->own_factors) apply(k, 1, weight, in, out, sums);
    else apply(k, 0, weight, in, out, sums);
}

/* BiCGStab for `change`, from the residual in shadow, until each active lane's square norm is below its goal. */
INLINE void krylov(struct batch *k, const lanes *weight, int *active, int *met, wide rho, const wide goal)
{
    const int n = k->n;
    lanes *r = k->r, *p = k->p, *v = k->v, *t = k->t, *change = k->change;
    const lanes *shadow = k->shadow;
    for (int first = 1;; first = 0) {
        const lanes *direction = first ? shadow : p, *left = first ? shadow : r;
        lanes alpha, omega = {0}, beta = {0};
        wide dots[3], sums[3] = {{0}};
        product(k, weight, direction, v, dots);
        EACH { alpha[l] = active[l] ? rho[l] / dots[0][l] : 0; k->iterations[l] += active[l]; }
        BACKWARDS(i, EVERY(s) {
            const long at = i * SPECIES + s;
            const lanes half = r[at] = left[at] - alpha * v[at];
            part[0] += WEIGHED(half, s) * WEIGHED(half, s);
            part[1] += WEIGHED(half, s) * WEIGHED(shadow[at], s);
        })
        wide next = sums[1];
        if (!retire(active, met, sums[0], goal)) {
            for (long i = 0; i < (long)n * SPECIES; i++) change[i] = (first ? (lanes){0} : change[i]) + alpha * direction[i];
            return;
        }
        product(k, weight, r, t, dots);
        EACH if (active[l]) {
            omega[l] = dots[2][l] / dots[1][l];
            next[l] -= omega[l] * dots[0][l];
            beta[l] = next[l] / rho[l] * alpha[l] / omega[l];
            if (!isfinite(beta[l])) beta[l] = 0, active[l] = 0;
        }
        rho = next;
        sums[0] = (wide){0};
        BACKWARDS(i, EVERY(s) {
            const long at = i * SPECIES + s;
            const lanes half = r[at], d = direction[at], sum = first ? (lanes){0} : change[at];
            change[at] = (sum + alpha * d) + omega * half;
            const lanes whole = r[at] = half - omega * t[at];
            p[at] = whole + beta * (d - omega * v[at]);
            part[0] += WEIGHED(whole, s) * WEIGHED(whole, s);
        })
        int count = retire(active, met, sums[0], goal);
        EACH if (active[l] && k->iterations[l] >= k->max_iterations) active[l] = 0, count--;
        if (!count) return;
    }
}

/* The residual that a species is to reach, as in linear.py. */
INLINE double wanted(const struct batch *k, const int s, const int l, const double slack, const double share)
{
    return fmax(share * k->rtol * fmin(k->size[s][l], slack * k->moved[s][l]), k->rounding * k->size[s][l]);
}

/* Each species' limit in a lane. One that is 0 so far takes the least of the others. Returns the greatest. */
INLINE double set_limits(const struct batch *k, const int l, wide *limit)
{
    double least = INFINITY, greatest = 0;
    EVERY(s) if ((limit[s][l] = wanted(k, s, l, k->slack, k->strictness[l])) > 0) {
        least = fmin(least, limit[s][l]);
        greatest = fmax(greatest, limit[s][l]);
    }
    EVERY(s) if (!(limit[s][l] > 0)) limit[s][l] = greatest > 0 ? least : 1e-140;
    return greatest > 0 ? greatest : 1e-140;
}

/* Adds the correction in the open lanes, and measures the result and its change again. */
INLINE void correct(struct batch *k, wide *u, const int *open, const wide unit)
{
    const wide *old = k->old;
    const lanes *change = k->change;
    wide size[SPECIES] = {{0}}, moved[SPECIES] = {{0}}, factor;
    EACH factor[l] = open[l] ? 1 / unit[l] : 0;
    for (long i = 0; i < k->n; i++) EVERY(s) {
        const long at = i * SPECIES + s;
        const wide now = u[at] = u[at] + factor * WIDEN(change[at]);
        size[s] += now * now;
        moved[s] += (now - old[at]) * (now - old[at]);
    }
    EVERY(s) EACH if (open[l]) k->size[s][l] = sqrt(size[s][l]), k->moved[s][l] = sqrt(moved[s][l]);
}

/* Solves each stiff row for its own node, or h J would multiply the solver's error in the mass budget. */
INLINE void polish(struct batch *k, wide *u)
{
    int any = 0;
    EACH any |= k->greatest_shift[l] > k->stiff;
    for (long i = 0; any && i < k->n; i++) {
        wide sum[SPECIES], a[SPECIES][SPECIES] = {{{0}}}, fastest = {0};
        defect(k, k->matrix, u, i, sum);
        EVERY_PAIR(PAIR, s, q) a[s][q] = k->shift[i * PAIRS + PAIR[s][q]];
        EVERY(s) {
            GREATEST(fastest, a[s][s]);
            a[s][s] += DIAGONAL(i, s);
        }
        invert(a);
        EVERY(s) {
            wide now = u[i * SPECIES + s], better = now;
            EVERY(q) if (FILL[s][q] >= 0) better += a[s][q] * sum[q];
            SIMD now[l] = fastest[l] > k->stiff ? better[l] : now[l];
            u[i * SPECIES + s] = now;
        }
    }
}

/* Solves the OPEN lanes, from the guess in u. Norms count each species in units of its limit. */
static __attribute__((noinline)) void solve(struct batch *k, wide *u)
{
    wide limit[SPECIES], unit, reach, goal;
    lanes weight[SPECIES];
    int open[LANES], active[LANES], met[LANES];
    EACH {
        /* Rounding in a product with the matrix limits what one round can be trusted to gain. */
        reach[l] = 4 * k->epsilon * (k->norm[l] + (CYCLIC ? k->greatest_shift[l] : 0));
        open[l] = k->status[l] == OPEN && reach[l] <= WORST_REACH;
    }
    for (int round = 0; round < ROUNDS; round++) {
        int count = 0;
        EACH {
            const double greatest = set_limits(k, l, limit);
            unit[l] = 1 / greatest;
            EVERY(s) open[l] &= (weight[s][l] = greatest / limit[s][l]) < WIDEST_SPREAD;
            count += open[l];
        }
        if (!count) break;
        const wide norm = OWN_MATRIX || k->own_factors ? residual(k, 1, u, unit, weight) : residual(k, 0, u, unit, weight);
        count = 0;
        EACH {
            if (open[l] && norm[l] <= 1) k->status[l] = SOLVED, open[l] = 0;
            open[l] = open[l] && isfinite(norm[l]) && k->iterations[l] < k->max_iterations;
            count += active[l] = open[l];
            const double gain = round ? reach[l] : fmax(reach[l], k->rtol);
            goal[l] = fmax(1, gain * gain * norm[l]);
            met[l] = 0;
        }
        if (!count) break;
        krylov(k, weight, active, met, norm, goal);
        correct(k, u, open, unit);
        /* The guess may have changed far more than the solution does. Then the limits were too wide. */
        EACH if (open[l] && met[l] && goal[l] == 1) {
            int enough = 1;
            EVERY(s) enough &= limit[s][l] <= 2 * wanted(k, s, l, k->slack, k->strictness[l]) || k->size[s][l] == 0;
            if (enough) k->status[l] = SOLVED, open[l] = 0;
        }
    }
    EACH {
        EVERY(s) k->tolerance[s][l] = fmax(k->tolerance[s][l], 2 * wanted(k, s, l, 1, 1));
        if (k->status[l] == OPEN) k->status[l] = IRREGULAR;
    }
    if (JACOBIAN) polish(k, u);
}
