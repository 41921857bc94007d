/* Keeps the lanes within their bounds. It mirrors schemes/bounds.py, and calls the search of schemes/repair.c. */

/* Where reactions took more than a node had, scales them back together, in the lanes whose `most` is 1. */
static void give_back(struct batch *k, const wide most)
{
    for (long i = 0, m = 0; i < k->n; i++) {
        wide gain[SPECIES], share[SPECIES] = {{0}};
        EVERY(s) {
            const long at = i * SPECIES + s;
            const wide now = k->u[at], alone = ALONE(at, now);
            gain[s] = KEEPS_GAINS ? k->reacted[at] : alone - k->old[at];  /* or else the noise, which fell short, counts too */
            wide needed = now;
            GREATEST(needed, alone);
            SIMD needed[l] = gain[s][l] < 0 && needed[l] < 0 ? needed[l] / gain[s][l] : 0;
            LEAST(needed, most);
            GREATEST(share[GROUP[s]], needed);
        }
        EVERY(s) {
            const wide change = -share[GROUP[s]] * gain[s];
            wide mass = MASS(i, s) * change;
            SIMD mass[l] = most[l] ? mass[l] : 0;  /* a failed lane may not be finite */
            k->reaction[s] += mass;
            if (i * SPECIES + s == k->fixed[m]) k->sources[m++] += mass;
            else k->u[i * SPECIES + s] += change;
        }
    }
}

/* Brings one species up to its floor (`side` = 1) or down to its ceiling (-1), in the lanes that are past a bound. */
static void lift(struct batch *k, const int s, const double side)
{
    const wide level = side > 0 ? k->floor[s] : k->ceiling[s], extreme = side > 0 ? k->low[s] : k->high[s];
    wide least;
    int count[LANES] = {0}, any = 0;
    EACH {
        least[l] = k->status[l] == PAST_BOUND ? k->crumb * k->tolerance[s][l] : INFINITY;
        any |= side * (level[l] - extreme[l]) > least[l] || (k->status[l] == PAST_BOUND && k->overdrawn[l]);
    }
    for (long node = 0; any && node < k->n; node++) {
        const wide debt = WIDE(side) * (level - k->u[k->row[node] * SPECIES + s]);
        long owes = 0;
        _Pragma("omp simd reduction(|:owes)") EACH owes |= debt[l] > least[l];
        if (owes) UPTO(LANES, l) k->owing[l * (long)k->n + count[l]] = node, count[l] += debt[l] > least[l];
    }
    EACH if (count[l]) {
        const double bound = level[l];
        double *u = (double *)(k->u + s) + l, *given = k->given;
        k->returned[s][l] += side * k->settle(k->mesh[l * SPECIES + s], u, k->row, SPECIES * LANES, &bound, 0, side,
                                              least[l], k->owing + l * (long)k->n, count[l], given);
        for (int m = 0; m < k->fixed_count; m++) if (k->fixed[m] % SPECIES == s) {
            const int node = k->node[k->fixed[m] / SPECIES];
            k->sources[m][l] -= side * given[node], given[node] = 0;
        }
    }
}

/* Clips what rounding or a repair left past the bounds, and finds the extremes again. */
static void clip(struct batch *k)
{
    wide floor[SPECIES], ceiling[SPECIES], low[SPECIES], high[SPECIES];
    EVERY(s) floor[s] = high[s] = k->floor[s], ceiling[s] = low[s] = k->ceiling[s];
    for (long i = 0; i < k->n; i++) EVERY(s) {
        wide now = k->u[i * SPECIES + s];
        GREATEST(now, floor[s]);
        LEAST(now, ceiling[s]);
        LEAST(low[s], now);
        GREATEST(high[s], now);
        k->u[i * SPECIES + s] = now;
    }
    EVERY(s) k->low[s] = low[s], k->high[s] = high[s];
}

void enforce(struct batch *k)
{
    wide most;
    int overdrawn = 0, outside = 0;
    EACH {
        overdrawn |= (most[l] = k->status[l] == PAST_BOUND && k->overdrawn[l]) != 0;
        EVERY(s) outside |= k->status[l] != IRREGULAR && (k->low[s][l] < k->floor[s][l] || k->high[s][l] > k->ceiling[s][l]);
    }
    if (overdrawn) give_back(k, most);
    for (int s = 0; outside && s < SPECIES; s++) lift(k, s, 1), lift(k, s, -1);
    if (outside) clip(k);
}
