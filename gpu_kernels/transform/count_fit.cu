// The counting certificate: chooses grids that suit a fit, and judges the fit on them.

constexpr int MOST_COUNTING_GRIDS = 12;
// The search for a grid starts where this many bins are expected to hold too many tones, so that
// one candidate in twenty passes.
constexpr double EXPECTED_CROWDS = 3;
constexpr double WORTH_PINNING = 0.3;  // of the open tones; a grid that pins fewer is passed over

// Written by transform/recover/_count.py. Levels are those of a tone at a sub-band's edge. Its
// peaks include rounding and leakage, since the remainder may fill the whole floor beside them.
struct Levels {
    double stage_peak, slack;  // of the last stage's residual; a peak of LARGEST leaves it out
    double most_error;
    double spare;  // places for tones beyond the fitted; with any, one grid must pin every tone
    double floor, unused;  // the least that the remainder is taken to add to a bin
    // Choosing: the peak and the floor on each offer. Judging: the noise and the rounding.
    double expected[2][2];
};

struct Choice {
    i64 offer;  // 0 or 1, or -1 if neither serves
    i64 shifts, grids, unused;
    i64 modulus[MOST_COUNTING_GRIDS];
};

struct Judgement {
    double error;  // the largest of any tone, or LARGEST if some tone is not pinned
    double floor, peak, unused;
};

INLINE double level_on(const Counter& counter, const Layout& layout, double peak, double floor) {
    return peak < LARGEST ? (peak + floor) * counter.unit * edge_gain(layout) : LARGEST;
}

// The first candidate that pins enough; or a little later, one that pins all. 0 if there is none.
OUTLINE i64 choose_grid(Counter& counter, const Evidence& offer, bool at_once) {
    const Layout& layout = offer.layout;
    if (layout.moduli == 0) return 0;
    const double open = (double)counter.open, links = 2 - 1 / (double)layout.bands;
    const double start =
        at_once ? links * open * open / (2 * EXPECTED_CROWDS)
                : sqrt(links * (3 * links - 2) * open * open * open / (6 * EXPECTED_CROWDS));
    const i64 last = layout.modulus[layout.moduli - 1], least = layout.modulus[0];
    i64 chosen = 0;
    for (i64 g = 0; g < layout.moduli; ++g) {
        const i64 q = layout.modulus[g];
        if (q < start && q < last) continue;
        if (chosen && q > chosen + least) break;
        const i64 pinned = rule_on(counter, offer, q).pinned;
        if (pinned == counter.open) return q;
        if (!chosen && !at_once && pinned >= WORTH_PINNING * open) chosen = q;
    }
    return chosen;
}

// One item for each signal. The moduli of an offer are its candidates, in rising order.
KERNEL(choose_grids, const i64* stage_table, const i64* first_offer, const i64* second_offer,
       const double* fits, const double* given, double* work, i64* choices, i64 capacity,
       i64 words) {
    const Report fit = report_at(fits, ITEM, capacity, 0);
    const Levels& levels = ((const Levels*)given)[ITEM];
    Choice& choice = ((Choice*)choices)[ITEM];
    work += ITEM * words;
    Counter counter = counter_for(fit, capacity, levels.most_error, work);
    Evidence stage = {layout_of(stage_table), 0, levels.slack * counter.unit,
                      carve<double>(work, 4 * capacity)};
    Evidence offer = {{}, 0, 0, carve<double>(work, 4 * capacity)};
    counter.cells = (i64*)work;
    if (levels.stage_peak < LARGEST) find_gains(counter, stage);
    const bool at_once = levels.spare > 0;
    EACH(i, MOST_COUNTING_GRIDS) choice.modulus[i] = 0;
    for (i64 number = 0; number < 2; ++number) {
        offer.layout = layout_of(number ? second_offer : first_offer);
        const double floor = larger(levels.floor, levels.expected[number][1]);
        stage.level = level_on(counter, stage.layout, levels.stage_peak, floor);
        offer.level = level_on(counter, offer.layout, levels.expected[number][0], floor);
        open_all(counter);
        count_on(counter, stage, at_once);
        if (counter.open) find_gains(counter, offer);
        i64 grids = 0, shifts = 0;
        for (; counter.open && grids < MOST_COUNTING_GRIDS; ++grids) {
            const i64 q = choose_grid(counter, offer, at_once);
            if (q == 0) break;
            shifts = larger(shifts, rule_on(counter, offer, q).shifts);
            accept_pins(counter);
            if (LANE == 0) choice.modulus[grids] = q;
            count_on(counter, stage, at_once);
        }
        if (counter.open) continue;
        if (LANE == 0) choice.offer = number, choice.shifts = shifts, choice.grids = grids;
        return;
    }
    if (LANE == 0) choice.offer = -1, choice.shifts = choice.grids = 0;
}

// Subtracts the fit from the rows of one grid. Returns the largest power left, and the mean.
OUTLINE cplx subtract_fit(const Counter& counter, const Evidence& evidence, i64 g, cplx* bins) {
    const Layout& layout = evidence.layout;
    const i64 q = layout.modulus[g], rows = layout.bands * layout.offsets;
    for (i64 s = 0; s < layout.offsets; ++s) {
        const i64 shift = layout.offset[s].shift;
        take_deposits(bins + s * q, counter.tones, layout.bands, [&](i64 t, Deposit into) {
            const i64 frequency = counter.frequency[t];
            cplx turned = counter.coefficient[t];
            if (shift) turned = turned * cis(turns_at(frequency, shift, layout.bandwidth));
            for (i64 band = 0; band < layout.bands; ++band) {
                into.cell[band] =
                    band * layout.offsets * q + mod(line_of(layout, frequency, band), q);
                into.amount[band] = turned * evidence.gain[t * layout.bands + band];
            }
        });
    }
    if (team_extent(bins, rows * q) == LARGEST) return {LARGEST, LARGEST};
    const double unit = counter.unit;
    double most = 0, sum = 0;
    VECTOR_REDUCE(max, most)
    EACH(h, rows * q) most = larger(most, power(bins[h] * unit));
    VECTOR_REDUCE(+, sum)
    EACH(h, rows * q) sum += power(bins[h] * unit);
    return {team_max(most), team_sum(sum) / (double)(rows * q)};
}

// Gaussian noise passes this many deviations, in any bin of any grid that could have been chosen,
// with a chance under 1e-7. `deviations_for` in transform/plan/_counting_grids.py is the same.
INLINE double deviations_for(i64 q) { return sqrt(2 * log((double)q) + 28); }

// One item for each signal. `table` lays out `bins`, and may have no grids.
KERNEL(count_fit, const i64* table, cplx* bins, const i64* stage_table, const double* fits,
       const double* given, double* work, double* judgements, i64 capacity, i64 words) {
    const Report fit = report_at(fits, ITEM, capacity, 0);
    const Levels& levels = ((const Levels*)given)[ITEM];
    work += ITEM * words;
    Counter counter = counter_for(fit, capacity, levels.most_error, work);
    Evidence stage = {layout_of(stage_table), 0, levels.slack * counter.unit,
                      carve<double>(work, 4 * capacity)};
    Evidence fresh = {layout_of(table), 0, 0, carve<double>(work, 4 * capacity)};
    counter.cells = (i64*)work;
    find_gains(counter, fresh);

    const double scale = 1 / (counter.unit * edge_gain(fresh.layout));
    const double rounding = levels.expected[0][1];
    double peak = 0, floor = levels.floor;
    for (i64 g = 0; g < fresh.layout.moduli && peak < LARGEST; ++g) {
        const i64 q = fresh.layout.modulus[g];
        const cplx left =
            subtract_fit(counter, fresh, g, bins + row_start(fresh.layout, ITEM, g, 0, 0));
        const double noise = larger(levels.expected[0][0] / sqrt((double)q), sqrt(left.im) * scale);
        peak = left.re < LARGEST ? larger(peak, sqrt(left.re) * scale) : LARGEST;
        floor = larger(floor, larger(peak, deviations_for(q) * noise) + rounding);
    }
    stage.level = level_on(counter, stage.layout, levels.stage_peak, floor);
    fresh.level = level_on(counter, fresh.layout, peak + rounding, floor);
    if (stage.level < LARGEST) find_gains(counter, stage);
    open_all(counter);
    for (i64 before = -1; peak < LARGEST && counter.open != before;) {
        before = counter.open;
        count_on(counter, fresh, levels.spare > 0);
        count_on(counter, stage, levels.spare > 0);
    }
    const double error = team_largest(counter.error, counter.tones) / counter.unit;
    if (LANE == 0)
        ((Judgement*)judgements)[ITEM] = {counter.open ? LARGEST : error, floor, peak, 0};
}
