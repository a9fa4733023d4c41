/* `Pid.step` with none of its three options, for the loop in C. A property test holds the two to the last bit. */

/* The attributes of `Pid`, in the order of its `_STATE` and `_SETTINGS`. */
typedef struct {
  double integral, limited, filtered, derivative, lagged_error, is_new;
  double k, b, c, present_gain, integral_gain, tracking_gain, derivative_gain, derivative_memory, filter_memory;
  double low, high, fall, rise, is_velocity, is_bumpless, is_tracking;
} Pid;

static double least(double a, double b) { return b < a ? b : a; }
static double most(double a, double b) { return b > a ? b : a; }

void pid_step(Pid *p, const double *measured, double *command) {
  const double y = measured[0], r = measured[1], prompt = p->k * (p->b * r - y) + p->present_gain * (r - y);
  if (p->is_new) {
    p->is_new = 0, p->lagged_error = p->c * r - y;
    if (p->is_bumpless) p->integral -= prompt;
  }
  if (p->derivative_gain) {
    const double error = p->c * r - y;
    p->derivative = p->derivative_memory * p->derivative + p->derivative_gain * (error - p->lagged_error);
    p->lagged_error = error;
  }

  const double wanted = prompt + p->integral + p->derivative;
  double u = wanted > p->high ? p->high : wanted < p->low ? p->low : wanted;
  const double move = u - p->limited;
  p->limited = u = move > p->rise ? p->limited + p->rise : move < p->fall ? p->limited + p->fall : u;

  double cut = wanted - (p->is_tracking ? measured[2] : u);
  if (p->is_velocity && cut * p->derivative > 0)
    cut = most(cut, -cut) > most(p->derivative, -p->derivative) ? cut - p->derivative : 0;
  p->integral += p->integral_gain * (r - y) - p->tracking_gain * cut;
  if (p->filter_memory) {
    double last = p->filtered;
    if (!(p->low <= last && last <= p->high)) last = least(most(last, least(p->low, u)), most(p->high, u));
    p->filtered = u = u + p->filter_memory * (last - u);
  }
  *command = u;
}
