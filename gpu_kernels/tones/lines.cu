// Turns the survey's candidates into lines.

constexpr double TIED = 1.1;  // a candidate's power is known to 0.1 dB, and noise adds to that
constexpr double DISTURBING = 0.03;      // of a line's power, in another within its fit
constexpr int TRIALS_FOR_EACH_LINE = 4;  // of the capacity; the rest of the candidates wait
constexpr int OUT_OF_BAND_LINES = 24;    // the strongest are fitted, so that they do not leak in
constexpr int FAILED_SEARCHES = 3;       // each costs as much as twenty lines
constexpr double TAIL_ERROR = 1e-8;      // of a moving line's power, in the bins beyond its patch
constexpr int MOST_SWEEPS = 8;
constexpr int MOST_HARMONICS = 40;
constexpr double STRONG_HARMONIC = 1e-3;  // of the record's power
// A record is tried for a period if its lowest SPAN bins hold this many times their share of its
// power, or half of it; and this share of it in any case.
constexpr double LOW_EXCESS = 3, LEAST_LOW_SHARE = 1e-3;

DEVICE double sum_of(const double* values, i64 count) {
    double sum = 0;
    VECTOR_REDUCE(+, sum)
    EACH(i, count) sum += values[i];
    return team_sum(sum);
}

// The residual's power within `bins` of DC, on both sides of it.
INLINE double low_power(const Query& query, const Record& record, i64 bins) {
    const i64 cells = cells_of(query), count = smaller(bins / CELL, query.real ? cells : cells / 2);
    double sum = 0;
    for (i64 i = 0; i < count; ++i)
        sum += record.cells[i] + record.cells[query.real ? i : cells - 1 - i];
    return sum;
}

// The residual's power, of which a real record stores half.
DEVICE double residual_power(const Query& query, const Record& record) {
    return (1 + query.real) * sum_of(record.cells, cells_of(query));
}

DEVICE void add_harmonics(const Query& query, const Record& record, Fit& fit, double cycles) {
    const double wanted =
        2 * (query.k + SPARE_LINES) + SPAN / 2 / cycles;  // even ones may be absent
    const int count = (int)smaller(smaller(wanted, (0.5 * query.length - 1) / cycles),
                                   (double)(MOST_HARMONICS / (2 - query.real)));
    for (int harmonic = 1; harmonic <= count; ++harmonic) {
        for (int side = 0; side < 2 - query.real; ++side) {
            const double at = side ? -harmonic * cycles : harmonic * cycles;
            open_fit(query, record, fit, at, -1);
            add_line(query, fit, at, HARMONIC);
            refit(query, fit, DETRENDED, 0);
            close_fit(query, record, fit, at, LARGEST);
        }
    }
}

// Notes the record's power, and fits the harmonics of a wave with few cycles.
DEVICE void begin_lines(const Query& query, const Record& record, Fit& fit, const double* samples) {
    const double total = residual_power(query, record), low = low_power(query, record, SPAN);
    // A real record has only one bin on its Nyquist limit, which the cells count twice.
    const bool has_limit = query.real && query.length % 2 == 0;
    const double on_limit =
        has_limit ? power(record.bins[query.stored - 1] * record.state->unit) : 0;
    const double fair = 2.0 * SPAN / (double)query.length;
    const bool is_low = low > total * larger(smaller(LOW_EXCESS * fair, 0.5), LEAST_LOW_SHARE);
    const bool is_worth =
        is_low && query.stored >= SPAN && total > query.length * record.state->least;
    const double cycles = is_worth ? cycles_in(query, record, samples) : 0;
    SYNC();
    if (LANE == 0) {
        record.state->total = total - on_limit;
        record.state->cycles = cycles;
        record.state->searches = FAILED_SEARCHES;
    }
    if (cycles > 0) add_harmonics(query, record, fit, cycles);
}

// How many lines in the band, DC apart, are stronger than `level`.
DEVICE i64 lines_over(const Query& query, const Record& record, double level) {
    i64 count = 0;
    EACH(i, record.state->lines) {
        const Line& line = record.line[i];
        count += i > 0 && power(line.size) > level && in_band(query, line.at);
    }
    return (i64)team_sum((double)count);
}

OUTLINE void try_candidate(const Query& query, const Record& record, Fit& fit, i64 bin, double peak,
                           bool is_wanted) {
    open_fit(query, record, fit, (double)bin, -1);
    refit(query, fit, DETRENDED);
    const int place = (int)(bin - fit.first);
    // Lines that were fitted since the survey may have taken it.
    if (tapered_power(fit, place) < 0.1 * peak) return;
    const bool is_lone = stronger_neighbour(query, fit, (double)bin, 2 * peak, 2 * CLOSE) < 0;
    const bool may_search = is_wanted && is_lone && record.state->searches > 0;
    const int start = strongest_bin(fit, larger(place - 1, 0), smaller(place + 2, fit.count));
    double floor;
    const bool was_in_vain = grow(query, record, fit, start, may_search, floor);
    if (LANE == 0) record.state->searches -= was_in_vain;
    close_fit(query, record, fit, (double)bin, floor);
}

// Whether a peak that ranks too low is needed all the same: it may tie with one of the strongest
// lines, or would make one look unsteady.
DEVICE bool is_in_contention(const Query& query, const Record& record, double bin, double peak) {
    if (lines_over(query, record, TIED * peak) < query.k) return true;
    double beside = 0;
    EACH(i, record.state->lines) {
        const Line& line = record.line[i];
        const bool is_near = fabs(gap_between(query, line.at, bin)) < SPAN / 2 + 2;
        if (i > 0 && is_near && peak > DISTURBING * power(line.size))
            beside = larger(beside, power(line.size));
    }
    beside = team_max(beside);
    return beside > 0 && lines_over(query, record, beside) <= query.k;
}

// Whether something of this power, from `begin` to `end`, may be what a followed patch has left.
// Its rivals had the bins of its flanks to explain, and its tails are drawn a little wrong beyond.
DEVICE bool is_leftover(const Query& query, const Record& record, double begin, double end,
                        double held, double share_in_flanks) {
    bool found = false;
    EACH(i, record.state->past) {
        const Patch& patch = record.patch[i];
        const double half = 0.5 * (double)(patch.last - patch.first);
        const double gap = fabs(gap_between(query, (begin + end) / 2, (double)patch.first + half)) -
                           (end - begin) / 2;
        const double skirt = query.rarity * patch.floor * (end - begin + 1);
        found |= gap < 3 * half &&
                 held < larger(skirt, patch.power * (gap < half ? share_in_flanks : TAIL_ERROR));
    }
    return team_any(found);
}

DEVICE void try_candidates(const Query& query, const Record& record, Fit& fit) {
    const double* peaks = record.peaks;
    const i64 blocks = blocks_of(query);
    const i64 count = team_pick_rare(
        record.order, blocks, blocks, [=](i64 i) { return peaks[i] > 0; },
        [](i64) { return true; });
    team_sort(record.order, count,
              [&](i64 a, i64 b) { return peaks[a] != peaks[b] ? peaks[a] > peaks[b] : a < b; });
    i64 trials = TRIALS_FOR_EACH_LINE * query.capacity, outside = OUT_OF_BAND_LINES;
    for (i64 i = 0; i < count && trials > 0 && record.state->lines < query.capacity; ++i) {
        const double peak = peaks[record.order[i]];
        const i64 bin = record.order[i] * PEAK_BLOCK + place_of(peak);
        if (!in_band(query, (double)bin, SPAN / 2) && outside-- <= 0) continue;
        if (is_leftover(query, record, (double)bin, (double)bin, peak, LARGEST)) continue;
        const i64 stronger = lines_over(query, record, peak);
        if (stronger >= query.k + SPARE_LINES) {
            if (lines_over(query, record, peak / DISTURBING) >= query.k) break;
            if (!is_in_contention(query, record, (double)bin, peak)) continue;
        }
        try_candidate(query, record, fit, bin, peak, stronger < query.k);
        --trials;
    }
}

// Whether the fit's first line has faded into its floor, as one does that stood for the leak of a
// line which is now fitted. Harmonics were placed without a test, and have theirs here; but the
// floor of a strong one may be other harmonics, which are not fitted.
INLINE bool has_faded(const Query& query, const Record& record, const Fit& fit) {
    const Line& line = fit.line[0];
    const double own = power(line.size), floor = larger(fit.misfit / fit.count, fit.least);
    if (line.at == 0) return false;
    // In the first round the misfit may be that of neighbours which are still to be found.
    const double doubted = record.state->surveyed > 1 ? floor : smaller(floor, fit.wide);
    if (!(line.flags & HARMONIC)) return own < TRIAL_SHARE * query.rarity * doubted;
    const double bar = bar_for(query, SPAN);
    const bool is_weak = own < STRONG_HARMONIC * record.state->total ||
                         (record.state->surveyed > 1 && own < bar * fit.wide);
    return is_weak && own < bar * local_floor(query, fit);
}

DEVICE void remove_line(const Record& record, i64 i) {
    if (LANE == 0) {
        record.line[i] = record.line[--record.state->lines];
        record.state->changed = NEW_LINES;
    }
    SYNC();
}

// Refits each line whose residual is not noise, with the others as they now are, until none gains.
DEVICE void settle_lines(const Query& query, const Record& record, Fit& fit) {
    for (int sweep = 0, gained = 1; gained && sweep < MOST_SWEEPS; ++sweep) {
        gained = 0;
        for (i64 i = record.state->lines - 1; i >= 0; --i) {
            const double at = record.line[i].at, before = record.line[i].misfit;
            if (record.line[i].flags & FOLLOWED) continue;
            const double noise = AT_NOISE * wide_floor(query, record, at);
            if (before < noise && power(record.line[i].size) > query.rarity * before) continue;
            open_fit(query, record, fit, at, i);
            refit(query, fit, DETRENDED);
            const double floor = local_floor(query, fit);
            const bool faded = has_faded(query, record, fit);
            gained |= floor < before / 2 && (i > 0 || fit.lines > 1);
            close_fit(query, record, fit, at, floor);
            if (faded) remove_line(record, i);
        }
    }
}

// One item for each record.
KERNEL(find_lines, const double* table, const double* samples, const cplx* bins, double* work) {
    SHARED Fit fit;
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, ITEM);
    const bool is_first = record.state->surveyed == 0, is_due = record.state->changed != 0;
    SYNC();
    if (!is_due) return;
    if (LANE == 0) {
        record.state->changed = 0;
        ++record.state->surveyed;
    }
    if (is_first) begin_lines(query, record, fit, samples + ITEM * (2 - query.real) * query.length);
    try_candidates(query, record, fit);
    settle_lines(query, record, fit);
}
