/* The method is that of L. Wu and A. Bemporad, arXiv 2109.10205: coordinate descent inside an accelerated method of
 * multipliers, with the states as unknowns and the dynamics as constraints.
 *
 * We depart from it in three ways. Limits on outputs and moves are constraints too, so they need not be states. Each
 * constraint is scaled by what it does to the cost over the horizon. And each sweep, back through the horizon and
 * forth again, is carried further in the manner of conjugate gradients.
 *
 * Each sample has a row for each state, output and move. The "force" of a row is the slope of all that the
 * Lagrangian charges for it. Sizes are measured as energies, in the unit of the cost, so no signal's unit matters.
 */
#include "cdal.h"

typedef cdal_real real;

/* Penalties, as multiples of what it would cost a row to give way. */
#define OF_STATES 3
#define OF_OUTPUTS 10
#define OF_MOVES 30

#define INNER_SHARE ((real)2e-3) /* of the last miss of the constraints, below which another sweep is not worth it */
#define SMALL_MOVE ((real)1e-3)  /* of an input's range: accuracy is not relative to anything smaller */
#define NOISE (16 * CDAL_EPSILON)
#define DOUBT (1000 * CDAL_EPSILON)
#define FLAT ((real)1e-8) /* a slope, over the sizes of its terms, along which an unlimited input gains nothing */
#define STEPS_PER_PROOF 4

/* The first move is checked each time that the misses' energy has fallen by another NEXT_GOAL. */
#define FIRST_GOAL 100 /* times that of the tolerance */
#define NEXT_GOAL ((real)1e-2)
#define SETTLED 10               /* tolerances by which it may change. Its error is about a tenth of that change */
#define RANGE_SHARE ((real)0.25) /* of an input's range: the least size that this is relative to */
#define FORGIVEN 30              /* tolerances, by which round-off or an earlier solution may be out */
#define SLOW 200                 /* sweeps, after which one check is not trusted, since a slow descent can stall */

/* If so many steps of the multipliers have not cut the miss's energy so much, the penalties grow for this solve.
 * The sweeps then go further, since a short one says less of a stiffer problem. */
#define STEPS_PER_REVIEW 32
#define PROGRESS ((real)1e-4)
#define GROWTH 8
#define MOST_GROWTH 4096

/* The unknowns and what follows from them, or a change of both, in one block that begins with x. */
typedef struct {
  real *x, *v; /* x[1] ... and v[0] ... */
  real *y;     /* the outputs, less their offsets */
  real *force; /* of the states' rows, and then of the outputs' */
} Point;

typedef struct {
  const cdal_problem *problem;
  const cdal_situation *now;
  int n, m, p, rows, point_size;
  Point at, swept, stride;         /* the iterate, its change by the last sweep, and its whole last change */
  real *multiplier, *guess;        /* of every row: the last ones, and those that they are expected to become */
  real *penalty, *stiffness;       /* of each row: for the Lagrangian, and the most that its force can change by */
  real *x_curvature, *v_curvature; /* from the rows of one sample. For x, then those with the next sample's too */
  real *dead;                      /* of each output: the samples that pass before any input reaches it */
  real *spare;
} Work;

static real *take(real **memory, int count) { return (*memory += count) - count; }

static void take_point(const Work *w, real **memory, Point *point) {
  const int horizon = w->problem->horizon;
  point->x = take(memory, horizon * w->n);
  point->v = take(memory, horizon * w->m);
  point->y = take(memory, horizon * w->p);
  point->force = take(memory, horizon * (w->n + w->p));
}

static void lay_out(Work *w, const cdal_problem *problem, real *memory) {
  const int n = problem->states, m = problem->inputs, p = problem->outputs, horizon = problem->horizon;
  w->problem = problem, w->n = n, w->m = m, w->p = p;
  w->rows = n + p + m, w->point_size = horizon * (2 * n + m + 2 * p);
  take_point(w, &memory, &w->at);
  take_point(w, &memory, &w->swept);
  take_point(w, &memory, &w->stride);
  w->multiplier = take(&memory, horizon * w->rows);
  w->guess = take(&memory, horizon * w->rows);
  w->penalty = take(&memory, w->rows);
  w->stiffness = take(&memory, w->rows);
  w->x_curvature = take(&memory, 2 * n);
  w->v_curvature = take(&memory, m);
  w->dead = take(&memory, p);
  w->spare = memory;
}

static real larger(real a, real b) { return a > b ? a : b; }
static real smaller(real a, real b) { return a < b ? a : b; }
static real size_of(real a) { return a < 0 ? -a : a; }
static int is_finite(real a) { return a > -CDAL_UNLIMITED && a < CDAL_UNLIMITED; }
static int is_limited(const cdal_signal *signal) { return is_finite(signal->low) || is_finite(signal->high); }

static void clear(real *values, int count) {
  for (int i = 0; i < count; i++) values[i] = 0;
}

static real dot(const real *a, const real *b, int count) {
  real even = 0, odd = 0; /* two sums, which a processor can work on at once */
  for (int i = 1; i < count; i += 2) even += a[i - 1] * b[i - 1], odd += a[i] * b[i];
  return even + odd + (count % 2 ? a[count - 1] * b[count - 1] : 0);
}

static void add(real *restrict to, real factor, const real *restrict values, int count) {
  for (int i = 0; i < count; i++) to[i] += factor * values[i];
}

static void add_weighted(real *restrict to, real factor, const real *restrict values, const real *restrict weights,
                         int count) {
  for (int i = 0; i < count; i++) to[i] += factor * weights[i] * values[i];
}

static real weighted_square(const real *values, const real *weights, int count) {
  real sum = 0;
  for (int i = 0; i < count; i++) sum += weights[i] * values[i] * values[i];
  return sum;
}

/* ---- Scaling ---- */

/* Adds the squares of how output o answers a pulse of each input, and of each state, over the horizon. Unstable growth
 * is discounted, since the solution stops it. */
static void add_sensitivities(const Work *w, int o, real weight, real *of_inputs, real *of_states) {
  const cdal_problem *problem = w->problem;
  const int n = w->n;
  real *row = w->spare, *next = row + n; /* of C A^k */
  for (int i = 0; i < n; i++) row[i] = problem->c[i * w->p + o];
  for (int k = 0; k < problem->horizon; k++) {
    for (int j = 0; of_inputs && j < w->m; j++) {
      const real pulse = dot(row, problem->b + j * n, n) + (k ? 0 : problem->d[j * w->p + o]);
      of_inputs[j] += weight * pulse * pulse;
      if (pulse != 0) w->dead[o] = smaller(w->dead[o], (real)k);
    }
    for (int i = 0; of_states && i < n; i++) of_states[i] += weight * row[i] * row[i];
    for (int i = 0; i < n; i++) next[i] = dot(row, problem->a + i * n, n);
    for (int i = 0; i < n; i++) row[i] = next[i] / problem->growth;
  }
}

/* Multiplies all penalties, and works out the curvatures that go with them. */
static void stiffen(const Work *w, real factor) {
  const cdal_problem *problem = w->problem;
  const int n = w->n, p = w->p;
  for (int r = 0; r < w->rows; r++) {
    w->penalty[r] *= factor;
    w->stiffness[r] = w->penalty[r] + (r < n ? 0 : problem->signals[r - n].weight);
  }
  for (int i = 0; i < n; i++) {
    w->x_curvature[i] = w->penalty[i] + weighted_square(problem->c + i * p, w->stiffness + n, p);
    w->x_curvature[n + i] = w->x_curvature[i] + weighted_square(problem->a + i * n, w->penalty, n);
  }
  for (int j = 0; j < w->m; j++)
    w->v_curvature[j] = problem->signals[p + w->m + j].weight + weighted_square(problem->b + j * n, w->penalty, n) +
                        weighted_square(problem->d + j * p, w->stiffness + n, p);
}

/* A row's penalty goes by what it would cost to give way by 1, so that all multipliers converge alike. */
void cdal_prepare(const cdal_problem *problem, real *memory) {
  Work w;
  lay_out(&w, problem, memory);
  const int n = w.n, m = w.m, p = w.p;
  const cdal_signal *outputs = problem->signals, *moves = outputs + p, *inputs = moves + m;
  real *effort = w.spare + 2 * n, *reach = effort + m;
  for (int j = 0; j < m; j++) effort[j] = moves[j].weight + inputs[j].weight;
  for (int o = 0; o < p; o++) w.dead[o] = (real)problem->horizon, add_sensitivities(&w, o, outputs[o].weight, effort, 0);
  for (int j = 0; j < m; j++) {
    if (!(effort[j] > 0)) effort[j] = 1;
    w.penalty[n + p + j] = is_limited(moves + j) ? OF_MOVES * effort[j] : 0;
  }
  clear(w.penalty, n);
  for (int o = 0; o < p; o++) {
    const real weight = outputs[o].weight;
    real give = 0;
    clear(reach, m);
    if (is_limited(outputs + o) || weight == 0) add_sensitivities(&w, o, 1, reach, 0);
    for (int j = 0; j < m; j++) give += reach[j] / effort[j];
    const real cost = give > 0 ? 1 / give : weight;
    w.penalty[n + o] = is_limited(outputs + o) ? OF_OUTPUTS * cost : 0;
    add_sensitivities(&w, o, OF_STATES * larger(weight, cost / 10), 0, w.penalty);
  }
  for (int i = 0; i < n; i++)
    if (!(w.penalty[i] > 0)) w.penalty[i] = CDAL_EPSILON * CDAL_EPSILON; /* no output shows this state */
  stiffen(&w, 1);
}

/* ---- The Lagrangian ---- */

/* Where the inputs that act at sample k lie in v. */
static int held(const Work *w, int k) {
  return w->m * (k < w->problem->control_horizon ? k : w->problem->control_horizon - 1);
}

/* How far v[k] can get, by its own limits and by k + 1 moves. If those cannot meet, the moves decide. */
static void reach_of(const Work *w, int k, int j, real *low, real *high) {
  const cdal_signal *move = w->problem->signals + w->p + j, *input = move + w->m;
  const real fall = is_finite(move->low) ? (real)(k + 1) * move->low : -CDAL_UNLIMITED;
  const real rise = is_finite(move->high) ? (real)(k + 1) * move->high : CDAL_UNLIMITED;
  *low = is_finite(input->low) ? smaller(larger(input->low - w->now->command[j], fall), rise) : fall;
  *high = is_finite(input->high) ? larger(smaller(input->high - w->now->command[j], rise), fall) : rise;
}

static real move_of(const Work *w, const Point *point, int k, int j) {
  return point->v[k * w->m + j] - (k ? point->v[(k - 1) * w->m + j] : 0);
}

/* What row r of sample k would have as its multiplier now. For an output or a move, that is its limits' force. */
static real multiplier_of(const Work *w, int k, int r) {
  const int n = w->n, p = w->p;
  if (r < n) return w->at.force[k * (n + p) + r];
  if (w->penalty[r] == 0 || (r < n + p ? (real)k < w->dead[r - n] : k >= w->problem->control_horizon)) return 0;
  const cdal_signal *signal = w->problem->signals + r - n;
  const real penalty = w->penalty[r], guess = w->guess[k * w->rows + r];
  const real offset = r < n + p ? w->now->offset[r - n] : 0;
  const real value = r < n + p ? w->at.y[k * p + r - n] : move_of(w, &w->at, k, r - n - p);
  const real above = is_finite(signal->high) ? guess + penalty * (value - (signal->high - offset)) : 0;
  const real below = is_finite(signal->low) ? guess + penalty * (value - (signal->low - offset)) : 0;
  return (above > 0 ? above : below < 0 ? below : 0) / (1 + penalty * signal->softness);
}

/* The distances from which the cost counts. */
static real error_of(const Work *w, int k, int o) {
  return w->at.y[k * w->p + o] + (w->now->offset[o] - w->now->targets[k * w->now->target_stride + o]);
}

static real strain_of(const Work *w, int k, int j) {
  return w->at.v[held(w, k) + j] + (w->now->command[j] - w->problem->nominal[j]);
}

static real move_force(const Work *w, int k, int j) {
  return w->problem->signals[w->p + j].weight * move_of(w, &w->at, k, j) + multiplier_of(w, k, w->n + w->p + j);
}

/* Works out a point's outputs and the forces on its states' rows. For a change, what is constant drops out. */
static void evaluate(const Work *w, const Point *point, int is_change) {
  const cdal_problem *problem = w->problem;
  const int n = w->n, p = w->p;
  for (int k = 0; k < problem->horizon; k++) {
    const real *x = point->x + k * n, *v = point->v + held(w, k);
    real *miss = point->force + k * (n + p), *y = point->y + k * p;
    clear(y, p), clear(miss + n, p);
    for (int i = 0; i < n; i++) miss[i] = (is_change ? 0 : w->now->push[i] + (k ? 0 : w->now->kick[i])) - x[i];
    for (int i = 0; i < n; i++) {
      if (k) add(miss, x[i - n], problem->a + i * n, n);
      add(y, x[i], problem->c + i * p, p);
    }
    for (int j = 0; j < w->m; j++) add(miss, v[j], problem->b + j * n, n), add(y, v[j], problem->d + j * p, p);
    for (int i = 0; i < n; i++) miss[i] = (is_change ? 0 : w->guess[k * w->rows + i]) + w->penalty[i] * miss[i];
  }
}

/* ---- Coordinate descent ---- */

/* Moves each entry of x[k+1] to where the Lagrangian is least, and gives the energy of those moves. */
static real descend_states(const Work *w, int k, int is_back) {
  const int n = w->n, p = w->p, has_next = k + 1 < w->problem->horizon;
  real *force = w->at.force + k * (n + p), *next = force + n + p, energy = 0;
  for (int o = 0; o < p; o++)
    force[n + o] = w->problem->signals[o].weight * error_of(w, k, o) + multiplier_of(w, k, n + o);
  for (int turn = 0; turn < n; turn++) {
    const int i = is_back ? n - 1 - turn : turn;
    const real *a = w->problem->a + i * n, *c = w->problem->c + i * p, curvature = w->x_curvature[has_next * n + i];
    const real slope = dot(c, force + n, p) - force[i] + (has_next ? dot(a, next, n) : 0);
    const real step = -slope / curvature;
    w->at.x[k * n + i] += step;
    force[i] -= w->penalty[i] * step;
    add(w->at.y + k * p, step, c, p);
    add_weighted(force + n, step, c, w->stiffness + n, p);
    if (has_next) add_weighted(next, step, a, w->penalty, n);
    energy += curvature * step * step;
  }
  return energy;
}

/* The same for v[k], within its limits. The last v acts on all the samples from its own on. */
static real descend_inputs(const Work *w, int k, int is_back) {
  const cdal_problem *problem = w->problem;
  const int n = w->n, p = w->p, is_last = k + 1 == problem->control_horizon;
  const int end = is_last ? problem->horizon : k + 1;
  real energy = 0;
  for (int turn = 0; turn < w->m; turn++) {
    const int j = is_back ? w->m - 1 - turn : turn;
    const cdal_signal *input = problem->signals + p + w->m + j;
    const real *b = problem->b + j * n, *d = problem->d + j * p;
    const real curvature = (real)(end - k) * w->v_curvature[j] + (is_last ? 1 : 2) * w->stiffness[n + p + j];
    real *v = w->at.v + k * w->m + j, low, high;
    reach_of(w, k, j, &low, &high);
    real slope = (real)(end - k) * input->weight * strain_of(w, k, j);
    slope += move_force(w, k, j) - (is_last ? 0 : move_force(w, k + 1, j));
    for (int t = k; t < end; t++)
      slope += dot(b, w->at.force + t * (n + p), n) + dot(d, w->at.force + t * (n + p) + n, p);
    const real wanted = curvature > 0 ? *v - slope / curvature : *v;
    const real reached = smaller(larger(wanted, low), high), step = reached - *v;
    *v = reached;
    for (int t = k; t < end; t++) {
      add_weighted(w->at.force + t * (n + p), step, b, w->penalty, n);
      add_weighted(w->at.force + t * (n + p) + n, step, d, w->stiffness + n, p);
      add(w->at.y + t * p, step, d, p);
    }
    energy += curvature * step * step;
  }
  return energy;
}

static real sweep(const Work *w) {
  const int horizon = w->problem->horizon, moves = w->problem->control_horizon;
  real energy = 0;
  for (int k = horizon; k-- > 0;) {
    energy += descend_states(w, k, 1);
    if (k < moves) energy += descend_inputs(w, k, 1);
  }
  for (int k = 0; k < horizon; k++) {
    if (k < moves) energy += descend_inputs(w, k, 0);
    energy += descend_states(w, k, 0);
  }
  return energy;
}

/* The Lagrangian's slopes and curvatures along two changes, a and b. */
typedef struct {
  real slope_a, slope_b, aa, ab, bb;
} Plane;

static void add_row(Plane *plane, real force, real stiffness, real a, real b) {
  plane->slope_a += force * a, plane->slope_b += force * b;
  plane->aa += stiffness * a * a, plane->ab += stiffness * a * b, plane->bb += stiffness * b * b;
}

static void add_limited_row(const Work *w, Plane *plane, int k, int r, real distance, real a, real b) {
  const cdal_signal *signal = w->problem->signals + r - w->n;
  const real limit = multiplier_of(w, k, r), stiffness = w->penalty[r] / (1 + w->penalty[r] * signal->softness);
  add_row(plane, signal->weight * distance + limit, signal->weight + (limit != 0 ? stiffness : 0), a, b);
}

static Plane plane_of(const Work *w, const Point *a, const Point *b) {
  const cdal_problem *problem = w->problem;
  const int n = w->n, m = w->m, p = w->p;
  Plane plane = {0, 0, 0, 0, 0};
  for (int i = 0; i < n; i++) {
    const real give = 1 / w->penalty[i];
    for (int at = i; at < problem->horizon * (n + p); at += n + p)
      add_row(&plane, give * w->at.force[at], give, a->force[at], b->force[at]);
  }
  for (int k = 0; k < problem->horizon; k++) {
    for (int o = 0; o < p; o++)
      add_limited_row(w, &plane, k, n + o, error_of(w, k, o), a->y[k * p + o], b->y[k * p + o]);
    for (int j = 0; j < m; j++) {
      const real weight = problem->signals[p + m + j].weight;
      add_row(&plane, weight * strain_of(w, k, j), weight, a->v[held(w, k) + j], b->v[held(w, k) + j]);
      if (k < problem->control_horizon)
        add_limited_row(w, &plane, k, n + p + j, move_of(w, &w->at, k, j), move_of(w, a, k, j), move_of(w, b, k, j));
    }
  }
  return plane;
}

/* How much of the stride the inputs' limits allow. */
static real allowed_share(const Work *w) {
  real share = 1;
  for (int at = 0; at < w->problem->control_horizon * w->m; at++) {
    real low, high;
    reach_of(w, at / w->m, at % w->m, &low, &high);
    const real step = w->stride.v[at], room = (step > 0 ? high : low) - w->at.v[at];
    if (size_of(share * step) > size_of(room)) share = larger(room / step, 0);
  }
  return share;
}

/* A sweep, and then a stride to the lowest point in the plane of that sweep and the change before it. A limit that
 * gets in the way cuts the stride short, and ends the run of strides. Gives the energy of both. */
static real descend(const Work *w, real noise) {
  const int size = w->point_size, unknowns = w->problem->horizon * (w->n + w->m);
  for (int at = 0; at < unknowns; at++) w->swept.x[at] = -w->at.x[at];
  const real energy = sweep(w);
  add(w->swept.x, 1, w->at.x, unknowns);
  evaluate(w, &w->swept, 1); /* the difference of the forces would be mostly round-off */
  const Plane plane = plane_of(w, &w->swept, &w->stride);
  if (!(energy > noise && plane.aa > 0)) return energy;

  const real shadow = plane.ab / plane.aa, across = plane.bb - shadow * plane.ab;
  const real b = across > DOUBT * plane.bb ? (shadow * plane.slope_a - plane.slope_b) / across : 0;
  const real a = -plane.slope_a / plane.aa - shadow * b, slope = a * plane.slope_a + b * plane.slope_b;
  for (int at = 0; at < size; at++) w->stride.x[at] = a * w->swept.x[at] + b * w->stride.x[at];
  const real share = allowed_share(w);
  add(w->at.x, share, w->stride.x, size);

  const real after = plane_of(w, &w->stride, &w->stride).slope_a;
  const int has_overshot = after > size_of(slope) / 10;
  if (has_overshot) add(w->at.x, -share * after / (after + size_of(slope)), w->stride.x, size);
  if (has_overshot || share < 1) clear(w->stride.x, size);
  else add(w->stride.x, 1, w->swept.x, size);
  return energy + size_of(slope);
}

/* ---- Infeasibility ---- */

/* Which way a hard limit's multiplier is running, if towards a limit that there is. */
static real trend(const Work *w, int k, int r) {
  const cdal_signal *signal = w->problem->signals + r - w->n;
  const real change = multiplier_of(w, k, r) - w->guess[k * w->rows + r];
  return signal->softness == 0 && is_finite(change > 0 ? signal->high : signal->low) ? change : 0;
}

/* Farkas's lemma. Weighted by their trends, the outputs and moves add up to a linear function of v. If the least
 * that it can be is more than their limits allow, there is no solution. */
static int is_proved_infeasible(const Work *w) {
  const cdal_problem *problem = w->problem;
  const int n = w->n, m = w->m, p = w->p;
  real *adjoint = w->spare, *earlier = adjoint + n, *slope = earlier + n, *spread = slope + m, *loose = spread + m;
  real gap = 0, doubt = 0;
  clear(w->spare, 2 * n + 3 * m);
  for (int k = problem->horizon; k-- > 0;) {
    for (int r = n; r < w->rows; r++) {
      const real weight = trend(w, k, r);
      if (weight == 0) continue;
      const cdal_signal *signal = problem->signals + r - n;
      const real room = (weight > 0 ? signal->high : signal->low) - (r < n + p ? w->now->offset[r - n] : 0);
      gap -= weight * room, doubt += size_of(weight * room);
      for (int i = 0; r < n + p && i < n; i++) adjoint[i] += weight * problem->c[i * p + r - n];
      for (int j = 0; j < m; j++) {
        const real part = weight * (r < n + p ? problem->d[j * p + r - n] : (real)(j == r - n - p));
        slope[j] += part, spread[j] += size_of(part);
      }
    }
    const real pushed = dot(adjoint, w->now->push, n) + (k ? 0 : dot(adjoint, w->now->kick, n));
    gap += pushed, doubt += size_of(pushed);
    for (int j = 0; j < m; j++) {
      real low, high;
      loose[j] *= problem->growth, spread[j] *= problem->growth; /* so that early samples do not hide late ones */
      slope[j] += dot(adjoint, problem->b + j * n, n);
      for (int i = 0; i < n; i++) spread[j] += size_of(adjoint[i] * problem->b[j * n + i]);
      if (k >= problem->control_horizon) continue;
      reach_of(w, k, j, &low, &high);
      const real best = slope[j] > 0 ? low : high;
      if (is_finite(best)) gap += slope[j] * best, doubt += size_of(slope[j] * best);
      else loose[j] += size_of(slope[j]);
      slope[j] = -trend(w, k, n + p + j); /* this move's share of v[k-1] */
    }
    for (int i = 0; i < n; i++) earlier[i] = dot(adjoint, problem->a + i * n, n);
    for (int i = 0; i < n; i++) adjoint[i] = earlier[i];
  }
  for (int j = 0; j < m; j++)
    if (loose[j] > larger(DOUBT, FLAT) * spread[j]) return 0;
  return gap > DOUBT * doubt;
}

/* ---- The outer loop ---- */

/* The energy of a small move of every input. */
static real least_energy(const Work *w) {
  real energy = 0;
  for (int j = 0; j < w->m; j++) {
    real low, high;
    reach_of(w, 0, j, &low, &high);
    const real small = is_finite(low) && is_finite(high) ? SMALL_MOVE * (high - low) : 0;
    energy += (w->v_curvature[j] + w->stiffness[w->n + w->p + j]) * small * small;
  }
  return energy;
}

/* That of the commands' ranges, or of the commands themselves if they have none. */
static real command_energy(const Work *w) {
  real energy = 0;
  for (int j = 0; j < w->m; j++) {
    const cdal_signal *input = w->problem->signals + w->p + w->m + j;
    const real size = is_finite(input->low) && is_finite(input->high) ? input->high - input->low : w->now->command[j];
    energy += (w->v_curvature[j] + w->stiffness[w->n + w->p + j]) * size * size;
  }
  return energy;
}

/* Hard limits within a dead time cannot be steered for, only checked. Earlier solutions' errors are forgiven. */
static int is_too_late(const Work *w, real size) {
  const real share = FORGIVEN * w->problem->tolerance;
  for (int o = 0; o < w->p; o++) {
    const cdal_signal *signal = w->problem->signals + o;
    for (int k = 0; signal->softness == 0 && (real)k < w->dead[o]; k++) {
      const real y = w->at.y[k * w->p + o], offset = w->now->offset[o], penalty = w->penalty[w->n + o];
      const real excess = larger(y - (signal->high - offset), signal->low - offset - y) - NOISE * size_of(offset);
      if (excess > 0 && (penalty == 0 || penalty * excess * excess > share * share * size)) return 1;
    }
  }
  return 0;
}

/* The multipliers do not count, since those of an infeasible problem grow until any miss looks small. */
static real solution_energy(const Work *w, int has_states) {
  const cdal_signal *signals = w->problem->signals;
  real energy = 0;
  for (int k = 0; k < w->problem->horizon; k++) {
    if (has_states) energy += weighted_square(w->at.x + k * w->n, w->x_curvature, w->n);
    energy += weighted_square(w->at.v + held(w, k), w->v_curvature, w->m);
    energy += weighted_square(w->at.v + held(w, k), w->stiffness + w->n + w->p, w->m);
    for (int o = 0; o < w->p; o++) energy += signals[o].weight * error_of(w, k, o) * error_of(w, k, o);
    for (int j = 0; j < w->m; j++) energy += signals[w->p + w->m + j].weight * strain_of(w, k, j) * strain_of(w, k, j);
  }
  return energy;
}

/* Takes the new multipliers, guesses the next ones with Nesterov's momentum, and gives the energy of the miss. The
 * momentum starts anew when it points uphill. */
static real update_multipliers(const Work *w, int *steps) {
  real energy = 0, agreement = 0;
  for (int k = 0; k < w->problem->horizon; k++)
    for (int r = 0; r < w->rows; r++) {
      if (w->penalty[r] == 0) continue;
      const int at = k * w->rows + r;
      const real fresh = multiplier_of(w, k, r), miss = (fresh - w->guess[at]) / w->penalty[r];
      energy += miss * (fresh - w->guess[at]);
      agreement += miss * (fresh - w->multiplier[at]);
      w->guess[at] = fresh;
    }
  if (agreement < 0) *steps = 0;
  const real momentum = (real)*steps / (real)(*steps + 3);
  for (int at = 0; at < w->problem->horizon * w->rows; at++) {
    const real fresh = w->guess[at];
    w->guess[at] += momentum * (fresh - w->multiplier[at]);
    w->multiplier[at] = fresh;
  }
  ++*steps;
  return energy;
}

/* Whether v[0] is as it was at the last check, in `move`, to within this share of each input's range or plan. */
static int has_settled(const Work *w, real *move, real share) {
  int is_settled = 1;
  for (int j = 0; j < w->m; j++) {
    const cdal_signal *input = w->problem->signals + w->p + w->m + j;
    real size = is_finite(input->low) && is_finite(input->high) ? RANGE_SHARE * (input->high - input->low) : 0;
    for (int k = 0; k < w->problem->control_horizon; k++) size = larger(size, size_of(w->at.v[k * w->m + j]));
    is_settled &= size_of(w->at.v[j] - move[j]) <= share * size;
    move[j] = w->at.v[j];
  }
  return is_settled;
}

/* Small misses of optimality can go with a large error, if the problem is badly conditioned. So once they are small
 * they are cut further, again and again, until that leaves the first move as it is, or only round-off is left. */
static cdal_status iterate(const Work *w, real *move, long *sweeps, real *grown) {
  const real tolerance = w->problem->tolerance, least = least_energy(w);
  real missed = CDAL_UNLIMITED, reviewed = 0, goal = tolerance * tolerance * FIRST_GOAL;
  int calm = -1; /* checks in a row at which the move has stayed. The first has nothing to compare with */
  for (int at = 0; at < w->problem->horizon * w->rows; at++) w->guess[at] = w->multiplier[at];
  for (int steps = 0, count = 1; *sweeps < w->problem->most_sweeps; count++) {
    evaluate(w, &w->at, 0);
    const real size = solution_energy(w, 1) / *grown + least, noise = NOISE * NOISE * size * *grown;
    const real enough = larger(goal * size, noise / INNER_SHARE);
    real moved;
    clear(w->stride.x, w->point_size);
    do moved = descend(w, noise);
    while (++*sweeps < w->problem->most_sweeps && moved > INNER_SHARE * larger(missed / *grown, enough));
    if (count % STEPS_PER_PROOF == 0 && is_proved_infeasible(w)) return CDAL_INFEASIBLE;
    missed = update_multipliers(w, &steps);
    if (!is_finite(missed + moved + enough)) return CDAL_FAILED;
    if (missed <= enough && moved <= INNER_SHARE * enough) {
      const real reached = larger(missed, moved / INNER_SHARE);
      calm = has_settled(w, move, SETTLED * tolerance) ? calm + 1 : 0;
      if (calm > (*sweeps >= SLOW) + (*sweeps >= 10 * SLOW) || reached <= noise / INNER_SHARE) {
        const real own = solution_energy(w, 0) + command_energy(w), share = FORGIVEN * tolerance;
        if (own > 0 && noise > larger(share * share, CDAL_EPSILON) * own) return CDAL_FAILED; /* the states drown it */
        return is_too_late(w, own) ? CDAL_INFEASIBLE : CDAL_SOLVED;
      }
      goal = NEXT_GOAL * reached / size;
    }
    if (count % STEPS_PER_REVIEW != 1) continue;
    if (count > 1 && missed > PROGRESS * reviewed && *grown < MOST_GROWTH)
      stiffen(w, GROWTH), *grown *= GROWTH, steps = 0;
    reviewed = missed;
  }
  return CDAL_CAPPED;
}

/* The last solution is not shifted. In changes from now it is much the same from sample to sample as it is. */
cdal_status cdal_solve(const cdal_problem *problem, const cdal_situation *now, real *memory, real *move,
                       long *sweeps) {
  Work w;
  lay_out(&w, problem, memory);
  w.now = now, *sweeps = 0;
  real grown = 1;
  clear(move, w.m);
  const cdal_status status = iterate(&w, move, sweeps, &grown);
  if (grown > 1) stiffen(&w, 1 / grown);
  for (int j = 0; j < w.m; j++) move[j] = w.at.v[j];
  /* After a cap, the next sample goes on from here, unless the multipliers were running away. */
  if (status != CDAL_SOLVED && (status != CDAL_CAPPED || grown > 1)) clear(memory, (int)(w.penalty - memory));
  return status;
}
