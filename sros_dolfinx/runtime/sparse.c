/* Compressed rows from a list of entries, each with the key row * width + column. `order` sorts the keys. Entries with
   one key are summed, and sums of 0 are left out. Returns how many are stored, or -1 if a key is outside. */
int compress(long count, const long *key, const double *value, const long *order, long height, long width,
             int *row_start, int *column, double *entry)
{
    int stored = 0;
    long row = 0; /* the first that has no start yet */
    for (long k = 0; k < count;) {
        const long own = key[order[k]];
        double sum = 0;
        while (k < count && key[order[k]] == own) sum += value[order[k++]];
        if (sum == 0) continue;
        if (own < 0 || own >= height * width) return -1;
        for (const long last = own / width; row <= last; row++) row_start[row] = stored;
        column[stored] = own % width;
        entry[stored++] = sum;
    }
    for (; row <= height; row++) row_start[row] = stored;
    return stored;
}
