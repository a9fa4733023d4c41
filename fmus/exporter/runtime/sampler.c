/* Takes the integrator's place in a controller's FMU. A step runs the controller at each sample time that it covers,
 * from its start and short of its end. The variables are the time, the inputs, and then the outputs. */
#include "instance.h"

extern const double sample_time;
extern const int input_count;
size_t Sampled_size(void);
void Sampled_init(void *state);
void Sampled_step(void *state, const double *inputs, double *outputs);

typedef struct {
  double first_time, count;
  double controller[];
} Memory;

size_t solver_memory(void) { return sizeof(Memory) + Sampled_size(); }

Status review_accuracy(Instance *m) { return (void)m, STATUS_OK; }

Status integrate(Instance *m, double end) {
  double *values = m->state->values;
  Memory *memory = (Memory *)(values + model.variable_count);
  if (memory->count == 0) memory->first_time = values[TIME], Sampled_init(memory->controller);
  for (; (memory->count + 1e-5) * sample_time < end - memory->first_time; memory->count++)
    Sampled_step(memory->controller, values + 1, values + 1 + input_count);
  values[TIME] = end;
  return STATUS_OK;
}
