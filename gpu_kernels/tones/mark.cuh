// Marks the patches: bands of the residual that stand over their flanks, and lines that leave more
// than noise or crowd each other. There is no window but where one is named, so that the record's
// ends count in full.

// A band that holds this share of the residual need only rise this much from DC's side, where
// there may be no room for a floor. Brown noise does so in about one record in a thousand.
constexpr double DOMINANT = 0.5, RISE_FROM_DC = 2;

struct Scale {
    const float* cells;
    i64 count, width;  // of cells, and of each in bins
};

INLINE double band_at(const Scale& scale, i64 i) { return scale.cells[i] + scale.cells[i + 1]; }

// The band beside band `i`, below (-1) or above (1). At the spectrum's ends it is what there is.
INLINE double flank_of(const Scale& scale, i64 i, i64 side) {
    const i64 room = side < 0 ? i : scale.count - 2 - i;
    if (room > 2 || (room == 2 && side < 0)) return band_at(scale, i + 2 * side);
    if (side < 0) return 2 * scale.cells[0];
    return room ? 2 * larger(scale.cells[i + 2], scale.cells[scale.count - 1]) : 0;
}

INLINE bool is_hump(const Query& query, const Scale& scale, i64 i, double bar, double total) {
    const double band = band_at(scale, i);
    if (i == 0 || (i + 2 == scale.count && !query.real)) return false;
    const bool dominates = (1 + query.real) * band > DOMINANT * total;
    const double low_bar = dominates && i < 3 ? RISE_FROM_DC : bar;
    const double high_bar = dominates && !query.real && i + 6 > scale.count ? RISE_FROM_DC : bar;
    return band > low_bar * flank_of(scale, i, -1) && band > high_bar * flank_of(scale, i, 1);
}

// Counts the unsettled lines as residual, since they may stand for parts of a wider one.
DEVICE void put_back_unsettled(const Query& query, const Record& record) {
    const i64 count = team_pick(record.order, query.capacity, record.state->lines,
                                [&](i64 i) { return is_unsettled(query, record, record.line[i]); });
    for (i64 i = 0; i < count && LANE == 0; ++i) {
        const Line& line = record.line[record.order[i]];
        const i64 cell = smaller(bin_of(query, line) / CELL, cells_of(query) - 1);
        record.cells[cell] += (float)power(line.size);
        record.tapered[cell] += (float)power(line.size);
    }
    SYNC();
}

// Marks a hump, from its strongest cell that no patch has, unless patches hold it already.
OUTLINE void mark_hump(const Query& query, const Record& record, const float* cells,
                       const Scale& scale, i64 i) {
    const i64 begin = i * scale.width / CELL,
              end = smaller((i + 2) * scale.width / CELL, cells_of(query));
    const double floor =
        (flank_of(scale, i, -1) + flank_of(scale, i, 1)) / (4 * (double)scale.width);
    const double band = band_at(scale, i) - floor * (double)((end - begin) * CELL);
    const i64* near = (const i64*)record.spare;
    const i64 count = pick_patches(query, record, 0, begin * CELL, end * CELL);
    // The cells that each of those patches has. One more, with none, ends the hump.
    const auto cells_in = [&](i64 n) {
        if (n == count) return Share{end, end};
        const Patch& patch = record.patch[near[n]];
        return Share{larger(patch.begin / CELL, begin),
                     smaller((patch.end + CELL - 1) / CELL, end)};
    };
    double claimed = 0, unclaimed = band;
    i64 rivals = 0, best = -1;
    for (i64 n = 0; n < count; ++n) {
        const i64 from = cells_in(n).begin, width = cells_in(n).end - from;
        unclaimed -= sum_of(cells + from, width) - floor * (double)(width * CELL);
        claimed += record.patch[near[n]].power;
        rivals += record.patch[near[n]].power > DISTURBING * band;
    }
    if (unclaimed < (rivals > 1 ? 1 : DISTURBING) * claimed) return;
    for (i64 n = 0, from = begin; n <= count; from = cells_in(n++).end) {
        const i64 j = team_best(cells_in(n).begin - from, [=](i64 j) { return cells[from + j]; });
        if (j >= 0 && (best < 0 || cells[from + j] > cells[best])) best = from + j;
    }
    if (best >= 0)
        mark_around(query, record, cells, best, larger(scale.width / (4 * CELL), 1LL), floor);
}

// A hump is two cells of some scale, and its flanks are the two on each side. Those of less power
// than `weakest`, or within a comb, are not wanted. `total` is the residual's power.
OUTLINE void mark_humps(const Query& query, const Record& record, float* finest, double weakest,
                        double total) {
    Scale scale = {finest, cells_of(query), CELL};
    for (int level = 0; scale.count >= 6; ++level) {
        const float bar = (float)query.hump_bars[level];
        const float least = (float)larger(weakest / 2, 2 * scale.width * bar * record.state->least);
        const float* cells = scale.cells;
        const i64 last = scale.count - 1;
        // What this reads beyond the cells is the record's own memory, and does not count.
        const auto may_be = [=](i64 i) {
            const float band = cells[i] + cells[i + 1];
            const float flank = larger(cells[i - 2] + cells[i - 1], cells[i + 2] + cells[i + 3]);
            return (band > least) &
                   ((band > bar * flank) | ((int)i < 3) | ((int)i + 5 > (int)last));
        };
        const i64 count = team_pick_rare(
            record.order, larger(query.capacity, blocks_of(query)), last, may_be, [&](i64 i) {
                return is_hump(query, scale, i, bar, total) &&
                       fabs(signed_bins(query, (double)((i + 1) * scale.width))) >
                           record.state->comb &&
                       in_band(query, (double)((i + 1) * scale.width), (double)scale.width);
            });
        for (i64 i = 0; i < count; ++i) mark_hump(query, record, finest, scale, record.order[i]);
        float* sums = (float*)scale.cells + scale.count;
        VECTOR
        EACH(i, scale.count / 2) sums[i] = cells[2 * i] + cells[2 * i + 1];
        if (LANE == 0 && scale.count % 2) sums[scale.count / 2] = cells[scale.count - 1];
        scale = {sums, (scale.count + 1) / 2, 2 * scale.width};
        SYNC();
    }
}

// The floor beside a line, if it leaves more around it than that, or may be standing in for a
// change in its neighbour; or else 0. One lane does this.
DEVICE double floor_of_doubtful(const Query& query, const Record& record, i64 i) {
    const Line& line = record.line[i];
    const i64 cells = cells_of(query), bin = bin_of(query, line), cell = bin / CELL;
    const double own = power(line.size), from_dc = fabs(signed_bins(query, line.at));
    if (line.flags & (PINNED | FOLLOWED) || from_dc < larger(2 * CLOSE, record.state->comb) ||
        cell >= cells)
        return 0;
    const auto density = [&](i64 begin, i64 end) {
        begin = larger(begin, 0LL), end = smaller(end, cells);
        float sum = 0;
        for (i64 j = begin; j < end; ++j) sum += record.cells[j];
        return end > begin ? sum / (float)((end - begin) * CELL) : 0;
    };
    const double beside = larger(density(cell - 6, cell - 2), density(cell + 3, cell + 7));
    const double floor = larger(wide_floor(query, record, line.at), beside);
    const double near =
        density(cell - 1, cell + 2) - (is_unsettled(query, record, line) ? own / (3 * CELL) : 0);
    bool is_doubtful = near > (AT_NOISE + 1) * floor;
    const auto weigh = [&](i64 other) {
        const Line& second = record.line[other];
        const double gap = fabs(gap_between(query, second.at, line.at));
        const bool is_faint = power(second.size) * CROWD_DOUBT * CROWD_DOUBT < floor;
        is_doubtful |= other != i && !(second.flags & (PINNED | FOLLOWED)) &&
                       power(second.size) <= own && gap < (is_faint ? NEAR : CLOSE);
    };
    each_line_in(record, bin - (i64)NEAR, bin + (i64)NEAR + 1, weigh, 1);
    return is_doubtful ? floor : 0;
}

// Marks the doubtful ones among the first `count` of the ranked lines.
OUTLINE void mark_lines(const Query& query, const Record& record, i64 count) {
    double* floors = record.spare + query.capacity;
    EACH(i, count) floors[i] = floor_of_doubtful(query, record, record.ranked[i]);
    const i64 doubtful =
        team_pick(record.order, count, count, [=](i64 i) { return floors[i] > 0; });
    for (i64 n = 0; n < doubtful; ++n) {
        const i64 i = record.order[n], bin = bin_of(query, record.line[record.ranked[i]]);
        if (pick_patches(query, record, 0, bin, bin + 1) == 0)
            mark_around(query, record, record.cells, bin / CELL, 1, floors[i]);
    }
}
