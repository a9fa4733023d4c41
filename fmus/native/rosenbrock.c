/* Steps of Rodas5P on an FMU's rates, and the polynomial that follows each. */
#include <string.h>

#include "rodas5p.h"
#include "solver.h"

#define INSTANT 1e-30    /* s, too short for a solver even at t = 0 */
#define FIRST_MOVE 0.1   /* of its size: the most that a state's rate may carry it in the first step after a jump */
#define EASY 0.1         /* a step with no larger error leaves room for an older Jacobian */

/* The stages' weights in the polynomial, which is of order 4. They are Steinebach's too. */
static const double BENDS[3][STAGES] = {
    {25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493},
    {-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372},
    {11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722},
};

static void add_stages(const Solver *s, int count, const double *weights, double factor, double *vector) {
  const int n = s->shared.state_count;
  for (int j = 0; j < count; j++) {
    const double weight = factor * weights[j], *stage = s->stages + j * n;
    for (int i = 0; i < n; i++) vector[i] += weight * stage[i];
  }
}

static double *at_stage(const Solver *s, int stage, double *states) {
  const int n = s->shared.state_count;
  add_stages(s, stage, A[stage], 1, memset(states, 0, (size_t)n * sizeof(double)));
  for (int i = 0; i < n; i++) states[i] += s->shared.states[i];
  return states;
}

/* The largest of these errors of the states, as a multiple of what is allowed. */
static double measured(const Solver *s, const double *errors, const double *states) {
  double worst = 0;
  for (int i = 0; i < s->shared.state_count; i++) {
    const double before = fabs(s->shared.states[i]), after = fabs(states[i]);
    const double share = fabs(errors[i]) / (s->shared.tolerance * (after > before ? after : before) + s->allowed[i]);
    if (!isfinite(share + after)) return INFINITY;
    if (share > worst) worst = share;
  }
  return worst;
}

double *states_at(Solver *s, double time) {
  const Course *c = &s->course;
  if (!c->is_valid) return s->shared.states;
  if (time == c->to) return c->end;
  const double h = c->to - c->from, u = (time - c->from) / h;
  for (int i = 0; i < s->shared.state_count; i++) {
    const double bend = c->bends[0][i] + u * (c->bends[1][i] + u * c->bends[2][i]), rise = c->end[i] - c->start[i];
    s->point[i] = c->start[i] + u * (rise + (1 - u) * bend);
  }
  return s->point;
}

/* A stiff step can end well and be wrong on its way. The FMU's own rates show by how much. */
Ending course_error(Solver *s, double time, double *error) {
  const Course *c = &s->course;
  const double h = c->to - c->from, u = (time - c->from) / h;
  double *states = states_at(s, time);
  TRY(get_rates(s, time, states, s->slope));
  for (int i = 0; i < s->shared.state_count; i++) {
    const double bend = c->bends[0][i] + u * (c->bends[1][i] + u * c->bends[2][i]), rise = c->end[i] - c->start[i];
    s->slope[i] -= (rise + (1 - 2 * u) * bend + u * (1 - u) * (c->bends[1][i] + 2 * u * c->bends[2][i])) / h;
  }
  substitute(s->jacobian.factors, s->slope);
  *error = measured(s, s->slope, states);
  return FINE;
}

static Ending attempt(Solver *s, double to, int needs_course, double *error) {
  const int n = s->shared.state_count;
  const size_t bytes = (size_t)n * sizeof(double);
  const double start = s->shared.time, h = to - start;
  Course *c = &s->course;
  *error = INFINITY;
  if (!factorize_shifted(s, 1 / (h * GAMMA))) return FINE;
  for (int stage = 0; stage < STAGES; stage++) {
    double *k = s->stages + stage * n, total = 0;
    if (stage) TRY(get_rates(s, NODES[stage] == 1 ? to : start + NODES[stage] * h, at_stage(s, stage, s->point), k));
    if (!stage) memcpy(k, s->rates, bytes);
    add_stages(s, stage, C[stage], 1 / h, k);
    for (int i = 0; i < n; i++) k[i] += h * TIME_WEIGHTS[stage] * s->by_time[i];
    substitute(s->jacobian.factors, k);
    for (int i = 0; i < n; i++) total += k[i];
    if (!isfinite(total)) return FINE;
  }
  *error = measured(s, s->stages + (STAGES - 1) * n, at_stage(s, STAGES, c->end));
  if (*error > 1) return FINE;
  c->is_valid = 1, c->from = start, c->to = to;
  if (!needs_course) return FINE;
  memcpy(c->start, s->shared.states, bytes);
  for (int i = 0; i < 3; i++) add_stages(s, STAGES, BENDS[i], 1, memset(c->bends[i], 0, bytes));
  double midway = INFINITY;
  const Ending ending = course_error(s, start + h / 2, &midway);
  *error = fmax(*error, midway);
  c->is_valid = *error <= 1;
  return ending;
}

static Ending prepare(Solver *s, double h) {
  const int n = s->shared.state_count;
  const double start = s->shared.time, later = start + fmax(1e-6 * h, 4 * ulp(start));
  TRY(get_rates(s, start, s->shared.states, s->rates));
  for (int i = 0; i < n; i++)
    if (!isfinite(s->rates[i])) return BLOWN;
  TRY(get_rates(s, later, s->shared.states, s->by_time));
  for (int i = 0; i < n; i++) {
    const double slope = (s->by_time[i] - s->rates[i]) / (later - start);
    s->by_time[i] = isfinite(slope) ? slope : 0;
  }
  return update_jacobian(s, s->last_error <= EASY);
}

/* A long first try could lead to a point where the FMU fails for good. */
static double cautious(const Solver *s, double h, double shortest) {
  for (int i = 0; i < s->shared.state_count; i++) {
    const double size = fmax(s->largest[i], s->floors[i] / s->shared.tolerance);
    if (h * fabs(s->rates[i]) > FIRST_MOVE * size) h = fmax(FIRST_MOVE * size / fabs(s->rates[i]), 1e3 * shortest);
  }
  return h;
}

/* One step that is good enough. It may pass the `stop` of a sample that is `span` long, but not the `limit`. */
Ending take_step(Solver *s, double stop, double limit, double span) {
  const double start = s->shared.time, shortest = fmax(16 * ulp(start), INSTANT);
  s->course.is_valid = 0;
  if (!(s->proposed > 0)) s->proposed = 1e-3 * span;
  s->proposed = fmax(s->proposed, shortest);
  TRY(prepare(s, fmin(s->proposed, stop - start)));
  if (s->is_disturbed) s->proposed = fmin(s->proposed, cautious(s, s->proposed, shortest)), s->is_disturbed = 0;
  for (;;) {
    /* It looks ahead only where that saves steps. */
    const double goal = s->proposed >= stop - start + span ? limit : stop;
    const double to = 1.05 * s->proposed >= goal - start ? goal : start + s->proposed, h = to - start;
    double error;
    s->course.is_ahead = to > stop;
    TRY(attempt(s, to, s->course.is_ahead || s->shared.indicator_count || s->jacobian.is_doubtful, &error));
    const double growth = error > 1e-5 ? fmin(fmax(0.1, 0.9 * pow(error, -0.2)), 6) : 6;
    s->last_error = error;
    if (error <= 1) {
      s->proposed = growth < 1 ? growth * h : fmax(s->proposed, growth * h);
      return FINE;
    }
    if (h <= shortest) return BLOWN;
    s->proposed = fmax(growth * h, shortest / 1.05);
    if (!s->jacobian.is_fresh) TRY(update_jacobian(s, 0));
  }
}
