/* LU factors of a sparse square matrix. */
#ifndef PLANTLOOP_SPARSE_H
#define PLANTLOOP_SPARSE_H

/* One operation of a substitution: vector[to] -= value * vector[from]. */
typedef struct {
  int to, from;
  double value;
} Entry;

typedef struct {
  Entry *entries;
  int *starts; /* of each step's column */
  int capacity;
} Triangle;

/* Both triangles have a unit diagonal, and are indexed by the rows of the matrix. */
typedef struct {
  int size, rank;
  const int *order; /* the columns from `rank` on have no pivot, and a solution leaves them at zero */
  int *own_order;
  Triangle lower, upper;
  int *pivot_row, *step_of;
  double *inverse_pivot, *row_scale, *work;
} Factors;

/* The matrix is diagonal - J on the rows and columns that are active, and the identity elsewhere. */
typedef struct {
  int size;
  const int *column_starts, *rows, *order, *active;
  const double *values, *diagonal;
  const double *scales; /* the typical size of each unknown */
  int may_be_singular;  /* then rounding must not pass for a pivot, which takes longer to see */
} Matrix;

int factors_create(Factors *factors, int largest_size);
void factors_free(Factors *factors);

/* Chooses the pivots. False if the matrix is not finite, or memory runs out. */
int factorize(Factors *factors, const Matrix *matrix);

/* Lays out the factors for pivots on the diagonal, from the pattern alone. False if memory runs out. */
int plan_factors(Factors *factors, const Matrix *pattern);

/* Fills in planned factors, which is several times faster. False if a pivot is too small. */
int factorize_as_planned(Factors *factors, const Matrix *matrix);

/* Replaces the right-hand side by the solution. */
void substitute(const Factors *factors, double *vector);

#endif
