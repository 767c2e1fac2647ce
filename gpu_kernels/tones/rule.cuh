// What is a line: one that lowers the residual by more than noise would, at the floor around it.
// docs/maths.md derives the rule.

// Bins from DC within which the floor may fall too steeply for its mean to stand for it.
constexpr double STEEP_NEAR_DC = 48;
// A slope of the floor is ruled out if another is more likely by this much, as a logarithm. Within
// a few bins of its origin a line hides the evidence, and more is asked: twice as much at DOUBTFUL.
constexpr double RULED_OUT = 5, DOUBTFUL = 3;
// A residual is noise if it is under this many wide floors, which noise passes once in 10^4.
constexpr double AT_NOISE = 2.5;
// Lines nearer than this, in bins, can mimic any slow change of amplitude and phase.
constexpr double CLOSE = 1.5;
// Close lines must lie this many deviations apart, and this many bins.
constexpr double RESOLVED = 4, NARROWEST_GAP = 0.04;
// Three close lines must each lie this far apart; nearer ones fit a small sweep too well.
constexpr double NARROWEST_GAP_OF_THREE = 0.7;
// A further close line lowers the misfit of a drift or a decay by some tens of times; a real line
// lowers it to the noise at once. It must gain this much for a pair that is not at the noise, and
// for three lines in any case.
constexpr double CLIFF = 300;
// A new line this near a stronger one must do better than a drift of that one.
constexpr double DRIFT_REACH = 3;

// How many times the floor a line must gain, when the floor is the mean of `free` bins. Noise does
// so with probability (1 + bar / free)^-free, which is exp(-rarity).
INLINE double bar_for(const Query& query, double free) {
    return free * (exp(query.rarity / free) - 1);
}

INLINE bool is_at_noise(const Query& query, const Fit& fit) {
    return local_floor(query, fit) < AT_NOISE * fit.wide;
}

// The floor at `at`, if it may fall as a power of the distance from `origin`: the highest of the
// laws with exponents 0, 1, 2 and 4 that the residual does not rule out.
OUTLINE double sloping_floor(const Query& query, const Fit& fit, double at, double origin) {
    const double unit = 1 / larger(fabs(gap_between(query, at, origin)), 1.0);
    const double line = place_in(query, fit, at);
    const double zero = line - gap_between(query, at, origin);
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

// The strongest other line of the fit that is stronger than line `i` and within `reach`, or -1.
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
// DC, and towards a stronger line that wanders.
DEVICE bool passes(const Query& query, const Fit& fit, double gain) {
    const Line& line = fit.line[fit.lines - 1];
    const double needed = gain / bar_for(query, free_bins(query, fit));
    if (needed <= local_floor(query, fit)) return false;
    const bool near_dc = fabs(signed_bins(query, line.at)) < STEEP_NEAR_DC;
    if (near_dc && needed <= sloping_floor(query, fit, line.at, 0)) return false;
    const int stronger = stronger_neighbour(query, fit, line.at, power(line.size), NEAR);
    return stronger < 0 || needed > sloping_floor(query, fit, line.at, fit.line[stronger].at);
}

// What the misfit would fall by if line `i` could decay and sweep, to first order. The fit's
// columns are spent, but for the residual.
OUTLINE double gain_of_drift(const Query& query, Fit& fit, int i) {
    SHARED double shapes[3][2][SPAN], slopes[3][2][SPAN];
    constexpr double APART = 0.01;  // bins, for the second derivative
    SYNC();
    for (int side = 0; side < 3; ++side) {
        Line moved = fit.line[i];
        moved.at += APART * (side - 1);
        lay_shape(query, moved, fit.first, fit.count, shapes[side], slopes[side]);
    }
    SYNC();
    // A decay adds i * size * K', and a sweep i * size * K''.
    const cplx size = fit.line[i].size;
    EACH(part, 2) {
        double *shape = shapes[1][part], *decay = slopes[1][part], *sweep = slopes[2][part];
        take_away(sweep, slopes[0][part], 1);
        for (int j = 0; j < SPAN; ++j) {
            decay[j] *= part ? size.re : -size.im;
            sweep[j] *= part ? size.re : -size.im;
        }
        detrend(query, shape);
        detrend(query, decay);
        detrend(query, sweep);
        const double inverse = 1 / (dot(shape, shape) + 1e-300);
        take_away(decay, shape, dot(decay, shape) * inverse);
        take_away(sweep, shape, dot(sweep, shape) * inverse);
    }
    SYNC();
    const double (*left)[SPAN] = fit.column[2 * fit.lines];
    const double decay = joint_dot(slopes[1], slopes[1]) + 1e-300;
    const double along = joint_dot(slopes[1], left),
                 share = joint_dot(slopes[1], slopes[2]) / decay;
    const double across = joint_dot(slopes[2], left) - share * along;
    const double sweep = joint_dot(slopes[2], slopes[2]) - share * share * decay;
    return along * along / decay + across * across / larger(sweep, 1e-300);
}

struct Crowding {
    int gaps;          // between close lines
    bool has_three;    // whether some line has two close ones
    bool is_resolved;  // whether the fit tells each line from its close ones
    double narrowest;
};

OUTLINE Crowding crowding_of(const Query& query, const Fit& fit) {
    SHARED double work[3 * MOST_NEAR];
    SHARED Crowding shared;
    SYNC();
    if (LANE == 0) {
        Crowding found = {0, false, true, CLOSE};
        for (int i = 0; i < fit.lines; ++i) {
            int close = 0;
            for (int other = 0; other < fit.lines && fit.line[i].at != 0; ++other) {
                const double gap = fabs(gap_between(query, fit.line[i].at, fit.line[other].at));
                if (other == i || fit.line[other].at == 0 || gap >= CLOSE) continue;
                found.has_three |= ++close > 1;
                if (other < i) continue;
                const double variance =
                    variance_of(fit, i, other, {0, 0, 1, -1}, work).im * local_floor(query, fit);
                ++found.gaps;
                found.narrowest = smaller(found.narrowest, gap);
                found.is_resolved &=
                    gap > NARROWEST_GAP && gap * gap > RESOLVED * RESOLVED * variance;
            }
        }
        shared = found;
    }
    SYNC();
    return shared;
}

// Whether close lines are what the record holds, given the misfit without the last of them.
INLINE bool are_real(const Query& query, const Fit& fit, const Crowding& crowding, double before) {
    const bool at_noise = is_at_noise(query, fit), is_cliff = before > CLIFF * fit.misfit;
    if (!crowding.is_resolved) return false;
    if (!crowding.has_three) return at_noise || is_cliff;
    return at_noise && is_cliff && crowding.narrowest > NARROWEST_GAP_OF_THREE;
}
