/* Events. Between two of them, the held conditions and the discrete variables keep their values.
 *
 * At an event, an inner iteration renews the conditions until they agree with the equations that they select.
 * An outer one makes each discrete variable its own pre(), until none changes any more.
 */
#include <float.h>
#include <math.h>

#include "instance.h"

#define MOST_ROUNDS 500
#define TIED_ROUNDS 6  /* after these, a condition that hangs by rounding keeps its value */
#define BOLD_ROUNDS 20 /* after these, one condition changes at a time: the first, and later any, which ends cycles */
#define MOST_NOISE 1e-10 /* of an indicator's largest value, or of 1 */
#define SHRINKING 5    /* periods in a row, which together shrink by more than PILING, are events that pile up */
#define PILING 300

/* What the events kernel gives. */
typedef struct {
  double value, is_reached, indicator;
} Reading;

typedef struct {
  double happens, value;
} Leap;

static Reading *read_conditions(Instance *m) {
  evaluate(m, current_system(m)->events, m->readings);
  return (Reading *)m->readings;
}

static int differ(double a, double b) { return a != b && !(isnan(a) && isnan(b)); }

static int is_noise(Instance *m, int condition, double value, double indicator) {
  const double noise = rhythms(m)[condition].noise, held = m->state->values[model.conditions[condition].reference];
  return noise > 0 && fabs(indicator) <= noise && fabs(value - held) == 1;
}

int is_only_noise(Instance *m, int which) {
  const int condition = model.running->switches[which].condition;
  return condition >= 0 && is_noise(m, condition, m->checks[model.running->switch_count + which], m->checks[which]);
}

static void learn_noise(Instance *m, int condition, double indicator) {
  Rhythm *own = &rhythms(m)[condition];
  const double most = MOST_NOISE * fmax(own->largest, 1);
  own->noise = fmin(most, fmax(4 * fmax(own->noise, fabs(indicator) <= most ? fabs(indicator) : 0), DBL_MIN));
}

/* The speed of a brake that holds is zero but for rounding, so its condition would switch again within a moment. */
void note_trigger(Instance *m, int condition, double indicator, double moment) {
  Rhythm *own = &rhythms(m)[condition];
  if (own->triggered && m->state->values[TIME] - own->triggered < moment) learn_noise(m, condition, indicator);
  own->triggered = m->state->values[TIME];
}

void note_triggers(Instance *m) {
  const Reading *readings = model.condition_count && !attempt_loops(m) ? read_conditions(m) : NULL;
  for (int i = 0; readings && i < model.condition_count; i++)
    if (differ(readings[i].value, m->state->values[model.conditions[i].reference]))
      note_trigger(m, i, readings[i].indicator, 1e-7 * fabs(m->state->values[TIME]));
}

static int wants_change(Instance *m, int i, const Reading *reading, int round) {
  rhythms(m)[i].largest = fmax(rhythms(m)[i].largest, isfinite(reading->indicator) ? fabs(reading->indicator) : 0);
  if (!differ(m->state->values[model.conditions[i].reference], reading->value)) return 0;
  if (round >= TIED_ROUNDS && fabs(reading->indicator) <= MOST_NOISE * fmax(rhythms(m)[i].largest, 1))
    learn_noise(m, i, reading->indicator / 2);
  return (round < TIED_ROUNDS && reading->indicator == 0) || !is_noise(m, i, reading->value, reading->indicator);
}

Status solve_with_conditions(Instance *m) {
  unsigned random = 1;
  for (int round = 0;; round++) {
    /* Equations that have no solution may be those of a branch that is about to be left. */
    const int failed = attempt_loops(m);
    const Reading *readings = read_conditions(m);
    int changed = -1;
    for (int i = 0, count = 0; i < model.condition_count; i++) {
      if (!wants_change(m, i, &readings[i], round)) continue;
      if (round < BOLD_ROUNDS) m->state->values[model.conditions[i].reference] = readings[i].value;
      random = 1664525u * random + 1013904223u;
      if (!count++ || (round >= 3 * BOLD_ROUNDS + model.condition_count && (random >> 16) % (unsigned)count == 0)) changed = i;
    }
    if (changed < 0 && failed && m->state->is_in_event && round < MOST_ROUNDS && leap_to_solution(m, failed)) continue;
    if (changed < 0) return failed ? report_loop(m, failed) : STATUS_OK;
    m->state->values[model.conditions[changed].reference] = readings[changed].value;
    invalidate(m, NOTHING_SOLVED);
    m->state->is_disturbed = 1;
    if (round > MOST_ROUNDS + 10 * model.condition_count)
      return report(m, STATUS_ERROR, "the condition at %s chatters: whichever value it has, the equations then give it "
                    "the other", model.conditions[changed].place);
  }
}

int is_unsettled(Instance *m) {
  const double *values = m->state->values;
  if (attempt_loops(m)) return 1;
  if (model.pair_count) solve_all(m);
  for (int i = 0; i < model.pair_count; i++) {
    const Pair *pair = &model.pairs[i];
    if (pair->is_discrete && differ(values[pair->variable], values[pair->pre])) return 1;
  }
  const Reading *readings = read_conditions(m);
  for (int i = 0; i < model.condition_count; i++)
    if (readings[i].is_reached && wants_change(m, i, &readings[i], 0)) return 1;
  return 0;
}

/* Gives the first discrete variable that has changed, or 0. */
static int remember(Instance *m, int discrete_too) {
  double *values = m->state->values;
  int changed = 0;
  for (int i = 0; i < model.pair_count; i++) {
    const Pair *pair = &model.pairs[i];
    if (pair->is_discrete && !discrete_too) continue;
    if (pair->is_discrete && !changed && differ(values[pair->variable], values[pair->pre])) changed = pair->variable;
    values[pair->pre] = values[pair->variable];
  }
  return changed;
}

/* Gives a state that has been reinitialised, or 0. */
static int jump(Instance *m) {
  int jumped = 0;
  const Leap *leaps = model.jump_count ? (Leap *)(read_conditions(m) + model.condition_count) : NULL;
  for (int i = 0; i < model.jump_count; i++)
    if (leaps[i].happens) m->state->values[jumped = model.jumps[i].state] = leaps[i].value;
  return jumped;
}

void plan_next_event(Instance *m) {
  const double now = m->state->values[TIME];
  double due;
  evaluate(m, model.next_time, &due);
  /* `time > 1` is still false at 1, and rounding may do the same to others. They are tried again, ever later. */
  m->state->next_time = due > now ? due : now + fmax(now - due, fmax(16 * DBL_EPSILON * fabs(now), 1e-20));
}

/* Notes the time between two rises of each condition. */
static void note_periods(Instance *m) {
  const double now = m->state->values[TIME];
  for (int i = 0; i < model.condition_count; i++) {
    Rhythm *own = &rhythms(m)[i];
    const double value = m->state->values[model.conditions[i].reference], period = now - own->risen;
    if (value > own->value) {
      own->shrinking = period < own->period ? own->shrinking + 1 : 0;
      own->longest = own->shrinking ? own->longest : period;
      own->risen = now, own->period = period;
    } else if (period > 1e3 * own->period + 1e-3 * own->longest) own->shrinking = 0; /* the model has moved on */
    own->value = value;
  }
}

/* A bouncing ball that no equation brings to rest bounces too finely to follow, and then falls through the floor. */
Status check_pile_up(Instance *m) {
  const Reading *readings = model.jump_count ? read_conditions(m) : NULL;
  for (int i = 0; readings && i < model.condition_count; i++) {
    Rhythm *own = &rhythms(m)[i];
    const double size = fabs(readings[i].indicator);
    if (own->shrinking >= SHRINKING && PILING * own->period < own->longest && size > 0.01 * own->largest)
      return report(m, STATUS_ERROR, "the condition at %s chatters: its events pile up at t = %.9g s. "
                    "Add equations for the rest that follows", model.conditions[i].place, own->risen);
    if (size > own->largest && isfinite(size)) own->largest = size;
  }
  return STATUS_OK;
}

Status settle(Instance *m) {
  State *state = m->state;
  Status status = STATUS_OK;
  if (model.pair_count && !attempt_loops(m) && solve_all(m) == STATUS_OK) remember(m, 0);
  state->is_in_event = 1;
  for (int round = 0, changed = 1; changed; round++) {
    if (round == MOST_ROUNDS)
      return report(m, STATUS_ERROR, "an event chatters: %s changes again and again", model.variables[changed].name);
    const int has_passed = pass_delayed_jumps(m);
    invalidate(m, NOTHING_SOLVED);
    if (solve_all(m) != STATUS_OK) return STATUS_ERROR;
    if (model.event != model.running && (status = worse(status, check_asserts(m))) > STATUS_WARNING) return status;
    const int jumped = jump(m), renewed = remember(m, 1);
    changed = jumped ? jumped : renewed;
    state->is_disturbed |= changed || has_passed;
  }
  state->is_in_event = 0;
  invalidate(m, NOTHING_SOLVED);
  if (model.choice_count && solve_all(m) == STATUS_OK) choose_states(m);
  if (model.jump_count) note_periods(m);
  if (model.delay_count && solve_loops(m) != STATUS_OK) return STATUS_ERROR;
  status = worse(status, record_history(m, state->is_disturbed));
  state->is_disturbed = 0;
  plan_next_event(m);
  return status;
}

Status catch_up(Instance *m) {
  State *state = m->state;
  if (!model.has_events || state->phase != STEPPING || !state->is_disturbed) return STATUS_OK;
  if (model.delay_count || is_unsettled(m)) return settle(m);
  state->is_disturbed = 0;
  plan_next_event(m);
  return STATUS_OK;
}

Status leave_start(Instance *m, Phase next) {
  if (model.delay_count) evaluate(m, model.initial->delay_signals, m->signals);
  jump(m);
  remember(m, 1);
  m->state->phase = next;
  invalidate(m, model.has_events ? NOTHING_SOLVED : ALL_SOLVED);
  const Status status = begin_history(m);
  if (status == STATUS_OK) choose_states(m);
  return status;
}
