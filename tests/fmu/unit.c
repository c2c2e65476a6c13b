/* The least of FMI 2 and 3 that a small plant needs. tests/fmu_building.py gives the model as macros. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if VERSION == 2
#define F(name) fmi2##name
#define EITHER(two, three) fmi2##two
typedef int Flag;
#else
#define F(name) fmi3##name
#define EITHER(two, three) fmi3##three
typedef bool Flag;
#endif

enum { OK, ERROR = 3, PAST = 256 };
/* A dead time needs FIXED_STEP, and keeps the input of each such step. */
typedef struct { double t, u, d, x[N], past[PAST]; int on; long steps; } Unit;

#define NAMES double t = c->t, d = c->d; int on = c->on; (void)t, (void)d, (void)on
static void rates(Unit *c, const double *x, double u, double *dx) { NAMES; RATES }
static double output(Unit *c, const double *x, double u) { NAMES; return OUTPUT; }
static double indicator(Unit *c, const double *x, double u) { NAMES; return INDICATOR; }

static void *create(void) {
    Unit *c = malloc(sizeof *c);
    *c = (Unit){.u = OP, .x = {STARTS}};
    for (int i = 0; i < PAST; i++) c->past[i] = OP;
    return c;
}

static void integrate(Unit *c, double u, double h) {
    double k[4][N], x[N];
    c->on = indicator(c, c->x, u) > 0;
    rates(c, c->x, u, k[0]);
    for (int stage = 1; stage < 4 && SOLVER_STEP > 0; stage++) {
        for (int i = 0; i < N; i++) x[i] = c->x[i] + (stage < 3 ? h / 2 : h) * k[stage - 1][i];
        rates(c, x, u, k[stage]);
    }
    for (int i = 0; i < N; i++)
        c->x[i] += h * (SOLVER_STEP > 0 ? (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]) / 6 : k[0][i]);
    c->t += h;
}

int F(DoStep)(Unit *c, double t, double h) {
    if (fabs(t - c->t) > 1e-6 * (1 + t) || h <= 0 || (FIXED_STEP > 0 && h != FIXED_STEP)) return ERROR;
    double u = c->u;
    if (DELAY > 0) {
        c->past[c->steps % PAST] = u;
        u = c->past[(c->steps++ + PAST - lround(DELAY / h)) % PAST];
    }
    long count = SOLVER_STEP > 0 ? ceil(h / (SOLVER_STEP + 1e-300)) : 1;
    for (long i = 0; i < count; i++) integrate(c, u, h / count);
    c->t = t + h;
    return OK;
}

int EITHER(GetReal, GetFloat64)(Unit *c, const unsigned *references, size_t count, double *values) {
    for (size_t i = 0; i < count; i++) {
        unsigned r = references[i];
        values[i] = r == 1 ? output(c, c->x, c->u) : r == 2 ? c->u : r == 3 ? c->d : c->x[r - 5];
    }
    return OK;
}

int EITHER(SetReal, SetFloat64)(Unit *c, const unsigned *references, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++) *(references[i] == 2 ? &c->u : &c->d) = values[i];
    return OK;
}

int EITHER(GetFMUstate, GetFMUState)(Unit *c, Unit **state) { *state = memcpy(malloc(sizeof *c), c, sizeof *c); return OK; }
int EITHER(SetFMUstate, SetFMUState)(Unit *c, Unit *state) { *c = *state; return OK; }
int F(SetTime)(Unit *c, double t) { c->t = t; return OK; }
int F(SetContinuousStates)(Unit *c, const double *x) { memcpy(c->x, x, sizeof c->x); return OK; }
int F(GetContinuousStates)(Unit *c, double *x) { memcpy(x, c->x, sizeof c->x); return OK; }
int EITHER(GetDerivatives, GetContinuousStateDerivatives)(Unit *c, double *dx) { rates(c, c->x, c->u, dx); return OK; }
int F(GetEventIndicators)(Unit *c, double *z) { *z = indicator(c, c->x, c->u); return OK; }
int F(GetNominalsOfContinuousStates)(Unit *c, double *x) { for (int i = 0; i < N; i++) x[i] = 1; return OK; }
int F(CompletedIntegratorStep)(Unit *c, Flag fixed, Flag *event, Flag *end) { *event = *end = 0; return OK; }
/* FMPy hands over flags that are already false. */
int EITHER(NewDiscreteStates, UpdateDiscreteStates)(Unit *c) { c->on = indicator(c, c->x, c->u) > 0; return OK; }
void *EITHER(Instantiate, InstantiateCoSimulation)(void) { return create(); }
void *fmi3InstantiateModelExchange(void) { return create(); }
void F(FreeInstance)(Unit *c) { free(c); }
int fmi2SetupExperiment(void) { return OK; }
int F(EnterInitializationMode)(void) { return OK; }
int F(ExitInitializationMode)(void) { return OK; }
int F(EnterEventMode)(void) { return OK; }
int F(EnterContinuousTimeMode)(void) { return OK; }
