/* Loops over a sparse matrix of dense blocks, which are WIDTH wide and stored column by column.

   PETSc has no Galerkin product of such matrices, and factorises them only in double precision.
   Here a block's column is one vector of LANES floats, whose lanes past WIDTH are never stored. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define AREA (WIDTH * WIDTH)
#define AHEAD 512 /* How many numbers ahead the memory is asked for. */
#define EACH(i) for (int i = 0; i < WIDTH; ++i)

typedef float Column __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

typedef double ExactColumn __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

typedef struct {
    int64_t rows;
    INDEX *starts, *columns; /* The columns of a row are in order. */
    double *values;
} Sparse;

static inline Column times(float const *block, float const *vector)
{
    Column sum = *(Column const *) block * vector[0];
    for (int c = 1; c < WIDTH; ++c)
        sum += *(Column const *) (block + c * WIDTH) * vector[c];
    return sum;
}

/* `out` needs LANES floats to spare. */
static inline void multiply(float const *left, float const *right, float *out)
{
    EACH(c) *(Column *) (out + c * WIDTH) = times(left, right + c * WIDTH);
}

/* Gauss-Jordan with pivoting, in double precision. */
static void invert(float *block)
{
    double a[WIDTH][2 * WIDTH];
    EACH(r) EACH(c) a[r][c] = block[r + c * WIDTH], a[r][WIDTH + c] = r == c;
    EACH(k) {
        int best = k;
        for (int r = k + 1; r < WIDTH; ++r)
            best = fabs(a[r][k]) > fabs(a[best][k]) ? r : best;
        double scale = a[best][k] ? 1 / a[best][k] : 0;
        for (int c = 0; c < 2 * WIDTH; ++c) {
            double entry = a[best][c];
            a[best][c] = a[k][c];
            a[k][c] = entry * scale;
        }
        EACH(r) {
            double factor = r == k ? 0 : a[r][k];
            for (int c = 0; c < 2 * WIDTH; ++c)
                a[r][c] -= factor * a[k][c];
        }
    }
    EACH(r) EACH(c) block[r + c * WIDTH] = a[r][WIDTH + c];
}

/* Incomplete factors, in the pattern of `a`, of `given` with its columns times `scales` and its
   diagonal times `boost`. Their diagonal blocks are inverted. `places` is all -1, before and after. */
void factorise(Sparse const *given, Sparse const *a, double const *scales, double boost,
               float *factors, INDEX *diagonals, INDEX *places)
{
    float product[AREA + LANES];
    for (int64_t i = 0; i < a->rows; ++i) {
        int64_t first = a->starts[i], count = a->starts[i + 1] - first;
        for (int64_t at = first; at < first + count; ++at)
            places[a->columns[at]] = at;
        memset(factors + first * AREA, 0, sizeof(float) * AREA * count);
        for (int64_t at = given->starts[i]; at < given->starts[i + 1]; ++at) {
            int64_t j = given->columns[at];
            EACH(c) EACH(r) factors[(int64_t) places[j] * AREA + c * WIDTH + r] =
                given->values[at * AREA + c * WIDTH + r] * scales[j * WIDTH + c];
        }
        diagonals[i] = places[i];
        float *pivot = factors + (int64_t) places[i] * AREA;
        EACH(c) pivot[c * WIDTH + c] *= boost;
        for (int64_t at = a->starts[i]; at < diagonals[i]; ++at) {
            int64_t k = a->columns[at];
            float lower[AREA + LANES];
            multiply(factors + at * AREA, factors + (int64_t) diagonals[k] * AREA, lower);
            memcpy(factors + at * AREA, lower, sizeof(float) * AREA);
            for (int64_t up = diagonals[k] + 1; up < a->starts[k + 1]; ++up) {
                int64_t target = places[a->columns[up]];
                if (target < 0)
                    continue;
                multiply(lower, factors + up * AREA, product);
                for (int e = 0; e < AREA; ++e)
                    factors[target * AREA + e] -= product[e];
            }
        }
        invert(pivot);
        for (int64_t at = a->starts[i]; at < a->starts[i + 1]; ++at)
            places[a->columns[at]] = -1;
    }
}

/* Solve with the factors, in place. `x` needs LANES floats to spare. */
void substitute(Sparse const *a, float const *factors, INDEX const *diagonals, float *x)
{
    for (int64_t i = 0; i < a->rows; ++i) {
        Column sum = *(Column *) (x + i * WIDTH);
        for (int64_t at = a->starts[i]; at < diagonals[i]; ++at)
            sum -= times(factors + at * AREA, x + (int64_t) a->columns[at] * WIDTH);
        EACH(r) x[i * WIDTH + r] = sum[r];
    }
    for (int64_t i = a->rows - 1; i >= 0; --i) {
        Column sum = *(Column *) (x + i * WIDTH);
        for (int64_t at = a->starts[i + 1] - 1; at > diagonals[i]; --at)
            sum -= times(factors + at * AREA, x + (int64_t) a->columns[at] * WIDTH);
        sum = times(factors + (int64_t) diagonals[i] * AREA, (float const *) &sum);
        EACH(r) x[i * WIDTH + r] = sum[r];
    }
}

/* Add transpose(left) a right to `sum`, whose pattern holds it. `left` and `right` have a number
   for each pair of nodes. A row of `a` counts only where `is_free` is 1. */
void add_galerkin(Sparse const *a, double const *is_free, Sparse const *left, Sparse const *right,
                  Sparse *sum, INDEX *places)
{
    for (int64_t i = 0; i < a->rows; ++i) {
        if (a->starts[i] == a->starts[i + 1])
            continue;
        for (int64_t l = left->starts[i]; l < left->starts[i + 1]; ++l) {
            int64_t row = left->columns[l];
            double weights[AREA];
            EACH(c) EACH(r) weights[c * WIDTH + r] = left->values[l] * is_free[i * WIDTH + r];
            for (int64_t at = sum->starts[row]; at < sum->starts[row + 1]; ++at)
                places[sum->columns[at]] = at;
            for (int64_t at = a->starts[i]; at < a->starts[i + 1]; ++at) {
                int64_t j = a->columns[at];
                for (int64_t r = right->starts[j]; r < right->starts[j + 1]; ++r) {
                    double *restrict out = sum->values + (int64_t) places[right->columns[r]] * AREA;
                    double weight = right->values[r];
                    for (int e = 0; e < AREA; ++e)
                        out[e] += weight * weights[e] * a->values[at * AREA + e];
                }
            }
        }
    }
}

/* y = a x. PETSc's own loop has no vector instructions, and runs at half the memory's speed. */
void product(Sparse const *a, double const *x, double *y)
{
    /* A whole vector is loaded for each column, which would pass the end in the last block. */
    int64_t last = a->starts[a->rows] - 1;
    for (int64_t i = 0; i < a->rows; ++i) {
        ExactColumn sums[WIDTH] = {0};
        for (int64_t at = a->starts[i]; at < a->starts[i + 1]; ++at) {
            double spare[AREA + LANES];
            double const *block = a->values + at * AREA, *in = x + (int64_t) a->columns[at] * WIDTH;
            if (at == last)
                block = memcpy(memset(spare, 0, sizeof spare), block, sizeof(double) * AREA);
            for (int e = 0; e < AREA; e += 8)
                __builtin_prefetch(block + AHEAD + e);
            EACH(c) sums[c] += *(ExactColumn const *) (block + c * WIDTH) * in[c];
        }
        for (int c = 1; c < WIDTH; ++c)
            sums[0] += sums[c];
        EACH(r) y[i * WIDTH + r] = sums[0][r];
    }
}
