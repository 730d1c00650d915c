/* The twins of the functions of fitting/automatic/_band_sums.py, which says what each array is. */

enum { SHIFT, LORENTZ, AMPLITUDE, PHASE, DELAY, GAUSS, COLUMNS };
enum { SIGNALS, DIFFERENCES, TERMS, TIME, SLOTS, SOURCES, SLOPES, /* Parts */
       LENGTH, FIRST_BIN, HZ, TURN,                               /* Bins */
       MEMBERS, CODES,                                            /* Rows */
       PARAMETERS, FURTHER };
enum { IS_SCALED, SOURCE, FACTOR, BY_HZ, CODE_COUNT };
enum { POWERS = 3, LEAST_EXPONENT = -36, BINS_AT_ONCE = 24 };

#define BAND_ARGUMENTS "zkt zdvt zst dt ie ie de d d db zb drk irc dp"

/* The model at one set of parameters. */
typedef struct {
    int components, samples;
    double *values; /* the six columns, then the amounts of the terms and of the differences */
    Wave *envelopes, *units; /* the units are the components at amplitude 1 */
    Wave *factors;           /* by which a row may be multiplied */
} State;

static bool all_below(const int64_t *indices, int count, int stride, int limit) {
    for (int at = 0; at < count; at++)
        if (indices[at * stride] < 0 || indices[at * stride] >= limit) return false;
    return true;
}

static bool is_consistent(const Array *in) {
    int components = in[SIGNALS].shape[0], samples = in[SIGNALS].shape[1];
    int terms = in[TERMS].shape[0], differences = in[DIFFERENCES].shape[0];
    int links = in[SLOTS].shape[0], rows = in[CODES].shape[0], bins = in[HZ].shape[0];
    double length = *in[LENGTH].real, first = *in[FIRST_BIN].real;
    return samples > 1 && bins > 1 && in[CODES].shape[1] == CODE_COUNT &&
           in[DIFFERENCES].shape[1] <= components && length >= samples && length < 1e5 &&
           first >= 0 && first + bins <= length &&
           all_below(in[SLOTS].index, links, 1, COLUMNS * components + terms + differences) &&
           all_below(in[SOURCES].index, links, 1, in[PARAMETERS].shape[0]) &&
           all_below(in[CODES].index + SOURCE, rows, CODE_COUNT, differences + 1) &&
           all_below(in[CODES].index + FACTOR, rows, CODE_COUNT, POWERS + terms);
}

static Wave envelope_of(const State *state, int component, const double *restrict time) {
    const double *own = state->values + component;
    int step = state->components, samples = state->samples;
    for (int back = 1; back <= component; back++) { /* a family shares one */
        bool is_same = true;
        for (int column = 0; column < COLUMNS; column++)
            is_same &= column == AMPLITUDE || own[column * step] == own[column * step - back];
        if (is_same) return state->envelopes[component - back];
    }
    Wave envelope = new_wave(samples);
    double rate = 2 * M_PI * own[SHIFT * step], lorentz = -M_PI * own[LORENTZ * step];
    double gauss = -M_PI * M_PI / (4 * M_LN2) * own[GAUSS * step];
    double dwell = (time[samples - 1] - time[0]) / (samples - 1);
    oscillate(envelope, samples, own[PHASE * step] + rate * time[0], rate * dwell);
    for (int at = 0; at < samples; at++) {
        double exponent = (lorentz + gauss * time[at]) * time[at];
        double decay = exponential(exponent < LEAST_EXPONENT ? LEAST_EXPONENT : exponent);
        decay = exponent < 700 ? decay : NAN;
        envelope.real[at] *= decay, envelope.imag[at] *= decay;
    }
    return envelope;
}

static const double *difference_of(const Array *in, int difference, int component) {
    const int *shape = in[DIFFERENCES].shape;
    return in[DIFFERENCES].real + 2 * (ptrdiff_t)(difference * shape[1] + component) * shape[2];
}

static State state_of(const Array *in) {
    int components = in[SIGNALS].shape[0], samples = in[SIGNALS].shape[1];
    int terms = in[TERMS].shape[0], differences = in[DIFFERENCES].shape[0];
    int slots = COLUMNS * components + terms + differences;
    double *values = memset(scratch(slots), 0, slots * sizeof(double));
    State state = {components, samples, values,
                   (Wave *)scratch(2 * components), (Wave *)scratch(2 * components),
                   (Wave *)scratch(2 * (POWERS + terms))};
    for (int link = 0; link < in[SLOTS].shape[0]; link++)
        state.values[in[SLOTS].index[link]] +=
            in[SLOPES].real[link] * in[PARAMETERS].real[in[SOURCES].index[link]];
    const double *amounts = state.values + COLUMNS * components;
    double *sum = scratch(2 * samples);
    for (int component = 0; component < components; component++) {
        const double *signal = in[SIGNALS].real + 2 * component * samples;
        for (int at = 0; component < in[DIFFERENCES].shape[1] && at < differences; at++) {
            if (!amounts[terms + at]) continue;
            if (signal != sum) signal = memcpy(sum, signal, 2 * samples * sizeof(double));
            add_scaled(sum, amounts[terms + at], difference_of(in, at, component), 2 * samples);
        }
        state.envelopes[component] = envelope_of(&state, component, in[TIME].real);
        state.units[component] = cleared(new_wave(samples), samples);
        add_modulated(state.units[component], 1, state.envelopes[component], signal, samples);
    }
    Wave shape = state.factors[0] = cleared(new_wave(samples), samples);
    for (int at = 0; at < samples; at++) shape.real[at] = 1;
    for (int term = 0; term < terms; term++) {
        state.factors[POWERS + term] = wave_of(in[TERMS].real + 2 * term * samples, samples);
        add_wave(shape, amounts[term], state.factors[POWERS + term], samples);
    }
    for (int power = 1; power < POWERS; power++) {
        Wave lower = state.factors[power - 1], own = state.factors[power] = new_wave(samples);
        for (int at = 0; at < samples; at++) {
            own.real[at] = lower.real[at] * in[TIME].real[at];
            own.imag[at] = lower.imag[at] * in[TIME].real[at];
        }
    }
    return state;
}

/* The sum of a row's members is the wave times `scale`. One of several is made in `room`. */
static Wave sum_of_members(const Array *in, const State *state, int row, Wave room, double *scale) {
    int components = state->components, samples = state->samples, count = 0, last = 0;
    const double *members = in[MEMBERS].real + row * components;
    const double *amplitudes = state->values + AMPLITUDE * components;
    const int64_t *code = in[CODES].index + row * CODE_COUNT;
    for (int at = 0; at < components; at++)
        if (members[at]) count++, last = at;
    if (count == 1 && !code[SOURCE]) {
        *scale = members[last] * (code[IS_SCALED] ? amplitudes[last] : 1);
        return state->units[last];
    }
    *scale = 1, cleared(room, samples);
    for (int at = 0; at < (code[SOURCE] ? in[DIFFERENCES].shape[1] : components); at++) {
        double weight = members[at] * (code[IS_SCALED] ? amplitudes[at] : 1);
        if (weight && code[SOURCE]) {
            const double *signal = difference_of(in, code[SOURCE] - 1, at);
            add_modulated(room, weight, state->envelopes[at], signal, samples);
        } else if (weight) {
            add_wave(room, weight, state->units[at], samples);
        }
    }
    return room;
}

static bool has_members_of_row_before(const Array *in, int row) {
    int components = in[MEMBERS].shape[1];
    const double *members = in[MEMBERS].real + row * components;
    const int64_t *code = in[CODES].index + row * CODE_COUNT;
    return !memcmp(members, members - components, components * sizeof(double)) &&
           !memcmp(code, code - CODE_COUNT, FACTOR * sizeof(int64_t));
}

/* For each bin, the real parts of all rows and then their imaginary parts. `weights` may be NULL.
   `room` further rows are left for the caller to fill. */
static bool row_spectra(const Array *in, const double *weights, int room, Matrix *spectra) {
    if (!is_consistent(in)) return false;
    int samples = in[SIGNALS].shape[1], rows = in[CODES].shape[0], bins = in[HZ].shape[0];
    int length = (int)*in[LENGTH].real, first_bin = (int)*in[FIRST_BIN].real;
    int half = padded(rows + room);
    *spectra = unfilled(bins, 2 * half);
    spectra->rows = bins;
    State state = state_of(in);
    const double *hz = in[HZ].real, rate = 2 * M_PI * state.values[DELAY * state.components];
    Wave roots = new_wave(length), delayed = new_wave(bins), turn = cleared(new_wave(bins), bins);
    oscillate(roots, length, 0, -2 * M_PI / length);
    oscillate(delayed, bins, rate * hz[0], rate * (hz[bins - 1] - hz[0]) / (bins - 1));
    add_modulated(turn, 1, delayed, in[TURN].real, bins);
    Wave rooms[LANES], sums[LANES], factors[LANES];
    for (int lane = 0; lane < least(LANES, rows); lane++) rooms[lane] = new_wave(samples);
    Lanes *values = (Lanes *)scratch(2 * LANES * padded(length));
    Lanes *spare = (Lanes *)scratch(2 * LANES * length);
    for (int first = 0; first < half; first += LANES) {
        Vector plain = {0}, by_hz = {0};
        Lanes *spectrum = values;
        double scale = 0;
        for (int lane = 0, row = first; first < rows && lane < LANES; lane++, row++) {
            if (row >= rows) { /* any will do, as its scale is zero */
                sums[lane] = sums[0], factors[lane] = factors[0];
                continue;
            }
            const int64_t *code = in[CODES].index + row * CODE_COUNT;
            sums[lane] = lane && has_members_of_row_before(in, row)
                             ? sums[lane - 1]
                             : sum_of_members(in, &state, row, rooms[lane], &scale);
            factors[lane] = state.factors[code[FACTOR]];
            plain[lane] = code[BY_HZ] ? 0 : scale, by_hz[lane] = code[BY_HZ] ? scale : 0;
        }
        int filled = first < rows ? samples : 0;
        interleave(values, sums, factors, filled);
        memset(values + filled, 0, (length - filled) * sizeof(Lanes));
        if (filled && !(spectrum = transformed(values, spare, length, roots))) return false;
        for (int bin = 0; bin < bins; bin++) {
            Lanes value = turned(spectrum[first_bin + bin], turn.real[bin], turn.imag[bin]);
            Vector factor = (plain + by_hz * hz[bin]) * (weights ? weights[bin] : 1);
            VECTOR(&AT(*spectra, bin, first)) = value.real * factor;
            VECTOR(&AT(*spectra, bin, half + first)) = value.imag * factor;
        }
    }
    release(state.values);
    return true;
}

static bool spectra_of(const Array *in, Array *out) {
    Matrix spectra;
    if (!row_spectra(in, NULL, 0, &spectra)) return false;
    double *value = out[0].real;
    for (int row = 0; row < in[CODES].shape[0]; row++)
        for (int bin = 0; bin < spectra.rows; bin++) {
            *value++ = AT(spectra, bin, row);
            *value++ = AT(spectra, bin, spectra.columns / 2 + row);
        }
    return true;
}

/* From rows that have real and imaginary halves, a pair of rows with a column for each place. */
static void spread(const double *restrict real, const double *restrict imag, const Array *places,
                   Wave factors, double *restrict to_real, double *restrict to_imag) {
    const int64_t *restrict place = places->index;
    for (int at = 0, count = places->shape[0]; at < count; at++) {
        to_real[at] = real[place[at]] * factors.real[at] - imag[place[at]] * factors.imag[at];
        to_imag[at] = real[place[at]] * factors.imag[at] + imag[place[at]] * factors.real[at];
    }
}

static bool products_of(const Array *in, Array *out) {
    const Array *places = &in[FURTHER], *curves = &in[FURTHER + 4];
    const double *residual = in[FURTHER + 2].real, *weights = in[FURTHER + 3].real;
    Wave factors = wave_of(in[FURTHER + 1].real, places->shape[0]);
    int rows = in[CODES].shape[0], count = places->shape[0], bins = in[HZ].shape[0];
    int parts = curves->shape[1], curve_count = curves->shape[0];
    Matrix spectra;
    if (parts < 1 || parts > 2 || !all_below(places->index, count, 1, rows + 1) ||
        !row_spectra(in, weights, 1, &spectra))
        return false;
    int half = spectra.columns / 2;
    Matrix jacobian = zeros(2 * BINS_AT_ONCE, count), gram = zeros(count, count);
    for (int first = 0; first < bins; first += BINS_AT_ONCE) {
        jacobian.rows = 2 * least(BINS_AT_ONCE, bins - first);
        for (int row = 0, bin = first; row < jacobian.rows; row += 2, bin++) {
            AT(spectra, bin, rows) = residual[2 * bin] * weights[bin];
            AT(spectra, bin, half + rows) = residual[2 * bin + 1] * weights[bin];
            spread(&AT(spectra, bin, 0), &AT(spectra, bin, half), places, factors,
                   &AT(jacobian, row, 0), &AT(jacobian, row + 1, 0));
        }
        add_crossed_upper(gram, 1, jacobian, jacobian);
    }
    store_symmetric(gram, count, out[0].real);
    Matrix along = zeros(parts * curve_count, 2 * half);
    add_product(along, curves->real, parts * curve_count, spectra);
    for (int curve = 0; curve < curve_count; curve++) {
        double *real = &AT(along, parts * curve, 0), *imag = real + half;
        if (parts == 2) { /* the curve's conjugate, of which these were the real part's products */
            add_scaled(real, 1, &AT(along, 2 * curve + 1, half), half);
            add_scaled(imag, -1, &AT(along, 2 * curve + 1, 0), half);
        }
        double *pair = out[1].real + 2 * curve * count;
        spread(real, imag, places, factors, pair, pair + count);
    }
    return true;
}

/* Given a Span and a matrix in `in`: the curves' amounts in the weighted spectrum, and then the
   matrix times these. It fails if their sizes do not agree. */
static bool amounts_in(Wave spectrum, const Array *in, double **amounts, double **changed) {
    int curves = in[1].shape[0], parts = in[1].shape[1], bins = in[1].shape[2], count = 2 * curves;
    if (parts < 1 || parts > 2 || in[2].shape[0] != count) return false;
    for (int bin = 0; bin < bins; bin++)
        spectrum.real[bin] *= in[0].real[bin], spectrum.imag[bin] *= in[0].real[bin];
    double *own = *amounts = scratch(count);
    for (int curve = 0; curve < curves; curve++, own += 2) {
        const double *real = in[1].real + curve * parts * bins, *imag = real + bins;
        own[0] = dot(real, spectrum.real, bins), own[1] = dot(real, spectrum.imag, bins);
        if (parts == 2)
            own[0] += dot(imag, spectrum.imag, bins), own[1] -= dot(imag, spectrum.real, bins);
    }
    *changed = scratch(count);
    for (int at = 0; at < count; at++)
        (*changed)[at] = dot(in[2].real + at * count, *amounts, count);
    return true;
}

static bool misfit_of(const Array *in, Array *out) {
    int bins = in[0].shape[0];
    double *amounts, *taken;
    Wave rest = wave_of(in[0].real, bins);
    add_wave(rest, -1, wave_of(in[1].real, bins), bins);
    if (!amounts_in(rest, in + 2, &amounts, &taken)) return false;
    *out[0].real = dot(rest.real, rest.real, bins) + dot(rest.imag, rest.imag, bins) -
                   dot(amounts, taken, in[4].shape[0]);
    return true;
}

static bool through_curves(const Array *in, Array *out) {
    int bins = in[0].shape[0], parts = in[2].shape[1];
    double *amounts, *changed;
    if (!amounts_in(wave_of(in[0].real, bins), in + 1, &amounts, &changed)) return false;
    Wave sum = cleared(new_wave(bins), bins);
    for (int curve = 0; curve < in[2].shape[0]; curve++, changed += 2) {
        const double *real = in[2].real + curve * parts * bins, *imag = real + bins;
        add_scaled(sum.real, changed[0], real, bins), add_scaled(sum.imag, changed[1], real, bins);
        if (parts == 1) continue;
        add_scaled(sum.real, -changed[1], imag, bins), add_scaled(sum.imag, changed[0], imag, bins);
    }
    store_wave(sum, bins, out[0].real);
    return true;
}
