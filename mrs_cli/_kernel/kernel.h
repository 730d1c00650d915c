/* What module.c, which speaks to Python, shares with the numerical files, which do not. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A C-ordered array. A plain number has no axes. */
typedef struct {
    union {
        double *real; /* a complex array has each real part followed by its imaginary part */
        int64_t *index;
        uint8_t *mask;
    };
    int shape[3];
} Array;

/* `signature` has a word for each argument, then ">" and a word for each result. A word is a type
   (d: double, z: complex, i: int64, b: bool) and a letter for each axis; axes with the same letter
   must have the same length. "#" and a letter is a number that gives that length.
   `run` returns false to leave the call to NumPy. */
typedef struct {
    const char *name, *signature;
    bool (*run)(const Array *in, Array *out);
} Kernel;

/* Aligned memory that lasts until the call ends. If there is none, the call ends at once. */
double *scratch(size_t count);

/* Give back all scratch memory from this address on, so that what follows finds it in the cache. */
void release(double *from);
