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
 *   events    gives [value, whether it is reached, indicator] of each condition, then [happens, value] of each jump
 *   delay_signals  gives [signal, longest delay] of each delay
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
  int row;    /* its position in [der(x); outputs; candidates], or -1 */
} Variable;

typedef enum { ERROR_LEVEL, WARNING_LEVEL, TERMINATE_LEVEL } Level;

typedef struct {
  const char *message;
  Level level;
} Assert;

/* A relation that must be located. It is one of the conditions, or with -1 is evaluated where it stands. */
typedef struct {
  int condition;
  const char *place;
} Switch;

/* A relation whose value `reference` holds between events. */
typedef struct {
  int reference;
  const char *place;
} Condition;

typedef struct {
  int variable, pre, is_discrete;
} Pair;

typedef struct {
  int state;
} Jump;

/* The value references through which the equations read a signal's past. */
typedef struct {
  int value, slope, looked_up, last_jump, next_jump;
  double nominal;
  const char *place;
} Delay;

typedef struct {
  int variable;
  double weight; /* the author's preference, over the nominal */
} Candidate;

/* `state` stands for one of `count` candidates from `first` on, and `reference` holds which. */
typedef struct {
  int state, reference, first, count;
} Choice;

typedef struct {
  Kernel *residual, *jacobian, *solution, *checks, *guess, *events, *delay_signals;
  int torn_count, level_count, assigned_count, entry_count, switch_count, assert_count, check_count;
  const int *unknowns; /* the value references of [z; x] */
  const int *levels;   /* of each z and g, from 1: a loop needs only loops of lower levels */
  const int *assigned;
  const int *column_starts, *rows;
  const int *order; /* of the columns [z; x], for little fill-in */
  const Assert *asserts;
  const Switch *switches;
} System;

typedef struct {
  const char *token;
  int variable_count, state_count, row_count, indicator_count, real_work;
  const Variable *variables;
  const char *const *texts;
  const int *derivatives;
  double tolerance;
  const System *running, *event, *initial;
  int has_events;
  int terminal, homotopy; /* the value references of these flags, or 0 */
  int condition_count, pair_count, jump_count, delay_count, candidate_count, choice_count;
  const Condition *conditions;
  const Pair *pairs;
  const Jump *jumps;
  const Delay *delays;
  const Candidate *candidates;
  const Choice *choices;
  Kernel *next_time, *delay_times;
} Model;

extern const Model model;

#endif
