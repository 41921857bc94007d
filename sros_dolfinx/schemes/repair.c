/* Brings nodal values within a bound, and keeps their mass: a node past it takes from the nearest nodes that have room.

   The search goes out along edges, ring by ring. A ring gives in proportion to what its nodes have.
   A fixed node gives as much without changing, as the boundary refills it.

   The first passes look at one ring and then two, so that mass moves as little as it can. After that a search has no
   limit, and takes over the debts of the nodes that it meets, so that a wide undershoot costs one search. Those
   searches start from the largest debts, or rounding errors would decide where they start.

   Weak edges cross a barrier, and are used only for what the strong ones cannot settle. */

#include <math.h>

#define WEAK_SHARE 0.01  /* an edge is weak below this fraction of the strongest at its node */

enum { NONE, WEAK, STRONG };

struct mesh {
    int n;
    const int *start, *neighbour;         /* the pattern of K, which has every edge */
    const double *stiffness;
    const int *mass_start, *mass_column;
    const double *mass_entry;
    double dt;
    const double *points, *mass;
    const _Bool *fixed, *bare;            /* a bare inlet would keep and repeat what it got */
    _Bool *graded;                        /* whether a node's edges have their `grade` yet */
    int *grade, *queue, *seen;
    int search;
};

/* The values, and the bound that they are held to: from below if `side` is 1, and from above if it is -1. With `row`,
   the value of node j is at row[j] × step. What the fixed nodes give is added to `given`. */
typedef struct { double *u; const int *row; long step; const double *level; int stride; double side, *given; } values;

#define VALUE(j) v.u[v.row ? v.row[j] * v.step : (j)]
#define ROOM(j) (v.side * (VALUE(j) - v.level[(j) * v.stride]))
#define LEAVE(j, room) (VALUE(j) = v.level[(j) * v.stride] + v.side * (room))

static double size_at(const int *start, const int *column, const double *entry, int i, int j)
{
    for (int e = start[i]; e < start[i + 1]; e++)
        if (column[e] == j) return fabs(entry[e]);
    return 0;
}

/* Grades a node's edges by how strongly a step couples their ends. Weighing by length too keeps the long edges of flat
   cells. */
static void grade_edges(const struct mesh *m, int i)
{
    const int first = m->start[i], count = m->start[i + 1] - first;
    double strength[count], by_length[count], strongest = 0, strongest_by_length = 0;
    for (int c = 0; c < count; c++) {
        const int j = m->neighbour[first + c];
        double square = 0;
        for (int d = 0; d < DIMENSION; d++) square += pow(m->points[i * DIMENSION + d] - m->points[j * DIMENSION + d], 2);
        strength[c] = j == i ? 0 : fabs(m->stiffness[first + c]) + size_at(m->start, m->neighbour, m->stiffness, j, i)
            + 2 * size_at(m->mass_start, m->mass_column, m->mass_entry, i, j) / m->dt;
        by_length[c] = strength[c] * square;
        if (strength[c] > strongest) strongest = strength[c];
        if (by_length[c] > strongest_by_length) strongest_by_length = by_length[c];
    }
    for (int c = 0; c < count; c++) {
        const int strong = strength[c] >= WEAK_SHARE * strongest || by_length[c] >= WEAK_SHARE * strongest_by_length;
        m->grade[first + c] = strength[c] == 0 ? NONE : strong && !m->bare[m->neighbour[first + c]] ? STRONG : WEAK;
    }
    m->graded[i] = 1;
}

static void search_from(struct mesh *m, const values v, int grade, int node, int rings)
{
    const int search = ++m->search;
    int *queue = m->queue, *seen = m->seen, head = 0, tail = 0;
    double debt = m->mass[node] * -ROOM(node);
    queue[tail++] = node;
    seen[node] = search;
    for (int ring = 0; debt > 0 && head < tail && (!rings || ring < rings); ring++) {
        const int first = tail;
        double spare = 0;
        for (; head < first; head++) {
            const int i = queue[head];
            if (!m->graded[i]) grade_edges(m, i);
            for (int e = m->start[i], end = m->start[i + 1]; e < end; e++) {
                const int j = m->neighbour[e];
                if (m->grade[e] < grade || seen[j] == search) continue;
                seen[j] = search;
                queue[tail++] = j;
                const double room = ROOM(j);
                if (room > 0) spare += m->mass[j] * room;
                else if (!rings && !m->fixed[j]) debt -= m->mass[j] * room, LEAVE(j, 0);
            }
        }
        const double share = spare > debt ? debt / spare : 1;
        for (int q = first; spare > 0 && q < tail; q++) {
            const int j = queue[q];
            const double room = ROOM(j);
            if (room <= 0) continue;
            if (m->fixed[j]) v.given[j] += share * m->mass[j] * room;
            else LEAVE(j, (1 - share) * room);
        }
        debt = spare > debt ? 0 : debt - spare;
    }
    LEAVE(node, -debt / m->mass[node]);
}

/* Keeps the free ones of the `owing` nodes that still owe more than `least`. Returns their number. */
static int still_owing(const struct mesh *m, const values v, double least, int *owing, int count)
{
    int kept = 0;
    for (int k = 0; k < count; k++) {
        const int i = owing[kept] = owing[k];
        kept += (-ROOM(i) > least) & !m->fixed[i];
    }
    return kept;
}

/* Settles the debts of the `owing` nodes, which are in ascending order. Debts under `least` start no search.
   Returns the mass that no search could pay. */
double settle(struct mesh *m, double *u, const int *row, int step, const double *level, int stride, double side,
              double least, int *owing, int count, double *given)
{
    const values v = {u, row, step, level, stride, side, given};
    double lacking = 0;
    count = still_owing(m, v, least, owing, count);
    if (m->search > 1 << 30)
        for (int i = m->search = 0; i < m->n; i++) m->seen[i] = 0;
    for (int grade = STRONG; grade >= WEAK; grade--) {
        double largest = 0;
        for (int rings = 1; rings <= 2; rings++) {
            for (int k = 0; k < count; k++) search_from(m, v, grade, owing[k], rings);
            count = still_owing(m, v, least, owing, count);
        }
        for (int k = 0; k < count; k++) largest = fmax(largest, -ROOM(owing[k]));
        for (double size = largest; size > least;) {
            size = fmax(size / 100, least);
            for (int k = 0; k < count; k++)
                if (-ROOM(owing[k]) > size) search_from(m, v, grade, owing[k], 0);
        }
        count = still_owing(m, v, least, owing, count);
    }
    for (int k = 0; k < count; k++) lacking -= m->mass[owing[k]] * ROOM(owing[k]);
    return lacking;
}

/* `settle` for all nodes, with the values in their order. `owing` is room for a list of them. */
double lift(struct mesh *m, double *u, const double *level, int stride, double side, double least, int *owing,
            double *given)
{
    int count = 0;
    for (int i = 0; i < m->n; i++)
        if (side * (level[i * stride] - u[i]) > least) owing[count++] = i;
    return settle(m, u, 0, 1, level, stride, side, least, owing, count, given);
}
