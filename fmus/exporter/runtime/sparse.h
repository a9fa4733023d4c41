/* LU factors of a sparse square matrix. */
#ifndef PLANTLOOP_SPARSE_H
#define PLANTLOOP_SPARSE_H

typedef struct {
  int index;
  double value;
} Entry;

typedef struct {
  int size, capacity;
  const int *order;
  Entry *entries;       /* for each step: its column of U, by step; then its column of L, by row */
  int *upper, *lower;   /* where each step's two columns start */
  int *pivot_row;
  double *pivot, *row_scale, *work;
} Factors;

/* The matrix is diagonal - J on the rows and columns that are active, and the identity elsewhere. */
typedef struct {
  int size;
  const int *column_starts, *rows, *order, *active;
  const double *values, *diagonal;
  const double *scales; /* the typical size of each unknown */
} Matrix;

int factors_create(Factors *factors, int largest_size);
void factors_free(Factors *factors);

/* False if the matrix is singular, or memory runs out. */
int factorize(Factors *factors, const Matrix *matrix);

/* Replaces the right-hand side by the solution. */
void substitute(const Factors *factors, double *vector);

#endif
