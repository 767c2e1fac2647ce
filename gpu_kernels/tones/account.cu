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

constexpr int ROUNDS = 4;  // of following; each finds the patches that those of the last one hid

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
    float sums[4] = {0, 0, 0, 0};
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

// Lists the lines in the band, DC apart, in `ranked`, and notes the powers that marking would
// spoil.
DEVICE Account open_account(const Query& query, const Record& record) {
    const RecordState& state = *record.state;
    const Line* line = record.line;
    const i64 count = team_pick(record.ranked, query.capacity, state.lines,
                                [&](i64 i) { return i > 0 && in_band(query, line[i].at); });
    double slower = 0;
    i64 may_drift = 0;
    EACH(i, state.lines - 1) {
        const double cycles = fabs(signed_bins(query, line[i + 1].at));
        slower += cycles < FEWEST_CYCLES ? power(line[i + 1].size) : 0;
        may_drift += cycles < 2 * CLOSE;
    }
    Account account = {};
    account.lines =
        smaller(count, query.k + SPARE_LINES + smaller(team_sum(may_drift), (i64)SLOW_LINES));
    account.residual = residual_power(query, record);
    account.noise = sum_of(record.floors, query.stretches) * query.length / query.stretches;
    account.weakest = count > query.k ? power(line[record.ranked[query.k]].size) : 0;
    account.low = low_power(query, record, DRIFT_BINS);
    account.slow = low_power(query, record, CELL) / (double)(1 + query.real) + team_sum(slower);
    account.is_uneven = state.round == 0 && is_uneven(query, record) && state.cycles == 0 &&
                        account.residual > OVER_FLOOR * query.length * state.least;
    return account;
}

// One item for each record. Its report says what is to be followed, or else its lines are due to be
// measured.
KERNEL(mark_patches, const double* table, const cplx* bins, double* work, double* reports) {
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, ITEM);
    const ToneReport report = tone_report_at(reports, ITEM, query.k);
    RecordState& state = *record.state;
    if (state.due != MARKING) return;
    write_tones(report, record.tones, 0, query.k, record.order, 0, 0);
    if (state.lines == 0) {
        if (LANE == 0) *report.summary = {0, NOT_FINITE}, state.due = NOTHING;
        return;
    }
    Account account = open_account(query, record);
    put_back_unsettled(query, record);
    if (state.past == 0) mark_comb(query, record, account.residual);
    mark_humps(query, record, record.cells, account.weakest, account.residual);
    if (account.residual > 2 * account.noise)
        mark_humps(query, record, record.tapered, account.weakest, LARGEST);
    mark_lines(query, record, smaller(account.lines, query.k + SPARE_LINES));
    const Marked marked = state.patches > state.past ? choose_patches(query, record) : Marked{};
    SYNC();
    if (LANE != 0) return;
    account.left_out = marked.left_out;
    state.account = account;
    state.due = marked.patches && state.round < ROUNDS ? NOTHING : MEASURING;
    Summary& summary = *report.summary = {};
    summary.findings = (double)(account.is_uneven * UNEVEN);
    summary.rms = sqrt(state.total) / state.unit;
    if (state.due == MEASURING) return;
    summary.patches = (double)marked.patches;
    summary.words = (double)marked.words;
    summary.scratch = (double)marked.scratch;
}

// A line that is a stretch of some drift holds less than no power.
DEVICE Measured tone_of_line(const Query& query, const Record& record, Fit& fit, i64 i) {
    const Line& line = record.line[i];
    Measured tone =
        line.flags & FOLLOWED ? record.followed[line.outcome] : measure_line(query, record, fit, i);
    // Close lines interfere, so the sum of their powers is not theirs together. What is not
    // explained is added up instead, for which each line's share must be as the survey had it.
    tone.held = power(line.size);
    if (is_drift(query, record, line, tone, record.state->account.slow)) tone.held = -tone.held;
    // The floor beside a line that moves may be its own skirt, so it is read further out too.
    const double reach = 2 * STRETCH + NEAR * tone.width;
    if (line.flags & MOVING && fabs(tone.bins) > reach) {
        const double floor = larger(wide_floor(query, record, line.at - reach),
                                    wide_floor(query, record, line.at + reach));
        tone.snr_db = larger(tone.snr_db, snr_of(query, tone, floor));
    }
    return tone;
}

// One item for each zone of each record, though the lines are dealt out by their rank.
KERNEL(measure_lines, const double* table, const cplx* bins, double* work) {
    SHARED Fit fit;
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, ITEM / query.zones);
    Account& account = record.state->account;
    if (record.state->due != MEASURING) return;
    for (i64 i = ITEM % query.zones; i < account.lines; i += query.zones) {
        const Measured tone = tone_of_line(query, record, fit, record.ranked[i]);
        if (LANE == 0) record.tones[i] = tone;
    }
    if (ITEM % query.zones) return;
    open_fit(query, record, fit, 0, 0, AS_THEY_ARE);
    refit(query, fit, AS_THEY_ARE, 0);
    if (LANE == 0) account.offset = fit.line[0].size;
}

// The power under which tones are dropped, beside a step or a drift of this power.
INLINE double cut_under(const Query& query, const Record& record, double transient) {
    double cut = UNDER_TRANSIENT * transient;
    const double wanted = query.least_amplitude * record.state->unit / (1 + query.real);
    if (wanted > 0) cut = smaller(cut, wanted * wanted);
    return query.depth > 0 ? smaller(cut, query.depth * query.depth * transient) : cut;
}

// Leaves `weigh_residual` the reported lines to subtract, and the other envelopes to put back.
DEVICE void note_reported(const Query& query, const Record& record, i64 count) {
    EACH(i, count) {
        const Measured& tone = record.tones[record.order[i]];
        const Line& line = record.line[record.ranked[record.order[i]]];
        const cplx size = tone.coefficient * conjugate(at_first_sample(query, {{1, 0}, tone.bins}));
        record.reported[i] = {size, tone.bins, 0, 0, line.flags};
        if (line.flags & MOVING) record.followed[line.outcome].stored_at = 0;
    }
    if (LANE == 0) record.state->reported = count;
}

// One item for each record. Writes its tones, and accounts for the rest of its power.
KERNEL(report_tones, const double* table, double* work, double* reports) {
    const Query& query = query_of(table);
    const Record record = record_at(query, work, nullptr, ITEM);
    const ToneReport report = tone_report_at(reports, ITEM, query.k);
    RecordState& state = *record.state;
    const Account& account = state.account;
    if (state.due != MEASURING) return;
    const Measured* tones = record.tones;
    i64* order = record.order;
    i64 count = team_pick(order, query.k + SPARE_LINES, account.lines,
                          [&](i64 i) { return tones[i].held >= 0; });
    double all = 0, moving = 0, drift = 0;
    bool decays = false;
    EACH(i, state.lines - 1) {
        all += power(record.line[i + 1].size);
        moving += record.line[i + 1].flags & MOVING ? power(record.line[i + 1].size) : 0;
    }
    EACH(i, account.lines) drift += larger(0.0, smaller(-tones[i].held, state.total));
    EACH(i, count) decays |= tones[order[i]].decays;
    const double halves = 1 + (double)query.real, scale = halves / state.unit;
    all = halves * team_sum(all), moving = halves * team_sum(moving);
    drift = halves * team_sum(drift), decays = team_any(decays);
    const double typical = team_median(record.floors, query.stretches);

    // A line that keeps its own bins leaves its skirts.
    const double rest = larger(account.residual - DISTURBING * moving, 0.0) + drift;
    const double low = smaller(account.low + drift, rest);
    const bool matters =
        rest > WORTH_A_WARNING * state.total && rest > OVER_FLOOR * query.length * state.least;
    const bool drifts = matters && low > rest / 2 &&
                        low > UNFITTED_IN_DRIFT * halves * account.weakest &&
                        low > DRIFT_OVER_FLOOR * 2 * DRIFT_BINS * typical;
    const bool is_buried =
        drifts && (count == 0 || tones[order[0]].held <= UNSTEADY * low / halves);
    const double cut = is_buried ? cut_under(query, record, low / halves) : 0;
    while (count > 0 && power(tones[order[count - 1]].coefficient) < cut) --count;
    const bool has_more = count > query.k || state.lines == query.capacity || account.left_out > 0;
    const bool is_all = in_band(query, 0) && in_band(query, 0.499 * query.length) &&
                        in_band(query, -0.499 * query.length * (1 - query.real));
    const bool unexplained =
        matters && !drifts && !has_more && is_all && rest > OVER_FLOOR * account.noise;

    const double held =
        halves * write_tones(report, tones, count, query.k, order, query.hertz, scale);
    // Lines interfere, so their powers do not quite add up; the smaller side is the better known.
    const double left = account.residual + all - held;
    const double share = left < state.total / 2 ? 1 - left / state.total : held / state.total;
    // The share is exact only where little but noise is left, and nothing was followed.
    const double allowed =
        (query.stored < STRETCH ? 0 : 1.5 * account.noise) + UNSTEADY * state.total;
    const bool is_plain = count == 0 || (state.round == 0 && drift == 0 && left < allowed);
    if (!is_plain) note_reported(query, record, smaller(count, query.k));
    if (LANE != 0) return;
    const double free = (double)smaller((i64)SPAN, query.stored) - TREND_TERMS - 1.5;
    Summary& summary = *report.summary;
    summary.count = (double)smaller(count, query.k);
    summary.findings = (double)((has_more * MORE_LINES + drifts * DRIFTING + decays * DECAYING +
                                 unexplained * UNEXPLAINED + account.is_uneven * UNEVEN) |
                                findings_beyond(tones, order, count, query.k, account.left_out));
    summary.floor =
        sqrt(larger(bar_for(query, larger(free, FEWEST_FREE_BINS)) * typical, cut)) * scale;
    summary.explained = count ? larger(0.0, smaller(share, 1.0)) : 0;
    summary.offset = account.offset * scale;
    summary.clipped = (double)state.clipped / ((2 - query.real) * query.length);
    summary.unweighed = !is_plain;
    state.due = NOTHING;
}

// One item for each tile of each chosen record. Writes the share of the record's power that the
// reported lines leave in the tile.
KERNEL(weigh_residual, const double* table, const cplx* bins, double* work, const i64* chosen,
       const double* store, double* shares) {
    alignas(64) SHARED double re[WIDEST_TILE], im[WIDEST_TILE];
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, chosen[ITEM / query.tiles]);
    const RecordState& state = *record.state;
    const BinTile tile = tile_of(query, ITEM % query.tiles);
    // All the bins together may be wrong by a billionth of the record's power.
    const double negligible = DEEPEST * state.total / (double)query.length;
    const Rest rest = {tile.first, tile.count, re, im};
    load_residual(query, record, record.reported, state.reported, rest, negligible,
                  [&](i64 i) { return reaches(query, record.reported[i], rest, negligible); });
    for (i64 i = 0; i < state.followed; ++i)
        if (const i64 place = record.followed[i].stored_at)
            add_envelope(query, *(const Envelope*)(store + place), 1, tile.first, tile.count, re,
                         im, negligible);
    SYNC();
    // DC does not count, and a real record stores half of the other bins but that on its limit.
    const bool has_limit = query.real && 2 * (tile.first + tile.count - 1) == query.length;
    if (LANE == 0 && tile.first == 0) re[0] = im[0] = 0;
    double sum =
        LANE == 0 && has_limit ? -0.5 * power({re[tile.count - 1], im[tile.count - 1]}) : 0;
    VECTOR_SUMS(sum)
    for (int j = (int)LANE; j < tile.count; j += TEAM) sum += re[j] * re[j] + im[j] * im[j];
    sum = team_sum(sum);
    if (LANE == 0) shares[ITEM] = (double)(1 + query.real) * sum / state.total;
}
