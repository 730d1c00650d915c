/* The twin of posterior_moments in fitting/automatic/_stand_ins.py. */

static bool posterior_moments(const Array *in, Array *out) {
    const double *ratios = in[3].real, *steps = in[4].real;
    int entries = in[3].shape[0], count = in[4].shape[0];
    if (entries < 2 || !count) return false;
    double *restrict grid = scratch(count), *restrict mass = scratch(count);
    for (int site = 0; site < in[0].shape[0]; site++) {
        const double centre = in[0].real[site], precision = in[1].real[site];
        const double *table = in[2].real + site * entries, reach = 5 / sqrt(precision);
        double high = fmax(centre + reach, reach * reach / (reach + 2 * fabs(centre)));
        double low = fmax(centre - reach, 1e-3 * fmin(high, 1));
        double first = log(low), span = log(high / low), top = -INFINITY, total = 0, spread = 0;
        if (!(fabs(first) + fabs(span) < 700)) return false;
        for (int at = 0; at < count; at++) grid[at] = exponential(first + span * steps[at]);
        for (int at = 0; at < count; at++) {
            double place = (first + span * steps[at] - ratios[0]) / (ratios[1] - ratios[0]);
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
        double mean = dot(mass, grid, count) / total;
        for (int at = 0; at < count; at++) spread += mass[at] * (grid[at] - mean) * (grid[at] - mean);
        out[0].real[site] = mean, out[1].real[site] = spread / total + 1e-12 * mean * mean;
    }
    return true;
}
