/* The co-simulation solver: Rodas5P, an L-stable Rosenbrock method of order 5 for equations of index 1.
 *
 * No step is accepted across a switch or a failing assert. The solver closes in on it, and crosses it by an
 * Euler hop far shorter than the tolerance. Nor is one accepted within which a condition may have switched and
 * switched back, as its indicator shows. A step ends exactly at a time event.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "instance.h"

#define ABSOLUTE_SHARE 0.01 /* of a variable's nominal, below which its error is no longer relative */
#define TINY 1e-3           /* a state this small, with an error of this share of it, needs a nominal */
#define ROUNDING 1e-15      /* a state this small is taken for zero */
#define MOST_HOPS 30        /* in a row, with no step accepted between them */
#define SWITCHES_PER_REVIEW 1000
#define STEPS_PER_REVIEW 200000

#define SURPRISE 0.25       /* of an indicator's distance from zero: by how much it may miss its straight course */
#define NOISE 1e-9          /* of the largest value that it has had */
#define SHORTEST_PULSE 1e-7 /* of a communication step */

/* What is known of a switch's indicator at the start of a step. */
typedef struct {
  double value, slope, largest;
} Course;

/* The largest value that an unknown has had, and its largest error in a step. */
typedef struct {
  double size, error;
} Extent;

static int unknown_count(void) { return model.running->torn_count + model.state_count; }

size_t solver_memory(void) {
  return (size_t)model.running->switch_count * sizeof(Course) + (size_t)unknown_count() * sizeof(Extent);
}

static Course *courses(Instance *m) { return (Course *)(rhythms(m) + model.condition_count); }

static Extent *extents(Instance *m) { return (Extent *)(courses(m) + model.running->switch_count); }

/* Adds factor times the weighted sum of the first stages to the entries of a vector from `first` on. */
static void add_stages(const Instance *m, int count, const double *weights, double factor, int first, double *vector) {
  const int size = unknown_count();
  for (int j = 0; j < count; j++) {
    const double weight = factor * weights[j], *stage = m->stages[j];
    for (int i = first; i < size; i++) vector[i] += weight * stage[i];
  }
}

static void go_to_stage(Instance *m, int stage, double start, double h) {
  const int size = unknown_count(), *unknowns = model.running->unknowns;
  double *values = m->state->values, *change = memset(m->trial, 0, (size_t)size * sizeof(double));
  add_stages(m, stage, A[stage], 1, 0, change);
  values[TIME] = start + NODES[stage] * h;
  for (int i = 0; i < size; i++) values[unknowns[i]] = m->step_start[i] + change[i];
}

/* Takes a step, and gives its error as a multiple of what is allowed: infinite if it cannot be taken. */
static double try_step(Instance *m, double start, double h, int *worst) {
  const System *system = model.running;
  const int size = unknown_count();
  if (!factorize_jacobian(m, 0, 1 / (h * GAMMA))) return INFINITY;
  for (int stage = 0; stage < STAGES; stage++) {
    double *k = m->stages[stage];
    go_to_stage(m, stage, start, h);
    evaluate(m, system->residual, m->residual);
    memcpy(k, m->residual, (size_t)size * sizeof(double));
    add_stages(m, stage, C[stage], 1 / h, system->torn_count, k);
    for (int e = system->column_starts[size]; e < system->column_starts[size + 1] && system->rows[e] < size; e++)
      k[system->rows[e]] += h * TIME_WEIGHTS[stage] * m->jacobian[e];
    substitute(m->factors, k);
  }
  go_to_stage(m, STAGES, start, h);

  double error = 0;
  for (int i = 0; i < size; i++) {
    const double now = m->state->values[system->unknowns[i]];
    const double before = fabs(m->step_start[i]), scale = fabs(now) > before ? fabs(now) : before;
    /* A loop's variable may be a derivative of any size, whose author has had no chance to give it a nominal. */
    const double nominal = model.variables[system->unknowns[i]].nominal, seen = extents(m)[i].size;
    const double floor = ABSOLUTE_SHARE * (model.has_events && i < system->torn_count && seen > nominal ? seen : nominal);
    const double share = fabs(m->stages[STAGES - 1][i]) / (m->state->tolerance * (scale + floor));
    if (!isfinite(now)) return INFINITY;
    if (share > error) error = share, *worst = system->unknowns[i];
  }
  return error;
}

/* The first switch or assert that is not as it was at the last look, or -1. */
static int first_change(Instance *m) {
  const System *system = model.running;
  if (!system->check_count) return -1;
  evaluate(m, system->checks, m->checks);
  for (int i = 0; i < system->switch_count + system->assert_count; i++) {
    const double mode = m->checks[system->switch_count + i];
    if (mode == m->modes[i] || (isnan(mode) && isnan(m->modes[i]))) continue;
    if (i >= system->switch_count || !is_only_noise(m, i)) return i;
  }
  return -1;
}

/* How far the indicators are from their straight courses after a step, as a multiple of what is allowed.
 * It is infinite if a course went through zero, or most of the way there, and its indicator did not cross.
 * That is no surprise for the one whose switch is `foreseen`. */
static double surprise(Instance *m, double h, int foreseen) {
  double worst = 0;
  for (int i = 0; i < model.running->switch_count; i++) {
    const Course *known = &courses(m)[i];
    const int condition = model.running->switches[i].condition;
    const double side = known->value + m->checks[i] > 0 ? 1 : -1;
    const double noise = NOISE * known->largest + (condition < 0 ? 0 : MOST_ROUNDING + 4 * rhythms(m)[condition].noise);
    const double before = side * known->value, after = side * m->checks[i], change = side * h * known->slope;
    /* A condition that is not reached may pass through zero without a switch. */
    if (!(before >= 0 && after >= 0) || i == foreseen) continue;
    if (before + 1.5 * change < -noise) return INFINITY;
    const double miss = fabs(after - before - change), allowed = SURPRISE * after + noise;
    /* One that takes off from zero is no less of a surprise in a shorter step. */
    const int takes_off = change >= 0 && after > fmax(4 * before, before + change);
    if (miss > worst * allowed) worst = fmax(worst, fmin(miss / allowed, takes_off ? 1 : INFINITY));
  }
  return worst;
}

/* Notes the indicators at the end of a step, or with h = 0 after a jump. */
static void follow(Instance *m, double h) {
  for (int i = 0; i < model.running->switch_count; i++) {
    Course *known = &courses(m)[i];
    const double slope = h > 0 ? (m->checks[i] - known->value) / h : known->slope;
    known->slope = isfinite(slope) ? slope : 0;
    known->value = m->checks[i];
    if (isfinite(known->value)) known->largest = fmax(known->largest, fabs(known->value));
  }
}

static void note_extents(Instance *m) {
  for (int i = 0; i < unknown_count(); i++) {
    Extent *known = &extents(m)[i];
    const double size = fabs(m->step_start[i]), error = fabs(m->stages[STAGES - 1][i]);
    if (size > known->size) known->size = size;
    if (error > known->error) known->error = error;
  }
}

Status review_accuracy(Instance *m) {
  for (int i = model.running->torn_count; i < unknown_count(); i++) {
    const int reference = model.running->unknowns[i];
    const Variable *state = &model.variables[reference];
    const double size = fmax(extents(m)[i].size, fabs(m->state->values[reference]));
    if (state->nominal == 1 && size > ROUNDING && size < TINY && extents(m)[i].error > TINY * size)
      return report(m, STATUS_WARNING, "%s has stayed below %.2g and has no nominal, so its error may be large. "
                    "Give it a nominal of that size", state->name, size);
  }
  return STATUS_OK;
}

static void drift(Instance *m, double to) {
  const System *system = model.running;
  double *values = m->state->values;
  for (int i = 0; i < model.state_count; i++)
    values[system->unknowns[system->torn_count + i]] += (to - values[TIME]) * values[model.derivatives[i]];
  values[TIME] = to;
  invalidate(m, NOTHING_SOLVED);
}

/* After an event the indicators are on new courses, such as that of a ball that has bounced. */
static void sound_courses(Instance *m) {
  double *values = m->state->values;
  const double now = values[TIME], ahead = now + fmax(1e-5 * m->state->step_size, 1e3 * DBL_EPSILON * fabs(now));
  if (!model.running->switch_count || !(ahead > now) || solve_all(m) != STATUS_OK) return;
  memcpy(m->kept, values, (size_t)model.variable_count * sizeof(double));
  drift(m, ahead);
  if (!attempt_loops(m)) {
    evaluate(m, model.running->checks, m->checks);
    for (int i = 0; i < model.running->switch_count; i++) {
      const double slope = (m->checks[i] - courses(m)[i].value) / (ahead - now);
      courses(m)[i].slope = isfinite(slope) ? slope : 0;
    }
  }
  memcpy(values, m->kept, (size_t)model.variable_count * sizeof(double));
  invalidate(m, NOTHING_SOLVED);
  m->state->progress = ALL_SOLVED;
}

/* Makes the present consistent, and notes its modes. */
static Status look(Instance *m, int is_event) {
  const System *system = model.running;
  Status status = is_event ? settle(m) : STATUS_OK;
  if (status > STATUS_WARNING || solve_loops(m) != STATUS_OK) return STATUS_ERROR;
  status = worse(status, check_asserts(m));
  const size_t count = (size_t)(system->switch_count + system->assert_count);
  memcpy(m->modes, m->checks + system->switch_count, count * sizeof(double));
  for (int i = 0; i < system->switch_count; i++)
    if (system->switches[i].condition >= 0)
      m->modes[i] = m->state->values[model.conditions[system->switches[i].condition].reference];
  follow(m, 0);
  if (is_event && status <= STATUS_WARNING) sound_courses(m);
  return status;
}

static Status hop(Instance *m, double to) {
  if (solve_all(m) != STATUS_OK || check_finite(m) != STATUS_OK) return STATUS_ERROR;
  drift(m, to);
  m->state->is_disturbed = 1;
  return look(m, model.has_events);
}

/* Something has switched by `time`. `beyond` is its indicator there, if that runs on smoothly, and otherwise NaN. */
typedef struct {
  double time, beyond, resolution;
  int which, side; /* on which the last try fell: -1 before the switch, 1 beyond it */
  double weight;   /* of the indicator before the switch */
} Barrier;

/* How far to go towards the barrier: by the Illinois rule where the indicator allows, and else halfway. */
static double approach(Instance *m, const Barrier *barrier, double start) {
  const double gap = barrier->time - start;
  if (isnan(barrier->beyond)) return gap / 2;
  const double before = barrier->weight * courses(m)[barrier->which].value, share = before / (before - barrier->beyond);
  if (!(share >= 0 && share <= 1) || barrier->weight < 0.1) return gap / 2;
  return fmin(fmax(share * gap, 0.4 * barrier->resolution), gap - 0.4 * barrier->resolution);
}

static void note_try(Barrier *barrier, int side) {
  if (side > 0) barrier->weight = barrier->side > 0 ? barrier->weight / 2 : 1;
  else barrier->weight = 1, barrier->beyond /= barrier->side < 0 ? 2 : 1;
  barrier->side = side < 0 && barrier->side < 0 ? barrier->side - 1 : side;
  if (barrier->side < -4) barrier->beyond = NAN;
}

/* The first step after an event has no polynomial to be measured against, so it is looked into as well. */
static int is_too_long_for_history(Instance *m, double start, double stop) {
  go_to_stage(m, 2, start, stop - start);
  const int is_too_long = outruns_history(m, 1);
  go_to_stage(m, STAGES, start, stop - start);
  m->state->values[TIME] = stop;
  return is_too_long || outruns_history(m, 0);
}

/* What follows each accepted step in a model with events. */
static Status go_on(Instance *m) {
  const Status status = worse(record_history(m, 0), check_pile_up(m));
  if (status == STATUS_OK && needs_other_states(m)) {
    if (solve_all(m) != STATUS_OK) return STATUS_ERROR;
    choose_states(m);
    return solve_loops(m);
  }
  return status;
}

/* After a jump in an input, the error falls far more slowly with the step than the method's order promises.
 * Two rejections in a row show how slowly. */
static double shrinkage(double h, double error, double h_before, double error_before) {
  const double order = fmin(fmax(log(error_before / error) / log(h_before / h), 1), 5);
  return fmax(0.05, pow(0.4 / error, 1 / order));
}

Status integrate(Instance *m, double end) {
  const System *system = model.running;
  double *values = m->state->values, *proposed = &m->state->step_size;
  const double span = end - values[TIME], latest = end + HAIR * fabs(end), *next_event = &m->state->next_time;
  Barrier barrier = {.time = INFINITY};
  double too_short = 0; /* a hop that did not cross the barrier, as rounding lost its change */
  double switches_reviewed = values[TIME], steps_reviewed = values[TIME];
  double rejected_step = 0, rejected_error = INFINITY;
  int hops = 0, switches = 0, steps = 0, worst = TIME;
  const int is_first = *proposed <= 0;
  if (is_first) *proposed = 1e-3 * span;
  Status status = model.has_events ? catch_up(m) : STATUS_OK;
  if (status <= STATUS_WARNING) status = worse(status, look(m, 0));
  if (status <= STATUS_WARNING && is_first && model.has_events) sound_courses(m);

  while ((values[TIME] < end || *next_event <= latest) && status <= STATUS_WARNING && !m->state->is_over) {
    const double start = values[TIME], shortest = 16 * DBL_EPSILON * fmax(fabs(start), 1e-8 * span);
    const double goal = *next_event <= latest ? *next_event : end;
    const int is_at_barrier = barrier.time - start <= fmax(barrier.resolution, shortest);
    if (++steps % STEPS_PER_REVIEW == 0) {
      if (start - steps_reviewed < 1e-3 * span)
        return report(m, STATUS_ERROR, "the solver is stuck in tiny steps, which %s needs",
                      model.variables[worst].name);
      steps_reviewed = start;
    }

    if (model.has_events && goal - start <= 4 * shortest) {
      if (goal > start && solve_all(m) != STATUS_OK) return STATUS_ERROR;
      if (goal > start) drift(m, goal);
      status = worse(status, look(m, goal == *next_event));
      barrier.time = INFINITY;
      continue;
    }

    if (is_at_barrier || *proposed < shortest) {
      if (!is_at_barrier && ++hops > MOST_HOPS)
        return report(m, STATUS_ERROR, "the solver cannot go on: %s blows up or has no solution",
                      model.variables[worst].name);
      if (is_at_barrier && ++switches % SWITCHES_PER_REVIEW == 0) {
        if (start - switches_reviewed < 1e-3 * span && barrier.which < system->switch_count)
          return report(m, STATUS_ERROR, "the condition at %s chatters. Smooth the switch",
                        system->switches[barrier.which].place);
        switches_reviewed = start;
      }
      /* Where the solution of a loop folds back, as in a Schmitt trigger, it takes a longer hop to fall off it. */
      const double leap = model.variables[worst].column < 0 ? fmin(ldexp(shortest, hops), 1e-6 * span) : 0;
      const double length = is_at_barrier ? 2 * fmax(barrier.time - start, shortest) : fmax(10 * shortest, leap);
      const double mode = is_at_barrier ? m->modes[barrier.which] : NAN;
      status = worse(status, hop(m, fmin(goal, start + length)));
      too_short = is_at_barrier && m->modes[barrier.which] == mode ? length : 0;
      *proposed = fmax(*proposed, 100 * shortest);
      barrier.time = INFINITY;
      continue;
    }

    const int is_closing_in = barrier.time < INFINITY;
    double reach = *proposed;
    if (is_closing_in) reach = fmin(reach, fmax(approach(m, &barrier, start), shortest / 2));
    if (model.delay_count) reach = fmin(reach, fmax(history_horizon(m) - start, shortest / 2));
    const double stop = (is_closing_in ? 1 : 1.05) * reach >= goal - start ? goal : start + reach, h = stop - start;
    for (int i = 0; i < unknown_count(); i++) m->step_start[i] = values[system->unknowns[i]];
    const double error = try_step(m, start, h, &worst);
    const double growth = error > 1e-6 ? fmax(0.15, 0.9 * pow(error, -0.2)) : 10;
    values[TIME] = stop;
    const int change = error <= 1 ? first_change(m) : -1;
    const int is_clear = error <= 1 && change < 0, is_long = h > fmax(SHORTEST_PULSE * span, 1e3 * shortest);
    const int is_foreseen = is_closing_in && !isnan(barrier.beyond);
    const double doubt = is_clear && is_long ? surprise(m, h, is_foreseen ? barrier.which : -1) : 0;
    if (doubt > 1 || (is_clear && model.delay_count && is_too_long_for_history(m, start, stop))) {
      go_to_stage(m, 0, start, 0);
      if (doubt > 1) *proposed = h / 2;
      continue;
    }
    if (is_clear) {
      const double most = doubt > 0.25 ? 1.2 : doubt > 1e-3 ? 2 : 6;
      if (is_closing_in) note_try(&barrier, -1);
      else *proposed = growth < 1 ? growth * h : fmax(*proposed, fmin(growth, most) * h);
      follow(m, h);
      note_extents(m);
      if (h > 1e3 * shortest) hops = 0;
      rejected_error = INFINITY;
      invalidate(m, NOTHING_SOLVED);
      if (model.has_events) status = worse(status, go_on(m));
      continue;
    }
    go_to_stage(m, 0, start, 0);
    if (change < 0) {
      const int shows_order = isfinite(error) && isfinite(rejected_error) && h < rejected_step;
      *proposed = h * (shows_order ? shrinkage(h, error, rejected_step, rejected_error) : growth);
      rejected_step = h, rejected_error = error;
      continue;
    }
    if (!is_closing_in) barrier = (Barrier){.resolution = fmax(1e-3 * m->state->tolerance * h, 2 * too_short)};
    const int condition = change < system->switch_count ? system->switches[change].condition : -1;
    if (condition >= 0 && !is_closing_in) note_trigger(m, condition, m->checks[change], 1e-6 * span);
    barrier.time = stop, barrier.which = change, barrier.beyond = condition >= 0 ? m->checks[change] : NAN;
    note_try(&barrier, 1);
  }
  if (status <= STATUS_WARNING && model.has_events && is_unsettled(m)) status = worse(status, look(m, 1));
  if (status > STATUS_WARNING || solve_all(m) != STATUS_OK) return STATUS_ERROR;
  return worse(status, check_finite(m));
}
