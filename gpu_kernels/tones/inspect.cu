// First steps: the samples' extremes, from which come each record's scale and the signs of
// clipping.

// A clipped wave has far more samples at its extreme than in this share of its range just inside.
// For a clean sine of six bits or more the ratio is under PILE_UP.
constexpr double NEAR_EXTREME = 0.02, PILE_UP = 3;
// Fewer samples than this at an extreme, or a smaller share, are chance.
constexpr double FEWEST_CLIPPED = 6, LEAST_CLIPPED_SHARE = 0.002;
// A wave that spends less of its time than this between its extremes is a square wave.
constexpr double LEAST_SHARE_BETWEEN = 0.2;
// Lines this far under the record's range are not looked for: 180 dB.
constexpr double DEEPEST = 1e-9;

// Counts the values at an extreme, near it, and in runs of three at it. `sign` is 1 for the top.
DEVICE Extreme count_extreme(const double* values, i64 count, i64 step, double value, double sign,
                             double range) {
    const double inner = sign * value - NEAR_EXTREME * range;
    i64 reached = 0, near = 0, runs = 0;
    VECTOR_SUMS(reached, near)
    EACH(i, count) {
        reached += values[i] == value;
        near += sign * values[i] >= inner;
    }
    const i64 at_extreme = team_sum(reached), within = team_sum(near);
    if (at_extreme >= 3 && within == at_extreme) {
        VECTOR_REDUCE(+, runs)
        EACH(i, count - 2 * step) {
            runs += (values[i] == value) & (values[i + step] == value) &
                    (values[i + 2 * step] == value);
        }
    }
    return {value, at_extreme, within - at_extreme, team_sum(runs)};
}

// One item for each tile of each record. I and Q count alike.
KERNEL(inspect_samples, const double* table, const double* samples, double* work) {
    const Query& query = query_of(table);
    const i64 number = ITEM / query.sample_tiles, tile = ITEM % query.sample_tiles;
    const i64 parts = 2 - query.real, first = tile * SAMPLE_TILE;
    const i64 count = parts * smaller((i64)SAMPLE_TILE, query.length - first);
    const double* values = samples + parts * (number * query.length + first);
    const Range range = team_range(values, count);
    const double width = range.top - range.bottom;
    const Extreme top = count_extreme(values, count, parts, range.top, 1, width);
    const Extreme bottom = count_extreme(values, count, parts, range.bottom, -1, width);
    if (LANE != 0) return;
    Extreme* extremes = record_at(query, work, nullptr, number).extremes + 2 * tile;
    extremes[0] = top;
    extremes[1] = bottom;
}

// Joins the tiles' tops (side 0) or bottoms (side 1).
DEVICE Extreme extreme_of(const Query& query, const Record& record, int side) {
    const double sign = side ? -1 : 1;
    double most = -LARGEST;
    i64 reached = 0, near = 0, runs = 0;
    EACH(tile, query.sample_tiles)
        most = larger(most, sign * record.extremes[2 * tile + side].value);
    const double value = sign * team_max(most);
    EACH(tile, query.sample_tiles) {
        const Extreme extreme = record.extremes[2 * tile + side];
        if (extreme.value != value) continue;
        reached += extreme.reached;
        near += extreme.near;
        runs += extreme.flat_runs;
    }
    return {value, team_sum(reached), team_sum(near), team_sum(runs)};
}

INLINE i64 clipped_at(const Extreme& extreme, double values) {
    const bool many = extreme.reached >= larger(FEWEST_CLIPPED, LEAST_CLIPPED_SHARE * values);
    const bool piled = extreme.reached > PILE_UP * extreme.near;
    // A clean wave with a whole number of samples in its period repeats its extremes, but singly.
    return many && piled && extreme.near + extreme.flat_runs > 0 ? extreme.reached : 0;
}

// One item for each record. Its only line is DC. A sample that is not finite shows in the first
// bin, and leaves the record with no lines at all.
KERNEL(open_record, const double* table, const cplx* bins, double* work) {
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, ITEM);
    const Extreme top = extreme_of(query, record, 0), bottom = extreme_of(query, record, 1);
    if (LANE != 0) return;
    const double unit = FULL_SCALE * unit_for(larger(fabs(top.value), fabs(bottom.value)));
    const double values = (double)((2 - query.real) * query.length);
    const bool has_between = top.reached + bottom.reached < (1 - LEAST_SHARE_BETWEEN) * values;
    cplx mean = record.bins[0] * unit;
    const double high = top.value * unit, low = bottom.value * unit;
    const double faintest = larger(DEEPEST * (high - low) / 2, FULL_SCALE * query.precision / 4);
    RecordState& state = *record.state;
    state = {};
    state.unit = unit;
    state.least = faintest * faintest / query.rarity;
    state.swing = query.real ? larger(high - mean.re, mean.re - low) : (high - low) / 2;
    state.lines = extent(mean) < LARGEST;
    state.changed = state.lines * NEW_BINS;
    state.due = MARKING;
    state.clipped = has_between ? clipped_at(top, values) + clipped_at(bottom, values) : 0;
    if (query.real) mean = {mean.re / 2, 0};
    record.line[0] = {mean, 0, LARGEST, 0, PINNED};
}
