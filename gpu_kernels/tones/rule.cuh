// What is a line: one that lowers the residual by more than noise would, at the floor around it.
// docs/maths.md derives the rule.

// Bins from DC within which the floor may fall too steeply for its mean to stand for it.
constexpr double STEEP_NEAR_DC = 48;
// A slope of the floor is ruled out if another is more likely by this much, as a logarithm. Within
// a few bins of DC a line hides the evidence, and more is asked: twice as much at DOUBTFUL.
constexpr double RULED_OUT = 5, DOUBTFUL = 3;
// A residual is noise if it is under this many wide floors, which noise passes once in 10^4.
constexpr double AT_NOISE = 2.5;
// Lines nearer than this, in bins, can mimic any slow change of amplitude and phase.
constexpr double CLOSE = 1.5;
// A further line lowers the misfit of a drift or a decay by some tens of times; a real line lowers
// it to the noise at once. Short of the noise, a line must gain this much to stand beside another.
constexpr double CLIFF = 300;

// How many times the floor a line must gain, when the floor is the mean of `free` bins. Noise does
// so with probability (1 + bar / free)^-free, which is exp(-rarity).
INLINE double bar_for(const Query& query, double free) {
    return free * (exp(query.rarity / free) - 1);
}

INLINE bool is_at_noise(const Query& query, const Fit& fit) {
    return local_floor(query, fit) < AT_NOISE * fit.wide;
}

// The floor at `at`, if it may fall as a power of the distance from DC: the highest of the
// laws with exponents 0, 1, 2 and 4 that the residual does not rule out.
OUTLINE double sloping_floor(const Query& query, const Fit& fit, double at) {
    const double unit = 1 / larger(fabs(signed_bins(query, at)), 1.0);
    const double line = place_in(query, fit, at);
    const double zero = line - signed_bins(query, at);
    double sums[4] = {0, 0, 0, 0}, product = 1, bins = 0;
    for (int j = 0; j < fit.count; ++j) {
        if (fabs(j - line) < 1 || fabs(j - zero) < 1) continue;  // the fit has emptied these
        const double distance = fabs(j - zero) * unit, square = distance * distance;
        const double left = power(residual_at(fit, j)) + fit.least;
        sums[0] += left;
        sums[1] += left * distance;
        sums[2] += left * square;
        sums[3] += left * square * square;
        product *= distance;
        ++bins;
    }
    const double log_distances = log(product);
    double likelihood[4], best = -LARGEST, floor = 0;
    UNROLL
    for (int law = 0; law < 4; ++law) {
        likelihood[law] = (law == 3 ? 4 : law) * log_distances - bins * log(sums[law]);
        best = larger(best, likelihood[law]);
    }
    UNROLL
    for (int law = 0; law < 4; ++law)
        if (likelihood[law] > best - RULED_OUT * (1 + DOUBTFUL * unit))
            floor = larger(floor, sums[law]);
    return floor / smaller(bins, free_bins(query, fit));
}

// The strongest other line of the fit that is stronger than `own` and within `reach`, or -1.
INLINE int stronger_neighbour(const Query& query, const Fit& fit, double at, double own,
                              double reach) {
    int found = -1;
    for (int i = 0; i < fit.lines; ++i) {
        const Line& line = fit.line[i];
        if (line.at == 0 || power(line.size) <= own) continue;
        if (fabs(gap_between(query, at, line.at)) >= reach) continue;
        own = power(line.size);
        found = i;
    }
    return found;
}

// Whether the fit's last line, which lowered the misfit by `gain`, is a line. Noise rises towards
// DC.
DEVICE bool passes(const Query& query, const Fit& fit, double gain) {
    const Line& line = fit.line[fit.lines - 1];
    const double needed = gain / bar_for(query, free_bins(query, fit));
    if (needed <= local_floor(query, fit)) return false;
    const bool near_dc = fabs(signed_bins(query, line.at)) < STEEP_NEAR_DC;
    return !near_dc || needed > sloping_floor(query, fit, line.at);
}
