/* The twins of the functions of fitting/automatic/_band_sums.py, which says what each array is. */

enum { SHIFT, LORENTZ, AMPLITUDE, PHASE, DELAY, GAUSS, COLUMNS };
enum { SIGNALS, DIFFERENCES, TERMS, TIME, SLOTS, SOURCES, SLOPES, /* Parts */
       LENGTH, FIRST_BIN, HZ, TURN,                               /* Bins */
       MEMBERS, CODES,                                            /* Rows */
       PARAMETERS, FURTHER };
enum { IS_SCALED, SOURCE, FACTOR, BY_HZ, CODE_COUNT };
enum { POWERS = 3, LEAST_EXPONENT = -36 };

#define BAND_ARGUMENTS "zkt zdvt zst dt ie ie de d d db zb drk irc dp"

/* The model at one set of parameters. */
typedef struct {
    int components, samples;
    double *values; /* the six columns, then the amounts of the terms and of the differences */
    Wave *envelopes, *units, shape;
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

/* to += factor * wave * values, where the values are as NumPy stores complex numbers. */
static void add_modulated(Wave to, double factor, Wave wave, const double *values, int count) {
    for (int at = 0; at < count; at++) {
        double real = factor * values[2 * at], imag = factor * values[2 * at + 1];
        to.real[at] += wave.real[at] * real - wave.imag[at] * imag;
        to.imag[at] += wave.real[at] * imag + wave.imag[at] * real;
    }
}

static Wave cleared(Wave wave, int count) {
    memset(wave.real, 0, count * sizeof(double));
    memset(wave.imag, 0, count * sizeof(double));
    return wave;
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
    State state = {components, samples, memset(scratch(slots), 0, slots * sizeof(double)),
                   (Wave *)scratch(2 * components), (Wave *)scratch(2 * components),
                   cleared(new_wave(samples), samples)};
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
    memset(sum, 0, 2 * samples * sizeof(double));
    for (int term = 0; term < terms; term++)
        add_scaled(sum, amounts[term], in[TERMS].real + 2 * term * samples, 2 * samples);
    for (int at = 0; at < samples; at++)
        state.shape.real[at] = 1 + sum[2 * at], state.shape.imag[at] = sum[2 * at + 1];
    return state;
}

/* The sum of a row's members. `sum` holds that of the row before, which is often the same. */
static void sum_members(const Array *in, const State *state, int row, Wave sum) {
    int components = state->components, samples = state->samples;
    const double *members = in[MEMBERS].real + row * components;
    const int64_t *code = in[CODES].index + row * CODE_COUNT;
    if (row && !memcmp(members, members - components, components * sizeof(double)) &&
        !memcmp(code, code - CODE_COUNT, FACTOR * sizeof(int64_t)))
        return;
    cleared(sum, samples);
    for (int at = 0; at < (code[SOURCE] ? in[DIFFERENCES].shape[1] : components); at++) {
        double amplitude = code[IS_SCALED] ? state->values[AMPLITUDE * components + at] : 1;
        double weight = members[at] * amplitude;
        if (weight && code[SOURCE]) {
            const double *signal = difference_of(in, code[SOURCE] - 1, at);
            add_modulated(sum, weight, state->envelopes[at], signal, samples);
        } else if (weight) {
            add_scaled(sum.real, weight, state->units[at].real, samples);
            add_scaled(sum.imag, weight, state->units[at].imag, samples);
        }
    }
}

/* Each factor in time by which a row may be multiplied, as NumPy stores complex numbers. */
static const double *factor_of(const Array *in, const double *shapes, int factor) {
    int samples = in[SIGNALS].shape[1];
    return factor < POWERS ? shapes + 2 * factor * samples
                           : in[TERMS].real + 2 * (factor - POWERS) * samples;
}

/* For each bin, the real parts of all rows and then their imaginary parts. `weights` may be NULL.
   `room` further rows are left for the caller to fill. */
static bool row_spectra(const Array *in, const double *weights, int room, Matrix *spectra) {
    if (!is_consistent(in)) return false;
    State state = state_of(in);
    int samples = state.samples, rows = in[CODES].shape[0], bins = in[HZ].shape[0];
    int length = (int)*in[LENGTH].real, first_bin = (int)*in[FIRST_BIN].real;
    int half = padded(rows + room);
    const double *hz = in[HZ].real;
    double *shapes = scratch(2 * POWERS * samples);
    for (int at = 0; at < samples; at++) {
        double real = state.shape.real[at], imag = state.shape.imag[at];
        for (int power = 0; power < POWERS; power++) {
            shapes[2 * (power * samples + at)] = real, real *= in[TIME].real[at];
            shapes[2 * (power * samples + at) + 1] = imag, imag *= in[TIME].real[at];
        }
    }
    Wave roots = new_wave(length), delayed = new_wave(bins), turn = cleared(new_wave(bins), bins);
    Wave sum = new_wave(samples), signal = new_wave(samples);
    double rate = 2 * M_PI * state.values[DELAY * state.components];
    oscillate(roots, length, 0, -2 * M_PI / length);
    oscillate(delayed, bins, rate * hz[0], rate * (hz[bins - 1] - hz[0]) / (bins - 1));
    add_modulated(turn, 1, delayed, in[TURN].real, bins);
    Lanes *values = (Lanes *)scratch(2 * LANES * length);
    Lanes *spare = (Lanes *)scratch(2 * LANES * length);
    *spectra = zeros(bins, 2 * half);
    spectra->rows = bins;
    for (int first = 0; first < rows; first += LANES) {
        Vector by_hz = {0};
        memset(values, 0, length * sizeof(Lanes));
        for (int lane = 0; lane < least(LANES, rows - first); lane++) {
            const int64_t *code = in[CODES].index + (first + lane) * CODE_COUNT;
            sum_members(in, &state, first + lane, sum);
            add_modulated(cleared(signal, samples), 1, sum, factor_of(in, shapes, code[FACTOR]),
                          samples);
            double *own = (double *)values + lane;
            for (int at = 0; at < samples; at++)
                own[2 * LANES * at] = signal.real[at], own[(2 * at + 1) * LANES] = signal.imag[at];
            by_hz[lane] = code[BY_HZ] != 0;
        }
        Lanes *spectrum = transformed(values, spare, length, roots);
        if (!spectrum) return false;
        for (int bin = 0; bin < bins; bin++) {
            Lanes value = turned(spectrum[first_bin + bin], turn.real[bin], turn.imag[bin]);
            Vector factor = (1 - by_hz + by_hz * hz[bin]) * (weights ? weights[bin] : 1);
            VECTOR(&AT(*spectra, bin, first)) = value.real * factor;
            VECTOR(&AT(*spectra, bin, half + first)) = value.imag * factor;
        }
    }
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
static void spread(const double *real, const double *imag, const Array *places,
                   const double *factors, double *restrict to_real, double *restrict to_imag) {
    for (int at = 0; at < places->shape[0]; at++) {
        double own_real = real[places->index[at]], own_imag = imag[places->index[at]];
        to_real[at] = own_real * factors[2 * at] - own_imag * factors[2 * at + 1];
        to_imag[at] = own_real * factors[2 * at + 1] + own_imag * factors[2 * at];
    }
}

static bool products_of(const Array *in, Array *out) {
    const Array *places = &in[FURTHER], *curves = &in[FURTHER + 4];
    const double *factors = in[FURTHER + 1].real, *residual = in[FURTHER + 2].real;
    const double *weights = in[FURTHER + 3].real;
    int rows = in[CODES].shape[0], count = places->shape[0], bins = in[HZ].shape[0];
    int parts = curves->shape[1], curve_count = curves->shape[0];
    Matrix spectra;
    if (parts < 1 || parts > 2 || !all_below(places->index, count, 1, rows + 1) ||
        !row_spectra(in, weights, 1, &spectra))
        return false;
    int half = spectra.columns / 2;
    Matrix jacobian = zeros(2 * bins, count), gram = zeros(count, count);
    for (int bin = 0; bin < bins; bin++) {
        AT(spectra, bin, rows) = residual[2 * bin] * weights[bin];
        AT(spectra, bin, half + rows) = residual[2 * bin + 1] * weights[bin];
        spread(&AT(spectra, bin, 0), &AT(spectra, bin, half), places, factors,
               &AT(jacobian, 2 * bin, 0), &AT(jacobian, 2 * bin + 1, 0));
    }
    add_crossed_upper(gram, 1, jacobian, jacobian);
    store_symmetric(gram, count, out[0].real);
    Matrix along = zeros(parts * curve_count, 2 * half);
    add_product(along, 1, copied(curves->real, parts * curve_count, bins), spectra);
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

static bool amounts_in(const Array *in, Array *out) {
    int bins = in[0].shape[0], curves = in[2].shape[0], parts = in[2].shape[1];
    if (parts < 1 || parts > 2) return false;
    Wave seen = new_wave(bins);
    for (int bin = 0; bin < bins; bin++) {
        seen.real[bin] = in[0].real[2 * bin] * in[1].real[bin];
        seen.imag[bin] = in[0].real[2 * bin + 1] * in[1].real[bin];
    }
    for (int curve = 0; curve < curves; curve++) {
        const double *real = in[2].real + curve * parts * bins, *imag = real + bins;
        double *amount = out[0].real + 2 * curve;
        amount[0] = dot(real, seen.real, bins) + (parts == 2 ? dot(imag, seen.imag, bins) : 0);
        amount[1] = dot(real, seen.imag, bins) - (parts == 2 ? dot(imag, seen.real, bins) : 0);
    }
    *out[1].real = dot(seen.real, seen.real, bins) + dot(seen.imag, seen.imag, bins);
    return true;
}
