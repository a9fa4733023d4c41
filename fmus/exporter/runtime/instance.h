/* One instance of the model, and all that the FMI 2 and FMI 3 layers do with it. */
#ifndef PLANTLOOP_INSTANCE_H
#define PLANTLOOP_INSTANCE_H

#include <stddef.h>

#include "model.h"
#include "sparse.h"

#define STAGES 8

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
  double tolerance, step_size, stop_time;
  double values[]; /* the variables, then a flag for each assert that has warned */
} State;

typedef struct Instance Instance;
typedef void Logger(const Instance *instance, Status status, const char *category, const char *message);

struct Instance {
  State *state;
  int is_co_simulation, has_jacobian, has_loop_factors;
  Logger *logger;
  void (*callback)(void);
  void *environment;
  char *name;
  Factors pivoted, planned;
  const Factors *factors; /* whichever of the two is up to date */
  int *active;
  double *work, *residual, *jacobian, *slopes, *checks, *modes, *results, *diagonal, *scales;
  double *origin, *correction, *trial, *step_start, *stages[STAGES];
};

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
Status complete_step(Instance *m);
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
void evaluate(Instance *m, Kernel *kernel, double *result);
void update_jacobian(Instance *m);
int factorize_jacobian(Instance *m, int level, double shift);
Status solve_loops(Instance *m);
Status solve_all(Instance *m);
Status check_asserts(Instance *m);
Status check_finite(Instance *m);
Status directional_derivative(Instance *m, const unsigned unknowns[], size_t unknown_count, const unsigned knowns[],
                              size_t known_count, const double seed[], double result[]);

/* integrator.c, or sampler.c */
size_t solver_memory(void); /* bytes that it keeps in the state, after the values */
Status integrate(Instance *m, double end);
Status review_accuracy(Instance *m); /* at the end of a run */

#endif
