// From a steady line to a tone: its best values and their uncertainties.

// A line is not steady if a steady tone leaves out this share of its power: a tenth of its
// amplitude, or a tenth of a radian, as an RMS.
constexpr double UNSTEADY = 0.01;
// What leaks in from afar is more than noise at this many floors, which noise passes once in 2,000.
constexpr double LEAKY = 12;
constexpr int INNER = 4;       // bins on each side of a line, where its own wandering shows
constexpr double IMPURE = 22;  // floors in those bins, which noise passes once in 5,000
// What a fit of tapered bins understates its variances by, since their noise is correlated. The
// factors are the window's moments: (35/128) / (3/8)^2 * 3/2 for sizes, and likewise with t^2.
constexpr double TAPERED_SIZE_VARIANCE = 2.92, TAPERED_FREQUENCY_VARIANCE = 1.64;

INLINE cplx at_first_sample(const Query& query, const Line& line) {
    const double half = 0.5 * line.at;
    return line.size * cis(half / (double)query.length - (half - nearest(half)));
}

// The values of the fit's line `i`, with deviations for this much noise in each bin.
OUTLINE Measured values_of(const Query& query, const Fit& fit, int i, double noise, bool tapered) {
    SHARED double work[3][3 * MOST_NEAR], deviations[3];
    const Line& line = fit.line[i];
    const double own = larger(power(line.size), 1e-300), amplitude = sqrt(own);
    const double middle = 0.5 - 0.5 / (double)query.length;  // in records, from the first sample
    SYNC();
    EACH(which, 3) {
        const cplx size = line.size;
        const Weights weights = which == 0 ? Weights{0, 0, 1}
                                : which == 1
                                    ? Weights{size.re / amplitude, size.im / amplitude, 0}
                                    : Weights{-size.im / own, size.re / own, -TWO_PI * middle};
        const cplx parts = variance_of(fit, i, weights, work[which]);
        deviations[which] = sqrt(noise * (parts.re * (tapered ? TAPERED_SIZE_VARIANCE : 1) +
                                          parts.im * (tapered ? TAPERED_FREQUENCY_VARIANCE : 1)));
    }
    SYNC();
    Measured tone = {};
    tone.coefficient = at_first_sample(query, line);
    tone.bins = signed_bins(query, line.at);
    // A line on the Nyquist limit could be a little way off it.
    tone.of_frequency = line.flags & PINNED ? NYQUIST_GAP : deviations[0];
    tone.of_amplitude = deviations[1];
    tone.of_phase = smaller(deviations[2], TWO_PI / 2);
    tone.held = line.flags & PINNED ? 2 * own : own;
    return tone;
}

struct Leftover {
    double inner;  // the sum within INNER bins of the line
    double trend;  // the power of a parabola through it all
};

DEVICE Leftover leftover_of(const Query& query, const Fit& fit) {
    const double place = place_in(query, fit, fit.line[0].at);
    const double (*left)[SPAN] = fit.column[2 * fit.lines];
    double inner = 0, trend = 0;
    VECTOR_SUMS(inner)
    for (int j = (int)LANE; j < SPAN; j += TEAM) {
        const double counts = fabs(j - place) < INNER ? 1 : 0;
        inner += counts * (left[0][j] * left[0][j] + left[1][j] * left[1][j]);
    }
    EACH(half, 2 * TREND_TERMS) {
        const double share = dot(left[half % 2], query.trend[half / 2]);
        trend += share * share;
    }
    return {team_sum(inner), team_sum(trend)};
}

// The floors by which a line is judged.
struct Floors {
    double background;  // away from the line
    double noise;       // that its uncertainties rest on, which includes its own wandering
    bool is_pure;       // whether the line leaves only noise
};

INLINE Floors floors_of(const Query& query, const Fit& fit, const Leftover& left, bool is_leaky) {
    const double free = free_bins(query, fit) + (has_trend(query) && !is_leaky ? TREND_TERMS : 0);
    const double local = larger(fit.misfit / free, fit.least), wide = fit.wide;
    const bool is_pure = left.inner < IMPURE * wide, is_wide = query.stored >= STRETCH;
    // The wide floor rests on three times as many bins, where the record has them.
    const bool agree = is_wide && local < AT_NOISE * wide && wide < AT_NOISE * local;
    const double background = agree     ? (3 * wide + local) / 4
                              : is_wide ? smaller(wide, local)
                                        : local;
    if (is_pure) return {background, agree ? background : local, true};
    return {background, larger(local, left.inner / (2 * INNER)), false};
}

INLINE double snr_of(const Query& query, const Measured& tone, double floor) {
    return 10 * log10((1 + query.real) * power(tone.coefficient) / (floor * query.length));
}

// Fits the record's line `i` for the last time. With no window, that attains the Cramer-Rao bound.
OUTLINE Measured measure_line(const Query& query, const Record& record, Fit& fit, i64 i) {
    const Line line = record.line[i];
    open_fit(query, record, fit, line.at, i, AS_THEY_ARE);
    refit(query, fit, AS_THEY_ARE, 0);
    const double trend = leftover_of(query, fit).trend;
    const bool is_leaky =
        trend > LEAKY * larger((fit.misfit - trend) / free_bins(query, fit), fit.least);
    refit(query, fit, is_leaky ? DETRENDED : AS_THEY_ARE);
    const Leftover left = leftover_of(query, fit);
    const Floors floors = floors_of(query, fit, left, is_leaky);
    Measured tone = values_of(query, fit, 0, floors.noise, false);
    const double beside =
        2 * INNER * larger(fit.misfit - left.inner, 0.0) / larger(fit.count - 2.0 * INNER, 1.0);
    tone.steady = floors.is_pure || left.inner < AT_NOISE * beside + UNSTEADY * tone.held;
    tone.snr_db = snr_of(query, tone, floors.background);
    return tone;
}
