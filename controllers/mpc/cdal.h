/* CDAL: linear MPC by coordinate descent on an augmented Lagrangian, straight on the model's matrices.
 *
 * All is a change from now: v[k] of the inputs from their last command, and x[k] of the states.
 *
 *     x[k+1] = A x[k] + B v[k] + push,   x[0] = 0, and a kick adds to x[1]
 *     y[k+1] = C x[k+1] + D v[k] + offset
 *
 * It minimises the weighted squares of y - target, of v[k] - v[k-1] and of command + v - nominal, within limits on
 * all three, with v held after the control horizon. An input that is outside its limits moves in as fast as it may.
 */
#ifndef CDAL_H
#define CDAL_H

#include <float.h>

typedef double cdal_real;
#define CDAL_EPSILON DBL_EPSILON
#define CDAL_UNLIMITED DBL_MAX

typedef enum { CDAL_SOLVED, CDAL_INFEASIBLE, CDAL_FAILED, CDAL_CAPPED = 4 } cdal_status;

/* Passing an output's limit by s costs s^2/(2 softness). With a softness of 0, and for inputs, limits are hard. */
typedef struct {
  cdal_real weight, low, high, softness;
} cdal_signal;

typedef struct {
  int states, inputs, outputs, horizon, control_horizon;
  const cdal_real *a, *b, *c, *d; /* column by column */
  const cdal_signal *signals;     /* the outputs, the moves, and then the inputs */
  const cdal_real *nominal;
  cdal_real growth;    /* in a sample, of the most unstable mode, or 1 */
  cdal_real tolerance; /* relative to the size of the solution */
  long most_sweeps;
} cdal_problem;

/* The targets of each sample are target_stride after those of the one before, so 0 holds them. */
typedef struct {
  const cdal_real *push, *kick, *offset, *command, *targets;
  int target_stride;
} cdal_situation;

/* The numbers of memory that a problem needs. They are all zero for a cold start. */
#define CDAL_MEMORY(n, m, p, horizon) ((horizon) * (8 * (n) + 5 * (m) + 8 * (p)) + 6 * (n) + 6 * (m) + 3 * (p))

/* Scales the problem. Call it before the first solve, and after any change of the matrices or the signals. */
void cdal_prepare(const cdal_problem *problem, cdal_real *memory);

/* Starts from the last solution in memory, and gives v[0] and the number of sweeps that it took. */
cdal_status cdal_solve(const cdal_problem *problem, const cdal_situation *now, cdal_real *memory, cdal_real *move,
                       long *sweeps);

#endif
