// Adds lines to a fit, one at a time at the residual's peak, for as long as the rule takes them.
//
// Among several lines of like strength none stands out until all are fitted. So a search may go on
// past lines that fail, and keeps everything up to the last one that passes.

// A bin is worth a trial at this share of the rarity, in floors: a line between two bins shows in
// each with 0.4 of its power, and the bar is 1.4 times the rarity or more.
constexpr double TRIAL_SHARE = 0.5;
// The most power that a steady line has around it, relative to its own.
constexpr double STEADY_SPREAD = 0.2;
constexpr double FEWEST_FREE_BINS = 4;
constexpr int ROUNDS_IN_SEARCH = 3;  // past a failure, where each further line refits the others

struct Kept {
    Line line[MOST_NEAR];
    int lines;
    double misfit, floor;
};

DEVICE void keep_lines(const Query& query, const Fit& fit, Kept& kept) {
    SYNC();
    EACH(i, fit.lines) kept.line[i] = fit.line[i];
    if (LANE == 0) {
        kept.lines = fit.lines;
        kept.misfit = fit.misfit;
        kept.floor = local_floor(query, fit);
    }
    SYNC();
}

// Whether the fit's last line lies close to another, DC apart.
INLINE bool is_crowded(const Query& query, const Fit& fit) {
    bool found = false;
    for (int i = 0; i + 1 < fit.lines; ++i)
        found |= fit.line[i].at != 0 &&
                 fabs(gap_between(query, fit.line[i].at, fit.line[fit.lines - 1].at)) < CLOSE;
    return found;
}

// Whether a line that is subtracted, and so cannot give way, lies close to `at`.
INLINE bool is_taken(const Query& query, const Fit& fit, double at) {
    bool found = false;
    for (int i = 0; i < fit.others; ++i)
        found |= fabs(gap_between(query, fit.other_at[i], at)) < CLOSE;
    return found;
}

// Grows the fit from its bin `start`. True if a search past failures was made, and found nothing.
OUTLINE bool grow(const Query& query, Fit& fit, int start, bool may_search, double& floor) {
    SHARED Kept kept;
    keep_lines(query, fit, kept);
    const int known = fit.lines;
    int failures = 0;
    for (int bin = start; fit.lines < MOST_NEAR && free_bins(query, fit) >= FEWEST_FREE_BINS;) {
        const double at = peak_frequency(fit, bin);
        if (is_taken(query, fit, at)) break;
        const double before = fit.misfit;
        add_line(query, fit, at);
        refit(query, fit, DETRENDED, failures ? ROUNDS_IN_SEARCH : MOST_ROUNDS, SEARCH_GAIN);
        // Whether close lines are one that moves is left to the rivals of their patch.
        if (is_crowded(query, fit) && !is_at_noise(query, fit) && before < CLIFF * fit.misfit)
            break;
        // Each line that failed has taken the residual's highest peak, and so flatters the floor.
        const bool passed = passes(query, fit, (before - fit.misfit) / (1 + failures));
        if (passed) keep_lines(query, fit, kept);
        failures = passed ? 0 : failures + 1;
        const bool has_rivals =
            kept.lines == known || kept.misfit > STEADY_SPREAD * power(kept.line[known].size);
        if (!passed && !(may_search && has_rivals)) break;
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
