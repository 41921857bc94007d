/* One Rosenbrock step for all lanes at once, with the reaction lumped. It mirrors schemes/system.py.

   The kernel takes only plain steps, and marks a lane that needs more. */

/* How many times a stage's change counts in the step's. */
#define WEIGHT(stage) (STAGES == 2 && (stage) == 0 ? (1 - GAMMA) / GAMMA : 1.0)
#define TARGET(stage) (STAGES == 2 && (stage) == 0 ? k->middle : k->u)
#define CARRIED ((1 - 2 * GAMMA) / GAMMA)  /* the share of the first stage's change that starts the second */
#define FULLY 10.0                         /* as in system.py */
#define PACED (STAGES == 2 && SPECIES > 1)
#define MASS(i, s) WIDE(k->data[(i) * DATA + s])
#define HELD(stage, m) k->fixed_value[(stage) * k->fixed_count + (m)]
#define LOAD(stage, m) k->load[(stage) * k->loaded_count + (m)]
#define SHIFT(i, s, q) k->shift[(i) * PAIRS + PAIR[s][q]]

/* What reactions and noise alone would leave, at the end of a step. */
#define ALONE(at, now) \
    (KEEPS_GAINS ? k->old[at] + k->reacted[at] + (NOISES ? k->kick[at] / GAMMA : (wide){0}) : (now) - k->transport[at])

/* What the laws may read at row i. */
#define AT_ROW(i) \
    const double x = k->x[i], y = k->y[i], z = k->z[i]; \
    const wide *number = k->number; \
    wide data[DATA]; \
    UPTO(DATA, d) data[d] = WIDE(k->data[(i) * DATA + d]); \
    (void)x, (void)y, (void)z, (void)t, (void)number

/* h f and h J. */
INLINE void react(const struct batch *k, const long i, const double t, const wide *c, wide *taken, wide *shift)
{
    wide f[SPECIES], j[PAIRS];
    AT_ROW(i);
    SIMD { REACTION }
    EVERY(s) taken[s] = WIDE(k->h) * f[s];
    UPTO(PAIRS, p) shift[p] = JACOBIAN ? WIDE(k->h) * j[p] : (wide){0};
}

/* What the noise adds over the whole step. */
INLINE void shake(const struct batch *k, const long i, const double t, const wide *c, wide *kick)
{
    wide dw[NOISES + 1];
    AT_ROW(i);
    UPTO(NOISES, term) {
        const double *const *w = k->increment;
        const long at = (long)term * k->n + k->node[i];
        dw[term] = (wide){w[0][at], w[1][at], w[2][at], w[3][at], w[4][at], w[5][at], w[6][at], w[7][at]};
        /* The increments are in the mesh's order, which the processor cannot foresee. */
        if (i + 64 < k->n) UPTO(LANES, l) __builtin_prefetch(w[l] + (long)term * k->n + k->node[i + 64]);
    }
    SIMD { NOISE }
}

/* The state at which a stage evaluates the reaction. `zero` is minus infinity where u may be negative. */
INLINE void linearise_about(const struct batch *k, const int stage, const long i, const wide zero, wide *about)
{
    EVERY(s) {
        about[s] = (stage ? k->middle : k->old)[i * SPECIES + s];
        if (stage) GREATEST(about[s], zero);
    }
}

/* `System.extrapolate`: what the first stage's reactions give back so that no species starts below 0, and the pace. */
INLINE void hold_back(const struct batch *k, const long i, const wide zero, const wide *start, wide *back, wide *pace)
{
    wide needed[SPECIES] = {{0}};
    EVERY(s) {
        const wide carried = back[s] = CARRIED / (1 + CARRIED) * k->reacted[i * SPECIES + s];
        wide share = FULLY * start[s] / carried;
        SIMD share[l] = start[s][l] < zero[l] && carried[l] < 0 ? (share[l] < 1 ? share[l] : 1) : 0;
        GREATEST(needed[GROUP[s]], share);
    }
    EVERY(s) back[s] *= needed[GROUP[s]], pace[s] = 1 + CARRIED * needed[GROUP[s]];
}

/* Gives the lanes that are marked new factors, for the blocks as they are now. */
static void refresh(struct batch *k, const lanes stale)
{
    for (long i = 0; i < k->n; i++) EVERY_PAIR(PAIR, s, q) {
        const lanes now = NARROW((double)(s == q) + SHIFT(i, s, q));
        lanes *kept = k->factored + i * PAIRS + PAIR[s][q];
        SIMD (*kept)[l] = stale[l] != 0 ? now[l] : (*kept)[l];
    }
    k->own_factors = 1;
    factorise(k);
}

/* The rest of the right side: the loads, and a mass matrix that is not diagonal. */
INLINE void complete_right_side(struct batch *k, const int stage)
{
    const struct pattern matrix = k->matrix;
    for (int m = 0; m < k->loaded_count; m++) k->b[k->loaded[m]] += LOAD(stage, m);
    for (long i = 0; !DIAGONAL_MASS && i < k->n; i++) {
        const wide *start = k->start;
        wide sum[SPECIES] = {{0}};
        ROW(MATRIX, matrix, i, MOVING(s)
            sum[s] += WIDE(k->mass_entries[e * SPECIES + s]) * (WIDE_AT(start, matrix, e, s) - start[i * SPECIES + s]))
        MOVING(s) k->b[i * SPECIES + s] += sum[s];
    }
    /* A species that starts from nothing is measured by its loads. */
    for (int m = 0; m < k->loaded_count; m++) {
        const int s = k->loaded[m] % SPECIES;
        EACH if (k->moved[s][l] == 0 && k->size[s][l] < fabs(LOAD(stage, m)[l])) k->size[s][l] = fabs(LOAD(stage, m)[l]);
    }
}

/* Reaction, noise, right side and warm start, in one sweep. */
INLINE void prepare(struct batch *restrict k, const int stage, const double t)
{
    const int writes_blocks = !stage || PACED, own_factors = OWN_MATRIX || k->own_factors;
    wide reaction[SPECIES] = {{0}}, noise[SPECIES] = {{0}}, size[SPECIES] = {{0}}, moved[SPECIES] = {{0}};
    wide least_start[SPECIES] = {{0}}, least = {0}, greatest = {0}, zero;
    lanes stale = {0};
    EACH zero[l] = k->nonnegative[l] ? 0 : -INFINITY;
    for (long i = 0, m = 0; i < k->n; i++) {
        const wide *old = k->old + i * SPECIES;
        wide about[SPECIES], start[SPECIES], taken[SPECIES], shift[PAIRS], kick[SPECIES] = {{0}}, back[SPECIES] = {{0}};
        linearise_about(k, stage, i, zero, about);
        react(k, i, k->time[stage], about, taken, shift);
        if (stage) {
            const wide *middle = k->middle + i * SPECIES;
            EVERY(s) start[s] = middle[s] + CARRIED * (middle[s] - old[s]);
            EVERY(s) if (NOISES) kick[s] = k->kick[i * SPECIES + s];
            UPTO(PAIRS, p) shift[p] = k->shift[i * PAIRS + p];
            if (PACED) {
                wide *pace = k->pace + i * SPECIES;
                hold_back(k, i, zero, start, back, pace);
                EVERY(s) start[s] -= back[s], taken[s] *= pace[s];
                EVERY_PAIR(PAIR, s, q) shift[PAIR[s][q]] *= pace[s];
            }
        } else {
            if (NOISES) shake(k, i, t, old, kick);
            EVERY(s) {
                const wide kicked = (start[s] = old[s]) + kick[s];
                LEAST(least_start[s], kicked);
                LEAST(least, shift[PAIR[s][s]]);
                kick[s] *= GAMMA;
                if (NOISES && KEEPS_GAINS) k->kick[i * SPECIES + s] = kick[s];
            }
            UPTO(PAIRS, p) GREATEST(greatest, shift[p]);
        }
        EVERY(s) {
            const long at = i * SPECIES + s;
            wide gain = -taken[s], guess, damping;
            EVERY(q) if (PAIR[s][q] >= 0) gain += shift[PAIR[s][q]] * about[q];
            const wide reacted = WEIGHT(stage) * gain - back[s], b = start[s] + gain + kick[s];
            reaction[s] += MASS(i, s) * reacted;
            noise[s] += MASS(i, s) * kick[s];
            if (KEEPS_GAINS) k->reacted[at] = stage ? k->reacted[at] + reacted : reacted;
            if (!DIAGONAL_MASS) k->start[at] = start[s] + kick[s];
            if (__builtin_expect(at == k->fixed[m], 0)) {
                k->b[at] = guess = HELD(stage, m);
                k->step_sources[m] = (stage ? k->step_sources[m] : (wide){0}) + MASS(i, s) * (reacted + WEIGHT(stage) * kick[s]);
                EVERY(q) if (PAIR[s][q] >= 0) {
                    k->fixed_shift[m * SPECIES + q] = shift[PAIR[s][q]];
                    SHIFT(i, s, q) = shift[PAIR[s][q]] = (wide){0};
                }
                m++;
            } else {
                wide forecast = k->transport[at];
                UPTO(DIFFERENCES, d) forecast += k->counted[d * SPECIES + s] * k->history[at * (DIFFERENCES + 1) + d + 1];
                SIMD damping[l] = shift[PAIR[s][s]][l] > -0.5 ? 1 + shift[PAIR[s][s]][l] : 0.5;
                k->b[at] = b;
                guess = about[s] + (start[s] - about[s] + kick[s] - taken[s] + forecast) * WIDEN(1 / NARROW(damping));
            }
            k->transport[at] = -b;  /* `finish` adds the rest */
            TARGET(stage)[at] = guess;
            size[s] += guess * guess;
            moved[s] += (guess - old[s]) * (guess - old[s]);
        }
        if (writes_blocks) EVERY_PAIR(PAIR, s, q) {
            const wide value = SHIFT(i, s, q) = shift[PAIR[s][q]];
            k->block[i * PAIRS + PAIR[s][q]] = NARROW(s == q ? value + DIAGONAL(i, s) : value);
            if (s == q) {
                const lanes now = NARROW(1 + value), then = own_factors ? k->factored[i * PAIRS + PAIR[s][s]] : (lanes){0} + 1;
                const lanes ratio = now / then;
                SIMD stale[l] = ratio[l] >= 0.5f && ratio[l] <= 2 ? stale[l] : 1;
                if (CYCLIC) SIMD stale[l] = now[l] - then[l] <= 1 && then[l] - now[l] <= 1 ? stale[l] : 1;
            }
        }
    }
    wide total = {0};
    EVERY(s) {
        k->step_reaction[s] += reaction[s];
        k->step_noise[s] += WEIGHT(stage) * noise[s];
        if (!stage) k->least_start[s] = least_start[s];
        EACH k->size[s][l] = sqrt(size[s][l]), k->moved[s][l] = sqrt(moved[s][l]);
        total += size[s] + reaction[s] + noise[s];
    }
    complete_right_side(k, stage);
    int any = 0;
    EACH {
        if (!stage) k->least_shift[l] = least[l], k->greatest_shift[l] = greatest[l];
        const int steep = k->exhausts[l] && !(k->greatest_shift[l] < k->steepest);
        if (k->status[l] == SOLVED) k->status[l] = isfinite(total[l]) && !steep ? OPEN : IRREGULAR;
        stale[l] = stale[l] && k->status[l] == OPEN;
        any |= stale[l] != 0;
    }
    if (any) refresh(k, stale);
}

/* `Forecast.enter`, at one node: the latest value, and then its backward differences. */
INLINE void enter(wide term, wide *table, wide *squares)
{
    UPTO(DIFFERENCES + 1, d) {
        const wide earlier = table[d];
        squares[d] += term * term;
        table[d] = term;
        term -= earlier;
    }
}

/* The extremes, the budget's sums and the next warm start, once a stage is solved. Returns the greatest h J there. */
INLINE wide finish(struct batch *restrict k, const int stage)
{
    wide *u = TARGET(stage), reaction[SPECIES] = {{0}}, low[SPECIES], high[SPECIES], floor[SPECIES], ceiling[SPECIES];
    wide overdrawn = {0}, fastest = {0}, squares[SPECIES][DIFFERENCES + 1] = {{{0}}};
    for (int m = 0; m < k->fixed_count; m++) u[k->fixed[m]] = HELD(stage, m);
    for (int m = 0; m < k->fixed_count; m++) {
        const long i = k->fixed[m] / SPECIES, s = k->fixed[m] % SPECIES;
        EVERY(q) if (PAIR[s][q] >= 0) {
            SHIFT(i, s, q) = k->fixed_shift[m * SPECIES + q];
            k->step_sources[m] -= WEIGHT(stage) * MASS(i, s) * SHIFT(i, s, q) * u[i * SPECIES + q];
        }
    }
    EVERY(s) low[s] = high[s] = u[s], floor[s] = k->floor[s], ceiling[s] = k->ceiling[s];
    for (long i = 0; i < k->n; i++) {
        wide reached[SPECIES];
        EVERY(s) {
            const long at = i * SPECIES + s;
            const wide now = u[at];
            wide taken = {0};
            EVERY(q) if (PAIR[s][q] >= 0) taken += SHIFT(i, s, q) * u[i * SPECIES + q];
            reaction[s] -= MASS(i, s) * taken;
            k->transport[at] += now + taken;
            if (DIFFERENCES) enter(k->transport[at], k->history + at * (DIFFERENCES + 1), squares[s]);
            if (KEEPS_GAINS) k->reacted[at] -= WEIGHT(stage) * taken;
            if (stage == STAGES - 1) {
                wide alone = ALONE(at, now);
                if (BOUNDED) {
                    LEAST(floor[s], alone);
                    GREATEST(ceiling[s], alone);
                }
                GREATEST(alone, now);
                LEAST(overdrawn, alone);
            }
            LEAST(low[s], now);
            GREATEST(high[s], now);
            SIMD reached[s][l] = now[l] > 0 ? now[l] : 0;
        }
        if (SPECIES > 1 && EXHAUSTS) {
            wide taken[SPECIES], shift[PAIRS];
            react(k, i, k->time[stage], reached, taken, shift);
            EVERY(s) GREATEST(fastest, shift[PAIR[s][s]]);
        }
    }
    for (int m = 0; m < k->watched_count; m++)
        k->step_exposure[m] = (stage ? k->step_exposure[m] : (wide){0}) + WEIGHT(stage) * k->h * u[k->watched[m]];
    EACH k->overdrawn[l] = overdrawn[l] < 0;
    EVERY(s) {
        k->step_reaction[s] += WEIGHT(stage) * reaction[s];
        k->low[s] = low[s], k->high[s] = high[s];
        EACH {
            int falls = 1;
            UPTO(DIFFERENCES, d) k->counted[d * SPECIES + s][l] = falls &= squares[s][d + 1][l] < FALL * FALL * squares[s][d][l];
            k->floor[s][l] = fmax(floor[s][l], k->lowest_floor[s][l]);
            k->ceiling[s][l] = fmin(ceiling[s][l], k->highest_ceiling[s][l]);
            if (!isfinite(reaction[s][l])) k->status[l] = IRREGULAR;
        }
    }
    return stage && PACED ? (1 + CARRIED) * fastest : fastest;
}

/* Marks the lanes whose linearised reaction took too much or lags, by the tests of exhaustion.py. */
static __attribute__((noinline)) void inspect(struct batch *restrict k, const int stage, const wide fastest)
{
    const wide *u = TARGET(stage), zero = {0};
    wide negligible[SPECIES], limit[SPECIES], stiff, wrong = {0};
    int suspect = 0;
    EACH {
        int negative = 0;
        EVERY(s) {
            negligible[s][l] = k->negligible * fmax(k->high[s][l], -k->low[s][l]);
            limit[s][l] = 0.01 * fmax(k->high[s][l], 0);
            negative |= k->low[s][l] < -k->tolerance[s][l];
        }
        stiff[l] = k->greatest_shift[l] > 1;
        suspect |= k->status[l] == SOLVED && k->exhausts[l] && (negative || stiff[l] || fastest[l] > 1);
    }
    for (long i = 0; suspect && i < k->n; i++) {
        wide about[SPECIES], reached[SPECIES], before[SPECIES], after[SPECIES], shift[PAIRS];
        linearise_about(k, stage, i, zero, about);
        react(k, i, k->time[stage], about, before, shift);
        EVERY(s) {
            reached[s] = u[i * SPECIES + s];
            GREATEST(reached[s], zero);
        }
        react(k, i, k->time[stage], reached, after, shift);
        EVERY(s) {
            const wide pace = stage && PACED ? k->pace[i * SPECIES + s] : zero + 1, now = u[i * SPECIES + s];
            const wide first = pace * before[s], last = pace * after[s], speed = pace * shift[PAIR[s][s]];
            const wide tolerance = k->tolerance[s];
            wide taken = first;
            EVERY(q) if (PAIR[s][q] >= 0) taken += SHIFT(i, s, q) * (u[i * SPECIES + q] - about[q]);
            SIMD {
                const double most = fabs(first[l]) > fabs(last[l]) ? fabs(first[l]) : fabs(last[l]);
                const int overdraws = (now[l] < -tolerance[l]) & (taken[l] >= -0.5 * now[l]);
                const int swallows = (stiff[l] != 0) & (fabs(taken[l]) - 2 * most > fabs(now[l]) + negligible[s][l]);
                const int lags = (SPECIES > 1) & (speed[l] > 1) & (fabs(last[l] - taken[l]) > limit[s][l] * (1 + speed[l]));
                wrong[l] = overdraws | swallows | lags ? 1 : wrong[l];
            }
        }
    }
    EACH if (wrong[l] && k->exhausts[l]) k->status[l] = IRREGULAR;
}

INLINE void take_stage(struct batch *k, const int stage, const double t)
{
    prepare(k, stage, t);
    solve(k, TARGET(stage));
    const wide fastest = finish(k, stage);
    if (EXHAUSTS && JACOBIAN) inspect(k, stage, fastest);
}

/* Marks the lanes that are past their bounds, and enters the steps that stand in the budget. */
static void conclude(struct batch *k)
{
    EACH {
        int below = 0, above = 0, negative = 0, shaken = 0;
        EVERY(s) {
            const double tolerance = k->tolerance[s][l];
            below |= k->low[s][l] < k->floor[s][l] - tolerance;
            above |= k->high[s][l] > k->ceiling[s][l] + tolerance;
            negative |= k->low[s][l] < -tolerance;
            shaken |= k->least_start[s][l] < -tolerance;
        }
        k->overdrawn[l] &= k->nonnegative[l] && below;
        if (k->nonnegative[l] && negative && shaken) k->status[l] = IRREGULAR;  /* the noise took more than there was */
        if (k->status[l] == SOLVED && (below || above)) k->status[l] = PAST_BOUND;
        if (k->status[l] == IRREGULAR) continue;
        EVERY(s) k->reaction[s][l] += k->step_reaction[s][l], k->noise[s][l] += k->step_noise[s][l];
        for (int m = 0; m < k->watched_count; m++) k->exposure[m][l] += k->step_exposure[m][l];
        for (int m = 0; m < k->fixed_count; m++) k->sources[m][l] += k->step_sources[m][l];
    }
}

void advance(struct batch *k, double t)
{
#if defined(__SSE__)
    /* Ahead of a front, values decay into subnormal numbers, which are many times slower. */
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
#endif
    EACH k->status[l] = k->alive[l] ? SOLVED : IRREGULAR, k->iterations[l] = 0;
    EVERY(s) k->step_reaction[s] = k->step_noise[s] = k->tolerance[s] = (wide){0};
    take_stage(k, 0, t);
    if (STAGES == 2) take_stage(k, 1, t);
    conclude(k);
#if defined(__SSE__)
    _mm_setcsr(mode);
#endif
}
