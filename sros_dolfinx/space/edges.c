/* Matrices in compressed rows, on the pattern of a mesh's edges and its diagonal. */

#include <math.h>

struct pattern {
    int nodes, edges;
    const int *row_start, *column;
    const int *start, *end;                   /* the nodes of each edge */
    const int *forward, *backward, *diagonal; /* the entries (start, end), (end, start) and (node, node) */
};

/* The entries of the edges, and a diagonal that makes each row sum to 0. */
void fill(const struct pattern *p, const double *symmetric, const double *skew, double *entry)
{
    for (int e = 0; e < p->edges; e++) {
        entry[p->forward[e]] = symmetric[e] + skew[e];
        entry[p->backward[e]] = symmetric[e] - skew[e];
    }
    for (int i = 0; i < p->nodes; i++) {
        double sum = 0;
        for (int k = p->row_start[i]; k < p->diagonal[i]; k++) sum += entry[k];
        for (int k = p->diagonal[i] + 1; k < p->row_start[i + 1]; k++) sum += entry[k];
        entry[p->diagonal[i]] = -sum;
    }
}

/* Adds a matrix whose entries are all in the pattern. */
void add(const struct pattern *p, const int *row_start, const int *column, const double *value, double *entry)
{
    for (int i = 0; i < p->nodes; i++)
        for (int given = row_start[i]; given < row_start[i + 1]; given++)
            for (int k = p->row_start[i]; k < p->row_start[i + 1]; k++)
                if (p->column[k] == column[given]) entry[k] += value[given];
}

/* Moves an entry to its row's diagonal if it is at most `least` at both of its nodes. */
void prune(const struct pattern *p, const double *least, double *entry)
{
    for (int i = 0; i < p->nodes; i++)
        for (int k = p->row_start[i]; k < p->row_start[i + 1]; k++)
            if (fabs(entry[k]) <= least[i] && fabs(entry[k]) <= least[p->column[k]] && k != p->diagonal[i]) {
                entry[p->diagonal[i]] += entry[k];
                entry[k] = 0;
            }
}

/* Subtracts from `gain` the product of high + low with the symmetric matrix whose rows sum to 0. Only differences
   along edges are formed, so a small flow is not lost beside a large level. */
void exchange(const struct pattern *p, const double *symmetric, const double *high, const double *low, double *gain)
{
    for (int e = 0; e < p->edges; e++) {
        const int a = p->start[e], b = p->end[e];
        const double flow = symmetric[e] * ((high[b] - high[a]) + (low[b] - low[a]));
        gain[a] -= flow;
        gain[b] += flow;
    }
}

/* Adds each entry of any matrix to the `sum` of its column, and its absolute value to the `size`. */
void sum_columns(int entries, const int *column, const double *entry, double *sum, double *size)
{
    for (int k = 0; k < entries; k++) {
        sum[column[k]] += entry[k];
        size[column[k]] += fabs(entry[k]);
    }
}
