// Tones from patches of a long record's tapered spectrum, which peeling has measured around its
// peaks.

constexpr int PATCH = 6;  // bins on each side of a peak
// A line between two peaks is taken if it lowers the misfit this many times. One that only follows
// its neighbour's wandering gains less.
constexpr double HIDDEN_LINE = 30;

// Written by tones/_runs.py. The first patch is around DC.
struct Patch {
    double centre, unused;
    cplx bin[2 * PATCH + 1];
};

struct Patches {
    double count, scale;
    double noise;        // in a bin without the window
    double noise_power;  // in the whole band
    double floor, unused;
};

// Loads a patch, with a line at its own peak first, then at the others that reach into it.
OUTLINE void open_patch(const Query& query, const Patches& head, const Patch* patches, i64 own,
                        Fit& fit) {
    const i64 first = (i64)patches[own].centre - PATCH - 1;
    SYNC();
    EACH(j, SPAN) {
        const bool is_known = j > 0 && j <= 2 * PATCH + 1;
        const cplx bin = is_known ? patches[own].bin[j - 1] : cplx{0, 0};
        const cplx turned = bin * cis(-0.5 * (double)(first + j) / (double)query.length);
        fit.data[0][j] = turned.re;
        fit.data[1][j] = turned.im;
    }
    if (LANE == 0) {
        fit.first = first;
        fit.count = 2 * PATCH + 3;
        fit.lines = fit.others = 0;
        fit.wide = fit.least = head.noise;
        for (i64 i = -1; i < (i64)head.count && fit.lines < PATCH; ++i) {
            const double at = patches[i < 0 ? own : i].centre;
            if (i == own || fabs(gap_between(query, at, patches[own].centre)) > PATCH + 1) continue;
            fit.line[fit.lines++] = {{0, 0}, at, 0, 0, at == 0 ? PINNED : 0};
        }
    }
    refit(query, fit, PRETAPERED);
}

// Under the window, two lines a bin or two apart make one peak. True if the fit has gained a line.
OUTLINE bool split_peak(const Query& query, Fit& fit) {
    const double before = fit.misfit, centre = (double)fit.first + PATCH + 1;
    if (before < bar_for(query, SPAN) * fit.wide) return false;
    add_line(query, fit, (double)(fit.first + strongest_bin(fit, PATCH - 2, PATCH + 5)));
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

// The fit's line `i`. It holds no power if it is noise, or part of a stronger line that wanders.
OUTLINE Measured measure_patch(const Query& query, const Patches& head, const Fit& fit, int i) {
    const Line& line = fit.line[i];
    const double around = fit.misfit / (HANN_BANDWIDTH * (2 * PATCH + 1));
    Measured tone =
        values_of(query, fit, i, around > AT_NOISE * head.noise ? around : head.noise, true);
    tone.steady = is_steady(query, fit, i, head.noise, head.noise, true);
    tone.snr_db = 10 * log10((1 + query.real) * tone.held / head.noise_power);
    const bool is_part =
        !tone.steady && stronger_neighbour(query, fit, line.at, power(line.size), NEAR) >= 0;
    const bool is_noise = tone.held < query.rarity * HANN_BANDWIDTH * head.noise;
    if (is_part || is_noise || fabs(tone.bins) < 1) tone.held = 0;
    return tone;
}

// One item for each record, which has room for `most` patches.
KERNEL(fit_patches, const double* table, const double* data, double* work, double* reports,
       i64 most) {
    SHARED Fit fit;
    const Query& query = query_of(table);
    data += ITEM * (i64)(sizeof(Patches) + most * sizeof(Patch)) / 8;
    work += ITEM * most * (i64)(2 * sizeof(Measured) + 16) / 8;
    const Patches& head = *(const Patches*)data;
    const Patch* patches = (const Patch*)(&head + 1);
    Measured* tones = carve<Measured>(work, 2 * most);
    const double halves = 1 + (double)query.real, scale = halves * head.scale;

    open_patch(query, head, patches, 0, fit);
    const cplx offset = fit.line[0].size * scale;
    i64 count = 0;
    double total = head.noise_power / halves;
    for (i64 own = 1; own < (i64)head.count; ++own) {
        open_patch(query, head, patches, own, fit);
        const bool is_split = split_peak(query, fit);
        for (int which = 0; which <= is_split; ++which) {
            const Measured tone = measure_patch(query, head, fit, which ? fit.lines - 1 : 0);
            total += tone.held;
            if (tone.held == 0 || !in_band(query, tone.bins)) continue;
            if (LANE == 0) tones[count] = tone;
            ++count;
        }
    }
    const ToneReport report = tone_report_at(reports, ITEM, query.k);
    const double held = write_tones(report, tones, count, query.k, (i64*)work, query.hertz, scale);
    if (LANE != 0) return;
    *report.summary = {(double)smaller(count, query.k),
                       (double)((count > query.k) * MORE_LINES),
                       head.floor * scale,
                       held / total,
                       offset,
                       sqrt(halves * total) * head.scale,
                       0};
}
