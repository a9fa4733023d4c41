/* The life of an instance: its memory, its phases, its variables and its saved states. */
#include "instance.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BEFORE_RUNNING (INSTANTIATED | INITIALIZING)
#define RUNNING (AT_EVENT | CONTINUOUS | STEPPING)
#define READABLE (INITIALIZING | RUNNING | TERMINATED | FAILED)

static int larger(int a, int b) { return a > b ? a : b; }

size_t state_size(void) {
  return sizeof(State) + (size_t)(model.variable_count + model.initial->assert_count) * sizeof(double) +
         (size_t)model.condition_count * sizeof(Rhythm) + solver_memory();
}

static int allocate(Instance *m) {
  const System *running = model.running;
#define MOST(count) larger(larger(running->count, model.event->count), model.initial->count)
  const int torn = MOST(torn_count), unknowns = torn + model.state_count;
  const struct {
    double **array;
    int count;
  } arrays[] = {
      {&m->work, model.real_work},
      {&m->residual, torn + model.row_count},
      {&m->jacobian, MOST(entry_count)},
      {&m->slopes, MOST(entry_count)},
      {&m->checks, MOST(check_count)},
      {&m->modes, running->switch_count + running->assert_count},
      {&m->results, torn + model.variable_count},
      {&m->diagonal, unknowns},
      {&m->scales, unknowns},
      {&m->origin, unknowns},
      {&m->correction, unknowns},
      {&m->trial, unknowns},
      {&m->step_start, unknowns},
      {&m->readings, 3 * model.condition_count + 2 * model.jump_count},
      {&m->delayed, model.delay_count},
      {&m->signals, 2 * model.delay_count},
      {&m->kept, model.has_events ? model.variable_count : 0},
      {&m->stages[0], STAGES * unknowns},
  };
  size_t total = 1;
  for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++) total += (size_t)arrays[i].count;
  double *next = calloc(total, sizeof(double));
  if (!next) return 0;
  for (size_t i = 0; i < sizeof arrays / sizeof *arrays; next += arrays[i++].count) *arrays[i].array = next;
  for (int s = 1; s < STAGES; s++) m->stages[s] = m->stages[s - 1] + unknowns;
  m->active = calloc((size_t)unknowns + 1, sizeof(int));
  m->state = malloc(state_size());
  m->histories = calloc((size_t)model.delay_count + 1, sizeof(History));
  const Matrix pattern = {.size = running->torn_count + model.state_count,
                          .column_starts = running->column_starts,
                          .rows = running->rows,
                          .order = running->order};
  return m->active && m->state && m->histories && factors_create(&m->pivoted, unknowns) &&
         factors_create(&m->planned, unknowns) && (!m->is_co_simulation || plan_factors(&m->planned, &pattern));
}

Instance *instance_create(const char *name, int is_co_simulation, Logger *logger, void (*callback)(void),
                          void *environment, const char *token) {
  Instance *m = calloc(1, sizeof(Instance));
  if (!m) return NULL;
  m->is_co_simulation = is_co_simulation;
  m->logger = logger;
  m->callback = callback;
  m->environment = environment;
  m->name = malloc(strlen(name ? name : "") + 1);
  if (m->name && allocate(m)) {
    strcpy(m->name, name ? name : "");
    instance_reset(m);
    if (token && !strcmp(token, model.token)) return m;
    report(m, STATUS_ERROR, "the model description does not belong to this binary");
  }
  instance_free(m);
  return NULL;
}

void instance_free(Instance *m) {
  if (!m) return;
  factors_free(&m->pivoted);
  factors_free(&m->planned);
  for (int i = 0; m->histories && i < model.delay_count; i++) free(m->histories[i].records);
  free(m->histories);
  free(m->work);
  free(m->active);
  free(m->state);
  free(m->name);
  free(m);
}

Status instance_reset(Instance *m) {
  if (!m) return STATUS_ERROR;
  memset(m->state, 0, state_size());
  strncpy(m->state->token, model.token, sizeof m->state->token - 1);
  m->state->phase = INSTANTIATED;
  m->state->tolerance = model.tolerance;
  m->state->stop_time = m->state->next_time = INFINITY;
  for (int i = 0; i < model.variable_count; i++) m->state->values[i] = model.variables[i].start;
  invalidate(m, NOTHING_SOLVED);
  return STATUS_OK;
}

Status report(Instance *m, Status status, const char *format, ...) {
  static const char *const categories[] = {"", "logStatusWarning", "logStatusDiscard", "logStatusError"};
  char message[1500];
  const int length = snprintf(message, sizeof message, "at t = %.9g s: ", m->state->values[TIME]);
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(message + length, sizeof message - (size_t)length, format, arguments);
  va_end(arguments);
  if (status == STATUS_ERROR) m->state->phase = FAILED;
  if (m->callback) m->logger(m, status, categories[status], message);
  return status;
}

int refuses(Instance *m, const char *function, int phases) {
  if (m && (m->state->phase & phases)) return 0;
  if (m) report(m, STATUS_ERROR, "%s is not allowed in this mode", function);
  return 1;
}

Status set_up(Instance *m, int has_tolerance, double tolerance, double start_time, double stop_time) {
  if (refuses(m, "setting up the experiment", INSTANTIATED)) return STATUS_ERROR;
  if (has_tolerance && !(tolerance > 0)) return report(m, STATUS_ERROR, "the tolerance must be positive");
  if (has_tolerance) m->state->tolerance = tolerance;
  m->state->values[TIME] = start_time;
  m->state->stop_time = stop_time;
  return STATUS_OK;
}

static Status solve_and_check(Instance *m) {
  Status status = solve_all(m);
  if (status == STATUS_OK) status = check_asserts(m);
  return status > STATUS_WARNING || check_finite(m) != STATUS_OK ? STATUS_ERROR : status;
}

static Status settle_and_check(Instance *m) {
  const Status status = settle(m);
  return status > STATUS_WARNING ? status : worse(status, solve_and_check(m));
}

Status change_phase(Instance *m, const char *function, int from, Phase to) {
  if (refuses(m, function, from)) return STATUS_ERROR;
  const int is_starting = m->state->phase == INITIALIZING;
  const Status status = is_starting || to == CONTINUOUS ? solve_and_check(m) : STATUS_OK;
  if (status > STATUS_WARNING) return status;
  if (!is_starting) {
    /* Whatever is set in the event must not reach back into the past of a delay. */
    const int is_left = m->state->phase == CONTINUOUS && model.delay_count && !attempt_loops(m);
    m->state->phase = to;
    return is_left ? record_history(m, 0) : status;
  }
  if (leave_start(m, m->is_co_simulation ? STEPPING : to) != STATUS_OK) return STATUS_ERROR;
  return m->is_co_simulation && model.has_events ? worse(status, settle_and_check(m)) : status;
}

Status update_discrete_states(Instance *m, const char *function, double *next_time) {
  *next_time = INFINITY;
  if (refuses(m, function, AT_EVENT)) return STATUS_ERROR;
  note_triggers(m);
  const Status status = model.has_events && !m->state->is_probed ? settle(m) : STATUS_OK;
  if (status <= STATUS_WARNING) *next_time = fmin(m->state->next_time, history_horizon(m));
  return status;
}

static const Variable *variable_of(Instance *m, Type type, unsigned reference) {
  if (reference < (unsigned)model.variable_count) {
    const Variable *variable = &model.variables[reference];
    if (variable->type == type || (variable->type == TYPE_ENUMERATION && type == TYPE_INTEGER)) return variable;
  }
  report(m, STATUS_ERROR, "no variable of this type has the value reference %u", reference);
  return NULL;
}

static double finite_indicator(Instance *m, size_t i) {
  if (is_only_noise(m, (int)i)) return m->checks[i] > 0 ? -DBL_MIN : DBL_MIN;
  /* An importer that follows the indicator's course would try to follow its rounding. */
  if (model.running->switches[i].condition >= 0 && fabs(m->checks[i]) < MOST_ROUNDING)
    return m->checks[i] > 0 ? DBL_MIN : -DBL_MIN;
  return isfinite(m->checks[i]) ? m->checks[i] : 1;
}

Status get_value(Instance *m, Type type, unsigned reference, double *value) {
  if (!m) return STATUS_ERROR;
  /* FMI 3 lists the event indicators as variables, after the model's own. */
  const unsigned indicator = reference - (unsigned)model.variable_count;
  const int is_indicator = type == TYPE_REAL && indicator < (unsigned)model.indicator_count;
  if (!is_indicator && !variable_of(m, type, reference)) return STATUS_ERROR;
  const int is_given = !is_indicator && (m->state->phase & BEFORE_RUNNING) && model.variables[reference].access;
  if (!is_given && (m->state->phase & (INITIALIZING | RUNNING | TERMINATED))) {
    const Status status = model.has_events && catch_up(m) > STATUS_WARNING ? STATUS_ERROR : solve_all(m);
    if (status != STATUS_OK) return status;
  }
  if (is_indicator) evaluate(m, model.running->checks, m->checks);
  *value = is_indicator ? finite_indicator(m, indicator) : m->state->values[reference];
  return STATUS_OK;
}

static int enters_a_loop(const System *system, const Variable *variable) {
  if (variable->column < 0 || variable->type != TYPE_REAL) return 1;
  const int column = system->torn_count + variable->column, first = system->column_starts[column];
  return first < system->column_starts[column + 1] && system->rows[first] < system->torn_count;
}

static void assign(Instance *m, int reference, double value) {
  if (m->state->values[reference] == value) return;
  m->state->values[reference] = value;
  const int is_quick = (m->state->phase & RUNNING) && !(m->state->is_probed && model.condition_count);
  const int keeps_loops = is_quick && !enters_a_loop(model.running, &model.variables[reference]);
  invalidate(m, keeps_loops ? LOOPS_SOLVED : NOTHING_SOLVED);
}

Status set_value(Instance *m, Type type, unsigned reference, double value) {
  if (refuses(m, "setting a variable", BEFORE_RUNNING | RUNNING)) return STATUS_ERROR;
  const Variable *variable = variable_of(m, type, reference);
  if (!variable) return STATUS_ERROR;
  const int is_state = variable->column >= 0 && variable->column < model.state_count;
  /* Beyond the standard, a state can also be set between co-simulation steps, since the solver has no history. */
  if (variable->access != SET_ANY_TIME && !(is_state && (m->state->phase & (CONTINUOUS | STEPPING))) &&
      !(variable->access == SET_AT_START && (m->state->phase & BEFORE_RUNNING)))
    return report(m, STATUS_ERROR, "%s cannot be set%s", variable->name, variable->access ? " after the start" : "");
  if (isnan(value)) return report(m, STATUS_ERROR, "%s cannot be set to NaN", variable->name);
  m->state->is_disturbed |= m->state->phase != CONTINUOUS && m->state->values[reference] != value;
  assign(m, (int)reference, value);
  return STATUS_OK;
}

Status set_time(Instance *m, double time) {
  if (refuses(m, "setting the time", AT_EVENT | CONTINUOUS)) return STATUS_ERROR;
  assign(m, TIME, time);
  return STATUS_OK;
}

static int refuses_vector(Instance *m, const char *function, int phases, size_t count, int expected) {
  if (refuses(m, function, phases)) return 1;
  if (count != (size_t)expected) report(m, STATUS_ERROR, "%s needs room for %d values", function, expected);
  return count != (size_t)expected;
}

static int state_reference(size_t i) { return model.running->unknowns[(size_t)model.running->torn_count + i]; }

Status set_states(Instance *m, const double states[], size_t count) {
  if (refuses_vector(m, "setting the states", AT_EVENT | CONTINUOUS, count, model.state_count)) return STATUS_ERROR;
  for (size_t i = 0; i < count; i++) assign(m, state_reference(i), states[i]);
  return STATUS_OK;
}

Status get_states(Instance *m, double states[], size_t count) {
  if (refuses_vector(m, "getting the states", READABLE, count, model.state_count)) return STATUS_ERROR;
  if (m->state->phase == INITIALIZING && solve_all(m) != STATUS_OK) return STATUS_ERROR;
  for (size_t i = 0; i < count; i++) states[i] = m->state->values[state_reference(i)];
  return STATUS_OK;
}

Status terminate_run(Instance *m, const char *call) {
  if (refuses(m, call, RUNNING)) return STATUS_ERROR;
  if (model.terminal) m->state->values[model.terminal] = 1;
  const Status status = model.terminal ? settle_and_check(m) : STATUS_OK;
  if (status <= STATUS_WARNING) m->state->phase = TERMINATED;
  return status == STATUS_OK ? review_accuracy(m) : status;
}

Status get_nominals(Instance *m, double nominals[], size_t count) {
  if (refuses_vector(m, "getting the nominals", INSTANTIATED | READABLE, count, model.state_count))
    return STATUS_ERROR;
  for (size_t i = 0; i < count; i++) nominals[i] = model.variables[state_reference(i)].nominal;
  return STATUS_OK;
}

Status get_derivatives(Instance *m, double derivatives[], size_t count) {
  if (refuses_vector(m, "getting the derivatives", READABLE, count, model.state_count)) return STATUS_ERROR;
  const Status status = solve_all(m);
  for (size_t i = 0; i < count; i++) derivatives[i] = m->state->values[model.derivatives[i]];
  return status;
}

Status get_indicators(Instance *m, double indicators[], size_t count) {
  if (refuses_vector(m, "getting the event indicators", READABLE, count, model.indicator_count)) return STATUS_ERROR;
  const Status status = solve_all(m);
  evaluate(m, model.running->checks, m->checks);
  for (size_t i = 0; i < count; i++) indicators[i] = finite_indicator(m, i);
  return status;
}

Status complete_step(Instance *m, int *needs_event) {
  *needs_event = 0;
  if (refuses(m, "completing an integrator step", CONTINUOUS)) return STATUS_ERROR;
  if (!model.has_events) return solve_and_check(m);
  /* Just past a switch, the old equations need not hold any more. They are checked after the event. */
  if ((*needs_event = is_unsettled(m))) return STATUS_OK;
  const Status status = solve_and_check(m);
  if (status > STATUS_WARNING) return status;
  *needs_event = outruns_history(m, 0) || needs_other_states(m);
  return worse(status, check_pile_up(m));
}

Status do_step(Instance *m, double time, double duration) {
  if (refuses(m, "a co-simulation step", STEPPING)) return STATUS_ERROR;
  if (!(duration >= 0) || !isfinite(duration)) return report(m, STATUS_ERROR, "a step cannot last %g s", duration);
  const double slack = 1e-5 * duration + 1e-9 * fmax(1, fabs(time));
  if (time + duration > m->state->stop_time + slack)
    return report(m, STATUS_ERROR, "a step cannot pass the stop time, %.9g s", m->state->stop_time);
  if (!(fabs(time - m->state->values[TIME]) <= slack))
    return report(m, STATUS_ERROR, "a step cannot start at another time, %.9g s", time);
  /* An event that rounding had put a hair past the end of the last step must not come to lie ahead again. */
  if (!model.has_events || time > m->state->values[TIME]) assign(m, TIME, time);
  return m->state->is_over ? STATUS_OK : integrate(m, time + duration);
}

static Status copy_state(Instance *m, const void *source, void **saved) {
  if (model.delay_count) return report(m, STATUS_ERROR, "the delay at %s rules out saved states", model.delays[0].place);
  if (!*saved && !(*saved = malloc(state_size()))) return report(m, STATUS_ERROR, "out of memory");
  memcpy(*saved, source, state_size());
  return STATUS_OK;
}

Status save_state(Instance *m, void **saved) { return m && saved ? copy_state(m, m->state, saved) : STATUS_ERROR; }

Status restore_state(Instance *m, const void *saved) {
  if (!m || !saved) return STATUS_ERROR;
  memcpy(m->state, saved, state_size());
  invalidate(m, ALL_SOLVED);
  return STATUS_OK;
}

Status free_state(void **saved) {
  if (saved) free(*saved), *saved = NULL;
  return STATUS_OK;
}

Status serialize_state(Instance *m, const void *saved, void *bytes, size_t size) {
  if (!m || !saved) return STATUS_ERROR;
  if (size < state_size()) return report(m, STATUS_ERROR, "there is too little room for the state");
  memcpy(bytes, saved, state_size());
  return STATUS_OK;
}

Status deserialize_state(Instance *m, const void *bytes, size_t size, void **saved) {
  if (!m || !saved) return STATUS_ERROR;
  if (size != state_size() || memcmp(bytes, m->state->token, sizeof m->state->token))
    return report(m, STATUS_ERROR, "these bytes are not a state of this FMU");
  *saved = NULL;
  return copy_state(m, bytes, saved);
}
