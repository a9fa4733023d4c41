/* Stepping a Model Exchange FMU from sample to sample, with its state, time and step events.
 *
 * While the inputs are known to stay, a step may pass many samples. The FMU is still taken to each of them in turn,
 * and its rates there must agree with the step. So a pulse or a delay that the step has missed is found.
 */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "rodas5p.h"
#include "solver.h"

/* These are those of exchange.py, which says what they mean. */
#define ABSOLUTE_SHARE 0.01
#define ORDINARY 1e-3
#define LEAST 1e-12
#define INSTANT 1e-30
#define MOST_FINE_STEPS 1000
#define EVENTS_PER_REVIEW 1000
#define STEPS_PER_REVIEW 100000
#define MOST_EVENT_ROUNDS 1000

static Ending move_vector(Solver *s, Function *function, double *values, int count, Ending otherwise) {
  typedef int Move(void *, double *, size_t);
  return count ? checked(s->fmu, ((Move *)function)(*s->fmu->component, values, (size_t)count), otherwise) : FINE;
}

static Ending enter(Solver *s, Function *mode) {
  return checked(s->fmu, ((int (*)(void *))mode)(*s->fmu->component), IN_AN_EVENT);
}

Ending go_to(Solver *s, double time, double *states) {
  Calls *fmu = s->fmu;
  TRY(checked(fmu, ((int (*)(void *, double))fmu->set_time)(*fmu->component, time), IN_SETTING_STATES));
  return move_vector(s, fmu->set_states, states, s->shared.state_count, IN_SETTING_STATES);
}

Ending get_indicators(Solver *s, double *values) {
  return move_vector(s, s->fmu->get_indicators, values, s->shared.indicator_count, IN_EVALUATING);
}

Ending get_rates(Solver *s, double time, double *states, double *rates) {
  Ending ending = go_to(s, time, states);
  if (!ending) ending = move_vector(s, s->fmu->get_derivatives, rates, s->shared.state_count, IN_EVALUATING);
  if (!ending || s->fmu->status != DISCARD) return ending;
  s->shared.has_discarded = 1;
  for (int i = 0; i < s->shared.state_count; i++) rates[i] = NAN;
  return FINE;
}

static Ending complete_step(Solver *s, int *wants_event) {
  Calls *fmu = s->fmu;
  int two[2] = {0, 0};
  bool three[2] = {false, false};
  const int status =
      fmu->version == 2 ? ((int (*)(void *, int, int *, int *))fmu->complete_step)(*fmu->component, 1, two, two + 1)
                        : ((int (*)(void *, bool, bool *, bool *))fmu->complete_step)(*fmu->component, true, three, three + 1);
  TRY(checked(fmu, status, IN_A_STEP));
  *wants_event = two[0] || three[0];
  return two[1] || three[1] ? STOPPED : FINE;
}

static Ending update(Solver *s, int *is_unsettled) {
  typedef struct {
    int flags[5];
    double next_time;
  } Info;
  typedef int Update3(void *, bool *, bool *, bool *, bool *, bool *, double *);
  Calls *fmu = s->fmu;
  Info info = {{0}, 0};
  bool own[5] = {false};
  const int status = fmu->version == 2 ? ((int (*)(void *, Info *))fmu->update)(*fmu->component, &info)
                                       : ((Update3 *)fmu->update)(*fmu->component, own, own + 1, own + 2, own + 3,
                                                                  own + 4, &info.next_time);
  TRY(checked(fmu, status, IN_AN_EVENT));
  *is_unsettled = info.flags[0] || own[0];
  s->has_new_nominals |= info.flags[2] || own[2];
  s->next_event = info.flags[4] || own[4] ? info.next_time : INFINITY;
  return info.flags[1] || own[1] ? STOPPED : FINE;
}

static Ending read_nominals(Solver *s) {
  s->has_new_nominals = 0;
  TRY(move_vector(s, s->fmu->get_nominals, s->scratch, s->shared.state_count, IN_EVALUATING));
  for (int i = 0; i < s->shared.state_count; i++) {
    const double nominal = fabs(s->scratch[i]);
    const int is_usable = isfinite(nominal) && nominal > 0;
    s->shared.bad_nominals += !is_usable;
    s->floors[i] = s->shared.tolerance * ABSOLUTE_SHARE * (is_usable ? nominal : 1);
    if (is_usable && nominal != 1) s->sizes[i] = INFINITY;
  }
  return FINE;
}

/* The absolute tolerances, which are lower for a state that has been tiny so far. */
static void set_allowed(Solver *s, int may_be_fine) {
  s->has_tiny = 0;
  for (int i = 0; i < s->shared.state_count; i++) {
    const double size = fabs(s->shared.states[i]);
    if (size > s->largest[i]) s->largest[i] = size;
    if (size > s->sizes[i]) s->sizes[i] = size;
    const int is_tiny = may_be_fine && s->sizes[i] < ORDINARY;
    s->allowed[i] = is_tiny ? s->floors[i] * fmax(s->sizes[i], LEAST) / ORDINARY : s->floors[i];
    s->has_tiny |= is_tiny;
  }
}

static void give_up_on_tiny_states(Solver *s) {
  for (int i = 0; i < s->shared.state_count; i++)
    if (s->sizes[i] > 0 && s->sizes[i] < ORDINARY)
      s->sizes[i] = INFINITY, s->shared.lost_tiny++, s->shared.lost_at = s->shared.time;
}

Ending enter_event(Solver *s) { return enter(s, s->fmu->enter_event); }

Ending leave_event(Solver *s) {
  int is_unsettled = 1;
  for (int round = 0; is_unsettled; round++) {
    if (round == MOST_EVENT_ROUNDS) return UNSETTLED;
    TRY(update(s, &is_unsettled));
  }
  TRY(enter(s, s->fmu->enter_continuous));
  TRY(move_vector(s, s->fmu->get_states, s->shared.states, s->shared.state_count, IN_EVALUATING));
  s->course.is_valid = 0, s->is_disturbed = 1;
  TRY(restart_watch(s));
  return s->has_new_nominals ? read_nominals(s) : FINE;
}

/* Goes along the course to `time`, or to just past the first zero crossing before it. */
static Ending accept(Solver *s, double time, int *has_event) {
  double crossing = NAN;
  if (s->shared.indicator_count && time > s->shared.time) {
    TRY(first_crossing(s, time, &crossing));
  } else {
    TRY(go_to(s, time, states_at(s, time)));
  }
  s->shared.time = isnan(crossing) ? time : crossing;
  memmove(s->shared.states, states_at(s, s->shared.time), (size_t)s->shared.state_count * sizeof(double));
  TRY(complete_step(s, has_event));
  *has_event |= !isnan(crossing);
  return FINE;
}

/* How far a step may go. It ends half a sample before the inputs change, since their times are rounded otherwise. */
static double limit_of(Solver *s, double stop, double span) {
  if (!s->shared.changes) return stop;
  while (*s->shared.changes < stop - span / 2) s->shared.changes++;
  const double limit = fmin(fmin(*s->shared.changes, s->fmu->stop) - span / 2, s->next_event);
  return limit > stop + span && isfinite(limit) ? limit : stop;
}

static Ending integrate(Solver *s, double stop, double span, int *has_event) {
  Course *c = &s->course;
  const double start = s->shared.time;
  double reviewed = start;
  int may_be_fine = 1;
  for (long steps = 1;; steps++) {
    if (!(c->is_valid && c->to > s->shared.time)) {
      c->is_valid = 0;
      if (!s->shared.state_count || stop - s->shared.time <= fmax(100 * ulp(stop), INSTANT))
        return accept(s, stop, has_event);
      set_allowed(s, may_be_fine);
      c->is_ahead = 0;
      const Ending ending = take_step(s, stop, limit_of(s, stop, span), span);
      if (s->has_tiny && (ending == BLOWN || (!ending && steps > MOST_FINE_STEPS))) {
        give_up_on_tiny_states(s), may_be_fine = 0;
        if (ending) continue;
      } else if (ending && c->is_ahead && s->fmu->status == ERROR && ending != BLOWN) {
        s->shared.changes = NULL, s->shared.has_erred_ahead = 1, c->is_valid = 0; /* the run may never get there */
        continue;
      } else if (ending) {
        return ending;
      }
    }
    const double time = fmin(c->to, stop);
    double error = 0;
    if (c->is_ahead) TRY(course_error(s, time, &error));
    if (error > 3) {
      c->is_valid = 0, s->proposed = fmin((c->to - c->from) / 2, time - s->shared.time + span / 2);
      continue;
    }
    if (steps % STEPS_PER_REVIEW == 0) {
      if (time - reviewed < 1e-3 * (stop - start)) return STUCK;
      reviewed = time;
    }
    TRY(accept(s, time, has_event));
    if (*has_event || time >= stop) return FINE;
  }
}

Ending solver_step(Solver *s, double time, double duration) {
  const double end = time + duration;
  double reviewed = time;
  pace_watch(&s->watch, duration);
  for (long events = 0; s->shared.time < end;) {
    /* A time event that rounding has put a hair past the sample belongs to the sample. */
    const int is_due = s->next_event <= end + 4 * ulp(end);
    const double stop = is_due ? fmax(s->next_event, s->shared.time) : end;
    int has_event = 0;
    TRY(integrate(s, stop, duration, &has_event));
    if (!has_event && !(is_due && s->shared.time >= stop)) continue;
    TRY(enter_event(s));
    TRY(leave_event(s));
    if (++events % EVENTS_PER_REVIEW == 0) {
      if (s->shared.time - reviewed < 1e-3 * duration) return CHATTERS;
      reviewed = s->shared.time;
    }
  }
  return FINE;
}

/* In the place of `co_simulate`. */
Ending exchange(Calls *fmu, const double *inputs, double duration) {
  int is_new = 0;
  for (int i = 0; i < fmu->input_count; i++) is_new |= inputs[i] != fmu->held[i];
  if (is_new) {
    TRY(enter_event(fmu->solver));
    TRY(set_inputs(fmu, inputs));
    TRY(leave_event(fmu->solver));
  }
  return solver_step(fmu->solver, fmu->time, duration);
}

void solver_free(Solver *s) {
  if (!s) return;
  free_jacobian(&s->jacobian);
  free(s->memory), free(s);
}

/* For a run from `start`, which begins with `leave_event`. NULL if memory runs out. */
Solver *solver_create(Calls *fmu, int n, int indicator_count, double tolerance, double start) {
  Solver *s = calloc(1, sizeof(Solver));
  if (!s) return NULL;
  Course *c = &s->course;
  Watch *w = &s->watch;
  double **vectors[] = {&s->shared.states, &s->floors, &s->allowed, &s->sizes, &s->largest, &s->rates, &s->by_time, &s->point,
                        &s->slope, &s->scratch, &c->start, &c->end, c->bends, c->bends + 1, c->bends + 2};
  double **lists[] = {&w->values, &w->slopes, &w->largest, &w->crossed_at, &w->seen};
  const size_t vector_count = sizeof vectors / sizeof *vectors, list_count = sizeof lists / sizeof *lists;
  const size_t size = (vector_count + STAGES) * (size_t)n + list_count * (size_t)indicator_count;
  double *next = s->memory = calloc(size + 1, sizeof(double));
  if (!next || !create_jacobian(&s->jacobian, n)) return solver_free(s), NULL;
  for (size_t i = 0; i < vector_count; i++) *vectors[i] = next, next += n;
  for (size_t i = 0; i < list_count; i++) *lists[i] = next, next += indicator_count;
  s->stages = next, s->fmu = fmu, s->has_new_nominals = 1;
  s->shared.state_count = n, s->shared.indicator_count = indicator_count;
  s->shared.tolerance = tolerance, s->shared.time = start;
  begin_watch(s, start, fmu->stop);
  return s;
}
