// Turns the survey's candidates into lines.

constexpr double TIED = 1.1;  // a candidate's power is known to 0.1 dB, and noise adds to that
constexpr double DISTURBING = 0.03;      // of a line's power, in another within its fit
constexpr int TRIALS_FOR_EACH_LINE = 4;  // of the capacity; the rest of the candidates wait
constexpr int OUT_OF_BAND_LINES = 24;    // the strongest are fitted, so that they do not leak in
constexpr int FAILED_SEARCHES = 3;       // each costs as much as twenty lines
constexpr double TAIL_ERROR = 1e-8;      // of a moving line's power, in the bins beyond its patch
constexpr int MOST_SWEEPS = 12;
// A fit that lowers its misfit to this share disturbs its neighbours.
constexpr double IMPROVED = 0.7;
constexpr int MOST_HARMONICS = 40;
constexpr double STRONG_HARMONIC = 1e-3;  // of the record's power
// A record is tried for a period if its lowest SPAN bins hold this many times their share of its
// power, or half of it; and this share of it in any case.
constexpr double LOW_EXCESS = 3, LEAST_LOW_SHARE = 1e-3;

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
    return team_sum(count);
}

OUTLINE void try_candidate(const Query& query, const Record& record, Fit& fit, i64 bin, double peak,
                           bool is_wanted) {
    open_fit(query, record, fit, (double)bin, -1);
    refit(query, fit, DETRENDED, fit.lines ? MOST_ROUNDS : 0, SEARCH_GAIN);
    const int place = (int)(bin - fit.first);
    // Lines that were fitted since the survey may have taken it.
    if (tapered_power(fit, place) < 0.1 * peak) return;
    const bool is_lone = stronger_neighbour(query, fit, (double)bin, 2 * peak, 2 * CLOSE) < 0;
    const bool may_search = is_wanted && is_lone && record.state->searches > 0;
    const int start = strongest_bin(fit, larger(place - 1, 0), smaller(place + 2, fit.count));
    double floor;
    const bool was_in_vain = grow(query, fit, start, may_search, floor);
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
DEVICE bool is_leftover(const Query& query, const Record& record, i64 begin, i64 end, double held,
                        double share_in_flanks) {
    bool found = false;
    EACH(i, record.state->past) {
        const Patch& patch = record.patch[i];
        const i64 gap = smaller(larger(patch.first - end, begin - patch.last),
                                query.length - larger(patch.last - begin, end - patch.first));
        if (gap >= patch.last - patch.first) continue;
        const double skirt = query.rarity * patch.floor * (double)(end - begin + 1);
        found |= held < larger(skirt, patch.power * (gap < 0 ? share_in_flanks : TAIL_ERROR));
    }
    return team_any(found);
}

DEVICE void try_candidates(const Query& query, const Record& record, const Zone& zone, Fit& fit) {
    RecordState& state = *record.state;
    i64 trials = TRIALS_FOR_EACH_LINE * query.capacity / state.zones, outside = OUT_OF_BAND_LINES;
    i64 trusted = state.surveyed == 1 ? query.k + SPARE_LINES : 0;
    for (i64 i = 0; i < state.candidates && trials > 0 && state.lines < query.capacity; ++i) {
        const double peak = record.peaks[record.order[i]];
        const i64 bin = candidate_bin(record, record.order[i]);
        if (!in_band(query, (double)bin, SPAN / 2) && outside-- <= 0) continue;
        if (!is_in_zone(query, zone, bin, ZONE_MARGIN)) {
            // The first search takes other zones' candidates for lines. They count towards k, but
            // are neither fitted nor subtracted.
            if (trusted-- <= 0) continue;
            SYNC();
            if (LANE == 0)
                record.line[state.lines++] = {
                    {sqrt(peak), 0}, (double)bin, 0, 0, FOREIGN | FOLLOWED | MOVING};
            SYNC();
            continue;
        }
        if (is_leftover(query, record, bin, bin, peak, LARGEST)) continue;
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

// A change of this power at `at` makes the lines that it reaches due for another fit.
DEVICE void disturb(const Query& query, const Record& record, double at, double change) {
    const Line cause = {{sqrt(change), 0}, at};
    EACH(i, record.state->lines) {
        Line& line = record.line[i];
        const Rest bins = {(i64)line.at - SPAN / 2, SPAN};
        if (at == 0 || reaches(query, cause, bins, DISTURBING * line.misfit, true))
            line.flags &= ~SETTLED;
    }
    if (LANE == 0) record.state->changed = NEW_LINES;
    SYNC();
}

// Refits each line whose residual may not be noise, with the others as they now are, until none
// gains. Among many lines the floor is their own misfit, so the record's lowest stands for it.
DEVICE void settle_lines(const Query& query, const Record& record, Fit& fit) {
    const double noise = AT_NOISE * record.state->quietest;
    for (int sweep = 0, gained = 1; gained && sweep < MOST_SWEEPS; ++sweep) {
        gained = 0;
        for (i64 i = record.state->lines - 1; i >= 0; --i) {
            const Line line = record.line[i];
            if (line.flags & (FOLLOWED | FOREIGN | SETTLED)) continue;
            if (line.misfit < noise && power(line.size) > query.rarity * line.misfit) continue;
            open_fit(query, record, fit, line.at, i);
            refit(query, fit, DETRENDED, MOST_ROUNDS, SEARCH_GAIN);
            const double floor = local_floor(query, fit);
            const bool faded = has_faded(query, record, fit);
            const bool gains = floor < IMPROVED * line.misfit && (i > 0 || fit.lines > 1);
            close_fit(query, record, fit, line.at, floor);
            if (gains || faded)
                disturb(query, record, line.at, smaller(line.misfit, power(line.size)) * SPAN);
            if (LANE == 0 && faded) record.line[i] = record.line[--record.state->lines];
            else if (LANE == 0) record.line[i].flags |= SETTLED;
            gained |= gains;
            SYNC();
        }
    }
}

// One item for each record. Ranks the survey's candidates, and shares them among zones.
KERNEL(plan_search, const double* table, const double* samples, const cplx* bins, double* work) {
    SHARED Fit fit;
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, ITEM);
    RecordState& state = *record.state;
    const bool is_first = state.surveyed == 0, is_due = state.changed != 0;
    SYNC();
    if (LANE == 0) state.zones = state.changed = 0, state.surveyed += is_due;
    if (!is_due) return;
    if (is_first) begin_lines(query, record, fit, samples + ITEM * (2 - query.real) * query.length);
    const float* peaks = record.peaks;
    const i64 candidates = team_pick_rare(
        record.order, blocks_of(query), blocks_of(query), [=](i64 i) { return peaks[i] > 0; },
        [](i64) { return true; });
    team_sort(record.order, candidates,
              [&](i64 a, i64 b) { return peaks[a] != peaks[b] ? peaks[a] > peaks[b] : a < b; });
    const i64 zones = cut_zones(query, record, candidates);
    const double quietest = team_range(record.floors, query.stretches).bottom;
    if (LANE == 0) state.candidates = candidates, state.zones = zones, state.quietest = quietest;
}

// One item for each zone of each record.
KERNEL(find_lines, const double* table, const cplx* bins, double* work) {
    SHARED Fit fit;
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, ITEM / query.zones);
    const i64 number = ITEM % query.zones;
    if (number >= record.state->zones) return;
    const Zone zone = {record.cuts[number], record.cuts[number + 1] - record.cuts[number]};
    const Record copy = enter_zone(query, record, number, zone);
    try_candidates(query, copy, zone, fit);
    settle_lines(query, copy, fit);
    leave_zone(query, copy, zone);
}
