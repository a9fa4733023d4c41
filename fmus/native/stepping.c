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
  const Ending ending = move_side(fmu, &fmu->outputs, outputs, IN_READING);
  go(fmu->home);
  return ending;
}

Ending advance(Calls *fmu, const double *inputs, double duration) {
  const double end = fmu->time + duration;
  if (!(end + duration < fmu->stop) || !(fabs(duration - fmu->usual_step) <= 1e-7 * duration)) return DECLINED;
  go(fmu->folder);
  const Ending ending = fmu->step(fmu, inputs, duration);
  go(fmu->home);
  fmu->time = end;
  return ending;
}
