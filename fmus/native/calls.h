/* An FMU of FMI 2 or FMI 3, as C calls it. `Calls` in calls.py mirrors this. */
#ifndef PLANTLOOP_CALLS_H
#define PLANTLOOP_CALLS_H

#include <math.h>
#include <stddef.h>

/* Why a function has given up, in the order of `Ending` in calls.py. */
typedef enum {
  FINE,
  DECLINED, /* the step is one for Python to take */
  IN_READING,
  IN_SETTING,
  IN_A_STEP,
  IN_EVALUATING,
  IN_SETTING_STATES,
  IN_AN_EVENT,
  STOPPED,
  UNSETTLED,
  CHATTERS,
  STUCK,
  BLOWN,
  OUT_OF_MEMORY
} Ending;

enum { WARNING = 1, DISCARD = 2, ERROR = 3 };

typedef void Function(void);
typedef struct Solver Solver;

/* The inputs or the outputs. An array has one reference and several values. */
typedef struct {
  Function *move;
  const unsigned *references;
  size_t count, size;
  double *values;
} Side;

typedef struct Calls {
  void *const *component;
  int version, status, wants_to_stop;
  int folder, home; /* the descriptors of the FMU's own working folder and of ours, or -1 */
  Side inputs, outputs;
  Function *do_step, *set_time, *set_states, *get_states, *get_nominals, *get_derivatives, *get_indicators;
  Function *enter_event, *update, *enter_continuous, *complete_step;
  Ending (*step)(struct Calls *, const double *inputs, double duration);
  Solver *solver;
  double time, stop, usual_step, reached;
} Calls;

#define TRY(call) \
  for (const Ending ending = (call); ending;) return ending

static inline Ending checked(Calls *fmu, int status, Ending otherwise) {
  if (status <= WARNING) return FINE;
  fmu->status = status;
  return otherwise;
}

static inline Ending move_side(Calls *fmu, const Side *side, double *values, Ending otherwise) {
  typedef int Move2(void *, const unsigned *, size_t, double *);
  typedef int Move3(void *, const unsigned *, size_t, double *, size_t);
  if (!side->count) return FINE;
  const int status = fmu->version == 2
                         ? ((Move2 *)side->move)(*fmu->component, side->references, side->count, values)
                         : ((Move3 *)side->move)(*fmu->component, side->references, side->count, values, side->size);
  return checked(fmu, status, otherwise);
}

static inline Ending set_inputs(Calls *fmu, const double *inputs) {
  for (size_t i = 0; i < fmu->inputs.size; i++) fmu->inputs.values[i] = inputs[i];
  return move_side(fmu, &fmu->inputs, fmu->inputs.values, IN_SETTING);
}

#endif
