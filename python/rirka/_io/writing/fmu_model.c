/* E x' = A x + B u, y = C x + D u behind the interface of FMI 2.0, where each parameter adds its
   value times a term to A and E. It needs no header of the standard. Co-simulation steps exactly,
   for inputs that are constant, or linear if their slopes are set. */
#include <float.h>
#include <stddef.h>
#ifndef WITHOUT_C_LIBRARY
#include <stdlib.h>
#endif

#include "model_data.h"

#define JOIN_EXPANDED(a, b) a##b
#define JOIN(a, b) JOIN_EXPANDED(a, b)
/* Unless it is built as a library, the standard wants the model's name before each function. */
#if defined(FMI2_FUNCTION_PREFIX)
#define NAME(name) JOIN(FMI2_FUNCTION_PREFIX, name)
#elif defined(DISABLE_PREFIX) || defined(FMI2_OVERRIDE_FUNCTION_PREFIX)
#define NAME(name) name
#else
#define NAME(name) JOIN(MODEL_PREFIX, name)
#endif
#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#if defined(WITHOUT_C_LIBRARY) && defined(_WIN32)
/* What Windows expects of every library. The releases of Zig differ in the name of the entry. */
int _fltused;
unsigned int _tls_index;
int DllMainCRTStartup(void* library, unsigned long reason, void* reserved) { return 1; }
int _DllMainCRTStartup(void* library, unsigned long reason, void* reserved) { return 1; }
#endif

enum { OK = 0, DISCARD = 2, FAILED = 3 };
/* Value references, and the state extended by the inputs and their slopes. */
enum { U = 0, Y = INPUTS, X = Y + OUTPUTS, RATE = X + STATES, P = RATE + STATES };
enum { END = P + PARAMETERS, WIDE = STATES + 2 * INPUTS, ROW = STATES + INPUTS };

typedef unsigned int Reference;
typedef struct {
  void (*log)(void* environment, const char* name, int status, const char* category,
              const char* text, ...);
  void* (*allocate)(size_t count, size_t size);
  void (*release)(void* memory);
  void (*step_finished)(void* environment, int status);
  void* environment;
} Callbacks;
typedef struct {
  Callbacks callbacks;
  double z[WIDE], direction[WIDE];
  double factors[1 + PARAMETERS]; /* one, and the parameters */
  double rates[STATES * ROW];     /* E^-1 [A B] */
  double step;                    /* that `change` is for */
  double change[WIDE * WIDE];     /* exp(step * generator) - I */
  double term[WIDE * WIDE], product[WIDE * WIDE];
} Model;
/* All that an importer can change. */
typedef struct {
  double z[WIDE], factors[1 + PARAMETERS];
} State;
typedef struct {
  int again, terminate, nominals_changed, values_changed, has_next_time;
  double next_time;
} EventInfo;

static double absolute(double value) { return value < 0 ? -value : value; }

static void clear(double* values, size_t count) {
  while (count > 0) values[--count] = 0;
}

static void copy(const void* from, void* to, size_t size) {
  while (size-- > 0) ((char*)to)[size] = ((const char*)from)[size];
}

static double dot(const double* a, const double* b, size_t count) {
  double sum = 0;
  size_t j;
  for (j = 0; j < count; ++j) sum += a[j] * b[j];
  return sum;
}

static double summed(const Model* m, const double* terms, size_t entry) {
  double sum = 0;
  size_t k;
  for (k = 0; k <= PARAMETERS; ++k) sum += m->factors[k] * terms[k * STATES * STATES + entry];
  return sum;
}

/* Gauss-Jordan elimination with row exchanges, of E and the rates side by side. */
static void divide_by_e(Model* m) {
  double* const parts[2] = {m->term, m->rates};
  const size_t widths[2] = {STATES, ROW};
  size_t i, j, k, part, pivot;
  for (i = 0; i < (size_t)STATES * STATES; ++i) m->term[i] = summed(m, MATRIX_E, i);
  for (k = 0; k < STATES; ++k) {
    double size;
    for (pivot = i = k; i < STATES; ++i) {
      if (absolute(m->term[i * STATES + k]) > absolute(m->term[pivot * STATES + k])) pivot = i;
    }
    size = m->term[pivot * STATES + k];
    for (part = 0; part < 2; ++part) {
      double *own = parts[part] + k * widths[part], *best = parts[part] + pivot * widths[part];
      for (j = 0; j < widths[part]; ++j) {
        const double value = best[j] / size;
        best[j] = own[j];
        own[j] = value;
      }
    }
    for (i = 0; i < STATES; ++i) {
      const double share = i == k ? 0 : m->term[i * STATES + k];
      for (j = 0; j < STATES; ++j) m->term[i * STATES + j] -= share * m->term[k * STATES + j];
      for (j = 0; j < ROW; ++j) m->rates[i * ROW + j] -= share * m->rates[k * ROW + j];
    }
  }
}

static void assemble(Model* m) {
  size_t i, j;
  for (i = 0; i < STATES; ++i) {
    for (j = 0; j < STATES; ++j) m->rates[i * ROW + j] = summed(m, MATRIX_A, i * STATES + j);
    for (j = 0; j < INPUTS; ++j) m->rates[i * ROW + STATES + j] = MATRIX_B[i * INPUTS + j];
  }
  if (VARYING_E) divide_by_e(m);
  m->step = -1;
}

static int set_parameter(Model* m, Reference k, double value) {
  const double low = MATRIX_RANGE[3 * k], high = MATRIX_RANGE[3 * k + 1];
  const double slack = 1e-12 * (absolute(low) + absolute(high));
  if (!(value >= low - slack && value <= high + slack)) {
    if (m->callbacks.log) {
      m->callbacks.log(m->callbacks.environment, "rirka", FAILED, "logStatusError",
                       "a parameter is outside the range for which the model was reduced");
    }
    return FAILED;
  }
  m->factors[1 + k] = value;
  assemble(m);
  return OK;
}

static double value_of(const Model* m, const double* z, Reference at) {
  if (at < Y) return z[STATES + at];
  if (at < X) {
    return dot(MATRIX_C + (at - Y) * STATES, z, STATES) +
           dot(MATRIX_D + (at - Y) * INPUTS, z + STATES, INPUTS);
  }
  if (at < RATE) return z[at - X];
  return at < P ? dot(m->rates + (at - RATE) * ROW, z, ROW) : m->factors[1 + at - P];
}

static int assign(double* z, Reference at, double value) {
  if (at >= RATE || (at >= Y && at < X)) return FAILED;
  z[at < Y ? STATES + at : at - X] = value;
  return OK;
}

static int fetch(const Model* m, const double* z, const Reference* at, size_t count,
                 double* values) {
  size_t k;
  for (k = 0; k < count; ++k) {
    if (at[k] >= END) return FAILED;
    values[k] = value_of(m, z, at[k]);
  }
  return OK;
}

static void multiply(const double* a, const double* b, double* result) {
  size_t i, j, k;
  clear(result, (size_t)WIDE * WIDE);
  for (i = 0; i < WIDE; ++i) {
    for (k = 0; k < WIDE; ++k) {
      for (j = 0; j < WIDE; ++j) result[i * WIDE + j] += a[i * WIDE + k] * b[k * WIDE + j];
    }
  }
}

/* Taylor's series of a small step, then squaring. Without the identity, slow poles keep their
 * digits. */
static void prepare_step(Model* m, double step) {
  const size_t entries = (size_t)WIDE * WIDE;
  double size = 0, small;
  size_t i, j;
  int halvings = 0, order;
  for (i = 0; i < STATES; ++i) {
    double sum = 0;
    for (j = 0; j < STATES; ++j) sum += absolute(m->rates[i * ROW + j]);
    if (sum > size) size = sum;
  }
  for (small = step; small * size > 0.25; small /= 2) ++halvings;
  clear(m->term, entries);
  for (i = 0; i < STATES; ++i) {
    for (j = 0; j < ROW; ++j) m->term[i * WIDE + j] = small * m->rates[i * ROW + j];
  }
  for (j = STATES; j < STATES + INPUTS; ++j) m->term[j * WIDE + j + INPUTS] = small;
  clear(m->change, entries);
  for (order = 14; order > 0; --order) {
    multiply(m->term, m->change, m->product);
    for (i = 0; i < entries; ++i) m->change[i] = (m->term[i] + m->product[i]) / order;
  }
  while (halvings-- > 0) {
    multiply(m->change, m->change, m->product);
    for (i = 0; i < entries; ++i) m->change[i] = 2 * m->change[i] + m->product[i];
  }
  m->step = step;
}

EXPORT int NAME(fmi2DoStep)(Model* m, double time, double step, int final) {
  size_t i;
  (void) final;
  if (!(step >= 0 && step <= DBL_MAX)) return FAILED;
  /* The steps of a uniform grid differ by the rounding error of the time. */
  if (absolute(step - m->step) > 1e-11 * step + 4 * DBL_EPSILON * absolute(time)) {
    prepare_step(m, step);
  }
  for (i = 0; i < WIDE; ++i) m->term[i] = dot(m->change + i * WIDE, m->z, WIDE);
  for (i = 0; i < WIDE; ++i) m->z[i] += m->term[i];
  return OK;
}

EXPORT const char* NAME(fmi2GetTypesPlatform)(void) { return "default"; }
EXPORT const char* NAME(fmi2GetVersion)(void) { return "2.0"; }

EXPORT int NAME(fmi2Reset)(Model* m) {
  size_t k;
  clear(m->z, WIDE);
  m->factors[0] = 1;
  for (k = 1; k <= PARAMETERS; ++k) m->factors[k] = MATRIX_RANGE[3 * k - 1];
  assemble(m);
  return OK;
}

EXPORT Model* NAME(fmi2Instantiate)(const char* name, int kind, const char* guid,
                                    const char* folder, const Callbacks* given, int visible,
                                    int logging) {
  Callbacks callbacks = {0};
  Model* m;
  size_t k;
  (void)name, (void)kind, (void)folder, (void)visible, (void)logging;
  for (k = 0; k < sizeof MODEL_GUID; ++k) {
    if (!guid || guid[k] != MODEL_GUID[k]) return NULL;
  }
  if (given) callbacks = *given;
#ifndef WITHOUT_C_LIBRARY
  callbacks.allocate = calloc;
  callbacks.release = free;
#endif
  m = callbacks.allocate ? (Model*)callbacks.allocate(1, sizeof(Model)) : NULL;
  if (!m) return NULL;
  m->callbacks = callbacks;
  NAME(fmi2Reset)(m);
  return m;
}

EXPORT void NAME(fmi2FreeInstance)(Model* m) {
  if (m && m->callbacks.release) m->callbacks.release(m);
}

EXPORT int NAME(fmi2GetReal)(Model* m, const Reference* at, size_t count, double* values) {
  return fetch(m, m->z, at, count, values);
}

EXPORT int NAME(fmi2SetReal)(Model* m, const Reference* at, size_t count, const double* values) {
  size_t k;
  for (k = 0; k < count; ++k) {
    const int own = at[k] >= P && at[k] < END;
    if ((own ? set_parameter(m, at[k] - P, values[k]) : assign(m->z, at[k], values[k])) != OK) {
      return FAILED;
    }
  }
  return OK;
}

EXPORT int NAME(fmi2SetRealInputDerivatives)(Model* m, const Reference* at, size_t count,
                                             const int* orders, const double* values) {
  size_t k;
  for (k = 0; k < count; ++k) {
    if (at[k] >= Y || orders[k] < 1) return FAILED;
    if (orders[k] == 1) m->z[STATES + INPUTS + at[k]] = values[k];
  }
  return OK;
}

EXPORT int NAME(fmi2GetDirectionalDerivative)(Model* m, const Reference* unknowns,
                                              size_t unknown_count, const Reference* knowns,
                                              size_t known_count, const double* seed,
                                              double* result) {
  size_t k;
  clear(m->direction, WIDE);
  for (k = 0; k < known_count; ++k) {
    if (assign(m->direction, knowns[k], seed[k]) != OK) return FAILED;
  }
  return fetch(m, m->direction, unknowns, unknown_count, result);
}

EXPORT int NAME(fmi2SetContinuousStates)(Model* m, const double* x, size_t count) {
  if (count != STATES) return FAILED;
  while (count-- > 0) m->z[count] = x[count];
  return OK;
}

static int fetch_all(const Model* m, Reference first, double* values, size_t count) {
  Reference k;
  if (count != STATES) return FAILED;
  for (k = 0; k < STATES; ++k) values[k] = value_of(m, m->z, first + k);
  return OK;
}

EXPORT int NAME(fmi2GetContinuousStates)(Model* m, double* x, size_t count) {
  return fetch_all(m, X, x, count);
}
EXPORT int NAME(fmi2GetDerivatives)(Model* m, double* rates, size_t count) {
  return fetch_all(m, RATE, rates, count);
}

EXPORT int NAME(fmi2GetNominalsOfContinuousStates)(Model* m, double* nominals, size_t count) {
  (void)m;
  if (count != STATES) return FAILED;
  while (count-- > 0) nominals[count] = MATRIX_NOMINAL[count];
  return OK;
}

EXPORT int NAME(fmi2NewDiscreteStates)(Model* m, EventInfo* info) {
  (void)m;
  info->again = info->terminate = info->nominals_changed = info->values_changed = 0;
  info->has_next_time = 0;
  return OK;
}

EXPORT int NAME(fmi2CompletedIntegratorStep)(Model* m, int final, int* event, int* terminate) {
  (void)m, (void) final;
  *event = *terminate = 0;
  return OK;
}

/* The importer may pass one that it has had before, to be overwritten. */
static State* allocated(Model* m, State** state) {
  if (!*state) *state = (State*)m->callbacks.allocate(1, sizeof(State));
  return *state;
}

EXPORT int NAME(fmi2GetFMUstate)(Model* m, State** state) {
  if (!state || !allocated(m, state)) return FAILED;
  copy(m->z, (*state)->z, sizeof m->z);
  copy(m->factors, (*state)->factors, sizeof m->factors);
  return OK;
}

EXPORT int NAME(fmi2SetFMUstate)(Model* m, const State* state) {
  size_t k;
  if (!state) return FAILED;
  copy(state->z, m->z, sizeof m->z);
  /* Only other parameters need new matrices, so that going back a step stays cheap. */
  for (k = 1; k <= PARAMETERS; ++k) {
    if (state->factors[k] == m->factors[k]) continue;
    if (set_parameter(m, (Reference)k - 1, state->factors[k]) != OK) return FAILED;
  }
  return OK;
}

EXPORT int NAME(fmi2FreeFMUstate)(Model* m, State** state) {
  if (!state) return OK;
  if (*state && m->callbacks.release) m->callbacks.release(*state);
  *state = NULL;
  return OK;
}

EXPORT int NAME(fmi2SerializedFMUstateSize)(Model* m, const State* state, size_t* size) {
  (void)m, (void)state;
  *size = sizeof(State);
  return OK;
}

EXPORT int NAME(fmi2SerializeFMUstate)(Model* m, const State* state, char* bytes, size_t size) {
  (void)m;
  if (!state || size < sizeof(State)) return FAILED;
  copy(state, bytes, sizeof(State));
  return OK;
}

EXPORT int NAME(fmi2DeSerializeFMUstate)(Model* m, const char* bytes, size_t size, State** state) {
  if (!state || size != sizeof(State)) return FAILED;
  *state = NULL; /* the standard does not promise that it was set */
  if (!allocated(m, state)) return FAILED;
  copy(bytes, *state, sizeof(State));
  return OK;
}

/* What a linear model without events, integers or texts has nothing to do for. */
#define ANSWER(name, parameters, status) \
  EXPORT int NAME(name) parameters { return status; }
ANSWER(fmi2SetDebugLogging, (Model * m, int on, size_t count, const char* const* categories), OK)
ANSWER(fmi2SetupExperiment,
       (Model * m, int has_tolerance, double tolerance, double start, int has_stop, double stop),
       OK)
ANSWER(fmi2EnterInitializationMode, (Model * m), OK)
ANSWER(fmi2ExitInitializationMode, (Model * m), OK)
ANSWER(fmi2EnterEventMode, (Model * m), OK)
ANSWER(fmi2EnterContinuousTimeMode, (Model * m), OK)
ANSWER(fmi2Terminate, (Model * m), OK)
ANSWER(fmi2SetTime, (Model * m, double time), OK)
ANSWER(fmi2GetEventIndicators, (Model * m, double* values, size_t count), count ? FAILED : OK)
#define NO_VARIABLES(name)                                                         \
  ANSWER(name, (Model * m, const Reference* at, size_t count, const void* values), \
         count ? FAILED : OK)
NO_VARIABLES(fmi2GetInteger)
NO_VARIABLES(fmi2GetBoolean)
NO_VARIABLES(fmi2GetString)
NO_VARIABLES(fmi2SetInteger)
NO_VARIABLES(fmi2SetBoolean)
NO_VARIABLES(fmi2SetString)
ANSWER(fmi2GetRealOutputDerivatives,
       (Model * m, const Reference* at, size_t count, const int* orders, double* values), FAILED)
ANSWER(fmi2CancelStep, (Model * m), FAILED)
#define NO_STATUS(name) ANSWER(name, (Model * m, int kind, void* value), DISCARD)
NO_STATUS(fmi2GetStatus)
NO_STATUS(fmi2GetRealStatus)
NO_STATUS(fmi2GetIntegerStatus)
NO_STATUS(fmi2GetBooleanStatus)
NO_STATUS(fmi2GetStringStatus)
