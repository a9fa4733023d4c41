/* A stretch of samples of the one loop, for a plant and stages that are all C. stretches.py mirrors these types. */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef int64_t Index;

typedef struct {
  void (*step)(void *state, const double *given, double *commands);
  void *state;
  double *given, *commands, *log;
  const Index *slots; /* of what it is given */
  Index given_count, first_command, command_count, stride;
} Stage;

typedef struct {
  void *plant;
  int (*read)(void *plant, double *outputs);
  int (*advance)(void *plant, const double *inputs, double duration);
  double *row, *inputs, *rows;
  const double *const *heads; /* the times, and the signals that are known ahead */
  const Index *input_slots, *recorded_slots;
  const Stage *stages;
  Index head_count, row_count, input_count, recorded_count, stage_count, sample_count;
  Index done; /* rows that are recorded */
} Loop;

#define NOT_FINITE -1

/* Gives 0 once `end` rows are done, NOT_FINITE after a row with such a value, or else what the plant gave. */
int run_stretch(Loop *loop, Index end) {
  const Loop l = *loop;
  double *const row = l.row;
  for (Index k = l.done; k < end; k++) {
    for (Index i = 0; i < l.head_count; i++) row[i] = l.heads[i][k];
    int ending = l.read(l.plant, row + l.head_count);
    if (ending) return ending;
    for (const Stage *s = l.stages; s < l.stages + l.stage_count; s++) {
      if (s->stride == 1 || k % s->stride == 0) {
        for (Index i = 0; i < s->given_count; i++) s->given[i] = row[s->slots[i]];
        s->step(s->state, s->given, s->commands);
        for (Index i = 0; i < s->command_count; i++) row[s->first_command + i] = s->commands[i];
      }
      if (s->log) {
        double *entry = s->log + k * (s->given_count + s->command_count);
        memcpy(entry, s->given, (size_t)s->given_count * sizeof(double));
        memcpy(entry + s->given_count, s->commands, (size_t)s->command_count * sizeof(double));
      }
    }
    /* The time goes in last, since it tells another process that the row is whole. */
    volatile double *recorded = l.rows + k * l.recorded_count;
    for (Index i = l.recorded_count; i-- > 0;) recorded[i] = row[l.recorded_slots[i]];
    loop->done = k + 1;
    for (Index i = 0; i < l.row_count; i++)
      if (!isfinite(row[i])) return NOT_FINITE;
    if (k + 1 == l.sample_count) break;
    for (Index i = 0; i < l.input_count; i++) l.inputs[i] = row[l.input_slots[i]];
    if ((ending = l.advance(l.plant, l.inputs, l.heads[0][k + 1] - l.heads[0][k]))) return ending;
  }
  return 0;
}
