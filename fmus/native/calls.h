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

/* Inputs or outputs of one type, which one call moves. Each of so many lies at a slot of the buffer. */
typedef struct {
  Function *move;
  const unsigned *references;
  void *buffer;
  const int *slots, *positions;
  size_t reference_count, buffer_size, count;
  int type; /* as ctypes codes it: d, f, i or ? */
  int is_boolean;
} Batch;

typedef struct Calls {
  void *const *component;
  int version, status, wants_to_stop;
  int folder, home; /* the descriptors of the FMU's own working folder and of ours, or -1 */
  int input_count, input_batch_count, output_batch_count;
  const Batch *inputs, *outputs;
  double *held; /* the inputs as they were last set */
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

Ending set_inputs(Calls *fmu, const double *inputs);

#endif
