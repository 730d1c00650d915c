/* The twins of the functions of fitting/_algebra.py. */

enum { MOST_PARAMETERS = 400 }; /* beyond this, LAPACK's use of the caches is better */

/* The chosen rows and columns of a count x count matrix, with `jitter` of its diagonal added. */
static void gather(Matrix to, const double *from, int count, const int *chosen, int size,
                   double jitter) {
    for (int row = 0; row < to.rows; row++) {
        int first = row / BLOCK * BLOCK;
        memset(&AT(to, row, first), 0, (to.columns - first) * sizeof(double));
        if (row >= size) continue;
        const double *own = from + chosen[row] * count;
        for (int column = row; column < size; column++) AT(to, row, column) = own[chosen[column]];
        AT(to, row, row) *= 1 + jitter;
    }
}

/* The active-set search of _swapped_at_once. */
static bool step_in_box(const double *curvature, const double *slope, const double *low,
                        const double *high, int count, double *step) {
    int *loose = (int *)scratch(count), *sides = (int *)scratch(count);
    double *pull = scratch(count);
    Matrix room = unfilled(count, count);
    for (int at = 0; at < count; at++) /* 1: held at the lower bound; 2: at the upper */
        sides[at] = (low[at] >= 0 && slope[at] <= 0) + 2 * (high[at] <= 0 && slope[at] >= 0);
    for (int attempt = 0; attempt < 6; attempt++) {
        int size = 0;
        for (int at = 0; at < count; at++) {
            step[at] = sides[at] & 1 ? low[at] : sides[at] ? high[at] : 0;
            if (!sides[at]) loose[size++] = at;
        }
        for (int at = 0; at < size; at++)
            pull[at] = slope[loose[at]] - dot(curvature + loose[at] * count, step, count);
        Matrix factor = part(room, 0, 0, padded(size), padded(size));
        gather(factor, curvature, count, loose, size, 0);
        if (!factorise(factor, size)) return false;
        solve(factor, pull, size);
        for (int at = 0; at < size; at++) step[loose[at]] = pull[at];
        bool is_settled = true;
        for (int at = 0; at < count; at++) {
            double rest = sides[at] ? slope[at] - dot(curvature + at * count, step, count) : 0;
            int side = (step[at] < low[at] || (sides[at] & 1 && rest <= 0)) +
                       2 * (step[at] > high[at] || (sides[at] & 2 && rest >= 0));
            is_settled &= side == sides[at];
            sides[at] = side;
        }
        if (is_settled) return true;
    }
    return false;
}

static bool boxed_step(const Array *in, Array *out) {
    int count = in[1].shape[0];
    return count <= MOST_PARAMETERS &&
           step_in_box(in[0].real, in[1].real, in[2].real, in[3].real, count, out[0].real);
}

static bool damped_trial(const Array *in, Array *out) {
    const double *curvature = in[0].real, *unit = in[2].real, *start = in[3].real;
    const double *lower = in[4].real, *upper = in[5].real, damping = *in[6].real;
    int count = in[1].shape[0];
    if (count > MOST_PARAMETERS) return false;
    double *damped = scratch(count * count), *inverse = scratch(count), *slope = scratch(count);
    double *low = scratch(count), *high = scratch(count), *step = scratch(count);
    for (int at = 0; at < count; at++) {
        inverse[at] = 1 / unit[at], slope[at] = in[1].real[at] / unit[at];
        low[at] = (lower[at] - start[at]) * unit[at], high[at] = (upper[at] - start[at]) * unit[at];
    }
    for (int row = 0; row < count; row++) {
        for (int at = 0; at < count; at++)
            damped[row * count + at] = curvature[row * count + at] * (inverse[row] * inverse[at]);
        damped[row * count + row] += damping;
    }
    if (!step_in_box(damped, slope, low, high, count, step)) return false;
    double fall = 0;
    for (int at = 0; at < count; at++) {
        double bent = dot(damped + at * count, step, count) - damping * step[at];
        fall += step[at] * (2 * slope[at] - bent);
        out[0].real[at] = step[at] >= high[at]  ? upper[at]
                          : step[at] <= low[at] ? lower[at]
                                                : start[at] + step[at] / unit[at];
    }
    *out[1].real = fall;
    return true;
}

INLINE bool is_zero(const double *values, const int count) {
    uint64_t any = 0, bits;
    for (int at = 0; at < count; at++) memcpy(&bits, values + at, sizeof bits), any |= bits;
    return !any;
}

static bool plus_priors(const Array *in, Array *out) {
    int count = in[1].shape[0], all = in[4].shape[0], wanted = 0;
    int *places = (int *)scratch(all), *used = (int *)scratch(all);
    for (int at = 0; at < all; at++) places[at] = in[5].mask[at] ? wanted++ : -1;
    if (wanted != count) return false;
    double *curvature = memcpy(out[0].real, in[0].real, sizeof(double) * count * count);
    double *slope = memcpy(out[1].real, in[1].real, sizeof(double) * count);
    for (int prior = 0; prior < in[3].shape[0]; prior++) {
        const double *row = in[2].real + prior * all;
        double residual = in[3].real[prior] - dot(row, in[4].real, all);
        int size = 0;
        for (int first = 0; first < all; first += 2 * BLOCK) { /* most priors touch few of them */
            if (first + 2 * BLOCK <= all && is_zero(row + first, 2 * BLOCK)) continue;
            for (int at = first; at < least(first + 2 * BLOCK, all); at++)
                used[size] = at, size += (row[at] != 0) & (places[at] >= 0);
        }
        for (int one = 0; one < size; one++) {
            double *own = curvature + places[used[one]] * count;
            slope[places[used[one]]] += residual * row[used[one]];
            for (int at = 0; at < size; at++)
                own[places[used[at]]] += row[used[one]] * row[used[at]];
        }
    }
    return true;
}

/* The free rows and columns of the matrix in `in[0]`, by the mask `in[1]`. Returns their count. */
static int gather_free(const Array *in, double jitter, int *chosen, Matrix *to) {
    int count = in[1].shape[0], size = 0;
    for (int at = 0; at < count; at++)
        if (in[1].mask[at]) chosen[size++] = at;
    gather(*to = unfilled(size, size), in[0].real, count, chosen, size, jitter);
    return size;
}

static bool free_inverse(const Array *in, Array *out) {
    int count = in[1].shape[0], *chosen = (int *)scratch(count);
    if (count > MOST_PARAMETERS) return false;
    Matrix matrix;
    int size = gather_free(in, *in[2].real, chosen, &matrix);
    if (!invert(matrix, size)) return false;
    double *inverse = memset(out[0].real, 0, count * count * sizeof(double));
    for (int row = 0; row < size; row++)
        for (int column = row; column < size; column++)
            inverse[chosen[row] * count + chosen[column]] =
                inverse[chosen[column] * count + chosen[row]] = AT(matrix, row, column);
    return true;
}

static bool explained(const Array *in, Array *out) {
    int count = in[1].shape[0], width = in[2].shape[1], *chosen = (int *)scratch(count);
    if (count > MOST_PARAMETERS) return false;
    Matrix factor;
    int size = gather_free(in, *in[3].real, chosen, &factor);
    if (!factorise(factor, size)) return false;
    Matrix crossed = zeros(size, width), sum = zeros(width, width);
    for (int row = 0; row < size; row++)
        memcpy(&AT(crossed, row, 0), in[2].real + chosen[row] * width, width * sizeof(double));
    for (int first = 0; first < crossed.rows; first += BLOCK) substitute(factor, crossed, first, 0);
    add_crossed_upper(sum, 1, crossed, crossed);
    store_symmetric(sum, width, out[0].real);
    return true;
}

static bool reduced(const Array *in, Array *out) {
    int depth = in[1].shape[0], count = in[1].shape[1];
    Matrix sum = copied(in[0].real, count, count), along = copied(in[1].real, depth, count);
    Matrix taken = zeros(depth, count);
    along.rows = depth;
    add_product(taken, in[2].real, depth, along);
    add_crossed_upper(sum, -1, along, taken);
    for (int row = 0; row < count; row++) {
        if (AT(sum, row, row) < 0) AT(sum, row, row) = 0;
        for (int column = row; column < count; column++) AT(sum, row, column) *= *in[3].real;
    }
    store_symmetric(sum, count, out[0].real);
    return true;
}

/* Of the matrix `in[0]` plus the matrices `in[1]` in the amounts `in[2]`: the upper triangle. */
static bool invert_sum(const Array *in, Matrix *sum) {
    int count = in[0].shape[0];
    if (count > MOST_PARAMETERS) return false;
    *sum = copied(in[0].real, count, count);
    for (int row = 0; row < count; row++)
        for (int term = 0, first = row / BLOCK * BLOCK; term < in[2].shape[0]; term++)
            add_scaled(&AT(*sum, row, first), in[2].real[term],
                       in[1].real + (term * count + row) * count + first, count - first);
    return invert(*sum, count);
}

static bool inverse_of_sum(const Array *in, Array *out) {
    Matrix inverse;
    if (!invert_sum(in, &inverse)) return false;
    store_symmetric(inverse, in[0].shape[0], out[0].real);
    return true;
}

static bool variance_slopes(const Array *in, Array *out) {
    int count = in[0].shape[0], terms = in[2].shape[0];
    const double *seen = in[3].real;
    Matrix inverse;
    if (!invert_sum(in, &inverse)) return false;
    double *pull = memset(scratch(count), 0, count * sizeof(double));
    for (int row = 0; row < count; row++) {
        pull[row] += dot(&AT(inverse, row, row), seen + row, count - row);
        add_scaled(pull + row + 1, seen[row], &AT(inverse, row, row + 1), count - row - 1);
    }
    for (int term = 0; term < terms; term++) {
        double trace = 0, square = 0;
        for (int row = 0; row < count; row++) { /* the upper triangle counts twice */
            const double *own = in[1].real + (term * count + row) * count + row;
            const double *other = &AT(inverse, row, row);
            trace += 2 * dot(own, other, count - row) - own[0] * other[0];
            square += pull[row] * (2 * dot(own, pull + row, count - row) - own[0] * pull[row]);
        }
        out[0].real[term] = trace, out[1].real[term] = square;
    }
    return true;
}
