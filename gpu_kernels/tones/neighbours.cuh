// Moves bins and lines between a record and a fit.

// Lines this near a fit's centre are refitted with it. Those further off are only subtracted, since
// the fit sees one side of them.
constexpr double NEAR = 8;
constexpr int MOST_KNOWN = MOST_NEAR - 3;  // which leaves room for new lines
constexpr double EDGE = 2.5;  // bins; a new line nearer to the fit's edge may stand for one outside
// A line is left in bins to which it adds less than this share of the floor.
constexpr double NEGLIGIBLE_IN_FIT = 1e-3;

// A line's place among the fit's bins.
INLINE double place_in(const Query& query, const Fit& fit, double at) {
    const double half = 0.5 * fit.count;
    return half + gap_between(query, at, (double)fit.first + half);
}

INLINE bool is_inside(const Query& query, const Fit& fit, double at, double margin) {
    const double place = place_in(query, fit, at);
    const bool sees_all = fit.count == query.stored;
    const bool low = sees_all || (query.real && fit.first == 0) || place >= margin;
    const bool high = sees_all || (query.real && fit.first + fit.count == query.stored) ||
                      place <= fit.count - 1 - margin;
    return low && high;
}

// Loads the bins around `centre`, for fits that are weighed so. Lines near it are to be fitted; the
// record's line `focus`, if there is one, comes first.
OUTLINE void open_fit(const Query& query, const Record& record, Fit& fit, double centre, i64 focus,
                      Weighing weighing = DETRENDED) {
    SHARED i64 seen[SPAN];
    const int count = (int)smaller((i64)SPAN, query.stored);
    i64 first = (i64)nearest(centre + 0.5) - count / 2;
    if (query.real) first = larger(0LL, smaller(first, query.stored - count));
    const double wide = wide_floor(query, record, centre), middle = first + 0.5 * (count - 1);
    const Line* line = record.line;
    const i64 lines = team_pick(seen, SPAN, record.state->lines, [&](i64 i) {
        return fabs(gap_between(query, line[i].at, middle)) < 0.5 * count && i != focus &&
               !(line[i].flags & MOVING);
    });
    if (LANE == 0) {
        fit.first = first;
        fit.count = count;
        fit.lines = fit.others = 0;
        fit.wide = wide;
        fit.least = record.state->least;
        for (i64 n = -(focus >= 0); n < lines; ++n) {
            const i64 i = n < 0 ? focus : seen[n];
            const bool is_near = i == 0 || fabs(gap_between(query, line[i].at, centre)) < NEAR;
            if (n < 0 || (is_near && fit.lines < MOST_KNOWN && !(line[i].flags & FOLLOWED)))
                fit.line[fit.lines] = line[i], fit.place[fit.lines++] = i;
            else fit.other_at[fit.others++] = line[i].at;
        }
    }
    EACH(j, SPAN - count) fit.data[0][count + j] = fit.data[1][count + j] = 0;
    const Rest bins = {first, count, fit.data[0], fit.data[1]};
    const double negligible = NEGLIGIBLE_IN_FIT * wide;
    load_residual(query, record, line, record.state->lines, bins, negligible, [&](i64 i) {
        bool is_wanted = reaches(query, line[i], bins, negligible, weighing == DETRENDED);
        for (int own = 0; is_wanted && own < fit.lines; ++own) is_wanted = fit.place[own] != i;
        return is_wanted;
    });
}

DEVICE void add_line(const Query& query, Fit& fit, double at, i64 flags = 0) {
    SYNC();
    if (LANE == 0) {
        if (query.real) at = smaller(larger(at, 1.0), 0.5 * (double)query.length - 0.5);
        else if (fabs(signed_bins(query, at)) < 1) at = signed_bins(query, at) < 0 ? -1 : 1;
        fit.line[fit.lines] = {{0, 0}, at, LARGEST, 0, flags};
        fit.place[fit.lines++] = -1;
    }
    SYNC();
}

// Writes the fit's lines to the record. Those far from `centre` are due for a fit of their own.
OUTLINE void close_fit(const Query& query, const Record& record, Fit& fit, double centre,
                       double misfit) {
    SYNC();
    for (int i = 0; i < fit.lines && LANE == 0; ++i) {
        Line line = fit.line[i];
        i64 place = fit.place[i];
        if (place < 0) {
            if (record.state->lines == query.capacity || !is_inside(query, fit, line.at, EDGE))
                continue;
            place = record.state->lines++;
            record.state->changed = NEW_LINES;
        }
        if (fit.place[i] < 0 || fabs(gap_between(query, line.at, centre)) < NEAR / 2)
            line.misfit = fabs(gap_between(query, line.at, centre)) < NEAR ? misfit : LARGEST;
        record.line[place] = line;
    }
    SYNC();
}

// The residual's strongest bin from `begin` to before `end`.
INLINE int strongest_bin(const Fit& fit, int begin, int end) {
    const auto height = [&](i64 j) { return power(residual_at(fit, begin + (int)j)); };
    return begin + (int)larger(team_best(end - begin, height), 0LL);
}

// How far from the middle one of three bins the line lies that would peak there (Jacobsen).
INLINE double peak_shift(cplx below, cplx peak, cplx above) {
    const cplx curve = peak * 2 - below - above;
    const double shift = ((below - above) * conjugate(curve)).re / larger(power(curve), 1e-300);
    return larger(-0.6, smaller(shift, 0.6));
}

INLINE double peak_frequency(const Fit& fit, int j) {
    const double bin = (double)(fit.first + j);
    if (j == 0 || j == fit.count - 1) return bin;
    return bin + peak_shift(residual_at(fit, j - 1), residual_at(fit, j), residual_at(fit, j + 1));
}

INLINE double tapered_power(const Fit& fit, int j) {
    const cplx sides =
        residual_at(fit, larger(j - 1, 0)) + residual_at(fit, smaller(j + 1, fit.count - 1));
    return power(residual_at(fit, j) - sides * 0.5);
}
