/* Finding where an event indicator changes sign. It is crossings.py in C, and the reasons are given there. */
#include <string.h>

#include "solver.h"

#define SURPRISE 0.25
#define NOISE 1e-9
#define TINY 1e-300
#define FIRST 1e-3
#define SHORTEST 1e-7
#define LOOKS_PER_RUN 2000
#define LOOKS_PER_STEP 16
#define JUST_PAST (1 + 1e-6)
#define MEMORY 1000

void begin_watch(Solver *s, double start, double stop) {
  Watch *w = &s->watch;
  w->run = stop - start, w->stride = 0, w->step = w->briefest = INFINITY, w->last_crossing = start, w->crossed = NAN;
  for (int i = 0; i < s->shared.indicator_count; i++) w->crossed_at[i] = -INFINITY;
}

Ending restart_watch(Solver *s) {
  Watch *w = &s->watch;
  w->time = s->shared.time;
  if (w->time == w->crossed) w->stride = SHORTEST * w->step;
  return get_indicators(s, w->values);
}

void pace_watch(Watch *w, double step) {
  w->step = step, w->stride = fmax(w->stride ? w->stride : FIRST * step, SHORTEST * step);
}

static Ending look(Solver *s, double time, int *has_crossed) {
  Watch *w = &s->watch;
  TRY(go_to(s, time, states_at(s, time)));
  TRY(get_indicators(s, w->seen));
  *has_crossed = 0;
  for (int i = 0; i < s->shared.indicator_count; i++) *has_crossed |= (w->seen[i] > 0) != (w->values[i] > 0);
  return FINE;
}

static double longest_stride(const Watch *w, int count) {
  int all_move = 1;
  for (int i = 0; i < count; i++) all_move &= w->slopes[i] != 0;
  if (all_move) return w->run / LOOKS_PER_RUN;
  const double learnt = fmax(fmax(w->briefest / 2, (w->time - w->last_crossing) / MEMORY), w->step / MEMORY);
  return fmin(fmin(w->step / LOOKS_PER_STEP, w->run / LOOKS_PER_RUN), learnt);
}

static double doubt_of(Watch *w, int count, double length) {
  double worst = 0;
  for (int i = 0; i < count; i++) {
    const double side = w->values[i] > 0 ? 1 : -1;
    const double before = side * w->values[i], after = side * w->seen[i], change = side * w->slopes[i] * length;
    if (before > w->largest[i]) w->largest[i] = before;
    const double miss = fabs(after - before - change), noise = NOISE * w->largest[i] + TINY;
    if ((100 * miss <= after && before + 1.5 * change >= 0) || after < 0) continue;
    if (before + 1.5 * change < -noise) return INFINITY;
    const int takes_off = change >= 0 && after > fmax(4 * before, before + change);
    const double share = miss / (SURPRISE * after + noise);
    worst = fmax(worst, takes_off && share > 1 ? 1 : share);
  }
  return worst;
}

static Ending locate(Solver *s, double time, double *crossing) {
  Watch *w = &s->watch;
  const double resolution = 1e-12 * (time - w->time);
  int has_crossed;
  double foreseen = INFINITY;
  for (int i = 0; i < s->shared.indicator_count; i++)
    if (w->values[i] * w->slopes[i] < 0) foreseen = fmin(foreseen, w->time - JUST_PAST * w->values[i] / w->slopes[i]);
  for (double before = w->time; time - before > resolution;) {
    const double middle = before < foreseen && foreseen < time ? foreseen : (before + time) / 2;
    if (!(before < middle && middle < time)) break;
    TRY(look(s, middle, &has_crossed));
    *(has_crossed ? &time : &before) = middle;
  }
  if (time - w->last_crossing > MEMORY * w->step) w->briefest = INFINITY;
  TRY(look(s, time, &has_crossed));
  for (int i = 0; i < s->shared.indicator_count; i++)
    if ((w->seen[i] > 0) != (w->values[i] > 0) && !w->slopes[i]) {
      w->briefest = fmin(w->briefest, time - w->crossed_at[i]);
      w->crossed_at[i] = w->last_crossing = time;
    }
  *crossing = w->crossed = time;
  return FINE;
}

Ending first_crossing(Solver *s, double end, double *crossing) {
  Watch *w = &s->watch;
  const int count = s->shared.indicator_count;
  const double shortest = fmax(SHORTEST * w->step, 4 * ulp(end));
  *crossing = NAN;
  while (w->time < end) {
    const double stride = fmax(fmin(w->stride, longest_stride(w, count)), shortest);
    const double time = 1.01 * stride >= end - w->time ? end : w->time + stride, length = time - w->time;
    int has_crossed, is_still = 1;
    TRY(look(s, time, &has_crossed));
    for (int i = 0; i < count; i++) is_still &= w->seen[i] == w->values[i] && !w->slopes[i];
    const double doubt = is_still || length <= 2 * shortest ? 0 : doubt_of(w, count, length);
    if (doubt > 1) {
      w->stride = length / 2;
      continue;
    }
    if (has_crossed) return locate(s, time, crossing);
    w->stride = fmax(w->stride, (is_still || doubt > 0.25 ? 1.2 : 2) * length);
    for (int i = 0; i < count; i++) w->slopes[i] = (w->seen[i] - w->values[i]) / length;
    memcpy(w->values, w->seen, (size_t)count * sizeof(double));
    w->time = time;
  }
  return FINE;
}
