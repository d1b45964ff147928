/* Operators of spectral elements that are integrated at their nodes, with the geometry kept there.

   A cell has N nodes along each of its D axes, and one fewer for the pressure. Each lane of a
   vector takes another cell. The arithmetic is in single precision, since only corrections pass
   through here. */

#include <stdint.h>

#define M (N - 1)
#define POWER(n) (D == 2 ? (n) * (n) : (n) * (n) * (n))
#define POINTS POWER(N)
#define PAIRS (D * (D + 1) / 2)
#define EACH(i, count) for (int i = 0; i < (count); ++i)
#define INLINE static inline __attribute__((always_inline))

typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4)));

typedef struct {
    int64_t blocks;
    float *slopes, *values;       /* N by N; and the pressure's basis at the nodes, N by M. */
    INDEX *nodes, *pressure_nodes; /* By block of cells, node and lane. */
    lanes *metric, *cofactors;     /* By block and node, with the rule's weights. */
} Cells;

/* Apply a matrix along the middle axis of an array. Its entry (i, j) is at i * down + j * across. */
INLINE void along(const float *restrict matrix, int rows, int columns, int down, int across,
                  int outer, int inner, int adds, const lanes *restrict in, lanes *restrict out)
{
    EACH(o, outer) EACH(k, inner) {
        lanes line[N];
        EACH(j, columns) line[j] = in[(o * columns + j) * inner + k];
        EACH(i, rows) {
            lanes sum = adds ? out[(o * rows + i) * inner + k] : (lanes) {0};
            EACH(j, columns) sum += matrix[i * down + j * across] * line[j];
            out[(o * rows + i) * inner + k] = sum;
        }
    }
}

static lanes field[POINTS], slopes[D][POINTS], pressure[POINTS];

static void differentiate(const float *matrix)
{
    along(matrix, N, N, N, 1, 1, POINTS / N, 0, field, slopes[0]);
    along(matrix, N, N, N, 1, POINTS / N, 1, 0, field, slopes[D - 1]);
    if (D == 3) along(matrix, N, N, N, 1, N, N, 0, field, slopes[1]);
}

static void differentiate_transposed(const float *matrix)
{
    along(matrix, N, N, 1, N, 1, POINTS / N, 0, slopes[0], field);
    along(matrix, N, N, 1, N, POINTS / N, 1, 1, slopes[D - 1], field);
    if (D == 3) along(matrix, N, N, 1, N, N, N, 1, slopes[1], field);
}

INLINE void gather(const INDEX *nodes, int count, int width, const double *from, lanes *to)
{
    float *restrict flat = (float *) to;
    EACH(i, count * LANES) flat[i] = from[(int64_t) nodes[i] * width];
}

INLINE void scatter(const INDEX *nodes, int count, int width, const lanes *from, double *to)
{
    const float *flat = (const float *) from;
    EACH(i, count * LANES) to[(int64_t) nodes[i] * width] += flat[i];
}

/* Add (diffusivity grad u, grad v) for each component. */
void stiffness(const Cells *cells, int width, const lanes *diffusivity, const double *u, double *out)
{
    for (int64_t b = 0; b < cells->blocks; ++b) EACH(c, width) {
        const INDEX *nodes = cells->nodes + b * POINTS * LANES;
        gather(nodes, POINTS, width, u + c, field);
        differentiate(cells->slopes);
        EACH(q, POINTS) {
            const lanes *entry = cells->metric + (b * POINTS + q) * PAIRS;
            lanes flux[D] = {0};
            EACH(i, D) EACH(j, i + 1) {
                flux[i] += *entry * slopes[j][q];
                if (j < i) flux[j] += *entry * slopes[i][q];
                ++entry;
            }
            EACH(i, D) slopes[i][q] = diffusivity[b * POINTS + q] * flux[i];
        }
        differentiate_transposed(cells->slopes);
        scatter(nodes, POINTS, width, field, out + c);
    }
}

/* Add (p, div v). */
void gradient(const Cells *cells, const double *p, double *out)
{
    for (int64_t b = 0; b < cells->blocks; ++b) {
        gather(cells->pressure_nodes + b * POWER(M) * LANES, POWER(M), 1, p, field);
        along(cells->values, N, M, M, 1, POWER(M) / M, 1, 0, field, slopes[0]);
        if (D == 3) along(cells->values, N, M, M, 1, M, N, 0, slopes[0], slopes[1]);
        along(cells->values, N, M, M, 1, 1, POINTS / N, 0, slopes[D - 2], pressure);
        EACH(c, D) {
            const lanes *cofactors = cells->cofactors + (b * D + c) * D * POINTS;
            EACH(i, D) EACH(q, POINTS) slopes[i][q] = cofactors[i * POINTS + q] * pressure[q];
            differentiate_transposed(cells->slopes);
            scatter(cells->nodes + b * POINTS * LANES, POINTS, D, field, out + c);
        }
    }
}

/* Add (q, div u). */
void divergence(const Cells *cells, const double *u, double *out)
{
    for (int64_t b = 0; b < cells->blocks; ++b) {
        EACH(q, POINTS) pressure[q] = (lanes) {0};
        EACH(c, D) {
            const lanes *cofactors = cells->cofactors + (b * D + c) * D * POINTS;
            gather(cells->nodes + b * POINTS * LANES, POINTS, D, u + c, field);
            differentiate(cells->slopes);
            EACH(i, D) EACH(q, POINTS) pressure[q] += cofactors[i * POINTS + q] * slopes[i][q];
        }
        along(cells->values, M, N, 1, M, 1, POINTS / N, 0, pressure, slopes[D - 2]);
        if (D == 3) along(cells->values, M, N, 1, M, M, N, 0, slopes[1], slopes[0]);
        along(cells->values, M, N, 1, M, POWER(M) / M, 1, 0, slopes[0], field);
        scatter(cells->pressure_nodes + b * POWER(M) * LANES, POWER(M), 1, field, out);
    }
}
