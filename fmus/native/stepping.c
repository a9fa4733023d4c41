/* An FMU as the loop in C reads and advances it. It does what `FmuPlant` does, and leaves unusual steps to that. */
#define _POSIX_C_SOURCE 200809L
#include <stdbool.h>

#include "calls.h"

#ifdef _WIN32
static void go(int folder) { (void)folder; }
#else
#include <unistd.h>
static void go(int folder) {
  if (folder >= 0 && fchdir(folder)) return;
}
#endif

static Ending move(Calls *fmu, const Batch *b, Ending otherwise) {
  typedef int Move2(void *, const unsigned *, size_t, void *);
  typedef int Move3(void *, const unsigned *, size_t, void *, size_t);
  void *component = *fmu->component;
  const int status = fmu->version == 2
                         ? ((Move2 *)b->move)(component, b->references, b->reference_count, b->buffer)
                         : ((Move3 *)b->move)(component, b->references, b->reference_count, b->buffer, b->buffer_size);
  return checked(fmu, status, otherwise);
}

Ending set_inputs(Calls *fmu, const double *inputs) {
  for (const Batch *b = fmu->inputs; b < fmu->inputs + fmu->input_batch_count; b++) {
    for (size_t i = 0; i < b->count; i++) {
      const int slot = b->slots[i];
      const double value = fmu->held[b->positions[i]] = inputs[b->positions[i]];
      if (b->type == 'd') ((double *)b->buffer)[slot] = value;
      else if (b->type == 'f') ((float *)b->buffer)[slot] = (float)value;
      else if (b->type == '?') ((bool *)b->buffer)[slot] = value >= 0.5;
      else ((int *)b->buffer)[slot] = b->is_boolean ? value >= 0.5 : (int)nearbyint(value);
    }
    TRY(move(fmu, b, IN_SETTING));
  }
  return FINE;
}

static int fit_their_types(const Calls *fmu, const double *inputs) {
  for (const Batch *b = fmu->inputs; b < fmu->inputs + fmu->input_batch_count; b++)
    for (size_t i = 0; b->type == 'i' && i < b->count; i++)
      if (!(fabs(inputs[b->positions[i]]) < 2e9)) return 0;
  return 1;
}

static Ending get_outputs(Calls *fmu, double *outputs) {
  for (const Batch *b = fmu->outputs; b < fmu->outputs + fmu->output_batch_count; b++) {
    TRY(move(fmu, b, IN_READING));
    for (size_t i = 0; i < b->count; i++) {
      const int slot = b->slots[i];
      double *output = outputs + b->positions[i];
      if (b->type == 'd') *output = ((double *)b->buffer)[slot];
      else if (b->type == 'f') *output = ((float *)b->buffer)[slot];
      else if (b->type == '?') *output = ((unsigned char *)b->buffer)[slot] != 0;
      else *output = ((int *)b->buffer)[slot];
    }
  }
  return FINE;
}

Ending co_simulate(Calls *fmu, const double *inputs, double duration) {
  typedef int Step2(void *, double, double, int);
  typedef int Step3(void *, double, double, bool, bool *, bool *, bool *, double *);
  bool has_event = false, wants_to_stop = false, is_early = false;
  TRY(set_inputs(fmu, inputs));
  fmu->status = fmu->version == 2 ? ((Step2 *)fmu->do_step)(*fmu->component, fmu->time, duration, 1)
                                  : ((Step3 *)fmu->do_step)(*fmu->component, fmu->time, duration, true, &has_event,
                                                            &wants_to_stop, &is_early, &fmu->reached);
  fmu->wants_to_stop = wants_to_stop;
  return fmu->status > WARNING || wants_to_stop ? IN_A_STEP : FINE;
}

Ending read_outputs(Calls *fmu, double *outputs) {
  go(fmu->folder);
  const Ending ending = get_outputs(fmu, outputs);
  go(fmu->home);
  return ending;
}

Ending advance(Calls *fmu, const double *inputs, double duration) {
  const double end = fmu->time + duration;
  const int is_usual = end + duration < fmu->stop && fabs(duration - fmu->usual_step) <= 1e-7 * duration;
  if (!is_usual || !fit_their_types(fmu, inputs)) return DECLINED;
  go(fmu->folder);
  const Ending ending = fmu->step(fmu, inputs, duration);
  go(fmu->home);
  fmu->time = end;
  return ending;
}
