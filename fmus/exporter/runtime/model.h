/* What the generated code of a model gives the runtime.
 *
 * All values of an instance lie in one vector of doubles, indexed by value reference, with time first.
 * Every kernel reads that vector. With z the torn variables of the algebraic loops and g their residuals:
 *
 *   residual  gives [g; der(x); outputs]
 *   jacobian  gives its derivative by [z; x; time; inputs], column by column
 *   solution  gives the assigned variables
 *   checks    gives [event indicators; modes; violated asserts; the numbers in their messages]
 *   guess     gives the start values of z
 */
#ifndef PLANTLOOP_MODEL_H
#define PLANTLOOP_MODEL_H

#define TIME 0
#define NUMBER_HERE '\001'

typedef int Kernel(const double **arguments, double **results, int *integer_work, double *real_work, int memory);

typedef enum { TYPE_REAL, TYPE_INTEGER, TYPE_BOOLEAN, TYPE_STRING, TYPE_ENUMERATION } Type;
typedef enum { SET_NEVER, SET_AT_START, SET_ANY_TIME } Access;

typedef struct {
  const char *name;
  Type type;
  Access access;
  double start; /* for a string, its position in texts */
  double nominal;
  int column; /* its position in [x; time; inputs], or -1 */
  int row;    /* its position in [der(x); outputs], or -1 */
} Variable;

typedef struct {
  const char *message;
  int is_warning;
} Assert;

typedef struct {
  Kernel *residual, *jacobian, *solution, *checks, *guess;
  int torn_count, level_count, assigned_count, entry_count, switch_count, assert_count, check_count;
  const int *unknowns; /* the value references of [z; x] */
  const int *levels;   /* of each z and g, from 1: a loop needs only loops of lower levels */
  const int *assigned;
  const int *column_starts, *rows;
  const int *order; /* of the columns [z; x], for little fill-in */
  const Assert *asserts;
  const char *const *switch_places;
} System;

typedef struct {
  const char *token;
  int variable_count, state_count, row_count, indicator_count, real_work;
  const Variable *variables;
  const char *const *texts;
  const int *derivatives;
  double tolerance;
  const System *running, *initial;
} Model;

extern const Model model;

#endif
