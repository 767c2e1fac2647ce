// Tones from the bins that peeling has measured around the peaks of a long record's tapered
// spectrum.

constexpr int PEAK_REACH = 6;  // bins on each side of a peak
// A line between two peaks is taken if it lowers the misfit this many times. One that only follows
// its neighbour's wandering gains less.
constexpr double HIDDEN_LINE = 30;

// Written by tones/_runs.py. The first is DC.
struct Peak {
    double centre, unused;
    cplx bin[2 * PEAK_REACH + 1];
};

struct Peaks {
    double count, scale;
    double noise;        // in a bin without the window
    double noise_power;  // in the whole band
    double floor, unused;
};

// Loads the bins around a peak, with a line there first, then at the other peaks that reach them.
OUTLINE void open_peak(const Query& query, const Peaks& head, const Peak* peaks, i64 own,
                       Fit& fit) {
    const i64 first = (i64)peaks[own].centre - PEAK_REACH - 1;
    SYNC();
    EACH(j, SPAN) {
        const bool is_known = j > 0 && j <= 2 * PEAK_REACH + 1;
        const cplx bin = is_known ? peaks[own].bin[j - 1] : cplx{0, 0};
        const cplx turned = bin * cis(-0.5 * (double)(first + j) / (double)query.length);
        fit.data[0][j] = turned.re;
        fit.data[1][j] = turned.im;
    }
    if (LANE == 0) {
        fit.first = first;
        fit.count = 2 * PEAK_REACH + 3;
        fit.lines = fit.others = 0;
        fit.wide = fit.least = head.noise;
        for (i64 i = -1; i < (i64)head.count && fit.lines < PEAK_REACH; ++i) {
            const double at = peaks[i < 0 ? own : i].centre;
            if (i == own || fabs(gap_between(query, at, peaks[own].centre)) > PEAK_REACH + 1)
                continue;
            fit.line[fit.lines++] = {{0, 0}, at, 0, 0, at == 0 ? PINNED : 0};
        }
    }
    refit(query, fit, PRETAPERED);
}

// Under the window, two lines a bin or two apart make one peak. True if the fit has gained a line.
OUTLINE bool split_peak(const Query& query, Fit& fit) {
    const double before = fit.misfit, centre = (double)fit.first + PEAK_REACH + 1;
    if (before < bar_for(query, SPAN) * fit.wide) return false;
    add_line(query, fit, (double)(fit.first + strongest_bin(fit, PEAK_REACH - 2, PEAK_REACH + 5)));
    refit(query, fit, PRETAPERED);
    const double at = fit.line[fit.lines - 1].at;
    bool is_own = before > HIDDEN_LINE * fit.misfit && fabs(at - fit.line[0].at) >= 1;
    for (int i = 1; i + 1 < fit.lines; ++i)
        is_own &= fabs(gap_between(query, at, fit.line[i].at)) > fabs(at - centre);
    if (is_own) return true;
    SYNC();
    if (LANE == 0) --fit.lines;
    refit(query, fit, PRETAPERED);
    return false;
}

// A line that moves has the power of all the bins around its peak, if it is alone there and they
// hold it. The window adds 1/3 to the square of its width. False if it cannot be measured so.
DEVICE bool follow_peak(const Fit& fit, Measured& tone, double noise) {
    double held = 0, moment = 0, second = 0;
    for (int j = 1; j <= 2 * PEAK_REACH + 1; ++j) {
        const double own = power({fit.data[0][j], fit.data[1][j]}) / HANN_BANDWIDTH - noise;
        const double offset = (double)(fit.first + j) - fit.line[0].at;
        held += own, moment += own * offset, second += own * offset * offset;
    }
    const auto end = [&](int j) { return power({fit.data[0][j], fit.data[1][j]}); };
    if (fit.lines > 1 || end(1) + end(2 * PEAK_REACH + 1) > UNSTEADY * held + NEAR * noise)
        return false;
    const double shift = moment / held;
    tone.coefficient = tone.coefficient * sqrt(held / tone.held) * cis(-shift / 2);
    tone.bins += shift;
    tone.held = held;
    tone.width = sqrt(fabs(second / held - shift * shift - 1 / 3.));
    tone.of_frequency = hypot(tone.of_frequency, tone.width / 2);
    return true;
}

// The fit's line `i`. It holds no power if it is noise, and less than none if it cannot be
// measured.
OUTLINE Measured measure_peak(const Query& query, const Peaks& head, const Fit& fit, int i) {
    const double around = fit.misfit / (HANN_BANDWIDTH * (2 * PEAK_REACH + 1));
    Measured tone =
        values_of(query, fit, i, around > AT_NOISE * head.noise ? around : head.noise, true);
    if (tone.held < query.rarity * HANN_BANDWIDTH * head.noise || fabs(tone.bins) < 1) return {};
    // Under the window, a line that moves leaves about a tenth of what it would without.
    tone.steady = around < AT_NOISE * head.noise || 10 * fit.misfit < UNSTEADY * tone.held;
    if (!tone.steady && !follow_peak(fit, tone, head.noise)) tone.held = -tone.held;
    tone.snr_db = 10 * log10((1 + query.real) * fabs(tone.held) / head.noise_power);
    return tone;
}

// One item for each record, which has room for `most` peaks.
KERNEL(fit_peaks, const double* table, const double* data, double* work, double* reports,
       i64 most) {
    SHARED Fit fit;
    const Query& query = query_of(table);
    data += ITEM * (i64)(sizeof(Peaks) + most * sizeof(Peak)) / 8;
    work += ITEM * most * (i64)(2 * sizeof(Measured) + 16) / 8;
    const Peaks& head = *(const Peaks*)data;
    const Peak* peaks = (const Peak*)(&head + 1);
    Measured* tones = carve<Measured>(work, 2 * most);
    const double halves = 1 + (double)query.real, scale = halves * head.scale;

    open_peak(query, head, peaks, 0, fit);
    const cplx offset = fit.line[0].size * scale;
    i64 count = 0;
    double total = head.noise_power / halves, unplaced = 0;
    for (i64 own = 1; own < (i64)head.count; ++own) {
        open_peak(query, head, peaks, own, fit);
        const bool is_split = split_peak(query, fit);
        for (int which = 0; which <= is_split; ++which) {
            const Measured tone = measure_peak(query, head, fit, which ? fit.lines - 1 : 0);
            total += fabs(tone.held);
            if (!in_band(query, tone.bins)) continue;
            unplaced = larger(unplaced, -tone.held);
            if (tone.held <= 0) continue;
            if (LANE == 0) tones[count] = tone;
            ++count;
        }
    }
    // Beside a line that is too wide for its peak, an unsteady one may be a part of it.
    i64* order = (i64*)work;
    count = team_pick(order, count, count, [&](i64 i) { return tones[i].steady || unplaced == 0; });
    const ToneReport report = tone_report_at(reports, ITEM, query.k);
    const double held = write_tones(report, tones, count, query.k, order, query.hertz, scale);
    if (LANE != 0) return;
    const bool matters =
        unplaced > (count < query.k ? 0 : tones[order[query.k - 1]].held * DISTURBING);
    *report.summary = {
        (double)smaller(count, query.k),
        (double)(findings_beyond(tones, order, count, query.k, 0) + matters * UNRESOLVED),
        head.floor * scale,
        held / total,
        offset,
        sqrt(halves * total) * head.scale,
        0};
}
