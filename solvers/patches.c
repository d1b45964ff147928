/* Gauss-Seidel over overlapping patches, each solved by its LU factors.

   PETSc's patches and subdomains keep a double-precision matrix and a solver each. Here the
   arithmetic is in REAL. The factors are kept as STORED, with the largest entry of each column
   scaled to RANGE, in runs of RUN entries of which those that are all zero are left out. */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <tgmath.h>

#define RUN 8
#define NULL_PIVOT 1e-12
#define VECTOR(type) __attribute__((vector_size(RUN * sizeof(type)), aligned(1), may_alias))

typedef REAL real;
typedef real Run VECTOR(real);
typedef STORED StoredRun VECTOR(STORED);
typedef void Getrf(int *, int *, real *, int *, int *, int *);

typedef struct {
    int64_t *starts;
    int32_t *columns;
    real *values;
    uint8_t *is_level; /* Marks the entries whose level a patch leaves open. */
    double *shifts;    /* What the patches add to the diagonal. */
} Matrix;

typedef struct {
    int64_t count, widest;
    int64_t *starts;
    int32_t *entries;
} Patches;

typedef struct {
    int size; /* With the row that holds the level, if it has one. */
    real *row_scales, *column_scales, *inverse_pivots;
    real *units;       /* Of each column of L, and then of U. */
    int32_t *pivoted;  /* Where each row came from. */
    uint16_t *counts;  /* The runs in each of those columns. */
    uint16_t *places;  /* The first row of each run, over RUN. */
    StoredRun *runs;   /* Those of L from the first column on, then of U from the last. */
} Factors;

static int padded(int size) { return (size + RUN) / RUN * RUN; }

static real largest(const real *values, int count) {
    real most = 0;
    for (int i = 0; i < count; i++) most = fmax(most, fabs(values[i]));
    return most;
}

static real inverse(real value) { return value > 0 ? 1 / value : 0; }

/* Scale columns, rows and columns again to a largest entry of 1, so that no unit picks a pivot. */
static void equilibrate(int n, size_t lead, real *dense, real *restrict rows, real *columns) {
    for (int i = 0; i < n; i++) rows[i] = 0;
    for (int j = 0; j < n; j++) {
        real *column = dense + j * lead, scale = inverse(largest(column, n));
        for (int i = 0; i < n; i++) rows[i] = fmax(rows[i], fabs(column[i]) * scale);
    }
    for (int i = 0; i < n; i++) rows[i] = inverse(rows[i]);
    for (int j = 0; j < n; j++) {
        real *column = dense + j * lead;
        for (int i = 0; i < n; i++) column[i] *= rows[i];
        real scale = columns[j] = inverse(largest(column, n));
        for (int i = 0; i < n; i++) column[i] *= scale;
    }
}

/* Factorise in place. The first unknowns, a cell's own, are eliminated entry by entry for as long
   as they touch few others and need no pivoting. LAPACK takes the rest. */
static void decompose(int n, int lead, real *dense, int *swaps, int *touched, Getrf *getrf) {
    int done, info;
    for (done = 0; done < n; done++) {
        real *column = dense + (size_t)done * lead;
        int count = 0;
        for (int i = done + 1; i < n; i++) touched[count] = i, count += column[i] != 0;
        if (6 * count >= n - done || !(fabs(column[done]) > 0.1 * largest(column + done, n - done)))
            break;
        for (int k = 0; k < count; k++) column[touched[k]] /= column[done];
        for (int j = done + 1; j < n; j++) {
            real *other = dense + (size_t)j * lead, factor = other[done];
            if (factor != 0)
                for (int k = 0; k < count; k++) other[touched[k]] -= factor * column[touched[k]];
        }
        swaps[done] = done;
    }
    int left = n - done;
    if (left) getrf(&left, &left, dense + (size_t)done * (lead + 1), &lead, swaps + done, &info);
    for (int i = done; i < n; i++) {
        swaps[i] += done - 1;
        for (int j = 0; j < done && swaps[i] != i; j++) {
            real *column = dense + (size_t)j * lead, value = column[i];
            column[i] = column[swaps[i]], column[swaps[i]] = value;
        }
    }
}

/* Append the runs of a column's rows from `first` up to `last` that are not all zero. */
static int keep(const real *column, int first, int last, real *unit, real *restrict work,
                StoredRun *runs, uint16_t *places) {
    int count = 0, start = first / RUN * RUN;
    real most = largest(column + first, last - first), scale = RANGE * inverse(most);
    real rounding = (STORED)0.5 == 0 ? 0.5 : 0;
    *unit = most / RANGE;
    memset(work + start, 0, sizeof(Run));
    memset(work + last, 0, sizeof(Run));
    for (int i = first; i < last; i++) work[i] = scale * column[i] + copysign(rounding, column[i]);
    for (; start < last && most > 1e-20; start += RUN) {
        uint64_t words[sizeof(StoredRun) / 8], bits = 0;
        runs[count] = __builtin_convertvector(*(Run *)(work + start), StoredRun);
        memcpy(words, runs + count, sizeof(StoredRun));
        /* Without their signs, as a zero may have one. */
        for (size_t k = 0; k < sizeof(words) / 8; k++) bits |= words[k] & ~SIGNS;
        places[count] = start / RUN;
        count += bits != 0;
    }
    return count;
}

/* Write a patch's matrix, scaled, and return its size. If some entries leave a level open, one more
   row and column hold their sum at zero. */
static int gather(const Matrix *matrix, const int32_t *entries, int n, size_t lead, int32_t *place,
                  real *dense, real *rows, real *columns) {
    int size = n;
    memset(dense, 0, sizeof(real) * lead * (n + 1));
    for (int i = 0; i < n; i++) place[entries[i]] = i + 1;
    for (int i = 0; i < n; i++) {
        for (int64_t k = matrix->starts[entries[i]]; k < matrix->starts[entries[i] + 1]; k++) {
            int j = place[matrix->columns[k]];
            if (j) dense[(j - 1) * lead + i] = matrix->values[k];
        }
        dense[i * lead + i] += matrix->shifts[entries[i]];
    }
    for (int i = 0; i < n; i++) place[entries[i]] = 0;
    equilibrate(n, lead, dense, rows, columns);
    for (int i = 0; i < n; i++)
        if (matrix->is_level[entries[i]] && rows[i] > 0)
            dense[n * lead + i] = dense[i * lead + n] = 1, size = n + 1;
    return size;
}

/* Point the arrays of `f` into `memory`, and return where the places of its runs begin. */
static size_t lay_out(Factors *f, char *memory, size_t lead) {
    f->row_scales = (real *)memory;
    f->column_scales = f->row_scales + lead;
    f->inverse_pivots = f->column_scales + lead;
    f->units = f->inverse_pivots + lead;
    f->pivoted = (int32_t *)(f->units + 2 * lead);
    f->counts = (uint16_t *)(f->pivoted + lead);
    f->places = f->counts + 2 * lead;
    return (char *)f->places - memory;
}

void release(Factors *all, int64_t count) {
    for (int64_t p = 0; p < count; p++) free(all[p].row_scales);
    free(all);
}

/* Return the factors of every patch, or NULL if memory runs out. `report` gets the bytes taken and
   the smallest pivot. A pivot below `least` ends the work early, as this precision will not do. */
Factors *factorise(const Patches *patches, const Matrix *matrix, int64_t size, Getrf *getrf,
                   double least, double *report) {
    size_t most = padded(patches->widest + 1), room = most * (most / RUN + 2);
    Factors *all = calloc(patches->count + 1, sizeof(Factors));
    int32_t *place = calloc(size + 1, sizeof(int32_t));
    real *dense = malloc(sizeof(real) * most * (most + 3));
    int *swaps = malloc(sizeof(int) * 2 * most);
    StoredRun *runs = malloc(sizeof(StoredRun) * room);
    char *draft = calloc(64 * most + 2 * room, 1);
    int is_sound = all && place && dense && swaps && runs && draft;
    report[0] = 0, report[1] = 1;
    for (int64_t p = 0; is_sound && report[1] >= least && p < patches->count; p++) {
        int n = patches->starts[p + 1] - patches->starts[p];
        size_t lead = padded(n + 1), used = 0, head = lay_out(all + p, draft, lead);
        Factors *f = all + p;
        real *work = dense + most * most;
        n = f->size = gather(matrix, patches->entries + patches->starts[p], n, lead, place, dense,
                             f->row_scales, f->column_scales);
        decompose(n, lead, dense, swaps, swaps + most, getrf);
        for (int j = 0; j < n; j++)
            used += f->counts[j] = keep(dense + j * lead, j + 1, n, f->units + j, work,
                                        runs + used, f->places + used);
        for (int j = n - 1; j >= 0; j--)
            used += f->counts[n + j] = keep(dense + j * lead, 0, j, f->units + n + j, work,
                                            runs + used, f->places + used);
        for (int i = 0; i < n; i++) f->pivoted[i] = i;
        for (int i = 0; i < n; i++) {
            real pivot = dense[i * lead + i];
            int32_t row = f->pivoted[i];
            f->pivoted[i] = f->pivoted[swaps[i]], f->pivoted[swaps[i]] = row;
            /* An unknown that the others already span is left at zero. */
            f->inverse_pivots[i] = fabs(pivot) > NULL_PIVOT ? 1 / pivot : 0;
            if (fabs(pivot) > NULL_PIVOT) report[1] = fmin(report[1], fabs(pivot));
        }
        size_t before_runs = (head + 2 * used + 15) / 16 * 16;
        char *memory = malloc(before_runs + used * sizeof(StoredRun));
        f->row_scales = NULL;
        if (!(is_sound = memory != NULL)) break;
        lay_out(f, memcpy(memory, draft, head + 2 * used), lead);
        f->runs = memcpy(memory + before_runs, runs, used * sizeof(StoredRun));
        report[0] += before_runs + used * sizeof(StoredRun);
    }
    free(place), free(dense), free(swaps), free(runs), free(draft);
    if (!is_sound && all) release(all, patches->count);
    return is_sound ? all : NULL;
}

static void substitute(const Factors *f, real *work) {
    const StoredRun *runs = f->runs;
    const uint16_t *places = f->places;
    for (int step = 0; step < 2 * f->size; step++) {
        int is_upper = step >= f->size, j = is_upper ? 2 * f->size - 1 - step : step;
        int column = is_upper ? f->size + j : j;
        if (is_upper) work[j] *= f->inverse_pivots[j];
        real value = work[j] * f->units[column];
        for (int k = f->counts[column]; k; k--)
            ((Run *)work)[*places++] -= value * __builtin_convertvector(*runs++, Run);
    }
}

/* Add each patch's damped correction to `x` in turn. `work` has room for the widest patch twice. */
void sweep(const Factors *all, const Patches *patches, const Matrix *matrix, const double *b,
           real *x, double damping, real *work) {
    for (int64_t p = 0; p < patches->count; p++) {
        const Factors *f = all + p;
        const int32_t *entries = patches->entries + patches->starts[p];
        int n = patches->starts[p + 1] - patches->starts[p];
        real *left = work + padded(n + 1);
        for (int i = 0; i < n; i++) {
            real product = 0;
            for (int64_t k = matrix->starts[entries[i]]; k < matrix->starts[entries[i] + 1]; k++)
                product += matrix->values[k] * x[matrix->columns[k]];
            left[i] = (b[entries[i]] - product) * f->row_scales[i];
        }
        left[n] = 0;
        for (int i = 0; i < f->size; i++) work[i] = left[f->pivoted[i]];
        substitute(f, work);
        for (int i = 0; i < n; i++) x[entries[i]] += damping * f->column_scales[i] * work[i];
    }
}
