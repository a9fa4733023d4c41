/* The FMI 2.0 functions, for Model Exchange and Co-Simulation. */
#include <math.h>

#include "fmi2Functions.h"
#include "instance.h"

#define FMI(status) ((fmi2Status)(status))
#define UNUSED(name) (void)(name)

/* The logger reads its message as a printf format, in which # marks a value reference. */
static void log_message(const Instance *m, Status status, const char *category, const char *message) {
  char escaped[3100];
  size_t length = 0;
  for (; *message && length + 3 < sizeof escaped; message++) {
    if (*message == '%' || *message == '#') escaped[length++] = *message;
    escaped[length++] = *message;
  }
  escaped[length] = '\0';
  ((fmi2CallbackLogger)m->callback)(m->environment, m->name, FMI(status), category, escaped);
}

static fmi2Status unsupported(fmi2Component c, const char *function) {
  return c ? FMI(report(c, STATUS_ERROR, "this FMU does not support %s", function)) : fmi2Error;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

/* Beyond the standard, for linearising at points far apart. */
FMI2_Export void plantloopProbe(fmi2Component c) { ((Instance *)c)->state->is_probed = 1; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[]) {
  UNUSED(on), UNUSED(count), UNUSED(categories);
  return c ? fmi2OK : fmi2Error;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
  UNUSED(resources), UNUSED(visible), UNUSED(logging);
  if (!callbacks) return NULL;
  return instance_create(name, type == fmi2CoSimulation, log_message, (void (*)(void))callbacks->logger,
                         callbacks->componentEnvironment, guid);
}

void fmi2FreeInstance(fmi2Component c) { instance_free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
  return FMI(set_up(c, has_tolerance, tolerance, start, has_stop ? stop : INFINITY));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
  return FMI(change_phase(c, __func__, INSTANTIATED, INITIALIZING));
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
  return FMI(change_phase(c, __func__, INITIALIZING, AT_EVENT));
}

fmi2Status fmi2Terminate(fmi2Component c) {
  return FMI(terminate_run(c, __func__));
}

fmi2Status fmi2Reset(fmi2Component c) { return FMI(instance_reset(c)); }

#define ACCESSORS(Name, type, from_double, to_double)                                                             \
  fmi2Status fmi2Get##Name(fmi2Component c, const fmi2ValueReference references[], size_t n, fmi2##Name out[]) { \
    for (size_t i = 0; i < n; i++) {                                                                              \
      double value;                                                                                               \
      const Status status = get_value(c, type, references[i], &value);                                            \
      if (status != STATUS_OK) return FMI(status);                                                                \
      out[i] = from_double;                                                                                       \
    }                                                                                                             \
    return fmi2OK;                                                                                                \
  }                                                                                                               \
  fmi2Status fmi2Set##Name(fmi2Component c, const fmi2ValueReference references[], size_t n,                      \
                           const fmi2##Name in[]) {                                                               \
    for (size_t i = 0; i < n; i++)                                                                                \
      if (set_value(c, type, references[i], to_double) != STATUS_OK) return fmi2Error;                            \
    return fmi2OK;                                                                                                \
  }

ACCESSORS(Real, TYPE_REAL, value, in[i])
ACCESSORS(Integer, TYPE_INTEGER, (fmi2Integer)lround(value), in[i])
ACCESSORS(Boolean, TYPE_BOOLEAN, value != 0, in[i] != 0)
ACCESSORS(String, TYPE_STRING, model.texts[(int)value], in[i] != NULL)

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) { return FMI(save_state(c, state)); }

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) { return FMI(restore_state(c, state)); }

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) { return UNUSED(c), FMI(free_state(state)); }

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
  *size = state_size();
  return c && state ? fmi2OK : fmi2Error;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
  return FMI(serialize_state(c, state, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
  return FMI(deserialize_state(c, bytes, size, state));
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t unknown_count,
                                        const fmi2ValueReference knowns[], size_t known_count, const fmi2Real seed[],
                                        fmi2Real result[]) {
  return FMI(directional_derivative(c, unknowns, unknown_count, knowns, known_count, seed, result));
}

fmi2Status fmi2EnterEventMode(fmi2Component c) {
  return FMI(change_phase(c, __func__, AT_EVENT | CONTINUOUS, AT_EVENT));
}

/* One call settles the event. */
fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
  double next;
  const Status status = update_discrete_states(c, __func__, &next);
  *info = (fmi2EventInfo){.terminateSimulation = c && ((Instance *)c)->state->is_over,
                          .valuesOfContinuousStatesChanged = model.jump_count || model.choice_count,
                          .nextEventTimeDefined = isfinite(next) != 0,
                          .nextEventTime = isfinite(next) ? next : 0};
  return FMI(status);
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
  return FMI(change_phase(c, __func__, AT_EVENT, CONTINUOUS));
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean is_final, fmi2Boolean *enter_event_mode,
                                       fmi2Boolean *terminate) {
  UNUSED(is_final);
  const Status status = complete_step(c, enter_event_mode);
  *terminate = c && ((Instance *)c)->state->is_over;
  return FMI(status);
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return FMI(set_time(c, time)); }

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) { return FMI(set_states(c, x, n)); }

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { return FMI(get_states(c, x, n)); }

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) { return FMI(get_derivatives(c, dx, n)); }

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) { return FMI(get_indicators(c, z, n)); }

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) {
  return FMI(get_nominals(c, nominals, n));
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real duration, fmi2Boolean is_final) {
  UNUSED(is_final);
  const Status status = do_step(c, time, duration);
  return status <= STATUS_WARNING && ((Instance *)c)->state->is_over ? fmi2Discard : FMI(status);
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
  if (!c || kind != fmi2LastSuccessfulTime) return fmi2Discard;
  *value = ((Instance *)c)->state->values[TIME];
  return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
  *value = c && ((Instance *)c)->state->is_over;
  return c && kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) { return fmi2Discard; }

fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) { return fmi2Discard; }

fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) { return fmi2Discard; }

fmi2Status fmi2CancelStep(fmi2Component c) { return unsupported(c, __func__); }

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t n,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
  return unsupported(c, __func__);
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t n,
                                        const fmi2Integer orders[], fmi2Real values[]) {
  return unsupported(c, __func__);
}
