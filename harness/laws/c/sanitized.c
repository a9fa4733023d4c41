/* Makes a program of a user's controller, so that it can run under the sanitisers. Its arguments are the sample time
 * and the sizes of the two arrays, which are allocated exactly, so that any access beyond them is found. */
#undef main
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* Under other names, since the user's may be ones that a header above declares. */
#define PLANTLOOP_TEXT(name) #name
#define PLANTLOOP_SYMBOL(prefix, name) __asm__(PLANTLOOP_TEXT(prefix) PLANTLOOP_TEXT(name))
void plantloop_step(double, const double *, double *) PLANTLOOP_SYMBOL(__USER_LABEL_PREFIX__, PLANTLOOP_STEP);
#ifdef PLANTLOOP_RESET
void plantloop_reset(double) PLANTLOOP_SYMBOL(__USER_LABEL_PREFIX__, PLANTLOOP_RESET);
#endif

int main(int plantloop_count, char **plantloop_words) {
  if (plantloop_count != 4) return 2;
  const int plantloop_given = atoi(plantloop_words[2]), plantloop_driven = atoi(plantloop_words[3]);
  double *plantloop_measured = malloc(plantloop_given * sizeof(double)), plantloop_time;
  double *plantloop_commands = malloc(plantloop_driven * sizeof(double));
  FILE *plantloop_questions = fdopen(dup(0), "r"), *plantloop_answers = fdopen(dup(1), "w");
  if (!freopen("/dev/null", "r", stdin) || dup2(2, 1) < 0) return 2; /* what the controller prints is no answer */
  setvbuf(stdout, NULL, _IONBF, 0);
  for (int plantloop_i = 0; plantloop_i < plantloop_driven; plantloop_i++) plantloop_commands[plantloop_i] = NAN;
#ifdef PLANTLOOP_RESET
  plantloop_reset(atof(plantloop_words[1]));
#endif
  while (fscanf(plantloop_questions, "%lf", &plantloop_time) == 1) {
    for (int plantloop_i = 0; plantloop_i < plantloop_given; plantloop_i++)
      if (fscanf(plantloop_questions, "%lf", plantloop_measured + plantloop_i) != 1) return 2;
    plantloop_step(plantloop_time, plantloop_measured, plantloop_commands);
    for (int plantloop_i = 0; plantloop_i < plantloop_driven; plantloop_i++)
      fprintf(plantloop_answers, "%.17g ", plantloop_commands[plantloop_i]);
    fputc('\n', plantloop_answers);
    fflush(plantloop_answers);
  }
  return 0;
}
