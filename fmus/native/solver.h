/* The solver for Model Exchange, and what its parts share. */
#ifndef PLANTLOOP_SOLVER_H
#define PLANTLOOP_SOLVER_H

#include "calls.h"
#include "sparse.h"

/* What Python sets and reads. `Shared` in solver.py mirrors this. */
typedef struct {
  int state_count, indicator_count;
  int bad_nominals, lost_tiny, has_erred_ahead; /* what there is to warn of */
  int has_discarded;
  double tolerance, time, lost_at;
  double *states;
  const double *changes; /* the times at which an input will change, ending in infinity. NULL if they are not known */
} Shared;

/* The slopes of the rates by the states, kept by columns. Columns of one colour have no row in common. */
typedef struct {
  int colour_count, is_known, is_fresh, is_doubtful, is_planned;
  int nudge, failures, patience; /* which size is used, and how often its check has failed and may fail */
  unsigned char *pattern; /* every entry that has ever been other than zero */
  int *column_starts, *rows, *colours, *order, *active;
  double *values, *diagonal, *scales, *near, *far, *nudged;
  double shift; /* of the factors, or 0 */
  Factors planned, pivoted;
  const Factors *factors;
} Jacobian;

/* The last step that was accepted, as a polynomial. */
typedef struct {
  int is_valid, is_ahead;
  double from, to;
  double *start, *end, *bends[3];
} Course;

typedef struct {
  double run, stride, step, time, briefest, last_crossing, crossed;
  double *values, *slopes, *largest, *crossed_at, *seen;
} Watch;

struct Solver {
  Shared shared;
  Calls *fmu;
  int has_new_nominals, has_tiny, is_disturbed;
  double next_event, proposed, last_error;
  double *floors, *allowed, *sizes, *largest, *rates, *by_time, *point, *slope, *scratch, *stages, *memory;
  Jacobian jacobian;
  Course course;
  Watch watch;
};

static inline double ulp(double value) { return nextafter(fabs(value), INFINITY) - fabs(value); }

/* exchange.c */
Ending go_to(Solver *s, double time, double *states);
Ending get_indicators(Solver *s, double *values);
Ending get_rates(Solver *s, double time, double *states, double *rates); /* NaN where the FMU discards the point */

/* jacobian.c */
int create_jacobian(Jacobian *j, int n);
void free_jacobian(Jacobian *j);
Ending update_jacobian(Solver *s, int may_keep);
int factorize_shifted(Solver *s, double shift);

/* rosenbrock.c */
Ending take_step(Solver *s, double stop, double limit, double span);
double *states_at(Solver *s, double time);
Ending course_error(Solver *s, double time, double *error);

/* crossings.c */
void begin_watch(Solver *s, double start, double stop);
Ending restart_watch(Solver *s);
void pace_watch(Watch *w, double step);
Ending first_crossing(Solver *s, double end, double *crossing); /* which is NaN if there is none */

#endif
