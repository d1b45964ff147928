/* Gauss-Seidel over overlapping patches, each solved by its LU factors.

   PETSc's patches and subdomains keep a double-precision matrix and a solver each. Here the
   factors are kept as `real`, in runs of RUN entries of which those that are all zero are left
   out. With each cell's own unknowns first, that saves what eliminating them would. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define RUN 8
#define NULL_PIVOT 1e-12

typedef REAL real;
typedef real run __attribute__((vector_size(RUN * sizeof(real)), aligned(sizeof(real)), may_alias));
typedef void Getrf(int *, int *, double *, int *, int *, int *);

typedef struct {
    int64_t *starts;
    int32_t *columns;
    real *values;
} Matrix;

typedef struct {
    int size;          /* With the row for the mean pressure, if it has one. */
    run *runs;         /* Those of L from the first column on, then of U from the last. */
    real *inverse_pivots;
    double *row_scales, *column_scales;
    int32_t *pivoted;  /* Where each row went. */
    uint16_t *counts;  /* The runs in each column. */
    uint16_t *places;  /* The first row of each run, over RUN. */
} Factors;

static int padded(int size) { return (size + RUN) / RUN * RUN; }

/* Scale columns, rows and columns again to a largest entry of 1, so that no unit picks a pivot. */
static void equilibrate(int n, int lead, double *dense, double *rows, double *columns) {
    for (int i = 0; i < n; i++) rows[i] = 0;
    for (int j = 0; j < n; j++) {
        double *column = dense + (size_t)j * lead, most = 0;
        for (int i = 0; i < n; i++) most = fmax(most, fabs(column[i]));
        double scale = most > 0 ? 1 / most : 0;
        for (int i = 0; i < n; i++) rows[i] = fmax(rows[i], fabs(column[i]) * scale);
    }
    for (int i = 0; i < n; i++) rows[i] = rows[i] > 0 ? 1 / rows[i] : 0;
    for (int j = 0; j < n; j++) {
        double *column = dense + (size_t)j * lead, most = 0;
        for (int i = 0; i < n; i++) most = fmax(most, fabs(column[i] *= rows[i]));
        columns[j] = most > 0 ? 1 / most : 0;
        for (int i = 0; i < n; i++) column[i] *= columns[j];
    }
}

/* Append the runs of a column's rows from `first` up to `last` that are not all zero. */
static int keep(const double *column, int first, int last, run *runs, uint16_t *places) {
    int count = 0;
    for (int start = first / RUN * RUN; start < last; start += RUN) {
        int is_used = 0;
        for (int k = 0; k < RUN; k++) {
            double value = start + k >= first && start + k < last ? column[start + k] : 0;
            int counts = fabs(value) > 1e-15;
            runs[count][k] = counts ? value : 0;
            is_used |= counts;
        }
        places[count] = start / RUN;
        count += is_used;
    }
    return count;
}

void release(Factors *all, int64_t count) {
    for (int64_t p = 0; p < count; p++) free(all[p].runs);
    free(all);
}

/* Return the factors of every patch, or NULL if memory runs out. A patch leaves the level of the
   entries that are `is_level` open, so their sum is held at zero. `report` gets the bytes taken
   and the smallest pivot. */
Factors *factorise(int64_t count, const int64_t *starts, const int32_t *entries, int widest,
                   int64_t size, const Matrix *matrix, const uint8_t *is_level, const double *shifts, Getrf *getrf,
                   double *report) {
    int most = padded(widest + 1), info;
    size_t room = (size_t)most * (most / RUN + 1) + 1;
    Factors *all = calloc(count + 1, sizeof(Factors));
    int32_t *place = calloc(size + 1, sizeof(int32_t));
    double *dense = malloc(sizeof(double) * most * (most + 2));
    int *swaps = malloc(sizeof(int) * most);
    run *runs = malloc(sizeof(run) * room);
    uint16_t *places = malloc(sizeof(uint16_t) * (room + 2 * most));
    int is_sound = all && place && dense && swaps && runs && places;
    report[0] = 0, report[1] = 1;
    for (int64_t p = 0; is_sound && p < count; p++) {
        const int32_t *own = entries + starts[p];
        int n = starts[p + 1] - starts[p], lead = padded(n + 1), total = n;
        double *rows = dense + (size_t)most * most, *columns = rows + most;
        uint16_t *counts = places + room;
        memset(dense, 0, sizeof(double) * lead * (n + 1));
        for (int i = 0; i < n; i++) place[own[i]] = i + 1;
        for (int i = 0; i < n; i++)
            for (int64_t k = matrix->starts[own[i]]; k < matrix->starts[own[i] + 1]; k++) {
                int j = place[matrix->columns[k]];
                if (j) dense[(size_t)(j - 1) * lead + i] = matrix->values[k];
            }
        for (int i = 0; i < n; i++) place[own[i]] = 0;
        for (int i = 0; i < n; i++) dense[(size_t)i * lead + i] += shifts[own[i]];
        equilibrate(n, lead, dense, rows, columns);
        for (int i = 0; i < n; i++)
            if (is_level[own[i]] && rows[i] > 0) {
                dense[(size_t)n * lead + i] = dense[(size_t)i * lead + n] = 1;
                total = n + 1;
            }
        getrf(&total, &total, dense, &lead, swaps, &info);

        size_t used = 0;
        for (int j = 0; j < total; j++)
            used += counts[j] =
                keep(dense + (size_t)j * lead, j + 1, total, runs + used, places + used);
        for (int j = total - 1; j >= 0; j--)
            used += counts[total + j] =
                keep(dense + (size_t)j * lead, 0, j, runs + used, places + used);

        size_t bytes = used * (sizeof(run) + 2) + (size_t)lead * (sizeof(real) + 24);
        Factors *f = all + p;
        if (!(is_sound = (f->runs = malloc(bytes)) != NULL)) break;
        f->size = total;
        f->inverse_pivots = (real *)(f->runs + used);
        f->row_scales = (double *)(f->inverse_pivots + lead);
        f->column_scales = f->row_scales + lead;
        f->pivoted = (int32_t *)(f->column_scales + lead);
        f->counts = (uint16_t *)(f->pivoted + lead);
        f->places = f->counts + 2 * lead;
        memcpy(f->runs, runs, used * sizeof(run));
        memcpy(f->places, places, used * sizeof(uint16_t));
        memcpy(f->counts, counts, 2 * total * sizeof(uint16_t));
        memcpy(f->row_scales, rows, n * sizeof(double));
        memcpy(f->column_scales, columns, n * sizeof(double));
        for (int i = 0; i < total; i++) f->pivoted[i] = i;
        for (int i = 0; i < total; i++) {
            double pivot = dense[(size_t)i * lead + i];
            int32_t row = f->pivoted[i];
            f->pivoted[i] = f->pivoted[swaps[i] - 1], f->pivoted[swaps[i] - 1] = row;
            /* An unknown that the others already span is left at zero. */
            f->inverse_pivots[i] = fabs(pivot) > NULL_PIVOT ? 1 / pivot : 0;
            if (fabs(pivot) > NULL_PIVOT) report[1] = fmin(report[1], fabs(pivot));
        }
        report[0] += bytes;
    }
    free(place), free(dense), free(swaps), free(runs), free(places);
    if (!is_sound && all) release(all, count);
    return is_sound ? all : NULL;
}

static void substitute(const Factors *f, real *work) {
    const run *runs = f->runs;
    const uint16_t *places = f->places;
    for (int j = 0; j < f->size; j++) {
        real value = work[j];
        for (int k = f->counts[j]; k; k--) ((run *)work)[*places++] -= value * *runs++;
    }
    for (int j = f->size - 1; j >= 0; j--) {
        real value = work[j] *= f->inverse_pivots[j];
        for (int k = f->counts[f->size + j]; k; k--) ((run *)work)[*places++] -= value * *runs++;
    }
}

/* Add each patch's damped correction to `x` in turn. `work` has room for the widest patch. */
void sweep(const Factors *all, int64_t count, const int64_t *starts, const int32_t *entries,
           const Matrix *matrix, const double *b, real *x, double damping, real *work) {
    for (int64_t p = 0; p < count; p++) {
        const Factors *f = all + p;
        const int32_t *own = entries + starts[p];
        int n = starts[p + 1] - starts[p];
        real *left = work + padded(n + 1);
        for (int i = 0; i < n; i++) {
            real product = 0;
            for (int64_t k = matrix->starts[own[i]]; k < matrix->starts[own[i] + 1]; k++)
                product += matrix->values[k] * x[matrix->columns[k]];
            left[i] = (b[own[i]] - product) * f->row_scales[i];
        }
        left[n] = 0;
        for (int i = 0; i < f->size; i++) work[i] = left[f->pivoted[i]];
        substitute(f, work);
        for (int i = 0; i < n; i++) x[own[i]] += damping * f->column_scales[i] * work[i];
    }
}
