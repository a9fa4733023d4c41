/* One instance of the model, and all that the FMI 2 and FMI 3 layers do with it. */
#ifndef PLANTLOOP_INSTANCE_H
#define PLANTLOOP_INSTANCE_H

#include <float.h>
#include <stddef.h>

#include "model.h"
#include "rodas5p.h"
#include "sparse.h"

#define MOST_ROUNDING 1e-14 /* in the indicator of a held condition that has been zero all along */
#define HAIR (4 * DBL_EPSILON) /* of the time: instants that only rounding keeps apart are one */

/* The values of fmi2Status and fmi3Status. */
typedef enum { STATUS_OK, STATUS_WARNING, STATUS_DISCARD, STATUS_ERROR } Status;

typedef enum {
  INSTANTIATED = 1,
  INITIALIZING = 2,
  AT_EVENT = 4,
  CONTINUOUS = 8,
  STEPPING = 16,
  TERMINATED = 32,
  FAILED = 64
} Phase;

typedef enum { NOTHING_SOLVED, LOOPS_SOLVED, ALL_SOLVED } Progress;

/* Everything that decides the future, in one block that is saved by copying. */
typedef struct {
  char token[40];
  Phase phase;
  Progress progress;
  int is_in_event, is_over, steps_without_plan;
  int is_probed;    /* it is being linearised: conditions follow the point, and no event happens */
  int is_disturbed; /* something may have jumped since the last event */
  double tolerance, step_size, stop_time, next_time;
  double values[]; /* the variables, a flag for each assert that has warned, the rhythms, and the solver's memory */
} State;

/* How a held condition has come and gone. */
typedef struct {
  double value, risen, period, longest, shrinking, largest;
  double triggered, noise; /* an indicator no further than this past zero has not crossed it */
} Rhythm;

/* The past of a delayed signal. The delay reads the records from `first` to before `end`, between two jumps. */
typedef struct Record Record;
typedef struct {
  Record *records;
  int count, capacity, first, end;
  double start, spacing, first_spacing, largest;
} History;

typedef struct Instance Instance;
typedef void Logger(const Instance *instance, Status status, const char *category, const char *message);

struct Instance {
  State *state;
  int is_co_simulation, has_jacobian, has_loop_factors, has_warned_of_open, has_warned_of_leap;
  Logger *logger;
  void (*callback)(void);
  void *environment;
  char *name;
  Factors pivoted, planned;
  const Factors *factors; /* whichever of the two is up to date */
  int *active;
  double *work, *residual, *jacobian, *slopes, *checks, *modes, *results, *diagonal, *scales;
  double *origin, *correction, *trial, *step_start, *stages[STAGES];
  double *readings, *delayed, *signals, *kept;
  History *histories;
};

static inline Status worse(Status a, Status b) { return a > b ? a : b; }

static inline Rhythm *rhythms(Instance *m) {
  return (Rhythm *)(m->state->values + model.variable_count + model.initial->assert_count);
}

/* instance.c */
Instance *instance_create(const char *name, int is_co_simulation, Logger *logger, void (*callback)(void),
                          void *environment, const char *token);
void instance_free(Instance *m);
Status instance_reset(Instance *m);
Status report(Instance *m, Status status, const char *format, ...);
int refuses(Instance *m, const char *function, int phases);
Status set_up(Instance *m, int has_tolerance, double tolerance, double start_time, double stop_time);
Status change_phase(Instance *m, const char *function, int from, Phase to);
Status get_value(Instance *m, Type type, unsigned reference, double *value);
Status set_value(Instance *m, Type type, unsigned reference, double value);
Status set_time(Instance *m, double time);
Status set_states(Instance *m, const double states[], size_t count);
Status get_states(Instance *m, double states[], size_t count);
Status terminate_run(Instance *m, const char *call);
Status get_nominals(Instance *m, double nominals[], size_t count);
Status get_derivatives(Instance *m, double derivatives[], size_t count);
Status get_indicators(Instance *m, double indicators[], size_t count);
Status update_discrete_states(Instance *m, const char *function, double *next_time);
Status complete_step(Instance *m, int *needs_event);
Status do_step(Instance *m, double time, double duration);
size_t state_size(void);
Status save_state(Instance *m, void **saved);
Status restore_state(Instance *m, const void *saved);
Status free_state(void **saved);
Status serialize_state(Instance *m, const void *saved, void *bytes, size_t size);
Status deserialize_state(Instance *m, const void *bytes, size_t size, void **saved);

/* algebra.c */
const System *current_system(const Instance *m);
void invalidate(Instance *m, Progress at_most);
void update_jacobian(Instance *m);
int factorize_jacobian(Instance *m, int level, double shift);
int attempt_loops(Instance *m); /* gives the level that has no solution, or 0 */
int leap_to_solution(Instance *m, int level); /* searches afar, once the one nearby has ceased to be */
Status report_loop(Instance *m, int level);
Status solve_loops(Instance *m);
Status solve_all(Instance *m);
Status check_asserts(Instance *m);
Status check_finite(Instance *m);
const double *slopes_by(Instance *m, int known); /* of all rows, or NULL where the loops are singular */
Status directional_derivative(Instance *m, const unsigned unknowns[], size_t unknown_count, const unsigned knowns[],
                              size_t known_count, const double seed[], double result[]);

/* events.c */
Status solve_with_conditions(Instance *m);
int is_only_noise(Instance *m, int which_switch); /* by what `checks` holds */
void note_trigger(Instance *m, int condition, double indicator, double moment);
void note_triggers(Instance *m);
int is_unsettled(Instance *m);
Status settle(Instance *m);
Status catch_up(Instance *m); /* in co-simulation, with the event that newly set inputs may call for */
void plan_next_event(Instance *m);
Status check_pile_up(Instance *m);
Status leave_start(Instance *m, Phase next);

/* choices.c */
int needs_other_states(Instance *m);
void choose_states(Instance *m);

/* history.c */
Status begin_history(Instance *m);
Status record_history(Instance *m, int is_break);
void read_delays(Instance *m);
int pass_delayed_jumps(Instance *m);
int outruns_history(Instance *m, int only_if_new); /* whether the present is too far from the last record */
double history_horizon(Instance *m); /* the time that the next step must not pass */

/* integrator.c, or sampler.c */
size_t solver_memory(void); /* bytes that it keeps in the state, after the rhythms */
Status integrate(Instance *m, double end);
Status review_accuracy(Instance *m); /* at the end of a run */

static inline void run_kernel(Instance *m, Kernel *kernel, double *result) {
  const double *arguments[] = {m->state->values};
  double *results[] = {result};
  kernel(arguments, results, NULL, m->work, 0);
}

static inline void evaluate(Instance *m, Kernel *kernel, double *result) {
  if (model.delay_count && current_system(m) != model.initial) read_delays(m);
  run_kernel(m, kernel, result);
}

#endif
