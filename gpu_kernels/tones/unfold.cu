// Places the tones of a long record from those of a few of its rows, x[shift::stride].
//
// A tone at v cycles per sample shows in each row at the same alias, v * stride, turned by v *
// shift. The shifts grow geometrically from 1, so each row's turn refines v and says which whole
// number of turns the next one has made. A line counts only if one tone explains it in every row.

// A tone this many times a row's floor is found in every row: it clears the floor by three
// deviations.
constexpr double SURE = 1.45;
constexpr double MISMATCH = 5;              // deviations by which a row may differ from the rest
constexpr double ROUNDING_MISMATCH = 1e-6;  // what a line may differ by as well, relative to itself

// Written by tones/_strides.py.
struct Strides {
    i64 length, stride, real, rows;  // the length is a row's
    i64 row_k, k;
    double low, high, hertz;  // the band in cycles per sample, and the sample rate
    double unseen;            // the share of the record that lies after the rows
    i64 shift[16];
};

// The report's tone nearest to `bins`, or -1 if none is within a bin or its uncertainty.
DEVICE i64 match_in(const Strides& strides, const ToneReport& row, double bins, double deviation) {
    i64 found = -1;
    double least = 1 + MISMATCH * deviation;
    for (i64 i = 0; i < (i64)row.summary->count; ++i) {
        const double gap = fabs(row.frequency[i] - bins);
        const double distance = smaller(gap, (double)strides.length - gap);
        if (distance >= least) continue;
        least = distance;
        found = i;
    }
    return found;
}

// A tone at the middle of its row, where its phase does not depend on its frequency's error.
INLINE cplx at_middle(const Strides& strides, const ToneReport& row, i64 i) {
    const double length = (double)strides.length;
    return row.coefficient[i] * cis(row.frequency[i] / length * (double)(strides.length / 2));
}

// The first row's tone `i` as a tone of the record. It holds no power if it cannot be placed.
OUTLINE Measured unfold_tone(const Strides& strides, const double* rows, i64 i, double unit) {
    const ToneReport first = tone_report_at(rows, 0, strides.row_k);
    const double count = (double)strides.rows, length = (double)strides.length;
    const auto sighting = [&](i64 r, double& bins) {
        const ToneReport row = tone_report_at(rows, r, strides.row_k);
        const i64 found = match_in(strides, row, first.frequency[i], first.of_frequency[i]);
        if (found < 0) return cplx{0, 0};
        bins = row.frequency[found] -
               length * nearest((row.frequency[found] - first.frequency[i]) / length);
        return at_middle(strides, row, found) * unit;
    };
    double alias = 0, cycles = 0, bins = 0;
    cplx sum = sighting(0, alias);
    const cplx start = sum;
    for (i64 r = 1; r < strides.rows; ++r) {
        const cplx seen = sighting(r, bins);
        if (is_zero(seen)) return {};
        const double shift = (double)strides.shift[r];
        cycles += turns_of(seen * conjugate(start) * cis(-cycles * shift)) / shift;
        alias += bins;
    }
    alias /= count * length;
    cycles = (alias + nearest(cycles * strides.stride - alias)) / (double)strides.stride;
    cycles -= nearest(cycles);
    for (i64 r = 1; r < strides.rows; ++r)
        sum = sum + sighting(r, bins) * cis(-cycles * (double)strides.shift[r]);
    const cplx mean = sum * (1 / count);
    // A line of a real row that lies on its Nyquist limit shows one part only, and fails here.
    const double slack = MISMATCH * first.of_amplitude[i] * unit +
                         (first.width[i] > 0 ? UNSTEADY : ROUNDING_MISMATCH) * sqrt(power(mean));
    // The turn of a line that is known no better could be taken for that of another frequency.
    if (slack * slack > STEADY_SPREAD * power(mean) && !first.steady[i]) return {};
    for (i64 r = 0; r < strides.rows; ++r)
        if (power(sighting(r, bins) * cis(-cycles * (double)strides.shift[r]) - mean) >
            slack * slack)
            return {};
    const cplx coefficient = mean * cis(-alias * (double)(strides.length / 2));
    const bool is_image = strides.real && cycles < 0, steady = first.steady[i] > 0;
    const double gain =
        first.width[i] > 0 ? 1 : 1 / sqrt(count);  // the rows share a line's wandering
    return {
        is_image ? conjugate(coefficient) : coefficient,
        is_image ? -cycles : cycles,
        first.snr_db[i],
        hypot(gain * first.of_frequency[i], 2 * strides.unseen * first.width[i]) /
            (length * (double)strides.stride),
        hypot(gain * first.of_amplitude[i] * unit, steady ? 0 : strides.unseen * sqrt(power(mean))),
        gain * first.of_phase[i],
        power(mean) / (1 + (double)strides.real),
        steady,
        first.steady[i] < 0,
        first.width[i] / (length * (double)strides.stride),
        (i64)first.stored_at[i] * (is_image ? -1 : 1)};
}

// One item for each record. `rows` holds its rows' reports, whose frequencies are in bins.
KERNEL(unfold_aliases, const double* table, const double* rows, double* work, double* reports) {
    const Strides& strides = *(const Strides*)table;
    rows = (const double*)tone_report_at(rows, ITEM * strides.rows, strides.row_k).summary;
    work += ITEM * strides.row_k * (i64)(2 * sizeof(Measured) + 16) / 8;
    Measured* placed = carve<Measured>(work, strides.row_k);
    i64* order = carve<i64>(work, strides.row_k);
    const ToneReport first = tone_report_at(rows, 0, strides.row_k);
    const double unit = unit_for(first.summary->rms), count = (double)strides.rows;

    Summary summary = *first.summary;
    i64 findings = 0;
    summary.offset = {0, 0};
    summary.floor = summary.clipped = summary.patches = 0;
    for (i64 r = 0; r < strides.rows; ++r) {
        const ToneReport row = tone_report_at(rows, r, strides.row_k);
        const bool is_full = (i64)row.summary->findings & MORE_LINES && row.summary->count > 0;
        const double weakest = is_full ? extent(row.coefficient[(i64)row.summary->count - 1]) : 0;
        findings |= (i64)row.summary->findings;
        summary.floor = larger(summary.floor, SURE * larger(row.summary->floor, weakest));
        summary.offset = summary.offset + row.summary->offset * (1 / count);
        summary.patches += row.summary->patches;
        summary.clipped += row.summary->clipped / count;
    }

    const i64 lines = (i64)first.summary->count;
    EACH(i, lines) placed[i] = unfold_tone(strides, rows, i, unit);
    SYNC();
    // Whatever any row shows above the floor must be a placed tone. One that folds onto DC is not.
    const double bar = summary.floor * unit * summary.floor * unit;
    double strays = 0;
    for (i64 r = 0; r < strides.rows; ++r) {
        const ToneReport row = tone_report_at(rows, r, strides.row_k);
        strays += power((row.summary->offset - summary.offset) * unit) > bar / 4;
        EACH(i, (i64)row.summary->count) {
            const i64 found = match_in(strides, first, row.frequency[i], row.of_frequency[i]);
            strays +=
                power(row.coefficient[i] * unit) > bar && (found < 0 || placed[found].held == 0);
        }
    }
    const bool has_strays = team_sum(strays) > 0;

    const i64 kept = team_pick(order, lines, lines, [&](i64 i) {
        return placed[i].held > 0 && placed[i].bins >= strides.low &&
               placed[i].bins <= strides.high;
    });
    const ToneReport report = tone_report_at(reports, ITEM, strides.k);
    const double held =
        write_tones(report, placed, kept, strides.k, order, strides.hertz, 1 / unit);
    if (LANE != 0) return;
    findings &= NOT_FINITE | DRIFTING | UNEXPLAINED | DECAYING;
    summary.findings = (double)(findings + has_strays * UNRESOLVED +
                                findings_beyond(placed, order, kept, strides.k, 0));
    summary.count = (double)smaller(kept, strides.k);
    summary.explained = smaller(held, 1.0);
    *report.summary = summary;
}
