/* Choosing the states again, where constraints leave several variables that could serve.
 *
 * A choice turns singular when some other candidate moves far more than the state that determines it. Those two then
 * change places, which makes the constraints' determinant larger by that same factor.
 */
#include <math.h>

#include "instance.h"

#define FAR_MORE 3
#define MOST_TRIES 100

static const Candidate *chosen(const Instance *m, const Choice *choice) {
  return &model.candidates[choice->first + (int)m->state->values[choice->reference]];
}

static int is_taken(const Instance *m, const Candidate *candidate) {
  for (int i = 0; i < model.choice_count; i++)
    if (chosen(m, &model.choices[i]) == candidate) return 1;
  return 0;
}

static void take(Instance *m, const Choice *choice, int position) {
  m->state->values[choice->reference] = position;
  m->state->values[choice->state] = m->state->values[chosen(m, choice)->variable];
  invalidate(m, NOTHING_SOLVED);
}

/* Gives the choice that should change, and the position that it should take; or NULL. A singular one gives any. */
static const Choice *worst_choice(Instance *m, int attempt, int *position) {
  const Choice *worst = NULL;
  double most = FAR_MORE;
  for (int i = 0; i < model.choice_count; i++) {
    const Choice *choice = &model.choices[i];
    const double *slopes = slopes_by(m, choice->state);
    if (!slopes) {
      const unsigned scrambled = 2654435761u * (unsigned)(attempt + 1);
      worst = &model.choices[(scrambled >> 20) % (unsigned)model.choice_count];
      *position = (int)((scrambled >> 8) % (unsigned)worst->count);
      return worst;
    }
    for (int k = 0; k < choice->count; k++) {
      const Candidate *other = &model.candidates[choice->first + k];
      const double gain = fabs(slopes[model.variables[other->variable].row]) * other->weight / chosen(m, choice)->weight;
      if (gain > most && !is_taken(m, other)) worst = choice, most = gain, *position = k;
    }
  }
  return worst;
}

int needs_other_states(Instance *m) {
  int position;
  return worst_choice(m, 0, &position) != NULL;
}

void choose_states(Instance *m) {
  int position = 0;
  const Choice *choice;
  for (int attempt = 0; attempt < MOST_TRIES && (choice = worst_choice(m, attempt, &position)); attempt++)
    if (!is_taken(m, &model.candidates[choice->first + position])) take(m, choice, position);
}
