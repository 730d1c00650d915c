/* The twin of the function of fitting/automatic/_stand_ins.py. */

enum { PRECISION, PULL, TABLES, LOG_VALUES, STEPS, SWEEPS, DAMPING, MATCHED };

static bool posterior_moments(const Array *in, int site, double centre, double precision,
                              double *mean, double *variance) {
    const int entries = in[LOG_VALUES].shape[0], count = in[STEPS].shape[0];
    const double *logs = in[LOG_VALUES].real, *steps = in[STEPS].real;
    const double *table = in[TABLES].real + site * entries, reach = 5 / sqrt(precision);
    double *restrict grid = scratch(count), *restrict mass = scratch(count);
    double high = fmax(centre + reach, reach * reach / (reach + 2 * fabs(centre)));
    double low = fmax(centre - reach, 1e-3 * fmin(high, 1));
    double first = log(low), span = log(high / low), top = -INFINITY, total = 0, spread = 0;
    if (entries < 2 || !(fabs(first) + fabs(span) < 700)) return false;
    for (int at = 0; at < count; at++) grid[at] = exponential(first + span * steps[at]);
    for (int at = 0; at < count; at++) {
        double place = (first + span * steps[at] - logs[0]) / (logs[1] - logs[0]);
        place = place > 0 ? place : 0;
        place = place < entries - 1.001 ? place : entries - 1.001;
        int below = (int)place;
        mass[at] = table[below] + (table[below + 1] - table[below]) * (place - below) -
                   0.5 * precision * (grid[at] - centre) * (grid[at] - centre);
        top = mass[at] > top ? mass[at] : top;
    }
    for (int at = 0; at < count; at++)
        mass[at] = exponential(mass[at] - top < -100 ? -100 : mass[at] - top);
    for (int at = 0; at < count; at++) total += mass[at];
    *mean = dot(mass, grid, count) / total;
    for (int at = 0; at < count; at++) spread += mass[at] * (grid[at] - *mean) * (grid[at] - *mean);
    *variance = spread / total + 1e-12 * *mean * *mean;
    return true;
}

static bool matched_stand_ins(const Array *in, Array *out) {
    const int count = in[PULL].shape[0];
    const double damping = *in[DAMPING].real, matched = *in[MATCHED].real;
    double *site_precision = out[0].real, *site_pull = out[1].real;
    double *covariance = scratch(count * count), *pull = scratch(count);
    for (int at = 0; at < count; at++) site_precision[at] = site_pull[at] = 1;
    bool is_matched = false;
    for (int sweep = 0; sweep < *in[SWEEPS].real && !is_matched; sweep++) {
        Matrix whole = copied(in[PRECISION].real, count, count);
        for (int at = 0; at < count; at++) {
            AT(whole, at, at) += site_precision[at];
            pull[at] = in[PULL].real[at] + site_pull[at];
        }
        if (!invert(whole, count)) return false;
        store_symmetric(whole, count, covariance);
        is_matched = true;
        for (int at = 0; at < count; at++) {
            double old_variance = covariance[at * count + at], mean, variance;
            double old_mean = dot(covariance + at * count, pull, count);
            double others = fmax(1 / old_variance - site_precision[at], 1e-6);
            double centre = (old_mean / old_variance - site_pull[at]) / others;
            if (!posterior_moments(in, at, centre, others, &mean, &variance)) return false;
            double own = fmax(1 / variance - others, 0.01 * others);
            site_precision[at] += damping * (own - site_precision[at]);
            site_pull[at] += damping * (mean * (others + own) - centre * others - site_pull[at]);
            is_matched &= (mean - old_mean) * (mean - old_mean) < matched * matched * variance;
        }
    }
    return true;
}
