/* Exponentials, and Fourier transforms of one signal in each lane of a vector. */

/* exp(x) for -700 < x < 700, in a form that the compiler can vectorise. */
INLINE double exponential(double x) {
    const double rounder = 0x1.8p52; /* adding it leaves the nearest integer in the lowest bits */
    double rounded = x * M_LOG2E + rounder, twos = rounded - rounder, power, sum = 0;
    x = x - twos * 0x1.62e42fefp-1 - twos * 0x1.473de6af278edp-34; /* ln 2, in two parts */
    static const double series[] = {
        1. / 479001600, 1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040, 1. / 720,
        1. / 120,       1. / 24,       1. / 6,       1. / 2,      1,          1};
    _Pragma("GCC unroll 13") for (int term = 0; term < 13; term++) sum = sum * x + series[term];
    uint64_t bits;
    memcpy(&bits, &rounded, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof bits);
    return sum * power;
}

/* Complex values, with the real and the imaginary parts apart. */
typedef struct {
    double *restrict real, *restrict imag;
} Wave;

/* It is padded with zeros to whole blocks. */
static Wave new_wave(int count) {
    Wave wave = {scratch(count), scratch(count)};
    for (int at = count; at < padded(count); at++) wave.real[at] = wave.imag[at] = 0;
    return wave;
}

static Wave cleared(Wave wave, int count) {
    memset(wave.real, 0, count * sizeof(double));
    memset(wave.imag, 0, count * sizeof(double));
    return wave;
}

/* From complex numbers as NumPy stores them. */
static Wave wave_of(const double *restrict values, int count) {
    Wave wave = new_wave(count);
    for (int at = 0; at < count; at++)
        wave.real[at] = values[2 * at], wave.imag[at] = values[2 * at + 1];
    return wave;
}

static void store_wave(Wave wave, int count, double *restrict values) {
    for (int at = 0; at < count; at++)
        values[2 * at] = wave.real[at], values[2 * at + 1] = wave.imag[at];
}

/* to += factor * wave * values, where the values are as NumPy stores them. */
static void add_modulated(Wave to, double factor, Wave wave, const double *restrict values,
                          int count) {
    for (int at = 0; at < count; at++) {
        double real = factor * values[2 * at], imag = factor * values[2 * at + 1];
        to.real[at] += wave.real[at] * real - wave.imag[at] * imag;
        to.imag[at] += wave.real[at] * imag + wave.imag[at] * real;
    }
}

static void add_wave(Wave to, double factor, Wave wave, int count) {
    add_scaled(to.real, factor, wave.real, count);
    add_scaled(to.imag, factor, wave.imag, count);
}

/* exp(i * (first + step * n)). Each pass doubles the part that is known. */
static void oscillate(Wave wave, int count, double first, double step) {
    double real = cos(step), imag = sin(step);
    wave.real[0] = cos(first), wave.imag[0] = sin(first);
    for (int known = 1; known < count; known *= 2) {
        for (int at = 0; at < least(known, count - known); at++) {
            wave.real[known + at] = wave.real[at] * real - wave.imag[at] * imag;
            wave.imag[known + at] = wave.real[at] * imag + wave.imag[at] * real;
        }
        double squared = real * real - imag * imag;
        imag *= 2 * real, real = squared;
    }
}

typedef struct {
    Vector real, imag;
} Lanes;

INLINE Lanes plus(Lanes a, Lanes b) { return (Lanes){a.real + b.real, a.imag + b.imag}; }
INLINE Lanes minus(Lanes a, Lanes b) { return (Lanes){a.real - b.real, a.imag - b.imag}; }
INLINE Lanes scaled(Lanes a, double by) { return (Lanes){a.real * by, a.imag * by}; }
INLINE Lanes times_minus_i(Lanes a) { return (Lanes){a.imag, -a.real}; }
INLINE Lanes turned(Lanes a, double real, double imag) {
    return (Lanes){a.real * real - a.imag * imag, a.real * imag + a.imag * real};
}

/* Each of LANES products of two waves to its own lane. */
static void interleave(Lanes *to, const Wave *firsts, const Wave *seconds, int count) {
    for (int start = 0; start < count; start += LANES) {
        Vector real[LANES], imag[LANES];
        UNROLLED for (int lane = 0; lane < LANES; lane++) {
            Lanes a = {VECTOR(firsts[lane].real + start), VECTOR(firsts[lane].imag + start)};
            Lanes b = {VECTOR(seconds[lane].real + start), VECTOR(seconds[lane].imag + start)};
            real[lane] = a.real * b.real - a.imag * b.imag;
            imag[lane] = a.real * b.imag + a.imag * b.real;
        }
        transpose(real), transpose(imag);
        UNROLLED for (int at = 0; at < LANES; at++) to[start + at] = (Lanes){real[at], imag[at]};
    }
}

/* The DFT of 2, 3, 4 or 5 values, in place. */
INLINE void butterfly(Lanes *x, const int radix) {
    Lanes first = x[0];
    if (radix == 2) {
        x[0] = plus(first, x[1]), x[1] = minus(first, x[1]);
    } else if (radix == 4) {
        Lanes even = plus(first, x[2]), odd = plus(x[1], x[3]);
        Lanes cosine = minus(first, x[2]), sine = times_minus_i(minus(x[1], x[3]));
        x[0] = plus(even, odd), x[1] = plus(cosine, sine);
        x[2] = minus(even, odd), x[3] = minus(cosine, sine);
    } else { /* each output and its mirror image share their cosine and sine sums */
        Lanes sums[3], differences[3];
        UNROLLED for (int at = 1; at <= radix / 2; at++) {
            sums[at] = plus(x[at], x[radix - at]);
            differences[at] = times_minus_i(minus(x[at], x[radix - at]));
            x[0] = plus(x[0], sums[at]);
        }
        UNROLLED for (int output = 1; output <= radix / 2; output++) {
            Lanes cosine = first, sine = {{0}, {0}};
            UNROLLED for (int at = 1; at <= radix / 2; at++) {
                cosine = plus(cosine, scaled(sums[at], cos(2 * M_PI * at * output / radix)));
                sine = plus(sine, scaled(differences[at], sin(2 * M_PI * at * output / radix)));
            }
            x[output] = plus(cosine, sine), x[radix - output] = minus(cosine, sine);
        }
    }
}

/* One pass of Stockham's algorithm, over `count` interleaved transforms of length `size`. */
INLINE void pass(const Lanes *from, Lanes *to, int size, int count, Wave roots, const int radix) {
    int share = size / radix;
    for (int step = 0; step < share; step++)
        for (int own = 0; own < count; own++) {
            Lanes x[5], *first = to + own + count * radix * step;
            UNROLLED for (int at = 0; at < radix; at++)
                x[at] = from[own + count * (step + at * share)];
            butterfly(x, radix);
            first[0] = x[0];
            UNROLLED for (int at = 1; at < radix; at++) {
                int root = count * step * at;
                first[count * at] = turned(x[at], roots.real[root], roots.imag[root]);
            }
        }
}

/* The DFT, in one of the two buffers; NULL if the length has a prime factor above 5.
   `roots` are exp(-2 pi i n / length). */
static Lanes *transformed(Lanes *values, Lanes *spare, int length, Wave roots) {
    for (int size = length, radix; size > 1; size /= radix) {
        if (size % 4 == 0) pass(values, spare, size, length / size, roots, radix = 4);
        else if (size % 5 == 0) pass(values, spare, size, length / size, roots, radix = 5);
        else if (size % 3 == 0) pass(values, spare, size, length / size, roots, radix = 3);
        else if (size % 2 == 0) pass(values, spare, size, length / size, roots, radix = 2);
        else return NULL;
        Lanes *done = spare;
        spare = values, values = done;
    }
    return values;
}
