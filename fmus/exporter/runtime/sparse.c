/* Left-looking LU with scaled threshold pivoting. */
#include "sparse.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The diagonal keeps the factors sparse, so it wins unless it is this much smaller than the best pivot. */
#define DIAGONAL_PREFERENCE 0.1
#define PLANNED_PREFERENCE 1e-3 /* the same, where another pivot would cost a whole new layout */
#define CANCELLED 1e-14         /* a difference this much smaller than its terms is only their rounding */

int factors_create(Factors *f, int largest_size) {
  const size_t n = (size_t)largest_size + 1;
  f->pivot_row = calloc(5 * n, sizeof(int));
  f->inverse_pivot = calloc(3 * n, sizeof(double));
  if (!f->pivot_row || !f->inverse_pivot) return 0;
  f->step_of = f->pivot_row + n;
  f->lower.starts = f->step_of + n;
  f->upper.starts = f->lower.starts + n;
  f->own_order = f->upper.starts + n;
  f->row_scale = f->inverse_pivot + n;
  f->work = f->row_scale + n;
  return 1;
}

void factors_free(Factors *f) {
  free(f->lower.entries);
  free(f->upper.entries);
  free(f->pivot_row);
  free(f->inverse_pivot);
}

static int reserve(Triangle *t, int count) {
  if (count <= t->capacity) return 1;
  Entry *entries = realloc(t->entries, 2 * (size_t)count * sizeof(Entry));
  if (!entries) return 0;
  t->entries = entries;
  t->capacity = 2 * count;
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

static void eliminate(const Triangle *lower, int step, double value, double *column) {
  for (int e = lower->starts[step]; e < lower->starts[step + 1]; e++)
    column[lower->entries[e].to] -= lower->entries[e].value * value;
}

static void eliminate_exactly(const Triangle *lower, int step, double value, double *column) {
  for (int e = lower->starts[step]; e < lower->starts[step + 1]; e++) {
    const double term = lower->entries[e].value * value, rest = column[lower->entries[e].to] - term;
    column[lower->entries[e].to] = fabs(rest) < CANCELLED * fabs(term) ? 0 : rest;
  }
}

/* Moves a column's entries in the rows that have had their pivots into the upper triangle.
 * With no `numbers`, only the pattern is worked out. */
static inline int take_upper(Factors *f, int step, double *column, const Matrix *numbers) {
  Triangle *upper = &f->upper, *lower = &f->lower;
  const int is_quick = numbers && !numbers->may_be_singular;
  int count = upper->starts[step];
  if (!reserve(upper, count + f->size) || !reserve(lower, lower->starts[step] + f->size)) return 0;
  for (int earlier = 0; earlier < step; earlier++) {
    const int row = f->pivot_row[earlier];
    if (column[row] == 0) continue;
    upper->entries[count++] = (Entry){row, 0, column[row]};
    if (is_quick) eliminate(lower, earlier, column[row], column);
    else if (numbers) eliminate_exactly(lower, earlier, column[row], column);
    else
      for (int e = lower->starts[earlier]; e < lower->starts[earlier + 1]; e++) column[lower->entries[e].to] = 1;
    column[row] = 0;
  }
  upper->starts[step + 1] = count;
  return 1;
}

/* Moves the rest, but for the pivot, into the lower triangle. */
static void take_lower(Factors *f, int step, int pivot_row, double *column) {
  const double inverse = f->inverse_pivot[step] = 1 / column[pivot_row];
  int count = f->lower.starts[step];
  f->pivot_row[step] = pivot_row;
  f->step_of[pivot_row] = step;
  column[pivot_row] = 0;
  for (int i = 0; i < f->size; i++)
    if (column[i] != 0) f->lower.entries[count++] = (Entry){i, pivot_row, column[i] * inverse}, column[i] = 0;
  f->lower.starts[step + 1] = count;
  for (Entry *e = f->upper.entries + f->upper.starts[step]; e < f->upper.entries + f->upper.starts[step + 1]; e++)
    e->from = pivot_row, e->value *= inverse;
}

static double *begin(Factors *f, const Matrix *m) {
  f->size = f->rank = m->size;
  f->order = m->order;
  return memset(f->work, 0, (size_t)m->size * sizeof(double));
}

int factorize(Factors *f, const Matrix *m) {
  double *column = begin(f, m);
  int *order = memcpy(f->own_order, m->order, (size_t)m->size * sizeof(int));
  f->order = order;
  scale_rows(f, m);
  for (int i = 0; i < m->size; i++) f->step_of[i] = -1;
  for (int step = 0; step < f->rank;) {
    const int j = order[step];
    add_column(m, j, column);
    if (!take_upper(f, step, column, m)) return 0;
    int best = -1;
    double best_size = 0;
    for (int i = 0; i < m->size; i++) {
      if (column[i] == 0) continue;
      const double size = fabs(column[i]) * f->row_scale[i] / (i == j ? DIAGONAL_PREFERENCE : 1);
      if (size > best_size) best = i, best_size = size;
    }
    if (!isfinite(best_size)) return 0;
    if (best >= 0) {
      take_lower(f, step++, best, column);
      continue;
    }
    for (int i = 0; i < m->size; i++)
      if (column[i] != 0) return 0; /* NaN */
    memmove(order + step, order + step + 1, (size_t)(m->size - step - 1) * sizeof(int));
    order[m->size - 1] = j;
    f->rank--;
  }
  for (int step = f->rank, row = 0; step < m->size; step++, row++) {
    while (f->step_of[row] >= 0) row++;
    f->pivot_row[step] = row, f->inverse_pivot[step] = 0;
    f->lower.starts[step + 1] = f->lower.starts[step], f->upper.starts[step + 1] = f->upper.starts[step];
  }
  return 1;
}

int plan_factors(Factors *f, const Matrix *m) {
  double *column = begin(f, m);
  for (int step = 0; step < m->size; step++) {
    const int j = m->order[step];
    column[j] = 1;
    for (int e = m->column_starts[j]; e < m->column_starts[j + 1] && m->rows[e] < m->size; e++) column[m->rows[e]] = 1;
    if (!take_upper(f, step, column, NULL)) return 0;
    take_lower(f, step, j, column);
  }
  return 1;
}

int factorize_as_planned(Factors *f, const Matrix *m) {
  double *column = begin(f, m);
  scale_rows(f, m);
  for (int step = 0; step < m->size; step++) {
    const int j = m->order[step];
    Entry *const first = f->upper.entries + f->upper.starts[step], *const end = f->upper.entries + f->upper.starts[step + 1];
    add_column(m, j, column);
    for (const Entry *e = first; e < end; e++) eliminate(&f->lower, f->step_of[e->to], column[e->to], column);

    const double inverse = f->inverse_pivot[step] = 1 / column[j];
    const double largest_allowed = fabs(column[j]) * f->row_scale[j] / PLANNED_PREFERENCE;
    int is_sound = isfinite(inverse) && isfinite(largest_allowed);
    if (m->may_be_singular) is_sound &= largest_allowed * m->scales[j] > 1e3 * CANCELLED / PLANNED_PREFERENCE;
    column[j] = 0;
    for (Entry *e = first; e < end; e++) e->value = column[e->to] * inverse, column[e->to] = 0;
    for (Entry *e = f->lower.entries + f->lower.starts[step]; e < f->lower.entries + f->lower.starts[step + 1]; e++) {
      is_sound &= fabs(column[e->to]) * f->row_scale[e->to] <= largest_allowed;
      e->value = column[e->to] * inverse, column[e->to] = 0;
    }
    if (!is_sound) return 0;
  }
  return 1;
}

void substitute(const Factors *f, double *vector) {
  const Entry *lower = f->lower.entries, *upper = f->upper.entries;
  double *by_row = memcpy(f->work, vector, (size_t)f->size * sizeof(double));
  for (int e = 0; e < f->lower.starts[f->size]; e++) by_row[lower[e].to] -= lower[e].value * by_row[lower[e].from];
  for (int e = f->upper.starts[f->size]; e-- > 0;) by_row[upper[e].to] -= upper[e].value * by_row[upper[e].from];
  for (int step = 0; step < f->size; step++) vector[f->order[step]] = by_row[f->pivot_row[step]] * f->inverse_pivot[step];
}
