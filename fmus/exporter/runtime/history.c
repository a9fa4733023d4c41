/* The past of each delayed signal, as polynomials through the latest points before it.
 *
 * How well the last polynomial foresees a new point sets the spacing of the points. An event begins a new polynomial.
 * Where the signal jumps, the delayed one keeps to the stretch before the jump until an event of its own.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "instance.h"

#define DEGREE 5
#define STRIDE 4 /* records that a step of the solver may pass at once */

struct Record {
  double time, differences[DEGREE + 1]; /* Newton's, on the times of this record and those before it */
  int degree, is_jump;
};

static double value_of(const Record *record, int degree, double time, double *slope) {
  double value = record->differences[degree];
  *slope = 0;
  for (int j = degree - 1; j >= 0; j--) {
    const double distance = time - record[-j].time;
    *slope = *slope * distance + value;
    value = value * distance + record->differences[j];
  }
  return value;
}

/* The record of the present stretch whose polynomial holds at this time. */
static int record_at(const History *history, double time) {
  int low = history->first, high = history->end - 1;
  while (low < high) {
    const int middle = (low + high) / 2;
    if (history->records[middle].time < time) low = middle + 1;
    else high = middle;
  }
  return low > history->first && !history->records[low].degree && time < history->records[low].time ? low - 1 : low;
}

void read_delays(Instance *m) {
  double *values = m->state->values;
  if (!m->histories[0].count) return;
  run_kernel(m, model.delay_times, m->delayed);
  for (int i = 0; i < model.delay_count; i++) {
    const Delay *delay = &model.delays[i];
    const History *history = &m->histories[i];
    const double time = values[delay->looked_up] = m->delayed[i];
    const Record *record = &history->records[record_at(history, time)];
    values[delay->value] = value_of(record, record->degree, time, &values[delay->slope]);
  }
}

/* A hair early, so that a jump that is delayed by whole samples is seen at its sample, however the times round. */
static double arrival(double time) { return time - 4 * HAIR * fabs(time); }

static void find_stretch(Instance *m, int i, int first) {
  History *history = &m->histories[i];
  const Record *records = history->records;
  history->first = first;
  for (history->end = first + 1; history->end < history->count && !records[history->end].is_jump;) history->end++;
  m->state->values[model.delays[i].last_jump] = records[first].is_jump ? arrival(records[first].time) : -INFINITY;
  m->state->values[model.delays[i].next_jump] = history->end < history->count ? arrival(records[history->end].time) : INFINITY;
}

int pass_delayed_jumps(Instance *m) {
  const double *values = m->state->values;
  int has_passed = 0;
  if (model.delay_count) read_delays(m);
  for (int i = 0; i < model.delay_count; i++) {
    const Delay *delay = &model.delays[i];
    const History *history = &m->histories[i];
    const double time = values[delay->looked_up] + HAIR * fabs(values[TIME]);
    for (; time >= values[delay->next_jump]; has_passed = 1) find_stretch(m, i, history->end);
    for (; time < values[delay->last_jump] && history->first; has_passed = 1) {
      int first = history->first - 1;
      while (first && !history->records[first].is_jump) first--;
      find_stretch(m, i, first);
    }
  }
  return has_passed;
}

/* By how much the last polynomial misses the signal's value now, as a multiple of what is allowed. */
static double miss(const Instance *m, int i, double value) {
  const History *history = &m->histories[i];
  const Record *last = &history->records[history->count - 1];
  double slope;
  const double foreseen = value_of(last, last->degree - (last->degree == DEGREE), m->state->values[TIME], &slope);
  const double scale = fmax(history->largest, fabs(value)) + 0.01 * model.delays[i].nominal;
  return fabs(value - foreseen) / (4 * m->state->tolerance * scale);
}

static void set_spacing(Instance *m, int i, double error, double longest) {
  History *history = &m->histories[i];
  const Record *last = &history->records[history->count - 1];
  const double now = m->state->values[TIME], degree = last->degree + (error <= 1);
  const double factor = fmin(fmax(0.8 * pow(error, -1 / fmin(degree + 1, DEGREE)), 0.02), error == 0 || m->is_co_simulation ? 8 : 4);
  history->spacing = fmax(factor * (now - last->time), 1e-10 * fmax(fabs(now), longest));
  if (!last->degree) history->first_spacing = history->spacing;
  /* A Model Exchange solver cannot be sent back, so it is never let far ahead. */
  if (!m->is_co_simulation) history->spacing = fmin(history->spacing, fmax(longest / 4, (now - history->start) / 100));
}

int outruns_history(Instance *m, int only_if_new) {
  int outruns = 0;
  if (model.delay_count) evaluate(m, model.running->delay_signals, m->signals);
  for (int i = 0; i < model.delay_count; i++) {
    const double error = miss(m, i, m->signals[2 * i]), before = m->histories[i].spacing;
    if (!(error > 1) || (only_if_new && m->histories[i].records[m->histories[i].count - 1].degree)) continue;
    set_spacing(m, i, error, m->signals[2 * i + 1]);
    outruns |= m->histories[i].spacing < 0.9 * before || !m->is_co_simulation;
  }
  return outruns;
}

double history_horizon(Instance *m) {
  const double now = m->state->values[TIME];
  double reach = INFINITY;
  if (model.delay_count) read_delays(m);
  for (int i = 0; i < model.delay_count; i++) {
    const History *history = &m->histories[i];
    const double read = m->state->values[model.delays[i].looked_up];
    const int ahead = record_at(history, read) + STRIDE;
    reach = fmin(reach, fmax(history->records[history->count - 1].time + history->spacing - now, history->spacing / 4));
    if (ahead < history->end) reach = fmin(reach, fmax(history->records[ahead].time - read, 1e3 * HAIR * fabs(now)));
  }
  return now + reach;
}

/* Forgets what no delay can reach any more, or else grows. */
static int make_room(History *history, double oldest) {
  int spare = 0;
  while (spare + DEGREE + 2 < history->end && history->records[spare + DEGREE + 1].time < oldest) spare++;
  if (2 * spare <= history->count) {
    Record *records = realloc(history->records, (size_t)(2 * history->capacity + 64) * sizeof(Record));
    if (records) history->records = records, history->capacity = 2 * history->capacity + 64;
    return records != NULL;
  }
  memmove(history->records, history->records + spare, (size_t)(history->count -= spare) * sizeof(Record));
  for (int k = 0; k < DEGREE; k++) history->records[k].degree = 0;
  history->first = history->first > spare ? history->first - spare : 0;
  history->end -= spare;
  return 1;
}

static int record(Instance *m, int i, int is_break) {
  History *history = &m->histories[i];
  const double now = m->state->values[TIME], value = m->signals[2 * i], longest = m->signals[2 * i + 1];
  if (history->count == history->capacity && !make_room(history, now - longest)) return 0;
  Record *next = &history->records[history->count];
  *next = (Record){.time = now, .differences = {value}};
  if (is_break) {
    next->is_jump = history->count && !(miss(m, i, value) <= 2);
    history->spacing = m->is_co_simulation && history->count ? history->first_spacing : fmax(1e-6 * longest, 1e-12);
  } else {
    /* A point close on the last would make the polynomials noisy. */
    if (!(now - next[-1].time > 0.1 * history->spacing) && !(now > next[-1].time && miss(m, i, value) > 0.1)) return 1;
    set_spacing(m, i, miss(m, i, value), longest);
    next->degree = next[-1].degree + (next[-1].degree < DEGREE);
    for (int j = 1; j <= next->degree; j++)
      next->differences[j] = (next->differences[j - 1] - next[-1].differences[j - 1]) / (now - next[-j].time);
  }
  history->largest = fmax(history->largest, fabs(value));
  if (history->end == history->count++) {
    if (next->is_jump) m->state->values[model.delays[i].next_jump] = arrival(now);
    else history->end++;
  }
  return 1;
}

Status record_history(Instance *m, int is_break) {
  if (model.delay_count) evaluate(m, model.running->delay_signals, m->signals);
  for (int i = 0; i < model.delay_count; i++)
    if (!record(m, i, is_break)) return report(m, STATUS_ERROR, "out of memory for the delay at %s", model.delays[i].place);
  return STATUS_OK;
}

/* Before the start, each signal has had the value that it starts with, which is in `signals`. */
Status begin_history(Instance *m) {
  for (int i = 0; i < model.delay_count; i++) {
    History *history = &m->histories[i];
    *history = (History){.records = history->records, .capacity = history->capacity, .start = m->state->values[TIME]};
    if (!record(m, i, 1)) return report(m, STATUS_ERROR, "out of memory");
    history->first_spacing = history->spacing;
    find_stretch(m, i, 0);
  }
  return STATUS_OK;
}
