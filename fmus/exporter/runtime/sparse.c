/* Left-looking LU with scaled threshold pivoting. */
#include "sparse.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The diagonal keeps the factors sparse, so it wins unless it is this much smaller than the best pivot. */
#define DIAGONAL_PREFERENCE 0.1

int factors_create(Factors *f, int largest_size) {
  const size_t n = (size_t)largest_size + 1;
  f->upper = calloc(3 * n, sizeof(int));
  f->pivot = calloc(3 * n, sizeof(double));
  if (!f->upper || !f->pivot) return 0;
  f->lower = f->upper + n;
  f->pivot_row = f->lower + n;
  f->row_scale = f->pivot + n;
  f->work = f->row_scale + n;
  return 1;
}

void factors_free(Factors *f) {
  free(f->entries);
  free(f->upper);
  free(f->pivot);
}

static int reserve(Factors *f, int count) {
  if (count <= f->capacity) return 1;
  Entry *entries = realloc(f->entries, 2 * (size_t)count * sizeof(Entry));
  if (!entries) return 0;
  f->entries = entries;
  f->capacity = 2 * count;
  return 1;
}

static void add_column(const Matrix *m, int j, double *column) {
  if (!m->active[j]) {
    column[j] = 1;
    return;
  }
  column[j] = m->diagonal[j];
  for (int e = m->column_starts[j]; e < m->column_starts[j + 1] && m->rows[e] < m->size; e++)
    if (m->active[m->rows[e]]) column[m->rows[e]] -= m->values[e];
}

static void scale_rows(Factors *f, const Matrix *m) {
  double *largest = f->row_scale;
  for (int i = 0; i < m->size; i++) largest[i] = m->active[i] ? fabs(m->diagonal[i]) * m->scales[i] : 1;
  for (int j = 0; j < m->size; j++)
    for (int e = m->column_starts[j]; m->active[j] && e < m->column_starts[j + 1] && m->rows[e] < m->size; e++) {
      const double size = fabs(m->values[e]) * m->scales[j];
      if (size > largest[m->rows[e]]) largest[m->rows[e]] = size;
    }
  for (int i = 0; i < m->size; i++) largest[i] = largest[i] > 0 ? 1 / largest[i] : 1;
}

int factorize(Factors *f, const Matrix *m) {
  const int n = f->size = m->size;
  double *column = f->work;
  int count = 0;
  f->order = m->order;
  scale_rows(f, m);
  memset(column, 0, (size_t)n * sizeof(double));
  for (int step = 0; step < n; step++) {
    const int j = m->order[step];
    if (!reserve(f, count + n)) return 0;
    add_column(m, j, column);

    f->upper[step] = count;
    for (int earlier = 0; earlier < step; earlier++) {
      const double value = column[f->pivot_row[earlier]];
      if (value == 0) continue;
      column[f->pivot_row[earlier]] = 0;
      f->entries[count++] = (Entry){earlier, value};
      for (int e = f->lower[earlier]; e < f->upper[earlier + 1]; e++)
        column[f->entries[e].index] -= f->entries[e].value * value;
    }

    int best = -1;
    double best_size = 0;
    f->lower[step] = count;
    for (int i = 0; i < n; i++) {
      if (column[i] == 0) continue;
      const double size = fabs(column[i]) * f->row_scale[i] / (i == j ? DIAGONAL_PREFERENCE : 1);
      if (size > best_size) best = count, best_size = size;
      f->entries[count++] = (Entry){i, column[i]};
      column[i] = 0;
    }
    if (best < 0 || !isfinite(best_size)) return 0;
    f->pivot_row[step] = f->entries[best].index;
    f->pivot[step] = f->entries[best].value;
    f->entries[best] = f->entries[--count];
    for (int e = f->lower[step]; e < count; e++) f->entries[e].value /= f->pivot[step];
  }
  f->upper[n] = count;
  return 1;
}

void substitute(const Factors *f, double *vector) {
  double *by_step = f->work;
  for (int step = 0; step < f->size; step++) {
    const double value = by_step[step] = vector[f->pivot_row[step]];
    for (int e = f->lower[step]; e < f->upper[step + 1]; e++)
      vector[f->entries[e].index] -= f->entries[e].value * value;
  }
  for (int step = f->size - 1; step >= 0; step--) {
    const double value = vector[f->order[step]] = by_step[step] / f->pivot[step];
    for (int e = f->upper[step]; e < f->lower[step]; e++)
      by_step[f->entries[e].index] -= f->entries[e].value * value;
  }
}
