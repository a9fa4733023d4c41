/* An FMI 2 FMU that fails any call that the standard forbids, and that misbehaves on request.
 * der(x) = u - x, by Euler steps in co-simulation, and y = 2x + u.
 * Like EnergyPlus's it needs a stop time, and like 20-sim's it takes no step past that. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fmi2Functions.h"

enum { X, RATE, U, Y, MISCHIEF, STOP_TIME };
enum { NONE, CRASH, EXIT, HANG, STOP, NOT_A_NUMBER, LOG, LOG_UNSIGNED, REMARK, PRINT, PRINT_AND_CRASH, STOP_AT_END, SCRIBBLE };
enum { NEW = 1, SET_UP = 2, INITIALIZING = 4, EVENT = 8, SETTLED = 16, CONTINUOUS = 32, READY = 64, WRITTEN = 128, ENDED = 256, BROKEN = 512 };
#define RUNNING (EVENT | SETTLED | CONTINUOUS | READY | WRITTEN)

typedef struct {
  double v[6], time;
  int phase, is_co_simulation, has_stopped, is_logging;
  fmi2CallbackFunctions callbacks;
} Model;

static fmi2Status illegal(Model *m, const char *what) {
  m->callbacks.logger(m->callbacks.componentEnvironment, "strict", fmi2Error, "", "illegal %s in phase %d", what, m->phase);
  m->phase = BROKEN;
  return fmi2Error;
}

#define ONLY_IN(phases) \
  Model *m = c;         \
  if (!(m->phase & (phases))) return illegal(m, __func__)
#define MOVE(name, from, to) \
  fmi2Status name(fmi2Component c) { ONLY_IN(from); m->phase = (to); return fmi2OK; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
  Model *m = calloc(1, sizeof *m);
  *m = (Model){.phase = NEW, .is_co_simulation = type == fmi2CoSimulation, .is_logging = logging, .callbacks = *callbacks};
  return m;
}

void fmi2FreeInstance(fmi2Component c) {
  if (((Model *)c)->phase & RUNNING) abort();
  free(c);
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean a, fmi2Real tolerance, fmi2Real start, fmi2Boolean b, fmi2Real stop) {
  ONLY_IN(NEW);
  if (!b || stop <= start) return illegal(m, "stop time");
  m->v[STOP_TIME] = stop;
  m->phase = SET_UP;
  m->time = start;
  return fmi2OK;
}

MOVE(fmi2EnterInitializationMode, SET_UP, INITIALIZING)
MOVE(fmi2ExitInitializationMode, INITIALIZING, m->is_co_simulation ? READY : EVENT)
MOVE(fmi2EnterEventMode, CONTINUOUS, EVENT)
MOVE(fmi2EnterContinuousTimeMode, SETTLED, CONTINUOUS)
MOVE(fmi2Terminate, RUNNING, ENDED)

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
  ONLY_IN(EVENT | SETTLED);
  *info = (fmi2EventInfo){0};
  m->phase = SETTLED;
  return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t n, const fmi2Real values[]) {
  Model *m = c;
  for (size_t i = 0; i < n; i++) {
    const int allowed = references[i] == U ? INITIALIZING | RUNNING : references[i] == X || references[i] == MISCHIEF ? NEW | SET_UP : 0;
    if (!(m->phase & allowed)) return illegal(m, __func__);
    m->v[references[i]] = values[i];
  }
  m->phase = m->phase == READY ? WRITTEN : m->phase == SETTLED ? EVENT : m->phase;
  return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t n, fmi2Real values[]) {
  ONLY_IN(INITIALIZING | (RUNNING & ~WRITTEN) | ENDED);
  m->v[RATE] = m->v[U] - m->v[X];
  m->v[Y] = 2 * m->v[X] + m->v[U];
  for (size_t i = 0; i < n; i++) values[i] = m->v[references[i]];
  return fmi2OK;
}

static fmi2Status fail(Model *m, void *environment, fmi2Status status) {
  if (m->is_logging) m->callbacks.logger(environment, "strict", status, "", "the tank has burst");
  m->phase = BROKEN;
  return fmi2Error;
}

/* Between steps x is kept in x.txt, in the folder out if there is one. Other files may have a factor for u. */
static void scribble(Model *m, double time, double duration) {
  double factor = 1;
  FILE *file;
  if ((file = fopen("tables/factor.txt", "r"))) (void)!fscanf(file, "%lf", &factor), fclose(file);
  if ((file = fopen("../../above/factor.txt", "r"))) (void)!fscanf(file, "%lf", &factor), fclose(file);
  char name[20];
  snprintf(name, sizeof name, "%s%c.txt", access("out", F_OK) ? "" : "out/", 'x');
  if (time > 0 && (file = fopen(name, "r"))) (void)!fscanf(file, "%lf", &m->v[X]), fclose(file);
  m->v[X] += duration * (factor * m->v[U] - m->v[X]);
  if ((file = fopen(name, "w"))) fprintf(file, "%.17g", m->v[X]), fclose(file);
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real duration, fmi2Boolean is_final) {
  ONLY_IN(READY | WRITTEN);
  if (time != m->time || duration <= 0 || time + duration > m->v[STOP_TIME] || m->has_stopped) return illegal(m, "step");
  m->phase = READY;
  m->time = time + duration;
  if (m->v[MISCHIEF] == SCRIBBLE) scribble(m, time, duration);
  else m->v[X] += duration * (m->v[U] - m->v[X]);
  switch (time < 5 ? NONE : (int)m->v[MISCHIEF]) {
    case LOG: return fail(m, m->callbacks.componentEnvironment, fmi2Error);
    case LOG_UNSIGNED: return fail(m, NULL, fmi2Error);
    case REMARK: return fail(m, m->callbacks.componentEnvironment, fmi2OK);
    case PRINT: printf("the tank has burst"); m->is_logging = 0; return fail(m, NULL, fmi2Error);
    case STOP_AT_END: m->has_stopped = m->time >= m->v[STOP_TIME]; return m->has_stopped ? fmi2Discard : fmi2OK;
    case PRINT_AND_CRASH: printf("the tank has burst\n");
    case CRASH: *(volatile int *)0 = 0;
    case EXIT: exit(0);
    case HANG: for (;;) pause();
    case STOP: m->has_stopped = 1; return fmi2Discard;
    case NOT_A_NUMBER: m->v[X] = strtod("nan", NULL);
  }
  return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
  *value = ((Model *)c)->has_stopped;
  return fmi2OK;
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
  *value = ((Model *)c)->time;
  return fmi2OK;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { ONLY_IN(CONTINUOUS); return fmi2OK; }

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) { ONLY_IN(CONTINUOUS); m->v[X] = *x; return fmi2OK; }

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { ONLY_IN(EVENT | SETTLED | CONTINUOUS); *x = m->v[X]; return fmi2OK; }

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) { ONLY_IN(EVENT | SETTLED | CONTINUOUS); *dx = m->v[U] - m->v[X]; return fmi2OK; }

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) { *nominals = 0; return fmi2OK; }

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean is_final, fmi2Boolean *event, fmi2Boolean *stop) {
  ONLY_IN(CONTINUOUS);
  *event = *stop = 0;
  return fmi2OK;
}

/* Its description promises these. */
fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference a[], size_t n, const fmi2ValueReference b[],
                                        size_t m, const fmi2Real seed[], fmi2Real result[]) {
  return illegal(c, __func__);
}
