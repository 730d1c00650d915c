/* The twin of lanczos_on_gram in processing/hankel.py. */

/* The upper triangle, from the start of each row's block, with half of the diagonal. */
static Wave *half_gram(Wave fid, int points, Wave first_column, int size) {
    Wave *rows = (Wave *)scratch(2 * size);
    Wave tail = {fid.real + points - size + 1, fid.imag + points - size + 1};
    for (int row = 0; row < size; row++) {
        int skipped = row / BLOCK * BLOCK; /* a row's values start at this column */
        Wave own = rows[row] = cleared(new_wave(size - skipped), size - skipped);
        for (int at = 0; !row && at < size; at++)
            own.real[at] = first_column.real[at], own.imag[at] = -first_column.imag[at];
        if (!row) continue;
        int last = row - 1, last_skipped = last / BLOCK * BLOCK;
        Wave above = rows[last];
        for (int at = last; at < size - 1; at++) {
            own.real[at + 1 - skipped] =
                above.real[at - last_skipped] + tail.real[last] * tail.real[at] +
                tail.imag[last] * tail.imag[at] - fid.real[last] * fid.real[at] -
                fid.imag[last] * fid.imag[at];
            own.imag[at + 1 - skipped] =
                above.imag[at - last_skipped] + tail.imag[last] * tail.real[at] -
                tail.real[last] * tail.imag[at] - fid.imag[last] * fid.real[at] +
                fid.real[last] * fid.imag[at];
        }
    }
    for (int row = 0; row < size; row++)
        rows[row].real[row % BLOCK] /= 2, rows[row].imag[row % BLOCK] = 0;
    return rows;
}

/* to += (the triangle and its conjugate transpose) * vector */
static void add_hermitian(Wave to, const Wave *rows, Wave vector, int size) {
    for (int row = 0; row < size; row++) {
        Lanes sums = {{0}, {0}};
        double real = vector.real[row], imag = vector.imag[row];
        for (int at = row / BLOCK * BLOCK, own = 0; at < size; at += LANES, own += LANES) {
            Lanes entry = {VECTOR(rows[row].real + own), VECTOR(rows[row].imag + own)};
            Lanes other = {VECTOR(vector.real + at), VECTOR(vector.imag + at)};
            sums.real += entry.real * other.real - entry.imag * other.imag;
            sums.imag += entry.real * other.imag + entry.imag * other.real;
            VECTOR(to.real + at) += entry.real * real + entry.imag * imag;
            VECTOR(to.imag + at) += entry.real * imag - entry.imag * real;
        }
        for (int lane = 0; lane < LANES; lane++)
            to.real[row] += sums.real[lane], to.imag[row] += sums.imag[lane];
    }
}

static double squared_norm(Wave wave, int count) {
    return dot(wave.real, wave.real, count) + dot(wave.imag, wave.imag, count);
}

static bool lanczos_on_gram(const Array *in, Array *out) {
    int points = in[0].shape[0], size = in[1].shape[0], steps = out[1].shape[0];
    if (size < 1 || size > points) return false;
    Wave *gram = half_gram(wave_of(in[0].real, points), points, wave_of(in[1].real, size), size);
    Wave *basis = (Wave *)scratch(2 * steps), shares = new_wave(steps);
    Wave next = wave_of(in[2].real, size);
    double length = sqrt(squared_norm(next, size)), *diagonal = out[1].real;
    for (int step = 0; step < steps; step++) {
        Wave own = basis[step] = cleared(new_wave(size), size);
        add_wave(own, 1 / length, next, size);
        store_wave(own, size, out[0].real + 2 * step * size);
        add_hermitian(cleared(next, size), gram, own, size);
        diagonal[step] = 0;
        for (int round = 0; round < 2; round++) {
            for (int at = 0; at <= step; at++) {
                Wave old = basis[at];
                shares.real[at] = dot(old.real, next.real, size) + dot(old.imag, next.imag, size);
                shares.imag[at] = dot(old.real, next.imag, size) - dot(old.imag, next.real, size);
            }
            for (int at = 0; at <= step; at++) {
                add_wave(next, -shares.real[at], basis[at], size);
                add_scaled(next.real, shares.imag[at], basis[at].imag, size);
                add_scaled(next.imag, -shares.imag[at], basis[at].real, size);
            }
            diagonal[step] += shares.real[step];
        }
        out[2].real[step] = length = sqrt(squared_norm(next, size));
        if (!(length > 1e-12 * diagonal[0])) return false; /* data without noise: only rounding */
    }
    return true;
}
