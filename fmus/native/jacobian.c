/* The Jacobian of an FMU's rates, by differences, and its factors.
 *
 * Nothing that the FMU declares about its structure is believed. The pattern is learnt from whole Jacobians, and one
 * that was found by colours, or is kept from an earlier step, is first checked along one more direction.
 */
#include <stdlib.h>
#include <string.h>

#include "solver.h"

#define AGREEMENT 1e-5 /* of a row's terms: the miss that passes the check */
#define ROUNDING 1e-14
#define MOST_PATIENCE 64 /* failed checks that pass before the next search, if the last ones found nothing */

/* Shares of a state's size. A flow that is about to turn needs a smaller one, and rates that are noisy a larger. */
static const double NUDGES[] = {1e-7, 1e-9, 1e-11, 1e-5};
#define NUDGE_COUNT ((int)(sizeof NUDGES / sizeof *NUDGES))

int create_jacobian(Jacobian *j, int n) {
  const size_t size = (size_t)n + 1;
  j->pattern = calloc(size, size);
  j->column_starts = calloc(4 * size, sizeof(int));
  j->diagonal = calloc(5 * size, sizeof(double));
  if (!j->pattern || !j->column_starts || !j->diagonal) return 0;
  j->colours = j->column_starts + size, j->order = j->colours + size, j->active = j->order + size;
  j->scales = j->diagonal + size, j->near = j->scales + size, j->far = j->near + size, j->nudged = j->far + size;
  for (int i = 0; i < n; i++) j->active[i] = 1;
  return factors_create(&j->planned, n) && factors_create(&j->pivoted, n);
}

void free_jacobian(Jacobian *j) {
  free(j->pattern), free(j->column_starts), free(j->diagonal), free(j->rows), free(j->values);
  factors_free(&j->planned), factors_free(&j->pivoted);
}

/* Away from zero, since many models do not hold beyond it. */
static double nudge(const Solver *s, int i) {
  const double state = s->shared.states[i];
  return (state + copysign(NUDGES[s->jacobian.nudge] * s->jacobian.scales[i], state < 0 ? -1 : 1)) - state;
}

/* The rates at one and two nudges along the columns of a colour, or with -1 along `only`. */
static Ending probe(Solver *s, int colour, int only, double *direction) {
  Jacobian *j = &s->jacobian;
  const int n = s->shared.state_count;
  for (*direction = 1;; *direction = -1) {
    double total = 0;
    for (int times = 1; times <= 2; times++) {
      double *rates = times == 1 ? j->near : j->far;
      for (int i = 0; i < n; i++) {
        const int is_moved = colour < 0 ? i == only : j->colours[i] == colour;
        j->nudged[i] = s->shared.states[i] + (is_moved ? *direction * times * nudge(s, i) : 0);
      }
      TRY(get_rates(s, s->shared.time, j->nudged, rates));
      for (int i = 0; i < n; i++) total += rates[i];
    }
    if (isfinite(total) || *direction < 0) return FINE;
  }
}

/* Of second order where the two differences agree. Across a jump the gentler one counts, since the other would
 * freeze the state, and hide that from the step's own estimate of its error. */
static double slope(const Solver *s, int row, double change) {
  const Jacobian *j = &s->jacobian;
  const double first = (j->near[row] - s->rates[row]) / change, second = (j->far[row] - j->near[row]) / change;
  if (!isfinite(first + second)) return 0;
  if (fabs(first - second) <= 0.25 * fabs(first + second)) return 1.5 * first - 0.5 * second;
  return fabs(first) < fabs(second) ? first : second;
}

static void choose_colours(Jacobian *j, int n, unsigned char *is_taken) {
  for (int i = 0; i < n; i++) j->colours[i] = -1;
  j->colour_count = 0;
  for (int left = n; left; j->colour_count++) {
    memset(is_taken, 0, (size_t)n);
    for (int column = 0; column < n; column++) {
      int fits = j->colours[column] < 0;
      for (int e = j->column_starts[column]; fits && e < j->column_starts[column + 1]; e++) fits = !is_taken[j->rows[e]];
      if (!fits) continue;
      for (int e = j->column_starts[column]; e < j->column_starts[column + 1]; e++) is_taken[j->rows[e]] = 1;
      j->colours[column] = j->colour_count, left--;
    }
  }
}

/* The state with the fewest neighbours is eliminated first, which keeps the factors sparse. */
static void choose_order(Jacobian *j, size_t n, unsigned char *linked, int *degrees, int *around) {
  for (size_t a = 0; a < n; a++) {
    degrees[a] = 0;
    for (size_t b = 0; b < n; b++)
      degrees[a] += linked[a * n + b] = a != b && (j->pattern[a * n + b] || j->pattern[b * n + a]);
  }
  for (size_t step = 0; step < n; step++) {
    size_t best = n, count = 0;
    for (size_t a = 0; a < n; a++)
      if (degrees[a] >= 0 && (best == n || degrees[a] < degrees[best])) best = a;
    j->order[step] = (int)best, degrees[best] = -1;
    for (size_t a = 0; a < n; a++)
      if (degrees[a] >= 0 && linked[best * n + a]) around[count++] = (int)a, degrees[a]--;
    for (size_t a = 0; a < count; a++)
      for (size_t b = 0; b < count; b++) {
        unsigned char *link = &linked[(size_t)around[a] * n + (size_t)around[b]];
        if (a != b && !*link) *link = 1, degrees[around[a]]++;
      }
  }
}

static Ending lay_out(Jacobian *j, int n) {
  unsigned char *linked = malloc((size_t)n * (size_t)n);
  int *lists = malloc(2 * (size_t)n * sizeof(int));
  if (linked && lists) choose_colours(j, n, linked), choose_order(j, (size_t)n, linked, lists, lists + n);
  const Ending ending = linked && lists ? FINE : OUT_OF_MEMORY;
  free(linked), free(lists);
  j->is_planned = 0;
  return ending;
}

static Ending whole(Solver *s) {
  Jacobian *j = &s->jacobian;
  const int n = s->shared.state_count;
  const int count_before = j->is_known ? j->column_starts[n] : -1;
  int count = 0, room = 0;
  j->is_known = 0;
  for (int column = 0; column < n; column++) {
    if (count + n > room) {
      room = 2 * (count + n);
      int *rows = realloc(j->rows, (size_t)room * sizeof(int));
      double *values = realloc(j->values, (size_t)room * sizeof(double));
      j->rows = rows ? rows : j->rows, j->values = values ? values : j->values;
      if (!rows || !values) return OUT_OF_MEMORY;
    }
    double direction;
    TRY(probe(s, -1, column, &direction));
    unsigned char *pattern = j->pattern + (size_t)column * (size_t)n;
    for (int row = 0; row < n; row++) {
      const double value = slope(s, row, direction * nudge(s, column));
      if ((pattern[row] |= value != 0)) j->rows[count] = row, j->values[count++] = value;
    }
    j->column_starts[column + 1] = count;
  }
  j->is_known = 1;
  return count == count_before ? FINE : lay_out(j, n);
}

static Ending by_colours(Solver *s) {
  Jacobian *j = &s->jacobian;
  for (int colour = 0; colour < j->colour_count; colour++) {
    double direction;
    TRY(probe(s, colour, -1, &direction));
    for (int column = 0; column < s->shared.state_count; column++)
      for (int e = j->column_starts[column]; j->colours[column] == colour && e < j->column_starts[column + 1]; e++)
        j->values[e] = slope(s, j->rows[e], direction * nudge(s, column));
  }
  return FINE;
}

/* Each state is moved by another multiple of its nudge, so that wrong entries do not cancel. It passes with no `miss`. */
static Ending check(Solver *s, double *miss) {
  Jacobian *j = &s->jacobian;
  const int n = s->shared.state_count;
  double *expected = j->far, *allowed = s->scratch;
  for (int i = 0; i < n; i++) expected[i] = 0, allowed[i] = ROUNDING * fabs(s->rates[i]);
  for (int column = 0; column < n; column++) {
    const double state = s->shared.states[column], turns = 0.6180339887498949 * column;
    j->nudged[column] = state + (1 + turns - (int)turns) * nudge(s, column);
    const double change = j->nudged[column] - state, room = AGREEMENT * fabs(change) + ROUNDING * fabs(state);
    for (int e = j->column_starts[column]; e < j->column_starts[column + 1]; e++)
      expected[j->rows[e]] += j->values[e] * change, allowed[j->rows[e]] += fabs(j->values[e]) * room;
  }
  TRY(get_rates(s, s->shared.time, j->nudged, j->near));
  *miss = 0;
  for (int i = 0; i < n; i++) {
    const double own = fabs(j->near[i] - s->rates[i] - expected[i]);
    if (!(own <= allowed[i])) *miss += own < 1e5 * allowed[i] ? own / allowed[i] : 1e5;
  }
  return FINE;
}

/* Either the pattern has grown, or the nudge does not suit this point. */
static Ending search(Solver *s) {
  Jacobian *j = &s->jacobian;
  double least = INFINITY, miss;
  int best = j->nudge = 0;
  TRY(whole(s));
  for (; j->nudge < NUDGE_COUNT; j->nudge++) {
    if (j->nudge) TRY(by_colours(s));
    TRY(check(s, &miss));
    if (!(j->is_doubtful = miss > 0)) return j->patience = j->failures = 0, FINE;
    if (miss < least) least = miss, best = j->nudge;
  }
  j->nudge = best, j->failures = 0, j->patience = j->patience < MOST_PATIENCE ? 2 * j->patience + 1 : MOST_PATIENCE;
  return by_colours(s);
}

Ending update_jacobian(Solver *s, int may_keep) {
  Jacobian *j = &s->jacobian;
  const int n = s->shared.state_count;
  double miss = INFINITY;
  for (int i = 0; i < n; i++)
    j->scales[i] = fmax(fabs(s->shared.states[i]), fmax(0.01 * s->largest[i], s->allowed[i] / s->shared.tolerance));
  if (j->is_known && may_keep) TRY(check(s, &miss));
  if (!(j->is_fresh = j->is_doubtful = miss > 0)) return FINE;
  j->shift = 0;
  if (!j->is_known) return search(s);
  TRY(by_colours(s));
  TRY(check(s, &miss));
  return (j->is_doubtful = miss > 0) && j->failures++ >= j->patience ? search(s) : FINE;
}

/* Of shift·I - J. Steps that only rounding keeps apart share their factors. */
int factorize_shifted(Solver *s, double shift) {
  Jacobian *j = &s->jacobian;
  const int n = s->shared.state_count;
  if (fabs(shift - j->shift) <= 1e-10 * shift) return 1;
  for (int i = 0; i < n; i++) j->diagonal[i] = shift;
  const Matrix matrix = {n, j->column_starts, j->rows, j->order, j->active, j->values, j->diagonal, j->scales, 0};
  if (!j->is_planned) j->is_planned = plan_factors(&j->planned, &matrix);
  j->factors = j->is_planned && factorize_as_planned(&j->planned, &matrix) ? &j->planned : &j->pivoted;
  const int is_sound = j->factors == &j->planned || (factorize(&j->pivoted, &matrix) && j->pivoted.rank == n);
  j->shift = is_sound ? shift : 0;
  return is_sound;
}
