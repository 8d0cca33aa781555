/* A heated room, as an FMU of FMI 1, 2 or 3, for co-simulation or (-DEXCHANGE) Model Exchange. room_fmu.py packs it.

   T' = (20 + power * stage * on * sum(gains) - 10 * door - T) / 100. The door opens at `opens`, and a cut-out
   ends the heating for good once T passes `trip`. Co-simulation takes one Euler step for each call.
   It is strict: a call that the standard forbids in the present mode is an error. */

#include <stdbool.h>
#include <stdlib.h>

enum { T, RATE, POWER, STAGE, ON, TRIPPED, TRIP, OPENS, ENDS, BREAKS, TIME, TOLERANCE, MADE, ZONES, GAINS, COUNT = GAINS + 4 };
enum { OK, DISCARD = 2, ERROR };
enum { NEW = 1, CONFIGURING = 2, STARTING = 4, EVENT = 8, MOVING = 16, OVER = 32 };
typedef struct { double v[COUNT]; int mode, door; } Room;
typedef const unsigned *Refs;
static int made;

#define IN(modes) if (!(r->mode & (modes))) return ERROR
#define GO(from, to) { IN(from); r->mode = to; return OK; }

static int reset(Room *r) {
    double kept = r->v[T];
    *r = (Room){{[T] = 20, [STAGE] = 1, [ON] = 1, [TRIP] = 1e9, [OPENS] = 1e9, [ENDS] = 1e9, [BREAKS] = 1e9,
                 [MADE] = made, [ZONES] = 1, [GAINS] = 1, 1, 1, 1}, NEW};
#ifdef FORGETFUL
    if (kept) r->v[T] = kept;
#endif
    return OK;
}
static void *create(void) { Room *r = calloc(1, sizeof *r); made++; reset(r); return r; }
static double rate(Room *r) {
    double *v = r->v, gain = 0;
    for (int i = 0; i < v[ZONES]; i++) gain += v[GAINS + i];
    return v[RATE] = (20 + v[POWER] * v[STAGE] * v[ON] * gain * !v[TRIPPED] - 10 * r->door - v[T]) / 100;
}
static bool update(Room *r) {
    r->door |= r->v[TIME] >= r->v[OPENS];
    if (r->v[T] >= r->v[TRIP]) r->v[TRIPPED] = 1;
    return r->v[TIME] >= r->v[ENDS];
}
static int settable(Room *r, unsigned ref) {
    if (ref == ZONES) return r->mode == CONFIGURING;
    if (ref != POWER && ref != STAGE && ref != ON) return r->mode & (NEW | STARTING);
#if defined EXCHANGE && FMI > 1
    if (ref != POWER && r->mode == MOVING) return 0;
#endif
    return r->mode != OVER && r->mode != CONFIGURING;
}
static int step(Room *r, double time, double seconds) {
    IN(MOVING);
    if (time > r->v[BREAKS] || time - r->v[TIME] > 1e-6 || r->v[TIME] - time > 1e-6) return ERROR;
    r->v[T] += seconds * rate(r);
    r->v[TIME] = time + seconds;
    return update(r) ? DISCARD : OK;
}

#define JOIN(a, b) a##b
#if FMI == 1
#define F(name) JOIN(room_fmi, name)
typedef char Flag;
#elif FMI == 2
#define F(name) JOIN(fmi2, name)
typedef int Flag;
#else
#define F(name) JOIN(fmi3, name)
typedef bool Flag;
#endif

#define ACCESS(name, type) \
    int F(Get##name)(Room *r, Refs refs, size_t n, type *out) { \
        rate(r); \
        for (size_t i = 0; i < n; i++) \
            for (int j = 0; j < (refs[i] == GAINS ? r->v[ZONES] : 1); j++) *out++ = r->v[refs[i] + j]; \
        return OK; } \
    int F(Set##name)(Room *r, Refs refs, size_t n, type *in, size_t values) { \
        if (!settable(r, refs[0]) || (FMI == 3 && refs[0] == GAINS && values != r->v[ZONES])) return ERROR; \
        for (int j = 0; j < (refs[0] == GAINS ? r->v[ZONES] : 1); j++) r->v[refs[0] + j] = in[j]; \
        return OK; }
ACCESS(Boolean, Flag)
#if FMI == 3
ACCESS(Float64, double) ACCESS(Int32, int) ACCESS(UInt64, unsigned long long)
#else
ACCESS(Real, double) ACCESS(Integer, int)
#endif

int F(SetTime)(Room *r, double time) { r->v[TIME] = time; return OK; }
int F(SetContinuousStates)(Room *r, double *x) { IN(MOVING); r->v[T] = *x; return OK; }
int F(GetContinuousStates)(Room *r, double *x) { *x = r->v[T]; return OK; }
#ifdef STEP_EVENT /* no indicator shows the cut-out: the model looks for it after each step of the solver */
int F(GetEventIndicators)(Room *r, double *z) { *z = 1; return OK; }
static bool trips_unseen(Room *r) { return r->v[T] >= r->v[TRIP] && !r->v[TRIPPED]; }
#else
int F(GetEventIndicators)(Room *r, double *z) { *z = r->v[TRIP] - r->v[T]; return OK; }
static bool trips_unseen(Room *r) { return false; }
#endif
int F(Terminate)(Room *r) GO(EVENT | MOVING, OVER)
static int derivatives(Room *r, double *dx) { *dx = rate(r); return r->v[TIME] > r->v[BREAKS] ? ERROR : OK; }
static double next_event(Room *r) { return r->door || r->v[ENDS] < r->v[OPENS] ? r->v[ENDS] : r->v[OPENS]; }

#if FMI == 1
typedef struct { Flag converged, references, values, ends, planned; double next; } Info;
void *F(InstantiateModel)(void) { return create(); }
void *F(InstantiateSlave)(void) { return create(); }
void F(FreeModelInstance)(Room *r) { free(r); }
void F(FreeSlaveInstance)(Room *r) { free(r); }
int F(ResetSlave)(Room *r) { return reset(r); }
int F(TerminateSlave)(Room *r) GO(MOVING, OVER)
int F(InitializeSlave)(Room *r, double start) { r->v[TIME] = start; GO(NEW, MOVING) }
int F(DoStep)(Room *r, double time, double seconds) { return step(r, time, seconds); }
int F(EventUpdate)(Room *r, Flag partly, Info *info) {
    IN(MOVING);
    Flag ends = update(r);
    *info = (Info){1, 0, 0, ends, 1, next_event(r)};
    return OK;
}
int F(Initialize)(Room *r, Flag has, double tolerance, Info *info) {
    IN(NEW);
    r->v[TOLERANCE] = has ? tolerance : 0, r->mode = MOVING;
    return F(EventUpdate)(r, 0, info);
}
int F(CompletedIntegratorStep)(Room *r, Flag *event) { *event = trips_unseen(r); return OK; }
int F(GetDerivatives)(Room *r, double *dx) { return derivatives(r, dx); }
int F(GetNominalContinuousStates)(Room *r, double *x) { *x = 1; return OK; }
#else
#ifdef EXCHANGE
int F(ExitInitializationMode)(Room *r) GO(STARTING, EVENT)
#else
int F(ExitInitializationMode)(Room *r) GO(STARTING, MOVING)
#endif
void F(FreeInstance)(Room *r) { free(r); }
int F(Reset)(Room *r) { return reset(r); }
int F(EnterEventMode)(Room *r) GO(MOVING, EVENT)
int F(EnterContinuousTimeMode)(Room *r) GO(EVENT, MOVING)
int F(CompletedIntegratorStep)(Room *r, Flag final, Flag *event, Flag *ends) { IN(MOVING); *event = trips_unseen(r), *ends = 0; return OK; }
int F(GetNominalsOfContinuousStates)(Room *r, double *x) { *x = 1; return OK; }
static int experiment(Room *r, Flag has, double tolerance, double start) {
    IN(NEW);
    r->v[TOLERANCE] = has ? tolerance : 0, r->v[TIME] = start;
    return OK;
}
#endif

#if FMI == 2
typedef struct { Flag again, ends, nominals, values, planned; double next; } Info;
void *F(Instantiate)(void) { return create(); }
int F(SetupExperiment)(Room *r, Flag has, double tolerance, double start) { return experiment(r, has, tolerance, start); }
int F(EnterInitializationMode)(Room *r) GO(NEW, STARTING)
int F(DoStep)(Room *r, double time, double seconds) { return step(r, time, seconds); }
int F(GetBooleanStatus)(Room *r, int kind, Flag *value) { *value = update(r); return kind == 3 ? OK : DISCARD; }
int F(GetRealStatus)(Room *r, int kind, double *value) { *value = r->v[TIME]; return kind == 2 ? OK : DISCARD; }
int F(GetDerivatives)(Room *r, double *dx) { return derivatives(r, dx); }
int F(NewDiscreteStates)(Room *r, Info *info) {
    IN(EVENT);
    Flag ends = update(r);
    *info = (Info){0, ends, 0, 0, 1, next_event(r)};
    return OK;
}
#elif FMI == 3
void *F(InstantiateCoSimulation)(void) { return create(); }
void *F(InstantiateModelExchange)(void) { return create(); }
int F(EnterConfigurationMode)(Room *r) GO(NEW, CONFIGURING)
int F(ExitConfigurationMode)(Room *r) GO(CONFIGURING, NEW)
int F(EnterInitializationMode)(Room *r, Flag has, double tolerance, double start) {
    experiment(r, has, tolerance, start);
    GO(NEW, STARTING)
}
int F(DoStep)(Room *r, double time, double seconds, Flag final, Flag *event, Flag *ends, Flag *early, double *last) {
    int status = step(r, time, seconds);
    *event = *early = 0, *ends = status == DISCARD, *last = r->v[TIME];
    return *ends ? OK : status;
}
int F(GetContinuousStateDerivatives)(Room *r, double *dx) { return derivatives(r, dx); }
int F(GetNumberOfContinuousStates)(Room *r, size_t *n) { IN(NEW); *n = 1; return OK; }
int F(GetNumberOfEventIndicators)(Room *r, size_t *n) { IN(NEW); *n = 1; return OK; }
int F(UpdateDiscreteStates)(Room *r, Flag *again, Flag *ends, Flag *nominals, Flag *values, Flag *planned, double *next) {
    IN(EVENT);
    *again = *nominals = *values = 0, *ends = update(r), *planned = 1, *next = next_event(r);
    return OK;
}
#endif
