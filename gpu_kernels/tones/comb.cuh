// A wave that repeats, but irregularly or in a part of the record only. Its harmonics are too close
// to stand over flanks of their own, so they are marked together, as the teeth of a comb.

constexpr int TEETH = 8;                                // that are weighed
constexpr double CLOSEST_TEETH = 4, COMB_STEP = 1.015;  // bins, and from one spacing to the next

// The record's power up to each of its lowest bins.
struct LowPower {
    double below[PIECE + 1];
    int count;
};

INLINE double power_below(const LowPower& low, double bin) {
    const double place = smaller(bin + 0.5, low.count - 1e-9);
    const int whole = (int)place;
    return low.below[whole] + (place - whole) * (low.below[whole + 1] - low.below[whole]);
}

INLINE double power_between(const LowPower& low, double from, double to) {
    return power_below(low, to) - power_below(low, from) + 1e-15 * low.below[low.count];
}

// The middle half of a tooth, and the louder of the gaps beside it.
INLINE cplx tooth_of(const LowPower& low, double spacing, double tooth) {
    const auto half = [&](double middle) {
        return power_between(low, (middle - 0.25) * spacing, (middle + 0.25) * spacing);
    };
    return {half(tooth), larger(half(tooth - 0.5), half(tooth + 0.5))};
}

INLINE int teeth_in(const LowPower& low, double spacing) {
    return (int)(low.count / spacing - 0.75);
}

// The spacing whose teeth and gaps are likeliest to have powers of their own, or 0. It takes three
// clear teeth, none of which holds nearly all.
OUTLINE double comb_spacing(const Query& query, const LowPower& low) {
    const int steps = (int)(log((double)PIECE / (4.75 * CLOSEST_TEETH)) / log(COMB_STEP));
    SHARED double spacings[PIECE / 2], gains[PIECE / 2];
    for (int step = 0; step < steps && LANE == 0; ++step)
        spacings[step] = step ? spacings[step - 1] * COMB_STEP : CLOSEST_TEETH;
    SYNC();
    EACH(step, steps) {
        const double spacing = spacings[step], least = 1e-15 * low.below[low.count];
        double contrast = 1, all = 0, most = 0, end = power_below(low, 0.75 * spacing);
        double gap = end - power_below(low, 0.25 * spacing) + least;
        int clear = 0;
        for (int tooth = 1, teeth = smaller(TEETH, teeth_in(low, spacing)); tooth <= teeth;
             ++tooth) {
            const double top = power_below(low, (tooth + 0.25) * spacing);
            const double own = top - end + least, before = gap;
            end = power_below(low, (tooth + 0.75) * spacing);
            gap = end - top + least;
            const double beside = larger(before, gap), counts = own > beside ? own : 0;
            contrast *= own > beside ? (own + beside) * (own + beside) / (4 * own * beside) : 1;
            clear += own > AT_NOISE * beside;
            all += counts;
            most = larger(most, counts);
        }
        const bool is_comb = clear >= 3 && most <= (1 - DISTURBING) * all &&
                             3 * all >= power_between(low, spacing / 2, (TEETH + 0.5) * spacing);
        gains[step] = is_comb ? spacing / 2 * log(contrast) : 0;
    }
    const i64 best = team_best(steps, [&](i64 step) { return gains[step]; });
    return best >= 0 && gains[best] > query.rarity ? spacings[best] : 0;
}

// Whether the residual near DC is far from flat, and a fair part of the record.
INLINE bool is_lumpy(const Query& query, const Record& record, double residual) {
    const i64 count = smaller(cells_of(query), (i64)PIECE / CELL);
    const double mean = residual / (double)((1 + query.real) * cells_of(query));
    return team_largest(record.cells, count) > query.rarity / 2 * mean &&
           (1 + query.real) * sum_of(record.cells, count) > UNSTEADY * record.state->total;
}

// Whether steady harmonics of a wave with few cycles have been fitted.
DEVICE bool has_harmonics(const Record& record) {
    i64 count = 0;
    EACH(i, record.state->lines) {
        const Line& line = record.line[i];
        count += line.flags & HARMONIC && power(line.size) > STRONG_HARMONIC * record.state->total;
    }
    return team_sum(count) > 1;
}

// Marks each tooth that steady lines do not explain, and keeps other patches out of the comb. The
// bins must still be the record's own.
OUTLINE void mark_comb(const Query& query, const Record& record, double residual) {
    SHARED LowPower low;
    const double cycles = has_harmonics(record) ? record.state->cycles : 0;
    if (LANE == 0) record.state->comb = MOST_HARMONICS * cycles;
    if (!is_lumpy(query, record, residual)) return;
    if (LANE == 0) {
        low.count = (int)smaller((i64)PIECE, (query.length + 1) / 2);
        low.below[0] = low.below[1] = 0;
        for (int j = 1; j < low.count; ++j)
            low.below[j + 1] = low.below[j] + power(record.bins[j] * record.state->unit);
    }
    SYNC();
    const double spacing = cycles > 0 ? cycles : comb_spacing(query, low);
    if (spacing < CLOSEST_TEETH) return;
    double strongest = 0, top = 0;
    for (int tooth = 1; tooth <= smaller(teeth_in(low, spacing), 2 * TEETH); ++tooth) {
        const i64 begin = (i64)nearest((tooth - 0.5) * spacing + 0.5),
                  end = (i64)nearest((tooth + 0.5) * spacing + 0.5);
        const cplx seen = tooth_of(low, spacing, tooth);
        const double held = power_between(low, (double)begin - 0.5, (double)end - 0.5);
        const double floor =
            smaller(2 * seen.im / spacing, wide_floor(query, record, (double)query.stored / 2));
        // The higher teeth of an irregular wave run into each other.
        const bool is_there =
            seen.re > 1.5 * seen.im || (held > DISTURBING * strongest &&
                                        held > AT_NOISE * floor * spacing && seen.re > seen.im / 2);
        strongest = larger(strongest, held);
        double left = 0;
        EACH(j, end - begin) left += record.cells[(begin + j) / CELL] / CELL;
        if (!is_there || team_sum(left) < UNSTEADY * held ||
            held < query.rarity * floor + floor * spacing)
            continue;
        top = (double)end;
        // A tooth that stands far over its gaps has them as flanks, and rivals like any other
        // patch.
        const i64 flank = spacing >= SPAN && seen.re > seen.im / DISTURBING ? (end - begin) / 4 : 0;
        if (in_band(query, tooth * spacing))
            add_patch(query, record,
                      {begin + flank, end - flank, begin, end, held,
                       larger(floor, record.state->least), flank > 0, 0});
    }
    if (LANE == 0) record.state->comb = larger(record.state->comb, top);
    SYNC();
}
