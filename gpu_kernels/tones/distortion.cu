// Distortion: a joint fit whose lines are tied to the tones of a test, and the figures read from
// it. One lane handles each record, since it has few lines.

constexpr int MOST_SPURS = 8;  // in the band, and as many outside it, that would leak into it
constexpr double APART = 0.5;  // bins; lines that are nearer cannot be measured apart
// In bins; this near it a line's power is not half its squared size.
constexpr double AT_NYQUIST = 0.25;
constexpr double ON_A_MULTIPLE = 0.25;  // bins
constexpr int HIGHEST_ORDER = 100;
constexpr int HIGHEST_ALIASED = 15;  // beyond this harmonic, one of them aliases near any spur
// Times the floor in the lowest bins, which noise passes once in 10^9.
constexpr double SETTLING = 8;
// Times its mean power, which noise reaches in one sample of 10^9.
constexpr double BROKEN_CREST = 40;
constexpr double BURST = 0.02;  // of the tone's power, in one sample; a slipped cycle leaves more
// Times the lowest floor; noise of less power cannot leak over that.
constexpr double COLOURED = 30;
// Of the noise, around a tone that is too unsteady for the figures.
constexpr double WANDERING = 0.5;
// Of the noise, around DC; less changes no figure by 0.3 dB.
constexpr double DRIFTING_SHARE = 0.05;

enum ProductKind { TONE, IMAGE, MIXED, HARMONIC_PRODUCT, SPUR };

struct Product {
    double order[MOST_TONES];
    i64 kind;
};

// Written by tones/joint/_reading.py. The products follow it, likelier ones first.
struct Test {
    i64 tones, products, candidates, folds_aliases;
    double rarity;
};

// A line that the search saw. DC is first, then the tones, then the others, or zeros. The last
// place is kept for a spur that only the fit's residual shows.
struct Candidate {
    double re, im, at;
};

enum Doubt {
    READ_AGAIN = 1,  // the candidates have changed
    HAS_BASELINE = 2,
    HAS_BREAKS = 4,
    IS_COLOURED = 8,
    WANDERS = 16,
    DRIFTS = 32,
    MORE_SPURS = 64,
    HAS_BURST = 128,
};

// Shares are of the tones' power. The last five are of the spurs that stand over the noise.
struct Reading {
    double lines, doubts, strongest, level_db, signal, floor, explained, offset_re, offset_im;
    double harmonic_share, mixed_share, rest_share, sfdr_db;
    double spur_hertz, spur_share, spur_order, next_share;  // the worst, and which harmonic it is
    double beyond_share, beyond_order;                      // of those that are harmonics
    double unused;
};

struct ReadLine {
    cplx coefficient;
    double label, frequency, unaliased, amplitude, dbc, is_detected;
    double snr_db, of_frequency, of_amplitude, of_phase, floor, width;
};

INLINE const Product* products_of(const Test& test) { return (const Product*)(&test + 1); }

// A product's label is its number, and a spur's follows those by the number of its candidate.
INLINE i64 kind_of(const Test& test, const Wave& wave) {
    return wave.label < test.products ? products_of(test)[wave.label].kind : SPUR;
}

// The first of so many lines that a frequency cannot be told from, or -1.
INLINE int line_under(const Fitting& head, const Joint& fit, int lines, double at) {
    for (int line = 0; line < lines; ++line) {
        const double gap = shown(head, at) - shown(head, bins_of(fit.wave[line]));
        if (fabs(aliased(head, gap)) < APART) return line;
    }
    return -1;
}

// One item for each fit, of the record with that number. Each product that falls on another line
// gets that line's label plus 2 in `folds`, where DC's label is -1.
KERNEL(place_products, const double* table, const double* band, const double* asked,
       const i64* records, const double* seen, double* fits, i64* folds) {
    if (LANE) return;
    const Fitting& head = fitting_of(table);
    const Counted& counted = *(const Counted*)band;
    const Test& test = *(const Test*)asked;
    const Candidate* candidates = (const Candidate*)seen + ITEM * test.candidates;
    const Joint fit = joint_at(head, fits, ITEM);
    double swing = 0;
    for (int i = 0; i < test.candidates; ++i) swing += extent({candidates[i].re, candidates[i].im});
    const double unit = unit_for(swing);
    const auto size_of = [&](i64 i) { return cplx{candidates[i].re, candidates[i].im} * unit; };
    int lines = 0, free = (int)test.tones, spurs[2] = {0, 0};
    const auto add = [&](double at, i64 label, double first, i64 parameter, double second) {
        fit.wave[lines] = {
            {0, TWO_PI * at}, {{0, first}, {0, second}}, {parameter, 1}, {0, 0}, 0, label, 0, 0};
        fit.sized[lines++].size = {0, 0};
    };
    add(0, -1, 0, 0, 0);
    for (i64 number = 0; number < test.products; ++number) {
        const Product& product = products_of(test)[number];
        const double at =
            product.order[0] * candidates[1].at + product.order[1] * candidates[test.tones].at;
        // Outside the band, a product would only let the noise there pull at the tones.
        const bool counts = passes(counted, shown(head, at)) &&
                            (test.folds_aliases || fabs(at) < head.length / 2 + 1e-3);
        const int under = counts && product.kind != TONE ? line_under(head, fit, lines, at) : -1;
        folds[ITEM * test.products + number] = under < 0 ? 0 : fit.wave[under].label + 2;
        if (product.kind == TONE || (counts && under < 0))
            add(at, number, product.order[0], 0, product.order[1]);
    }
    for (i64 i = 0; i < test.candidates; ++i) {
        const double at = candidates[i].at;
        if (is_zero(size_of(i))) continue;
        const int under = i <= test.tones ? (int)i : line_under(head, fit, lines, at);
        if (under >= 0) {
            const bool is_mirrored = head.real && aliased(head, bins_of(fit.wave[under])) < 0;
            if (is_zero(fit.sized[under].size))
                fit.sized[under].size = is_mirrored ? conjugate(size_of(i)) : size_of(i);
            continue;
        }
        const bool is_inside = passes(counted, at);
        const bool has_room =
            (is_inside ? spurs[1]++ : spurs[0]++) < MOST_SPURS || i + 1 == test.candidates;
        if (!has_room || power(size_of(i)) < head.least) continue;
        add(at, test.products + i, 1, free++, 0);
        fit.sized[lines - 1].size = size_of(i);
    }
    *fit.progress = {records[ITEM], lines, 1, free};
    fit.row->unit = unit, fit.row->trust = 1;
}

// What the figures of one record are read from.
struct Bench {
    const Fitting& head;
    const Counted& counted;
    const Test& test;
    Joint fit;
    int lines;
};

INLINE double shown_at(const Bench& on, int line) {
    return shown(on.head, bins_of(on.fit.wave[line]));
}

INLINE double power_of(const Bench& on, int line) {
    const Sized& sized = on.fit.sized[line];
    const bool is_edge = on.head.real && fabs(shown_at(on, line) - on.head.length / 2) < AT_NYQUIST;
    return (is_edge ? sized.energy / on.head.weight : power(sized.size) / (1 + on.head.real)) +
           1e-300;
}

// The amplitude that noise of this power does not reach by chance.
INLINE double least_detected(const Bench& on, double floor) {
    return (1 + on.head.real) * sqrt(on.test.rarity / on.head.effective * floor);
}

INLINE bool is_detected(const Bench& on, const Sized& sized) {
    return sqrt(power(sized.size)) > least_detected(on, sized.floor);
}

// Of the noise, the share that lies around a line beyond the floor.
INLINE double share_near(const Bench& on, int line) {
    const Sized& sized = on.fit.sized[line];
    const double bins = (2 * NEAR_BINS + 1) * (1 + on.head.real) / on.head.length;
    return (sized.near - sized.floor) * bins / on.fit.row->mean;
}

// Which harmonic of a tone lies at a frequency, or 0.
INLINE int order_at(const Bench& on, double at) {
    for (int order = 2; order <= HIGHEST_ORDER; ++order) {
        for (int i = 0; i < (2 - on.head.real) * on.test.tones; ++i) {
            const double own =
                (i < on.test.tones ? order : -order) * bins_of(on.fit.wave[1 + i % on.test.tones]);
            const bool counts = fabs(own) < on.head.length / 2 ||
                                (on.test.folds_aliases && order <= HIGHEST_ALIASED);
            if (counts && fabs(shown(on.head, own) - at) < ON_A_MULTIPLE) return order;
        }
    }
    return 0;
}

INLINE ReadLine read_line(const Bench& on, const Wave& wave, const Sized& sized, double share) {
    const Fitting& head = on.head;
    const double at = bins_of(wave), hertz = on.counted.hertz, back = 1 / on.fit.row->unit;
    const double noise = sized.near * head.weight / head.effective / (2 - head.real);
    const double amplitude = sqrt(power(sized.size)),
                 across = sqrt(noise * (sized.held[1] + sized.moved[1]));
    const bool is_mirrored = head.real && aliased(head, at) < 0;
    // A product's frequency is known from the tones, and so from the noise near those.
    const double of_tones = larger(on.fit.sized[1].near, on.fit.sized[on.test.tones].near);
    const double steering = wave.label < on.test.products ? of_tones / sized.near : 1;
    return {(is_mirrored ? conjugate(sized.size) : sized.size) * back,
            (double)smaller(wave.label, on.test.products),
            shown(head, at) * hertz,
            (wave.label < on.test.products ? at : shown(head, at)) * hertz,
            amplitude * back,
            10 * log10(share),
            (double)is_detected(on, sized),
            10 * log10(larger(sized.energy / head.weight, 1e-300) / sized.floor),
            sqrt(noise * steering * wave.of_turning) / TWO_PI * hertz,
            sqrt(noise * (sized.held[0] + sized.moved[0])) * back,
            smaller(across / larger(amplitude, 1e-150), TWO_PI / 2),
            sized.floor,
            0};
}

// Adds up the products and the spurs. Returns the worst spur in the band, or 0.
INLINE int add_up_lines(const Bench& on, Candidate* candidates, Reading& reading, i64& doubts) {
    int worst = 0;
    for (int line = 1 + (int)on.test.tones; line < on.lines; ++line) {
        const Wave& wave = on.fit.wave[line];
        const i64 kind = kind_of(on.test, wave);
        const double at = shown_at(on, line),
                     share = power_of(on, line) * gain_at(on.counted, at) / reading.signal;
        (kind == HARMONIC_PRODUCT ? reading.harmonic_share
         : kind == MIXED          ? reading.mixed_share
                                  : reading.rest_share) += share;
        if (kind != SPUR) continue;
        // A spur that has moved onto another line only shapes that, and the two may cancel.
        if (line_under(on.head, on.fit, line, at) >= 0) {
            candidates[wave.label - on.test.products] = {0, 0, 0};
            doubts |= READ_AGAIN;
        }
        if (!passes(on.counted, at)) continue;
        doubts |= worst ? MORE_SPURS : 0;
        if (!worst || power_of(on, line) > power_of(on, worst)) worst = line;
        if (!is_detected(on, on.fit.sized[line])) continue;
        const double order = order_at(on, at);
        reading.next_share = larger(reading.next_share, smaller(share, reading.spur_share));
        if (share > reading.spur_share)
            reading.spur_hertz = at * on.counted.hertz, reading.spur_share = share,
            reading.spur_order = order;
        reading.beyond_share += order ? share : 0;
        reading.beyond_order = larger(reading.beyond_order, order);
    }
    return worst;
}

// One item for each fit: a `Reading`, and room for a `ReadLine` for each product and one more.
KERNEL(read_distortion, const double* table, const double* band, const double* asked, double* seen,
       const double* fits, const double* scratch, const cplx* bins, const double* surveyed,
       double* readings, i64 may_add) {
    const Fitting& head = fitting_of(table);
    const Joint fit = joint_at(head, fits, ITEM);
    const Bench on = {head, *(const Counted*)band, *(const Test*)asked, fit,
                      (int)fit.progress->lines};
    const Stretch* stretches = (const Stretch*)surveyed + ITEM * on.counted.stretches;
    double counted = 0, top = 0, top_bin = -LARGEST;
    EACH(s, on.counted.stretches)
        counted += stretches[s].counted, top = larger(top, stretches[s].top);
    counted = team_sum(counted), top = team_max(top);
    EACH(s, on.counted.stretches)
        top_bin = stretches[s].top == top ? stretches[s].top_bin : top_bin;
    top_bin = team_max(top_bin);
    if (LANE) return;

    const FitRow& row = *fit.row;
    const int tones = (int)on.test.tones,
              strongest = tones == 2 && power_of(on, 2) > power_of(on, 1) ? 2 : 1;
    Candidate* candidates = (Candidate*)seen + ITEM * on.test.candidates;
    double* words = readings + ITEM *
                                   (sizeof(Reading) + (on.test.products + 1) * sizeof(ReadLine)) /
                                   sizeof(double);
    Reading& reading = *(Reading*)words = {};
    ReadLine *const table_of_lines = (ReadLine*)(&reading + 1), *next = table_of_lines;
    const double reference = power_of(on, strongest);
    i64 doubts = 0;
    for (int line = 1; line <= tones; ++line) {
        reading.signal += power_of(on, line);
        doubts |= share_near(on, line) > WANDERING ? WANDERS : 0;
    }
    int worst = add_up_lines(on, candidates, reading, doubts);
    for (int line = 1; line < on.lines && kind_of(on.test, fit.wave[line]) != SPUR; ++line)
        *next++ = read_line(on, fit.wave[line], fit.sized[line], power_of(on, line) / reference);

    // Where the noise is highest limits the range too. If that is a line, it is fitted next time.
    if (top > 0) {
        const cplx size = bins[ITEM * on.counted.stored + bin_at(head, top_bin)] *
                          (bin_scale(head, row) * (1 + head.real));
        const double noise = floor_at(head, on.counted, stretches, top_bin),
                     own = power(size) / (1 + head.real);
        const double spread = (1 + head.real) / head.weight;
        const Sized peak = {size, own * head.weight, {spread, spread}, {0, 0}, noise, noise, 0};
        if (!worst || own > power_of(on, worst)) {
            *next++ = read_line(on, {{0, TWO_PI * top_bin}, {}, {}, {}, 0, on.test.products, 0, 0},
                                peak, own / reference);
            worst = 0;
            if (may_add && is_detected(on, peak)) {
                candidates[on.test.candidates - 1] = {size.re / row.unit, size.im / row.unit,
                                                      top_bin};
                doubts |= READ_AGAIN;
            }
        }
    }
    if (worst)
        *next++ = read_line(on, fit.wave[worst], fit.sized[worst], power_of(on, worst) / reference);
    reading.sfdr_db = -log10(0.0);
    for (const ReadLine* line = table_of_lines + tones; line < next; ++line)
        reading.sfdr_db = smaller(reading.sfdr_db, -line->dbc);

    const Trial trial = workshop_at(head, *fit.progress, scratch, ITEM, fit.progress->slot).trial;
    const auto energy = [&](bool has_mean, auto chosen) {
        return energy_of(trial, fit.sized, 1, on.lines, has_mean,
                         [&](int line) { return chosen(line, kind_of(on.test, fit.wave[line])); });
    };
    if (on.counted.weighting || on.counted.low > -head.length || on.counted.high < head.length) {
        reading.rest_share += counted / reading.signal;
    } else {
        const double spurs =
            energy(true, [](int, i64 kind) { return kind == SPUR || kind == IMAGE; });
        const double noise =
            head.way == TAPERED ? row.unweighted / head.length : row.squares / head.weight;
        reading.rest_share = (noise + spurs / head.weight + 1e-300) / reading.signal;
    }
    const double unlisted =
        energy(false, [=](int line, i64 kind) { return kind == SPUR && line != worst; });
    const double all = energy(false, [](int, i64) { return true; });
    reading.explained = larger(1 - (row.squares + unlisted) / (row.squares + all + 1e-300), 0.0);

    doubts |= row.settling > SETTLING ? HAS_BASELINE : 0;
    doubts |= row.peak > BROKEN_CREST * row.mean ? HAS_BREAKS : 0;
    doubts |= row.peak > larger(BROKEN_CREST * row.mean, BURST * reference) ? HAS_BURST : 0;
    doubts |= row.mean > COLOURED * row.lowest ? IS_COLOURED : 0;
    doubts |= share_near(on, 0) > DRIFTING_SHARE ? DRIFTS : 0;
    reading.lines = (double)(next - table_of_lines), reading.doubts = (double)doubts;
    reading.strongest = strongest - 1;
    reading.level_db = 10 * log10(reference) - 20 * log10(row.unit);
    reading.signal /= reference;
    reading.floor = least_detected(on, fit.sized[strongest].floor) / row.unit;
    reading.offset_re = fit.sized->size.re / row.unit,
    reading.offset_im = fit.sized->size.im / row.unit;
}
