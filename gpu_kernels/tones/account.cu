// The last step: marks the patches that are still to be followed. If there are none, it measures
// the strongest lines and accounts for the rest of the power.

constexpr int DRIFT_BINS = 16;           // a step has nineteen twentieths of its power in these
constexpr double DRIFT_OVER_FLOOR = 30;  // which pink noise does not reach where it holds half
constexpr double UNFITTED_IN_DRIFT = 3;  // lines too weak to be fitted, which its bins may hold
// In a recording of a step or a drift, lines 50 dB under it are usually the converter's own.
constexpr double UNDER_TRANSIENT = 1e-5;
// The residual is more than noise at this many times its floor's power.
constexpr double OVER_FLOOR = 3;
constexpr double WORTH_A_WARNING = 1e-4;  // of the record's power
// The residual may be clicks if its correlation from bin to bin has this much power, and this many
// times what noise gives; or if a sample has this many times the record's power.
constexpr double LEAST_UNEVENNESS = 0.01, UNEVENNESS_OVER_NOISE = 12, CREST = 50;
// A line of under one cycle is a tone only if it leaves noise, and its frequency is this well
// known.
constexpr double SLOW_PRECISION = 0.05;

// Orders the lines in the band, DC apart, by strength. Returns how many there are.
DEVICE i64 rank_lines(const Query& query, const Record& record) {
    const Line* line = record.line;
    const i64 count = team_pick(record.order, query.capacity, record.state->lines,
                                [&](i64 i) { return i > 0 && in_band(query, line[i].at); });
    team_sort(record.order, count, [&](i64 a, i64 b) {
        const double first = power(line[a].size), second = power(line[b].size);
        return first != second ? first > second : a < b;
    });
    return count;
}

// Whether a line is a stretch of some drift, which a few slow tones always fit. `slow` is the power
// of all that is slower than FEWEST_CYCLES or in the residual's lowest bins.
INLINE bool is_drift(const Query& query, const Record& record, const Line& line,
                     const Measured& tone, double slow) {
    const double cycles = fabs(tone.bins), own = power(line.size);
    const double others = slow - own * (cycles < FEWEST_CYCLES);
    if (cycles >= 2 * CLOSE || line.flags & HARMONIC) return false;
    if (cycles >= FEWEST_CYCLES) return others * (tone.steady ? DISTURBING : 1) > own;
    if (cycles >= 1) return !tone.steady || others > STEADY_SPREAD * own;
    return cycles <= SLOWEST || !tone.steady || others > UNSTEADY * own ||
           line.misfit > AT_NOISE * wide_floor(query, record, line.at) ||
           tone.of_frequency > SLOW_PRECISION * cycles;
}

DEVICE bool is_uneven(const Query& query, const Record& record) {
    double sums[4] = {0, 0, 0, 0};
    EACH(tile, query.tiles) {
        UNROLL
        for (int i = 0; i < 4; ++i) sums[i] += record.surveys[tile].correlation[i];
    }
    const double one = power({team_sum(sums[0]), team_sum(sums[1])});
    const double two = power({team_sum(sums[2]), team_sum(sums[3])});
    const double tiles = (double)query.tiles,
                 bins = smaller((double)query.stored, tiles * LAG_BINS);
    const RecordState& state = *record.state;
    return larger(one, two) >
               tiles * tiles * larger(LEAST_UNEVENNESS, UNEVENNESS_OVER_NOISE / bins) ||
           state.swing * state.swing > CREST * state.total;
}

DEVICE cplx measure_offset(const Query& query, const Record& record, Fit& fit) {
    open_fit(query, record, fit, 0, 0);
    refit(query, fit, AS_THEY_ARE, 0);
    return fit.line[0].size;
}

struct Account {
    i64 tones;
    double drift;   // the power of slow lines that are no tones
    double all;     // that of all the lines
    double moving;  // and of those that move
    bool decays;
};

// Measures the strongest lines into `record.tones`. Their places stay in `record.order`.
DEVICE Account measure_lines(const Query& query, const Record& record, Fit& fit, double slow) {
    const i64 count = rank_lines(query, record);
    double all = 0, moving = 0, slower = 0;
    EACH(i, record.state->lines) {
        const bool is_slow = i > 0 && fabs(signed_bins(query, record.line[i].at)) < FEWEST_CYCLES;
        slower += is_slow ? power(record.line[i].size) : 0;
        all += i > 0 ? power(record.line[i].size) : 0;
        moving += record.line[i].flags & MOVING ? power(record.line[i].size) : 0;
    }
    slow += team_sum(slower);
    Account account = {0, 0, team_sum(all), team_sum(moving), false};
    for (i64 i = 0; i < count && account.tones < query.k + SPARE_LINES; ++i) {
        const Line line = record.line[record.order[i]];
        Measured tone = line.flags & FOLLOWED ? record.followed[line.outcome]
                                              : measure_line(query, record, fit, record.order[i]);
        // Close lines interfere, so the sum of their powers is not theirs together. What is not
        // explained is added up instead, for which each line's share must be as the survey had it.
        tone.held = power(line.size);
        if (is_drift(query, record, line, tone, slow)) {
            account.drift += smaller(tone.held, record.state->total);
            continue;
        }
        // The floor beside a line that moves may be its own skirt, so it is read further out too.
        const double reach = 2 * STRETCH + NEAR * tone.width;
        if (line.flags & MOVING && fabs(tone.bins) > reach) {
            const double floor = larger(wide_floor(query, record, line.at - reach),
                                        wide_floor(query, record, line.at + reach));
            tone.snr_db = larger(tone.snr_db, snr_of(query, tone, floor));
        }
        account.decays |= tone.decays;
        if (LANE == 0) record.tones[account.tones] = tone;
        ++account.tones;
    }
    SYNC();
    return account;
}

// `weakest` is the power of the line after the k strongest, and `noise` that of the floor.
OUTLINE Marked mark_patches(const Query& query, const Record& record, double weakest,
                            double residual, double noise) {
    const RecordState& state = *record.state;
    put_back_unsettled(query, record);
    if (state.past == 0) mark_comb(query, record, residual);
    mark_humps(query, record, record.cells, weakest, residual);
    if (residual > 2 * noise) mark_humps(query, record, record.tapered, weakest, LARGEST);
    const i64 count = smaller(rank_lines(query, record), query.k + SPARE_LINES);
    for (i64 i = 0; i < count; ++i) mark_line(query, record, record.order[i]);
    return state.patches > state.past ? choose_patches(query, record) : Marked{0, 0, 0, 0};
}

// Drops the tones that are far under a step or a drift of this power. Returns the power under
// which they are, or 0.
DEVICE double drop_under_transient(const Query& query, const Record& record, Account& account,
                                   double transient) {
    if (account.tones > 0 && record.tones[0].held > UNSTEADY * transient) return 0;
    double cut = UNDER_TRANSIENT * transient;
    const double wanted = query.least_amplitude * record.state->unit / (1 + query.real);
    if (wanted > 0) cut = smaller(cut, wanted * wanted);
    if (query.depth > 0) cut = smaller(cut, query.depth * query.depth * transient);
    while (account.tones > 0 && power(record.tones[account.tones - 1].coefficient) < cut)
        --account.tones;
    return cut;
}

// One item for each record. After the first of `rounds`, it is only for those that had patches.
KERNEL(report_tones, const double* table, const cplx* bins, double* work, double* reports,
       i64 round, i64 rounds) {
    SHARED Fit fit;
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, ITEM);
    const ToneReport report = tone_report_at(reports, ITEM, query.k);
    const RecordState& state = *record.state;
    if (round > 0 && report.summary->patches == 0) return;
    if (state.lines == 0) {
        write_tones(report, record.tones, 0, query.k, record.order, 0, 0);
        if (LANE == 0) *report.summary = {0, NOT_FINITE};
        return;
    }
    const double halves = 1 + (double)query.real, scale = halves / state.unit;
    const double residual = residual_power(query, record);
    const double typical = team_median(record.floors, query.stretches);
    const double noise = sum_of(record.floors, query.stretches) * query.length / query.stretches;
    const i64 narrow = rank_lines(query, record);
    const double weakest = narrow > query.k ? power(record.line[record.order[query.k]].size) : 0;
    const double near_dc = low_power(query, record, DRIFT_BINS),
                 rms = sqrt(state.total) / state.unit;
    const double slow = low_power(query, record, CELL) / halves;
    const bool uneven = round == 0 && is_uneven(query, record) && state.cycles == 0 &&
                        residual > OVER_FLOOR * query.length * state.least;
    const Marked marked = mark_patches(query, record, weakest, residual, noise);
    if (marked.patches && round < rounds) {
        if (LANE == 0)
            *report.summary = {0,
                               (double)(uneven * UNEVEN),
                               0,
                               0,
                               {0, 0},
                               rms,
                               0,
                               (double)marked.patches,
                               (double)marked.words,
                               (double)marked.scratch};
        return;
    }
    Account account = measure_lines(query, record, fit, slow);

    // A line that keeps its own bins leaves its skirts.
    const double rest =
        larger(residual - halves * DISTURBING * account.moving, 0.0) + halves * account.drift;
    const double low = smaller(near_dc + halves * account.drift, rest);
    const bool matters =
        rest > WORTH_A_WARNING * state.total && rest > OVER_FLOOR * query.length * state.least;
    const bool drifts = matters && low > rest / 2 && low > UNFITTED_IN_DRIFT * halves * weakest &&
                        low > DRIFT_OVER_FLOOR * 2 * DRIFT_BINS * typical;
    const double cut = drifts ? drop_under_transient(query, record, account, low / halves) : 0;
    const bool has_more =
        account.tones > query.k || state.lines == query.capacity || marked.left_out > 0;
    const bool is_all = in_band(query, 0) && in_band(query, 0.499 * query.length) &&
                        in_band(query, -0.499 * query.length * (1 - query.real));
    const bool unexplained = matters && !drifts && !has_more && is_all && rest > OVER_FLOOR * noise;

    const double held =
        write_tones(report, record.tones, account.tones, query.k, record.order, query.hertz, scale);
    // Lines interfere, so their powers do not quite add up; the smaller side is the better known.
    const double left = residual + halves * (account.all - held);
    const double share =
        left < state.total / 2 ? 1 - left / state.total : halves * held / state.total;
    const cplx offset = measure_offset(query, record, fit) * scale;
    const double bar = bar_for(query, larger(fit.count - TREND_TERMS - 1.5, FEWEST_FREE_BINS));
    if (LANE != 0) return;
    const i64 count = smaller(account.tones, query.k);
    const i64 findings = has_more * MORE_LINES + drifts * DRIFTING + unexplained * UNEXPLAINED +
                         uneven * UNEVEN + account.decays * DECAYING;
    const double explained = count ? larger(0.0, smaller(share, 1.0)) : 0;
    const i64 beyond =
        findings_beyond(record.tones, record.order, account.tones, query.k, marked.left_out);
    // The share is exact only where little but noise is left, and nothing was followed.
    const bool is_plain =
        count == 0 || (round == 0 && account.drift == 0 &&
                       left < (query.stored < STRETCH ? 0 : 1.5 * noise) + UNSTEADY * state.total);
    *report.summary = {(double)count,
                       (double)(findings | beyond),
                       sqrt(larger(bar * typical, cut)) * scale,
                       explained,
                       offset,
                       rms,
                       (double)state.clipped / ((2 - query.real) * query.length),
                       0,
                       0,
                       0,
                       (double)!is_plain};
    record.state->reported = count;
}

// One item for each tile of each chosen record. Writes the share of the record's power that the
// reported lines leave in the tile.
KERNEL(weigh_residual, const double* table, const cplx* bins, double* work, const i64* chosen,
       const double* store, double* shares) {
    SHARED double re[WIDEST_TILE], im[WIDEST_TILE];
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, chosen[ITEM / query.tiles]);
    const RecordState& state = *record.state;
    const BinTile tile = tile_of(query, ITEM % query.tiles);
    // All the bins together may be wrong by a billionth of the record's power.
    const double negligible = DEEPEST * state.total / (double)query.length;
    load_bins(query, record, tile.first, tile.count, re, im);
    for (i64 i = 0; i < state.reported; ++i) {
        const Measured& tone = record.tones[record.order[i]];
        const Line line = {
            tone.coefficient * conjugate(at_first_sample(query, {{1, 0}, tone.bins})), tone.bins};
        if (!tone.stored_at && reaches(query, line, tile.first, tile.count, negligible))
            subtract_line(query, line, tile.first, tile.count, re, im);
    }
    for (i64 i = 0; i < state.followed; ++i) {
        const i64 place = record.followed[i].stored_at;
        bool is_reported = place == 0;
        EACH(j, place ? state.reported : 0)
            is_reported |= record.tones[record.order[j]].stored_at == place;
        if (!team_any(is_reported))
            add_envelope(query, *(const Envelope*)(store + place), 1, tile.first, tile.count, re,
                         im, negligible);
    }
    SYNC();
    double sum = 0;
    VECTOR_SUMS(sum)
    for (int j = (int)LANE; j < tile.count; j += LANES) {
        const i64 bin = tile.first + j;
        const double copies = bin == 0 ? 0 : query.real && 2 * bin < query.length ? 2 : 1;
        sum += copies * (re[j] * re[j] + im[j] * im[j]);
    }
    sum = team_sum(sum);
    if (LANE == 0) shares[ITEM] = sum / state.total;
}
