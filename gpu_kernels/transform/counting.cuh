// The counting argument on one grid: which fitted tones it proves to be true. docs/maths.md has the
// proof.
//
// A cell is one bin of one sub-band. Whatever the true tones put in a cell is within `level` of
// what the fitted ones do, at every shift; so the argument needs the fit and that level alone.

constexpr double OPEN = -1;          // in place of the error of a tone that is not yet pinned
constexpr i64 ONE_TONE = 1LL << 32;  // in a cell's tally, whose low half sums the tones' numbers
// Errors are summed in a cell as whole numbers of this share of the largest, so that the order of
// the sum does not matter.
constexpr double ERROR_STEP = 0x1p-30;
constexpr double ROUND_UP = 1 + 1e-9;  // covers the rounding of the argument's own arithmetic

// What is known of some grids that share their shifts.
struct Evidence {
    Layout layout;
    double level;  // the largest residual and leakage, plus the most that the remainder adds
    double slack;  // by which each coefficient may have moved since the residual was measured
    double* gain;  // of each tone in each sub-band
};

struct Counter {
    i64 tones, open, zeroed;
    double unit, most_error;
    const i64* frequency;
    const cplx* coefficient;
    double* error;  // of each tone
    // For each open tone.
    i64 *tone, *cell, *partner;
    double *level, *pin;  // of its cell; and its error if the grid pins it, or else OPEN
    i64* kept;
    i64* cells;  // zero between uses, up to `zeroed`
};

// `counting_words` in transform/plan/_counting_grids.py adds up the same parts.
DEVICE Counter counter_for(const Report& fit, i64 capacity, double most_error, double*& work) {
    Counter counter = {};
    counter.tones = (i64)fit.header[COUNT];
    counter.unit = unit_for(extent(fit.coefficient[0]));
    counter.most_error = most_error * counter.unit;
    counter.frequency = fit.frequency;
    counter.coefficient = fit.coefficient;
    counter.error = carve<double>(work, capacity);
    counter.tone = carve<i64>(work, capacity);
    counter.cell = carve<i64>(work, capacity);
    counter.partner = carve<i64>(work, capacity);
    counter.level = carve<double>(work, capacity);
    counter.pin = carve<double>(work, capacity);
    counter.kept = carve<i64>(work, capacity);
    return counter;
}

DEVICE void open_all(Counter& counter) {
    SYNC();
    EACH(t, counter.tones) {
        counter.error[t] = OPEN;
        counter.tone[t] = t;
    }
    counter.open = counter.tones;
    SYNC();
}

OUTLINE void find_gains(const Counter& counter, const Evidence& evidence) {
    const Layout& layout = evidence.layout;
    SYNC();
    EACH(t, counter.tones) {
        for (i64 band = 0; band < layout.bands; ++band)
            evidence.gain[t * layout.bands + band] =
                gain_of(layout, line_of(layout, counter.frequency[t], band), band);
    }
    SYNC();
}

INLINE i64 cell_of(const Layout& layout, i64 q, i64 frequency, i64 band) {
    return band * q + mod(line_of(layout, frequency, band), q);
}

INLINE i64 band_of(i64 cell, i64 q) { return (cell >= q) + (cell >= 2 * q) + (cell >= 3 * q); }

// Gives each open tone its home cell, and the one other whose cell could show the same true tone,
// or -1. A tone's line in a later sub-band is the same or a bandwidth higher. False if any has two.
OUTLINE bool find_partners(Counter& counter, const Layout& layout, i64 q) {
    i64* cells = counter.cells;
    const i64 bands = layout.bands, lift = mod(layout.bandwidth, q), open = counter.open;
    EACH(i, bands * q - counter.zeroed) cells[counter.zeroed + i] = 0;
    counter.zeroed = larger(counter.zeroed, bands * q);
    SYNC();
    EACH(i, open) {
        const i64 frequency = counter.frequency[counter.tone[i]];
        counter.cell[i] = cell_of(layout, q, frequency, home_band(layout, frequency));
        add_within_team(cells + counter.cell[i], ONE_TONE + i);
    }
    SYNC();
    i64 most = 0;
    EACH(i, open) {
        const i64 home = band_of(counter.cell[i], q);
        const i64 bin = counter.cell[i] - home * q;
        i64 others = -ONE_TONE - i;
        for (i64 band = 0; band < bands; ++band) {
            others += cells[band * q + bin];
            if (band != home && lift)
                others += cells[band * q + wrap_from(0, bin + (band > home ? lift : -lift), q)];
        }
        counter.partner[i] = others ? others - ONE_TONE : -1;
        most = larger(most, others);
    }
    const bool are_few = team_max((double)most) < 2 * ONE_TONE;
    EACH(i, open) add_within_team(cells + counter.cell[i], -ONE_TONE - i);
    return are_few;
}

// The level of each open tone's cell, with the errors of the pinned tones that fall in it.
OUTLINE void find_levels(const Counter& counter, const Evidence& evidence, i64 q) {
    const Layout& layout = evidence.layout;
    const double step = ERROR_STEP * counter.most_error;
    for (int sign = 1; sign >= -1; sign -= 2) {
        SYNC();
        EACH(t, counter.tones) {
            const double error = (larger(counter.error[t], 0.0) + evidence.slack) / step;
            for (i64 band = 0; band < layout.bands && error > 0; ++band)
                add_within_team(counter.cells + cell_of(layout, q, counter.frequency[t], band),
                                sign * (1 + (i64)(error * evidence.gain[t * layout.bands + band])));
        }
        SYNC();
        EACH(i, sign > 0 ? counter.open : 0)
            counter.level[i] =
                ROUND_UP * (evidence.level + step * (double)counter.cells[counter.cell[i]]);
    }
}

// What open tone `i` puts in a cell at shift 0.
INLINE cplx put_by(const Counter& counter, const Evidence& evidence, i64 q, i64 i, i64 cell) {
    const i64 t = counter.tone[i], band = band_of(cell, q);
    if (cell_of(evidence.layout, q, counter.frequency[t], band) != cell) return {0, 0};
    return counter.coefficient[t] *
           (counter.unit * evidence.gain[t * evidence.layout.bands + band]);
}

// How many shifts show that the cells of two partners hold two true tones at least, or 0. One
// tone would keep its magnitude in each cell, and turn alike in both.
OUTLINE i64 shifts_to_count_two(const Counter& counter, const Evidence& evidence, i64 q, i64 a,
                                i64 b) {
    const Layout& layout = evidence.layout;
    const i64 here = counter.cell[a], there = counter.cell[b];
    const cplx a_here = put_by(counter, evidence, q, a, here);
    const cplx b_here = put_by(counter, evidence, q, b, here);
    const cplx a_there = put_by(counter, evidence, q, a, there);
    const cplx b_there = put_by(counter, evidence, q, b, there);
    const i64 gap = counter.frequency[counter.tone[b]] - counter.frequency[counter.tone[a]];
    const double of_here = counter.level[a], of_there = counter.level[b];
    const cplx x0 = a_here + b_here, y0 = a_there + b_there;
    const double x0_size = sqrt(power(x0)), y0_size = sqrt(power(y0));
    for (i64 s = 1; s < layout.offsets; ++s) {
        const cplx turn = cis(turns_at(gap, layout.offset[s].shift, layout.bandwidth));
        const cplx x = a_here + b_here * turn, y = a_there + b_there * turn;
        const double x_size = sqrt(power(x)), y_size = sqrt(power(y));
        const double doubt =
            of_here * (y0_size + y_size) + of_there * (x0_size + x_size) + 2 * of_here * of_there;
        if (fabs(x_size - x0_size) > 2 * of_here || fabs(y_size - y0_size) > 2 * of_there ||
            power(x * y0 - y * x0) > doubt * doubt)
            return s + 1;
    }
    return 0;
}

// How many shifts show that the one true tone of a cell is the fitted one on this line, or 0.
// `ratio` is the cell's level over the fitted tone, and under 1.
INLINE i64 shifts_to_pin(const Layout& layout, i64 q, i64 line, i64 band, double ratio) {
    // x + 0.571 x^3 is over asin(x) up to 1.
    const double stray = ROUND_UP * ratio * (1 + 0.571 * ratio * ratio) / (0.5 * TWO_PI);
    const i64 above = line - lowest_line(layout, band);
    // Lines of one bin differ by a multiple of q, unless they lie at opposite ends of the sub-band.
    const i64 margin = mod(layout.bandwidth, q) ? smaller(above, layout.bandwidth - 1 - above) : q;
    const double enough = (double)larger(1LL, smaller(margin, q)) / (double)layout.bandwidth;
    double reach = 0.5;  // the most that the two differ by, in bandwidths and the short way round
    for (i64 s = 1; s < layout.offsets; ++s) {
        const double shift = (double)layout.offset[s].shift;
        if (shift * reach * ROUND_UP < 1 - stray) reach = smaller(reach, stray / shift);
        if (reach < enough) return s + 1;
    }
    return 0;
}

struct Ruling {
    i64 pinned, shifts;  // how many of each; none is pinned unless every open tone is counted
};

// Rules on one grid, and leaves in `pin` the tones that it would pin.
OUTLINE Ruling rule_on(Counter& counter, const Evidence& evidence, i64 q) {
    const Layout& layout = evidence.layout;
    if (counter.open > 2 * q * layout.bands || !find_partners(counter, layout, q)) return {0, 0};
    find_levels(counter, evidence, q);
    i64 pinned = 0, shifts = 0, uncounted = 0;
    EACH(i, counter.open) {
        const i64 t = counter.tone[i], partner = counter.partner[i];
        counter.pin[i] = OPEN;
        if (partner >= 0) {
            const i64 taken =
                partner < i ? 1 : shifts_to_count_two(counter, evidence, q, i, partner);
            uncounted += taken == 0;
            shifts = larger(shifts, taken);
            continue;
        }
        const i64 band = band_of(counter.cell[i], q);
        const double gain = evidence.gain[t * layout.bands + band], error = counter.level[i] / gain;
        const double size = sqrt(power(counter.coefficient[t] * counter.unit));
        uncounted += !(error < size);
        if (!(error < size) || error > counter.most_error) continue;
        const i64 line = line_of(layout, counter.frequency[t], band);
        const i64 taken = shifts_to_pin(layout, q, line, band, error / size);
        if (taken) counter.pin[i] = error;
        pinned += taken > 0;
        shifts = larger(shifts, taken);
    }
    if (team_sum((double)uncounted) > 0) return {0, 0};
    return {(i64)team_sum((double)pinned), (i64)team_max((double)shifts)};
}

// Closes the tones that the last ruling pinned.
OUTLINE void accept_pins(Counter& counter) {
    EACH(i, counter.open) counter.error[counter.tone[i]] = counter.pin[i];
    const i64 open = team_pick(counter.kept, counter.open, counter.open,
                               [&](i64 i) { return counter.pin[i] == OPEN; });
    EACH(i, open) counter.kept[i] = counter.tone[counter.kept[i]];
    SYNC();
    EACH(i, open) counter.tone[i] = counter.kept[i];
    counter.open = open;
    SYNC();
}

// Goes round the grids until none pins a tone. With `at_once`, a grid must pin all or none.
OUTLINE void count_on(Counter& counter, const Evidence& evidence, bool at_once) {
    const i64 grids = evidence.level < LARGEST ? evidence.layout.moduli : 0;
    for (i64 g = 0, idle = 0; idle < grids && counter.open > 0; g = g + 1 == grids ? 0 : g + 1) {
        const i64 pinned = rule_on(counter, evidence, evidence.layout.modulus[g]).pinned;
        const bool counts = pinned >= (at_once ? counter.open : 1);
        if (counts) accept_pins(counter);
        idle = counts ? 1 : idle + 1;
    }
}
