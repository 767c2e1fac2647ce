// Adds lines to a fit, one at a time at the residual's peak, for as long as the rule takes them.
//
// Among several lines of like strength none stands out until all are fitted. So a search may go on
// past lines that fail, and keeps everything up to the last one that passes.

// A bin is worth a trial at this share of the rarity, in floors: a line between two bins shows in
// each with 0.4 of its power, and the bar is 1.4 times the rarity or more.
constexpr double TRIAL_SHARE = 0.5;
// The most power that a steady line has around it, relative to its own.
constexpr double STEADY_SPREAD = 0.2;
// Lines that cannot be resolved make an unsteady one if they change it by this share of its power.
constexpr double BLURRING = 1e-4;
constexpr int MOST_DOUBTS = 2;  // beside a line that wanders there is no end of them
constexpr double FEWEST_FREE_BINS = 4;

struct Kept {
    Line line[MOST_NEAR];
    int lines, gaps;
    double misfit, floor;
};

DEVICE void keep_lines(const Query& query, const Fit& fit, int gaps, Kept& kept) {
    SYNC();
    EACH(i, fit.lines) kept.line[i] = fit.line[i];
    if (LANE == 0) {
        kept.lines = fit.lines;
        kept.gaps = gaps;
        kept.misfit = fit.misfit;
        kept.floor = local_floor(query, fit);
    }
    SYNC();
}

INLINE int close_gaps(const Query& query, const Fit& fit) {
    int gaps = 0;
    for (int i = 0; i < fit.lines; ++i)
        for (int other = 0; other < i; ++other)
            gaps += fit.line[i].at != 0 && fit.line[other].at != 0 &&
                    fabs(gap_between(query, fit.line[i].at, fit.line[other].at)) < CLOSE;
    return gaps;
}

// Whether a line that is subtracted, and so cannot give way, lies close to `at`.
DEVICE bool is_taken(const Query& query, const Record& record, const Fit& fit, double at) {
    if (fit.others == 0) return false;
    int close = 0;
    for (i64 i = 1; i < record.state->lines; ++i) {
        if (fabs(gap_between(query, record.line[i].at, at)) >= CLOSE) continue;
        ++close;
        for (int own = 0; own < fit.lines; ++own) close -= fit.place[own] == i;
    }
    return close > 0;
}

enum Trial { PASSED, FAILED, MIMICKED, DOUBTED };

// Fits one more line, at `at`. It is MIMICKED if it only stands for a change in its neighbour, and
// DOUBTED if it would pass on a flat floor: what makes the floor slope may be one more line.
OUTLINE Trial try_line(const Query& query, Fit& fit, Kept& kept, double at, double peak,
                       int failures) {
    const double before = fit.misfit;
    const int neighbour = stronger_neighbour(query, fit, at, peak, DRIFT_REACH);
    const double drift = neighbour < 0 ? 0 : gain_of_drift(query, fit, neighbour);
    add_line(query, fit, at);
    refit(query, fit, DETRENDED);
    const int gaps = close_gaps(query, fit);
    const double gain = before - fit.misfit;
    // Each line that failed has taken the residual's highest peak, and so flatters the floor.
    const bool passed = passes(query, fit, gain / (1 + failures));
    // One model is the better if it gains half of what a new line must, since neither is searched
    // for.
    const bool is_drift =
        neighbour >= 0 && gain - drift < query.rarity / 2 * local_floor(query, fit);
    const bool stands_out = gain > bar_for(query, free_bins(query, fit)) * local_floor(query, fit);
    const Trial failure = stands_out && !is_drift ? DOUBTED : FAILED;
    if (passed && is_drift) return MIMICKED;
    const bool is_closer = gaps > kept.gaps;
    const bool mimics = is_closer && !are_real(query, fit, crowding_of(query, fit), before);
    if (mimics || (is_closer && !passed)) {
        const bool blurs = failure == DOUBTED && is_at_noise(query, fit) && neighbour >= 0 &&
                           neighbour < kept.lines &&
                           gain > BLURRING * power(kept.line[neighbour].size);
        SYNC();
        if (blurs && LANE == 0) kept.line[neighbour].flags |= BLURRED;
        SYNC();
        return mimics ? MIMICKED : failure;
    }
    if (passed) keep_lines(query, fit, gaps, kept);
    return passed ? PASSED : failure;
}

// Grows the fit from its bin `start`. True if a search past failures was made, and found nothing.
OUTLINE bool grow(const Query& query, const Record& record, Fit& fit, int start, bool may_search,
                  double& floor) {
    SHARED Kept kept;
    keep_lines(query, fit, close_gaps(query, fit), kept);
    const int known = fit.lines;
    int failures = 0, mimics = 0, doubts = 0;
    for (int bin = start; fit.lines < MOST_NEAR && free_bins(query, fit) >= FEWEST_FREE_BINS;) {
        const double at = peak_frequency(fit, bin);
        if (is_taken(query, record, fit, at)) break;
        const Trial trial = try_line(query, fit, kept, at, power(residual_at(fit, bin)), failures);
        failures = trial == PASSED ? 0 : failures + 1;
        mimics += trial == MIMICKED;
        doubts += trial == DOUBTED;
        const bool has_failed = trial == FAILED || (trial == DOUBTED && doubts > MOST_DOUBTS);
        const bool is_crowded =
            kept.lines == known || kept.misfit > STEADY_SPREAD * power(kept.line[known].size);
        // One mimic may be half of a pair whose misfit a third line hides.
        if (mimics == 2 || (has_failed && !(may_search && is_crowded))) break;
        bin = strongest_bin(fit, 0, fit.count);
        if (power(residual_at(fit, bin)) < TRIAL_SHARE * query.rarity * fit.wide) break;
    }
    SYNC();
    EACH(i, kept.lines) fit.line[i] = kept.line[i];
    if (LANE == 0) fit.lines = kept.lines;
    floor = kept.floor;
    SYNC();
    return failures > 2;
}
