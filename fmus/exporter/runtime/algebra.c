/* The model at one instant: its algebraic loops, its asserts and its exact derivatives. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "instance.h"

#define CONVERGED 1e-10 /* a correction, relative to the variable's size */
#define ROUND_OFF 1e-7  /* below this, a correction that no longer shrinks is noise */
#define FAST 0.01       /* a correction over the one before */
#define MOST_ITERATIONS 100
#define MOST_NUDGES 8
#define PLAN_REST 16 /* steps for which the planned pivots are not tried again, once they have failed */

const System *current_system(const Instance *m) {
  if (m->state->phase & (INSTANTIATED | INITIALIZING)) return model.initial;
  return m->state->is_in_event ? model.event : model.running;
}

void invalidate(Instance *m, Progress at_most) {
  if (m->state->progress > at_most) m->state->progress = at_most;
  m->has_jacobian = m->has_loop_factors = 0;
}

void update_jacobian(Instance *m) {
  const System *system = current_system(m);
  if (m->has_jacobian) return;
  evaluate(m, system->jacobian, m->jacobian);
  /* sqrt(x) has an infinite slope at 0, where a model may well start. The solvers do best to ignore it. */
  for (int e = 0; e < system->entry_count; e++) {
    m->slopes[e] = isnan(m->jacobian[e]) ? 0 : m->jacobian[e]; /* 0 times infinity, as in sqrt(max(x, 0)) */
    if (!isfinite(m->jacobian[e])) m->jacobian[e] = 0;
  }
  m->has_jacobian = 1;
}

/* Factorizes shift·M - J, where M is 1 for each state. Level 0 is all loops; no shift leaves the states out. */
int factorize_jacobian(Instance *m, int level, double shift) {
  const System *system = current_system(m);
  const int torn = system->torn_count, size = torn + model.state_count;
  update_jacobian(m);
  for (int i = 0; i < size; i++) {
    const int reference = system->unknowns[i];
    m->active[i] = i < torn ? !level || system->levels[i] == level : shift != 0;
    m->diagonal[i] = i < torn ? 0 : shift;
    const double value = fabs(m->state->values[reference]), nominal = model.variables[reference].nominal;
    m->scales[i] = value > nominal ? value : nominal;
  }
  const Matrix matrix = {size,      system->column_starts, system->rows, system->order,
                         m->active, m->jacobian,           m->diagonal,  m->scales, model.has_events};
  m->has_loop_factors = 0;
  const int has_plan = m->is_co_simulation && system == model.running && !m->state->steps_without_plan;
  m->factors = has_plan && factorize_as_planned(&m->planned, &matrix) ? &m->planned : &m->pivoted;
  if (shift != 0 && m->factors == &m->pivoted) m->state->steps_without_plan += has_plan ? PLAN_REST : -1;
  return m->factors == &m->planned || factorize(&m->pivoted, &matrix);
}

/* The largest residual of one level, or NaN. */
static double load_residual(Instance *m, const System *system, int level, double *vector) {
  double largest = 0;
  evaluate(m, system->residual, m->residual);
  for (int i = 0; i < system->torn_count + model.state_count; i++) {
    vector[i] = i < system->torn_count && system->levels[i] == level ? m->residual[i] : 0;
    largest = isfinite(vector[i]) && !isnan(largest) ? fmax(largest, fabs(vector[i])) : NAN;
  }
  return largest;
}

/* Turns a residual into Newton's correction, and gives its relative size. */
static double correct(Instance *m, const System *system, double *vector) {
  double sum = 0;
  substitute(m->factors, vector);
  for (int i = 0; i < system->torn_count; i++) sum += (vector[i] / m->scales[i]) * (vector[i] / m->scales[i]);
  return sqrt(sum);
}

static void move(Instance *m, const System *system, double fraction, const double *direction) {
  for (int i = 0; i < system->torn_count; i++)
    m->state->values[system->unknowns[i]] = m->origin[i] + fraction * direction[i];
  invalidate(m, NOTHING_SOLVED);
}

static void set_origin(Instance *m, const System *system) {
  for (int i = 0; i < system->torn_count; i++) m->origin[i] = m->state->values[system->unknowns[i]];
}

/* Leaves a singular or undefined point, such as the default start of 0, unevenly and ever further. */
static void nudge(Instance *m, const System *system, int level, int attempt) {
  for (int i = 0; i < system->torn_count; i++) {
    const double scale = fmax(fabs(m->origin[i]), model.variables[system->unknowns[i]].nominal);
    m->correction[i] = system->levels[i] == level ? scale * (1 + fmod(0.618 * i, 1)) : 0;
  }
  move(m, system, 1e-3 * pow(4, attempt), m->correction);
}

/* Goes on with the same factors, which spares a Jacobian, for as long as the corrections shrink fast. */
static int refine(Instance *m, const System *system, int level, double last, double next) {
  while (next >= 1e-3 * CONVERGED && next <= FAST * last) {
    set_origin(m, system);
    move(m, system, 1, m->trial);
    if (isnan(load_residual(m, system, level, m->trial))) {
      move(m, system, 0, m->correction);
      return 0;
    }
    last = next, next = correct(m, system, m->trial);
  }
  return next < 1e-3 * CONVERGED;
}

/* Two brakes that both hold, or a pipe with no flow, leave a variable open. It keeps its value if nothing objects. */
static int is_consistent(Instance *m, const System *system, int level) {
  const Factors *factors = m->factors;
  if (factors->rank == factors->size) return 1;
  if (isnan(load_residual(m, system, level, m->trial))) return 0;
  for (int i = 0; i < system->torn_count; i++)
    if (fabs(m->trial[i]) * factors->row_scale[i] > CONVERGED) return 0;
  if (!m->has_warned_of_open)
    report(m, STATUS_WARNING, "the equations leave %s open here, so it keeps its value",
           model.variables[system->unknowns[factors->order[factors->rank]]].name);
  return m->has_warned_of_open = 1;
}

/* Newton's method, damped until the next correction is smaller than this one (Deuflhard's test). */
static int solve_level(Instance *m, const System *system, int level) {
  for (int iteration = 0, nudges = 0; iteration < MOST_ITERATIONS; iteration++) {
    set_origin(m, system);
    const double residual = load_residual(m, system, level, m->correction);
    if (residual == 0) return 1;
    const double size = !isnan(residual) && factorize_jacobian(m, level, 0) ? correct(m, system, m->correction) : NAN;
    int is_done = 0;
    double next = NAN, fraction = 1, longest_defined = 0;
    for (; isfinite(size) && fraction > 1e-8; fraction /= 2) {
      move(m, system, fraction, m->correction);
      if (isnan(load_residual(m, system, level, m->trial))) continue;
      if ((is_done = size < CONVERGED)) break;
      longest_defined = fmax(longest_defined, fraction);
      next = correct(m, system, m->trial);
      if (next <= (1 - fraction / 4) * size || (is_done = size < ROUND_OFF)) break;
    }
    if (isfinite(size) && !is_done && fraction == 1) is_done = refine(m, system, level, size, next);
    if (is_done && is_consistent(m, system, level)) return 1;
    if (is_done || !isfinite(size)) {
      if (nudges == MOST_NUDGES) return 0;
      nudge(m, system, level, nudges++);
      continue;
    }
    /* At a kink no short step looks better, but a long one gets past it. */
    if (fraction <= 1e-8) move(m, system, longest_defined, m->correction);
  }
  return 0;
}

static Status report_loop_as(Instance *m, int level, Status status, const char *what) {
  const System *system = current_system(m);
  char names[400] = "";
  size_t length = 0;
  for (int i = 0; i < system->torn_count && length < 200; i++)
    if (system->levels[i] == level)
      length += (size_t)snprintf(names + length, sizeof names - length, "%s%.100s", length ? ", " : "",
                                 model.variables[system->unknowns[i]].name);
  return report(m, status, "%s the algebraic loop in %s%s%s", what, names, length < 200 ? "" : " and more",
                system == model.initial ? ". Check the start values" : "");
}

Status report_loop(Instance *m, int level) {
  /* A Model Exchange solver may try again with a shorter step. */
  const Status status = m->state->phase == CONTINUOUS ? STATUS_DISCARD : STATUS_ERROR;
  const System *system = current_system(m);
  evaluate(m, system->solution, m->results);
  for (int i = 0; i < system->assigned_count; i++)
    if (isnan(m->results[i])) {
      char what[200];
      snprintf(what, sizeof what, "%.100s is NaN, and no solution was found for", model.variables[system->assigned[i]].name);
      return report_loop_as(m, level, status, what);
    }
  return report_loop_as(m, level, status, "no solution was found for");
}

static int solve_levels(Instance *m, const System *system, int from_guess) {
  double *values = m->state->values, *before = m->results;
  for (int i = 0; i < system->torn_count; i++) before[i] = values[system->unknowns[i]];
  for (int level = 1; level <= system->level_count; level++) {
    if (from_guess) {
      evaluate(m, system->guess, m->trial);
      for (int i = 0; i < system->torn_count; i++)
        if (system->levels[i] == level) values[system->unknowns[i]] = m->trial[i];
      invalidate(m, NOTHING_SOLVED);
    }
    if (solve_level(m, system, level)) continue;
    for (int i = 0; i < system->torn_count; i++) values[system->unknowns[i]] = before[i];
    invalidate(m, NOTHING_SOLVED);
    return level;
  }
  return 0;
}

/* Follows the solution from the simplified equations of homotopy() to the actual ones, and says whether it got there. */
static int follow_homotopy(Instance *m, const System *system) {
  double *share = &m->state->values[model.homotopy], reached = 0, stride = 1. / 16;
  *share = 0;
  for (int failed = solve_levels(m, system, 1); !failed && reached < 1; failed = stride < 1e-4) {
    *share = fmin(reached + stride, 1);
    invalidate(m, NOTHING_SOLVED);
    if (solve_levels(m, system, 0)) stride /= 4;
    else reached = *share, stride = fmin(2 * stride, 1. / 16);
  }
  *share = 1;
  return reached == 1;
}

int attempt_loops(Instance *m) {
  const System *system = current_system(m);
  if (m->state->progress >= LOOPS_SOLVED) return 0;
  const int is_start = system == model.initial;
  const int failed = is_start && model.homotopy && follow_homotopy(m, system) ? 0 : solve_levels(m, system, is_start);
  if (!failed) m->state->progress = LOOPS_SOLVED;
  return failed;
}

int leap_to_solution(Instance *m, int level) {
  const System *system = current_system(m);
  double *values = m->state->values;
  memcpy(m->kept, values, (size_t)model.variable_count * sizeof(double));
  for (int attempt = 0; attempt < 2 * MOST_NUDGES; attempt++) {
    set_origin(m, system);
    nudge(m, system, level, attempt / 2);
    if (attempt % 2) move(m, system, -1e-3 * pow(4, attempt / 2), m->correction);
    if (solve_level(m, system, level)) {
      if (!m->has_warned_of_leap) report_loop_as(m, level, STATUS_WARNING, "the solution jumps to another branch, for");
      return m->has_warned_of_leap = 1;
    }
    memcpy(values, m->kept, (size_t)model.variable_count * sizeof(double));
    invalidate(m, NOTHING_SOLVED);
  }
  return 0;
}

Status solve_loops(Instance *m) {
  if (m->state->progress >= LOOPS_SOLVED) return STATUS_OK;
  if (model.condition_count && (m->state->is_in_event || m->state->is_probed || current_system(m) == model.initial))
    return solve_with_conditions(m);
  const int failed = attempt_loops(m);
  return failed ? report_loop(m, failed) : STATUS_OK;
}

Status solve_all(Instance *m) {
  if (m->state->progress == ALL_SOLVED) return STATUS_OK;
  const System *system = current_system(m);
  const Status status = solve_loops(m);
  if (status != STATUS_OK) return status;
  evaluate(m, system->solution, m->results);
  for (int i = 0; i < system->assigned_count; i++) m->state->values[system->assigned[i]] = m->results[i];
  m->state->progress = ALL_SOLVED;
  return STATUS_OK;
}

/* Writes the message with its numbers, and moves past them. */
static void fill_in(char *text, size_t room, const char *message, const double **numbers) {
  size_t length = 0;
  for (; *message; message++) {
    const double number = *message == NUMBER_HERE ? *(*numbers)++ : 0;
    if (length + 32 > room) continue;
    if (*message == NUMBER_HERE) length += (size_t)snprintf(text + length, room - length, "%g", number);
    else text[length++] = *message;
  }
  text[length] = '\0';
}

Status check_asserts(Instance *m) {
  const System *system = current_system(m);
  if (!system->check_count) return STATUS_OK;
  evaluate(m, system->checks, m->checks);
  const double *violated = m->checks + 2 * system->switch_count, *numbers = violated + system->assert_count;
  double *has_warned = m->state->values + model.variable_count;
  int is_news = 0;
  for (int i = 0; i < system->assert_count; i++) is_news |= violated[i] != has_warned[i];

  Status status = STATUS_OK;
  for (int i = 0; is_news && i < system->assert_count; i++) {
    char message[1000];
    fill_in(message, sizeof message, system->asserts[i].message, &numbers);
    const Level level = system->asserts[i].level;
    if (violated[i] && level == ERROR_LEVEL) return report(m, STATUS_ERROR, "assert failed: %s", message);
    if (violated[i] && !has_warned[i]) status = report(m, STATUS_WARNING, "%s", message);
    m->state->is_over |= violated[i] && level == TERMINATE_LEVEL;
    if (violated[i] || !m->state->is_in_event) has_warned[i] = violated[i];
  }
  return status;
}

Status check_finite(Instance *m) {
  for (int i = 0; i < model.variable_count; i++) {
    const Variable *variable = &model.variables[i];
    if ((variable->row >= 0 || variable->column >= 0) && !isfinite(m->state->values[i]))
      return report(m, STATUS_ERROR, "%s is %s", variable->name, isnan(m->state->values[i]) ? "NaN" : "infinite");
  }
  return STATUS_OK;
}

static void add_column(const Instance *m, const System *system, int column, double factor, double *sum) {
  for (int e = system->column_starts[column]; factor != 0 && e < system->column_starts[column + 1]; e++)
    sum[system->rows[e]] += factor * m->slopes[e];
}

/* Gives the sum that the seed is added to, or NULL if the loops are singular. */
static double *begin_derivative(Instance *m, const System *system) {
  update_jacobian(m);
  if (system->torn_count && !m->has_loop_factors && !(m->has_loop_factors = factorize_jacobian(m, 0, 0))) return NULL;
  if (system->torn_count && m->factors->rank < m->factors->size) return NULL;
  return memset(m->residual, 0, (size_t)(system->torn_count + model.row_count) * sizeof(double));
}

/* The seed moves g by dg, so the loops move by dz = -(dg/dz)^-1 dg, and the rows by both. */
static const double *finish_derivative(Instance *m, const System *system, double *sum) {
  const int torn = system->torn_count;
  if (torn) {
    for (int i = 0; i < torn + model.state_count; i++) m->correction[i] = i < torn ? sum[i] : 0;
    substitute(m->factors, m->correction);
    for (int i = 0; i < torn; i++) add_column(m, system, i, m->correction[i], sum);
  }
  return sum + torn;
}

const double *slopes_by(Instance *m, int known) {
  const System *system = current_system(m);
  double *sum = begin_derivative(m, system);
  if (!sum) return NULL;
  add_column(m, system, system->torn_count + model.variables[known].column, 1, sum);
  return finish_derivative(m, system, sum);
}

Status directional_derivative(Instance *m, const unsigned unknowns[], size_t unknown_count, const unsigned knowns[],
                              size_t known_count, const double seed[], double result[]) {
  if (refuses(m, "a directional derivative", INITIALIZING | AT_EVENT | CONTINUOUS | STEPPING | TERMINATED))
    return STATUS_ERROR;
  if (model.delay_count)
    return report(m, STATUS_ERROR, "the delay at %s rules out directional derivatives", model.delays[0].place);
  const System *system = current_system(m);
  const Status status = catch_up(m) > STATUS_WARNING ? STATUS_ERROR : solve_loops(m);
  if (status != STATUS_OK) return status;
  double *sum = begin_derivative(m, system);
  if (!sum) return report(m, STATUS_DISCARD, "an algebraic loop is singular here, so there is no derivative");
  for (size_t i = 0; i < known_count; i++) {
    if (knowns[i] >= (unsigned)model.variable_count || model.variables[knowns[i]].column < 0)
      return report(m, STATUS_ERROR, "value reference %u is not a state, an input or the time", knowns[i]);
    add_column(m, system, system->torn_count + model.variables[knowns[i]].column, seed[i], sum);
  }
  const double *slopes = finish_derivative(m, system, sum);
  for (size_t i = 0; i < unknown_count; i++) {
    if (unknowns[i] >= (unsigned)model.variable_count || model.variables[unknowns[i]].row < 0)
      return report(m, STATUS_ERROR, "value reference %u is not a derivative or an output", unknowns[i]);
    result[i] = slopes[model.variables[unknowns[i]].row];
  }
  return STATUS_OK;
}
