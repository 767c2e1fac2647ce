// Marks the patches: bands of the residual that stand over their flanks, and lines that leave more
// than noise or crowd each other. There is no window but where one is named, so that the record's
// ends count in full.

// A band that holds this share of the residual need only rise this much from DC's side, where
// there may be no room for a floor. Brown noise does so in about one record in a thousand.
constexpr double DOMINANT = 0.5, RISE_FROM_DC = 2;
// A core grows while the next third of its width adds this share to its power.
constexpr double LEAST_GROWTH = 0.002;
constexpr double VALLEY = 12;        // times under the power on both sides, which parts two lines
constexpr int WIDEST_WINDOW = 1024;  // a wider patch keeps its own bins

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

// A line's frequency among the stored bins.
INLINE double stored_place(const Query& query, const Line& line) {
    return line.at < 0 ? line.at + (double)query.length : line.at;
}

// Whether a line leaves more than noise, and too much for that to be a line of its own.
INLINE bool is_unsettled(const Query& query, const Record& record, const Line& line) {
    return !(line.flags & (PINNED | FOLLOWED)) &&
           line.misfit > AT_NOISE * wide_floor(query, record, line.at) &&
           line.misfit > DISTURBING / SPAN * power(line.size);
}

// The power of the steady lines from one bin to another that are no part of the cells.
DEVICE double lines_between(const Query& query, const Record& record, i64 begin, i64 end) {
    double sum = 0;
    EACH(i, record.state->lines) {
        const Line& line = record.line[i];
        const double at = stored_place(query, line) + 0.5;
        const bool counts =
            at >= (double)begin && at < (double)end && !(line.flags & (PINNED | FOLLOWED));
        sum += counts && !is_unsettled(query, record, line) ? power(line.size) : 0;
    }
    return team_sum(sum);
}

// Counts the unsettled lines as residual, since they may stand for parts of a wider one.
DEVICE void put_back_unsettled(const Query& query, const Record& record) {
    SYNC();
    for (i64 i = 1; i < record.state->lines && LANE == 0; ++i) {
        const Line& line = record.line[i];
        if (!is_unsettled(query, record, line)) continue;
        const i64 cell =
            smaller((i64)(stored_place(query, line) + 0.5) / CELL, cells_of(query) - 1);
        record.cells[cell] += power(line.size);
        record.tapered[cell] += power(line.size);
    }
    SYNC();
}

// The mean power of the record's own bins in some cells, steady lines included, under a Hann
// window.
OUTLINE double tapered_density(const Query& query, const Record& record, i64 begin, i64 end) {
    const i64 first = larger(begin * CELL, 2LL),
              count = smaller(end * CELL, query.stored - 1) - first;
    const double* parts = (const double*)(record.bins + first);
    const double unit = record.state->unit;
    double sum = 0;
    VECTOR_SUMS(sum)
    EACH(j, 2 * count) {
        const double part = (parts[j] - 0.5 * (parts[j - 2] + parts[j + 2])) * unit;
        sum += part * part;
    }
    return team_sum(sum) / (HANN_BANDWIDTH * (double)larger(count, 1LL)) + record.state->least;
}

// A core as it grows, in cells.
struct Growth {
    i64 edge[2], bound[2];  // below and above; the bounds are where other things begin
    double held, peak;      // its power, and its highest density
    double valley[2];       // the lowest density since that peak
    i64 valley_at[2];
};

// Takes in the next stretch on one side if it is loud, and no other line. False if it does not.
OUTLINE bool grow_side(const Query& query, const Record& record, const float* cells, Growth& growth,
                       int side, i64 grain, double floor) {
    const i64 sign = 2 * side - 1, from = growth.edge[side];
    const i64 sixth = larger((growth.edge[1] - growth.edge[0]) / 6, 1LL);
    const i64 reach = smaller(2 * larger(grain, sixth), sign * (growth.bound[side] - from));
    i64 to = from;
    while (sign * (to - from) < reach) {
        const i64 next = to + sign * smaller(larger(grain / 4, sixth), reach - sign * (to - from));
        const double density = tapered_density(query, record, smaller(to, next), larger(to, next));
        const double valley = growth.valley[side], lower = smaller(density, growth.peak);
        // A ripple on a line's pedestal needs a deeper valley, and a far stronger line hardly any.
        const double depth = density > CLIFF * valley         ? AT_NOISE
                             : VALLEY * density < growth.peak ? VALLEY * VALLEY
                                                              : VALLEY;
        if (lower > depth * valley) {
            to = growth.bound[side] = growth.valley_at[side];
            break;
        }
        // The window also hides what a line does at the record's ends, which is no valley.
        const i64 count = sign * (next - to);
        const bool is_low = AT_NOISE * sum_of(cells + smaller(to, next), count) <
                            growth.peak * (double)(count * CELL);
        if ((is_low && density < valley) || density > growth.peak) {
            growth.valley[side] =
                larger(density, smaller(floor, wide_floor(query, record, (double)(to * CELL))));
            growth.valley_at[side] = (to + next + 1 - side) / 2;
        }
        growth.peak = larger(growth.peak, density);
        to = next;
    }
    const i64 begin = smaller(from, to), end = larger(from, to);
    const double noise = floor * (double)((end - begin) * CELL);
    const double sum =
        sum_of(cells + begin, end - begin) + lines_between(query, record, begin * CELL, end * CELL);
    const bool grows = sign * (to - from) > 0;
    if (grows && (sum <= 2 * noise || sum - noise < LEAST_GROWTH * growth.held)) return false;
    growth.edge[side] = to;
    growth.held += grows ? sum - noise : noise - sum;
    return grows;
}

INLINE bool overlaps(const Patch& patch, i64 begin, i64 end) {
    return patch.begin < end && begin < patch.end;
}

// Lists a patch, joined with those of the round that it touches. A full list loses its weakest.
OUTLINE void add_patch(const Query& query, const Record& record, Patch patch) {
    RecordState& state = *record.state;
    SYNC();
    for (i64 i = LANE == 0 ? state.patches - 1 : -1; i >= state.past; --i) {
        const Patch other = record.patch[i];
        if (!overlaps(other, patch.begin, patch.end)) continue;
        patch.begin = smaller(patch.begin, other.begin);
        patch.end = larger(patch.end, other.end);
        patch.power = larger(patch.power, other.power);
        patch.floor = smaller(patch.floor, other.floor);
        record.patch[i] = record.patch[--state.patches];
    }
    if (LANE == 0 && state.patches < most_followed(query)) {
        record.patch[state.patches++] = patch;
    } else if (LANE == 0 && state.past < state.patches) {
        Patch* weakest = record.patch + state.past;
        for (Patch* other = weakest; other < record.patch + state.patches; ++other)
            if (other->power < weakest->power) weakest = other;
        if (weakest->power < patch.power) *weakest = patch;
    }
    SYNC();
}

// Grows a core from three cells around `cell`, and lists it unless it is the skirt of another.
OUTLINE void mark_around(const Query& query, const Record& record, const float* cells, i64 cell,
                         i64 grain, double floor) {
    Growth growth = {{0, 0}, {0, cells_of(query)}, 0, 0, {LARGEST, LARGEST}, {0, 0}};
    for (i64 i = 0; i < record.state->past; ++i) {
        const Patch& past = record.patch[i];
        if (overlaps(past, cell * CELL, (cell + 1) * CELL)) return;
        if (past.begin > cell * CELL) growth.bound[1] = smaller(growth.bound[1], past.begin / CELL);
        else growth.bound[0] = larger(growth.bound[0], (past.end + CELL - 1) / CELL);
    }
    const i64 walls[2] = {growth.bound[0], growth.bound[1]};
    i64* edge = growth.edge;
    edge[0] = larger(cell - 1, walls[0]);
    edge[1] = smaller(cell + 2, walls[1]);
    const double seed = sum_of(cells + edge[0], edge[1] - edge[0]);
    growth.held = seed - floor * (double)((edge[1] - edge[0]) * CELL) +
                  lines_between(query, record, edge[0] * CELL, edge[1] * CELL);
    growth.peak =
        larger(tapered_density(query, record, cell, cell + 1), (double)cells[cell] / CELL);
    for (int side = 0; side < 2; ++side) growth.valley[side] = growth.peak;
    for (bool grew = true; grew;) {
        // The floor lies between those further out. What seemed it may be the line's own skirt.
        const i64 far = larger(edge[1] - edge[0], 8 * grain);
        const auto beyond = [&](i64 first) {
            const bool is_there = first >= 0 && first + far <= cells_of(query);
            return is_there ? sum_of(cells + first, far) / (double)(far * CELL) : LARGEST;
        };
        const double below = beyond(edge[0] - 2 * far), above = beyond(edge[1] + far);
        if (smaller(below, above) < LARGEST)
            floor = larger(smaller(below, above), smaller(floor, larger(below, above)));
        grew = grow_side(query, record, cells, growth, 0, grain, floor);
        grew |= grow_side(query, record, cells, growth, 1, grain, floor);
    }
    // A core that runs into a moving baseline ends where the two are lowest.
    for (int side = 0; side < 2 - query.real; ++side) {
        const i64 dc = side * (cells_of(query) - 1), sign = 1 - 2 * side;
        if (edge[side] != dc + side) continue;
        double lowest = cells[dc] / AT_NOISE;
        for (i64 i = dc + sign; sign * (cell - i) > 0; i += sign)
            if (cells[i] < lowest) lowest = cells[i], edge[side] = i + side;
    }
    const double mean = growth.held / (double)(edge[1] - edge[0]);
    for (int side = 0; side < 2; ++side) {
        const bool meets_past = edge[side] == walls[side] && walls[side] != side * cells_of(query);
        if (meets_past && cells[edge[side] - side] > mean / 2) return;
    }
    const i64 top = query.real ? (query.length + 1) / 2 : query.length;
    const auto bin_of = [&](i64 i) { return larger(1LL, smaller(i * CELL, top)); };
    const Patch patch = {bin_of(edge[0]),
                         bin_of(edge[1]),
                         1,
                         top,
                         growth.held,
                         larger(floor, record.state->least),
                         1,
                         0};
    i64 settled = 0;
    EACH(i, record.state->lines)
        settled += is_in_core(patch, stored_place(query, record.line[i])) &&
                   !is_unsettled(query, record, record.line[i]);
    if (team_sum(settled) > MOST_SOURCES) return;
    if (patch.power > 0 && patch.end > patch.begin &&
        !is_leftover(query, record, (double)patch.begin, (double)patch.end, patch.power,
                     UNSTEADY * UNSTEADY))
        add_patch(query, record, patch);
}

// Marks a hump, from its strongest cell that no patch has, unless patches hold it already.
OUTLINE void mark_hump(const Query& query, const Record& record, const float* cells,
                       const Scale& scale, i64 i) {
    const i64 begin = i * scale.width / CELL,
              end = smaller((i + 2) * scale.width / CELL, cells_of(query));
    const double floor =
        (flank_of(scale, i, -1) + flank_of(scale, i, 1)) / (4 * (double)scale.width);
    const double band = band_at(scale, i) - floor * (double)((end - begin) * CELL);
    double claimed = 0, own = 0;
    i64 rivals = 0;
    for (i64 p = 0; p < record.state->patches; ++p) {
        const Patch& patch = record.patch[p];
        if (!overlaps(patch, begin * CELL, end * CELL)) continue;
        const i64 from = larger(patch.begin / CELL, begin),
                  to = smaller((patch.end + CELL - 1) / CELL, end);
        own += sum_of(cells + from, to - from) - floor * (double)((to - from) * CELL);
        claimed += patch.power;
        rivals += patch.power > DISTURBING * band;
    }
    const double unclaimed = band - own;
    if (unclaimed < (rivals > 1 ? 1 : DISTURBING) * claimed) return;
    // The cell's number rides in the lowest bits of its power.
    i64 span = 1;
    while (span < end - begin) span *= 2;
    double most = 0;
    for (i64 from = begin; from < end;) {
        i64 to = end, next = end;
        for (i64 p = 0; p < record.state->patches && claimed > 0; ++p) {
            const Patch& patch = record.patch[p];
            const i64 past_it = (patch.end + CELL - 1) / CELL;
            if (past_it > from && patch.begin / CELL < to) to = patch.begin / CELL, next = past_it;
        }
        EACH(j, to - from) {
            const i64 bits = ordinal_of(cells[from + j]);
            most = larger(most, value_at((bits & -span) + from + j - begin));
        }
        from = next;
    }
    most = team_max(most);
    if (most > 0)
        mark_around(query, record, cells, begin + ordinal_of(most) % span,
                    larger(scale.width / (4 * CELL), 1LL), floor);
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
            return (band > least) & ((band > bar * flank) | (i < 3) | (i + 5 > last));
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

// Marks a line if it leaves more around it than beside it, or may be standing in for a change in
// its neighbour.
OUTLINE void mark_line(const Query& query, const Record& record, i64 i) {
    const Line line = record.line[i];
    const double at = stored_place(query, line), own = power(line.size);
    const i64 cells = cells_of(query), cell = (i64)(at + 0.5) / CELL;
    if (line.flags & (PINNED | FOLLOWED) ||
        fabs(signed_bins(query, at)) < larger(2 * CLOSE, record.state->comb) || cell >= cells)
        return;
    const auto density = [&](i64 begin, i64 end) {
        begin = larger(begin, 0LL), end = smaller(end, cells);
        double sum = 0;
        for (i64 j = begin; j < end; ++j) sum += record.cells[j];
        return end > begin ? sum / (double)((end - begin) * CELL) : 0;
    };
    const double beside = larger(density(cell - 6, cell - 2), density(cell + 3, cell + 7));
    const double floor = larger(wide_floor(query, record, at), beside);
    const double near =
        density(cell - 1, cell + 2) - (is_unsettled(query, record, line) ? own / (3 * CELL) : 0);
    bool is_doubtful = near > (AT_NOISE + 1) * floor;
    EACH(other, record.state->lines) {
        const Line& second = record.line[other];
        const double gap = fabs(gap_between(query, second.at, at));
        const bool is_faint = power(second.size) * CROWD_DOUBT * CROWD_DOUBT < floor;
        is_doubtful |= other != i && !(second.flags & (PINNED | FOLLOWED)) &&
                       power(second.size) <= own && gap < (is_faint ? NEAR : CLOSE);
    }
    bool is_marked = false;
    EACH(p, record.state->patches) is_marked |= is_in_core(record.patch[p], at);
    if (team_any(is_doubtful) && !team_any(is_marked))
        mark_around(query, record, record.cells, cell, 1, floor);
}
