// From a line to a tone: its best values, their uncertainties, and whether it is steady.

// A steady line's amplitude differs by less than 1.5 dB between quarters of the record, and its
// phase strays by less than half a radian.
constexpr double STEADY_RATIO = 1.1885, STEADY_STRAY = 0.5;
// A quarter's error is more than noise at this many times its variance: once in 10^5 lines.
constexpr double CERTAIN = 13;
// What leaks in from afar is more than noise at this many floors, which noise passes once in 2,000.
constexpr double LEAKY = 12;
constexpr int INNER = 4;         // bins on each side of a line, where its own wandering shows
constexpr double IMPURE = 22;    // floors in those bins, which noise passes once in 5,000
constexpr double PEDESTAL = 10;  // times the floor on both sides; colour tilts a floor one way
// A line that loses more of its power than this under a window lives at the record's ends.
constexpr double KEPT_UNDER_TAPER = 0.5;
// What a fit of tapered bins understates its variances by, since their noise is correlated. The
// factors are the window's moments: (35/128) / (3/8)^2 * 3/2 for sizes, and likewise with t^2.
constexpr double TAPERED_SIZE_VARIANCE = 2.92, TAPERED_FREQUENCY_VARIANCE = 1.64;

// Whether some quarter of the record differs from line `i`, by much and beyond the noise. The
// residual's bins are the Fourier coefficients of what the line leaves out.
OUTLINE bool wavers(const Query& query, const Fit& fit, int i, double noise, bool tapered) {
    const cplx size = fit.line[i].size;
    const double place = place_in(query, fit, fit.line[i].at);
    SHARED double lengths[4], errors[4];
    SYNC();
    EACH(quarter, 4) {
        const double middle = (2 * (double)quarter - 3) / 8;
        double re = 0, im = 0;
        VECTOR_SUMS(re, im)
        for (int j = 0; j < SPAN; ++j) {
            const double distance = j - place + 1e-9,
                         sign = 1 - 2 * (double)(((int)fit.first + j) & 1);
            const double mean = cis(distance / 8).im / (TWO_PI * distance / 8);
            const cplx term = residual_at(fit, j) * cis(distance * middle) * (sign * mean);
            re += term.re;
            im += term.im;
        }
        // A Hann window of mean 1 has the mean 1 -+ 2 / pi in the outer and the inner quarters.
        const double weight = !tapered ? 1 : fabs(middle) > 0.25 ? 0.3634 : 1.6366;
        errors[quarter] = power({re, im}) / (weight * weight);
        lengths[quarter] = power(size + cplx{re, im} * (1 / weight));
    }
    SYNC();
    double error = 0, longest = 0, shortest = LARGEST;
    for (int quarter = 0; quarter < 4; ++quarter) {
        error = larger(error, errors[quarter]);
        longest = larger(longest, lengths[quarter]);
        shortest = smaller(shortest, lengths[quarter]);
    }
    return error > CERTAIN * 4 * noise * (tapered ? 1.7 : 1) &&
           (longest > STEADY_RATIO * STEADY_RATIO * shortest ||
            error > STEADY_STRAY * STEADY_STRAY * power(size));
}

// `background` is the floor away from the line, and `noise` that to which its quarters are held.
DEVICE bool is_steady(const Query& query, const Fit& fit, int i, double background, double noise,
                      bool tapered) {
    const double own = power(fit.line[i].size);
    if (fit.line[i].flags & BLURRED) return false;
    if (fit.misfit > STEADY_SPREAD * own && fit.misfit > 3 * fit.count * background) return false;
    // A quarter's error has at most four times the residual's power.
    const double slight = (STEADY_RATIO - 1) / (STEADY_RATIO + 1);
    if (!tapered && 4 * fit.misfit < slight * slight * own) return true;
    return !wavers(query, fit, i, noise, tapered);
}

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
        const Weights weights = which == 0 ? Weights{0, 0, 1, 0}
                                : which == 1
                                    ? Weights{size.re / amplitude, size.im / amplitude, 0, 0}
                                    : Weights{-size.im / own, size.re / own, -TWO_PI * middle, 0};
        const cplx parts = variance_of(fit, i, -1, weights, work[which]);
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
    double outer;  // the mean beyond
    double trend;  // the power of a parabola through it all
};

DEVICE Leftover leftover_of(const Query& query, const Fit& fit) {
    const double place = place_in(query, fit, fit.line[0].at);
    const double (*left)[SPAN] = fit.column[2 * fit.lines];
    double inner = 0, near = 0, trend = 0;
    VECTOR_SUMS(inner, near)
    for (int j = 0; j < SPAN; ++j) {
        const double counts = fabs(j - place) < INNER ? 1 : 0;
        inner += counts * (left[0][j] * left[0][j] + left[1][j] * left[1][j]);
        near += counts;
    }
    for (int term = 0; term < TREND_TERMS; ++term)
        trend += power({dot(left[0], query.trend[term]), dot(left[1], query.trend[term])});
    return {inner, larger(fit.misfit - inner, 0.0) / larger(fit.count - near, 1.0), trend};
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

// Whether a line stands on a hump of its own making, wider than a fit: the sidebands of keying.
INLINE bool has_pedestal(const Query& query, const Record& record, const Line& line) {
    const double bins = fabs(signed_bins(query, line.at)), reach = 2 * STRETCH;
    if (bins < reach || bins + reach > 0.5 * (double)query.length) return false;
    const double under = wide_floor(query, record, line.at);
    const double beside = larger(wide_floor(query, record, line.at - reach),
                                 wide_floor(query, record, line.at + reach));
    return under > PEDESTAL * beside && under * STRETCH > STEADY_SPREAD * power(line.size);
}

INLINE double snr_of(const Query& query, const Measured& tone, double floor) {
    return 10 * log10((1 + query.real) * power(tone.coefficient) / (floor * query.length));
}

// Fits the record's line `i` for the last time. Without a window the fit attains the Cramer-Rao
// bound. It gives that up only where the line wanders, or where the record's strongest line leaves
// more than the `typical` floor: `wanders` then has all of them read mid-record.
OUTLINE Measured measure_line(const Query& query, const Record& record, Fit& fit, i64 i,
                              bool is_strongest, double typical, bool& wanders) {
    const Line line = record.line[i];
    open_fit(query, record, fit, line.at, i);
    refit(query, fit, AS_THEY_ARE, 0);
    const double trend = leftover_of(query, fit).trend;
    const bool is_leaky =
        trend > LEAKY * larger((fit.misfit - trend) / free_bins(query, fit), fit.least);
    refit(query, fit, is_leaky ? DETRENDED : AS_THEY_ARE);
    const Leftover left = leftover_of(query, fit);
    const Floors floors = floors_of(query, fit, left, is_leaky);
    if (is_strongest) wanders = left.inner > IMPURE * typical;
    Measured tone = values_of(query, fit, 0, floors.noise, false);
    const bool steady = !has_pedestal(query, record, line) &&
                        is_steady(query, fit, 0, floors.background,
                                  larger(floors.background, left.outer / 2), false);
    const bool is_apart =
        !(line.flags & PINNED) && close_gaps(query, fit) == 0 && fabs(tone.bins) > INNER;
    if ((wanders || !floors.is_pure) && is_apart) {
        refit(query, fit, TAPERED);
        const Measured tapered = values_of(query, fit, 0, floors.noise, true);
        const bool lasts = tapered.held > KEPT_UNDER_TAPER * tone.held;
        if (lasts && fabs(tapered.bins - tone.bins) < 1) tone = tapered;
    }
    tone.steady = steady;
    tone.snr_db = snr_of(query, tone, floors.background);
    return tone;
}

// A broad line has no one frequency or phase, so its uncertainties are its width and half a turn.
DEVICE Measured measure_broad_line(const Query& query, const Record& record, const Line& line) {
    const double peak = larger(power(line.size), 1e-300),
                 floor = wide_floor(query, record, line.at);
    Measured tone = {};
    tone.coefficient = at_first_sample(query, line) * sqrt(strength_of(line) / peak);
    tone.bins = signed_bins(query, line.at);
    tone.snr_db = snr_of(query, tone, floor);
    tone.of_frequency = line.spread / peak / TWO_PI;
    tone.of_amplitude = sqrt(floor / 2);
    tone.of_phase = TWO_PI / 2;
    return tone;
}
