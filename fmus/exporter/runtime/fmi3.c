/* The FMI 3.0 functions, for Model Exchange and Co-Simulation. */
#include <math.h>

#include "fmi3Functions.h"
#include "instance.h"

/* The standard fixes every signature, and this FMU needs few of the arguments. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

#define FMI(status) ((fmi3Status)(status))
#define REFERENCES const fmi3ValueReference references[], size_t n

static void log_message(const Instance *m, Status status, const char *category, const char *message) {
  ((fmi3LogMessageCallback)m->callback)(m->environment, FMI(status), category, message);
}

static fmi3Status refuse(fmi3Instance c, const char *function, const char *reason) {
  return c ? FMI(report(c, STATUS_ERROR, "%s: %s", function, reason)) : fmi3Error;
}

/* Beyond the standard, for linearising at points far apart. */
FMI3_Export void plantloopProbe(fmi3Instance c) { ((Instance *)c)->state->is_probed = 1; }

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t count, const fmi3String categories[]) {
  return c ? fmi3OK : fmi3Error;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger) {
  return instance_create(name, 0, log_message, (void (*)(void))logger, environment, token);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging, fmi3Boolean uses_event_mode,
                                         fmi3Boolean may_return_early, REFERENCES,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
                                         fmi3IntermediateUpdateCallback update) {
  if (uses_event_mode) return NULL;
  return instance_create(name, 1, log_message, (void (*)(void))logger, environment, token);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources,
                                               fmi3Boolean visible, fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
                                               fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
  return NULL;
}

void fmi3FreeInstance(fmi3Instance c) { instance_free(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) {
  if (set_up(c, has_tolerance, tolerance, start, has_stop ? stop : INFINITY) != STATUS_OK) return fmi3Error;
  return FMI(change_phase(c, __func__, INSTANTIATED, INITIALIZING));
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return FMI(change_phase(c, __func__, INITIALIZING, AT_EVENT)); }

fmi3Status fmi3EnterEventMode(fmi3Instance c) { return FMI(change_phase(c, __func__, CONTINUOUS, AT_EVENT)); }

fmi3Status fmi3Terminate(fmi3Instance c) {
  return FMI(terminate_run(c, __func__));
}

fmi3Status fmi3Reset(fmi3Instance c) { return FMI(instance_reset(c)); }

#define ACCESSORS(Name, type, from_double, to_double)                                         \
  fmi3Status fmi3Get##Name(fmi3Instance c, REFERENCES, fmi3##Name out[], size_t count) {      \
    if (count != n) return refuse(c, __func__, "every variable is a scalar");                 \
    for (size_t i = 0; i < n; i++) {                                                          \
      double value;                                                                           \
      const Status status = get_value(c, type, references[i], &value);                        \
      if (status != STATUS_OK) return FMI(status);                                            \
      out[i] = from_double;                                                                   \
    }                                                                                         \
    return fmi3OK;                                                                            \
  }                                                                                           \
  fmi3Status fmi3Set##Name(fmi3Instance c, REFERENCES, const fmi3##Name in[], size_t count) { \
    if (count != n) return refuse(c, __func__, "every variable is a scalar");                 \
    for (size_t i = 0; i < n; i++)                                                            \
      if (set_value(c, type, references[i], to_double) != STATUS_OK) return fmi3Error;        \
    return fmi3OK;                                                                            \
  }

ACCESSORS(Float64, TYPE_REAL, value, in[i])
ACCESSORS(Int32, TYPE_INTEGER, (fmi3Int32)lround(value), in[i])
ACCESSORS(Int64, TYPE_ENUMERATION, llround(value), (double)in[i])
ACCESSORS(Boolean, TYPE_BOOLEAN, value != 0, in[i])
ACCESSORS(String, TYPE_STRING, model.texts[(int)value], in[i] != NULL)

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) { return FMI(save_state(c, state)); }

fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) { return FMI(restore_state(c, state)); }

fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) { return FMI(free_state(state)); }

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
  *size = state_size();
  return c && state ? fmi3OK : fmi3Error;
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
  return FMI(serialize_state(c, state, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
  return FMI(deserialize_state(c, bytes, size, state));
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, const fmi3ValueReference unknowns[], size_t unknown_count,
                                        const fmi3ValueReference knowns[], size_t known_count,
                                        const fmi3Float64 seed[], size_t seed_count, fmi3Float64 result[],
                                        size_t result_count) {
  if (seed_count != known_count || result_count != unknown_count)
    return refuse(c, __func__, "every variable is a scalar");
  return FMI(directional_derivative(c, unknowns, unknown_count, knowns, known_count, seed, result));
}

/* One call settles the event. */
fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *needs_update, fmi3Boolean *terminate,
                                    fmi3Boolean *nominals_changed, fmi3Boolean *states_changed,
                                    fmi3Boolean *has_next_time, fmi3Float64 *next_time) {
  double next;
  const Status status = update_discrete_states(c, __func__, &next);
  *needs_update = *nominals_changed = fmi3False;
  *terminate = c && ((Instance *)c)->state->is_over;
  *states_changed = model.jump_count || model.choice_count;
  *has_next_time = isfinite(next);
  *next_time = isfinite(next) ? next : 0;
  return FMI(status);
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) { return FMI(change_phase(c, __func__, AT_EVENT, CONTINUOUS)); }

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean is_final, fmi3Boolean *enter_event_mode,
                                       fmi3Boolean *terminate) {
  int needs_event;
  const Status status = complete_step(c, &needs_event);
  *enter_event_mode = needs_event;
  *terminate = c && ((Instance *)c)->state->is_over;
  return FMI(status);
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) { return FMI(set_time(c, time)); }

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) { return FMI(set_states(c, x, n)); }

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) { return FMI(get_states(c, x, n)); }

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 dx[], size_t n) {
  return FMI(get_derivatives(c, dx, n));
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 z[], size_t n) { return FMI(get_indicators(c, z, n)); }

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t n) {
  return FMI(get_nominals(c, nominals, n));
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *count) {
  *count = (size_t)model.indicator_count;
  return fmi3OK;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *count) {
  *count = (size_t)model.state_count;
  return fmi3OK;
}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 duration, fmi3Boolean is_final,
                      fmi3Boolean *needs_event, fmi3Boolean *terminate, fmi3Boolean *is_early,
                      fmi3Float64 *reached) {
  const Status status = do_step(c, time, duration);
  *needs_event = *is_early = fmi3False;
  *terminate = c && ((Instance *)c)->state->is_over;
  if (c) *reached = ((Instance *)c)->state->values[TIME];
  return FMI(status);
}

/* The standard requires the rest to exist. */
#define UNSUPPORTED(name, ...) \
  fmi3Status name(__VA_ARGS__) { return refuse(c, __func__, "this FMU does not support it"); }
#define NO_VARIABLES(name, ...)                                         \
  fmi3Status name(fmi3Instance c, REFERENCES, __VA_ARGS__) {            \
    return n ? refuse(c, __func__, "no variable has this type") : fmi3OK; \
  }
#define ABSENT_TYPE(Name)                                         \
  NO_VARIABLES(fmi3Get##Name, fmi3##Name values[], size_t count) \
  NO_VARIABLES(fmi3Set##Name, const fmi3##Name values[], size_t count)

ABSENT_TYPE(Float32)
ABSENT_TYPE(Int8)
ABSENT_TYPE(UInt8)
ABSENT_TYPE(Int16)
ABSENT_TYPE(UInt16)
ABSENT_TYPE(UInt32)
ABSENT_TYPE(UInt64)
NO_VARIABLES(fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t count)
NO_VARIABLES(fmi3SetBinary, const size_t sizes[], const fmi3Binary values[], size_t count)
NO_VARIABLES(fmi3GetClock, fmi3Clock values[])
NO_VARIABLES(fmi3SetClock, const fmi3Clock values[])
NO_VARIABLES(fmi3GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
NO_VARIABLES(fmi3GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[], fmi3IntervalQualifier q[])
NO_VARIABLES(fmi3GetShiftDecimal, fmi3Float64 shifts[])
NO_VARIABLES(fmi3GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
NO_VARIABLES(fmi3SetIntervalDecimal, const fmi3Float64 intervals[])
NO_VARIABLES(fmi3SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
NO_VARIABLES(fmi3SetShiftDecimal, const fmi3Float64 shifts[])
NO_VARIABLES(fmi3SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
UNSUPPORTED(fmi3GetNumberOfVariableDependencies, fmi3Instance c, fmi3ValueReference reference, size_t *count)
UNSUPPORTED(fmi3GetVariableDependencies, fmi3Instance c, fmi3ValueReference dependent, size_t elements[],
            fmi3ValueReference independents[], size_t their_elements[], fmi3DependencyKind kinds[], size_t count)
UNSUPPORTED(fmi3GetAdjointDerivative, fmi3Instance c, REFERENCES, const fmi3ValueReference knowns[],
            size_t known_count, const fmi3Float64 seed[], size_t seed_count, fmi3Float64 result[], size_t count)
UNSUPPORTED(fmi3GetOutputDerivatives, fmi3Instance c, REFERENCES, const fmi3Int32 orders[], fmi3Float64 values[],
            size_t count)
UNSUPPORTED(fmi3ActivateModelPartition, fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time)
UNSUPPORTED(fmi3EnterConfigurationMode, fmi3Instance c)
UNSUPPORTED(fmi3ExitConfigurationMode, fmi3Instance c)
UNSUPPORTED(fmi3EvaluateDiscreteStates, fmi3Instance c)
UNSUPPORTED(fmi3EnterStepMode, fmi3Instance c)
