// Grows the core of a patch from a cell, for as long as the bins beside it belong to the same line,
// and keeps the list of patches.

// A core grows while the next third of its width adds this share to its power.
constexpr double LEAST_GROWTH = 0.002;
constexpr double VALLEY = 12;  // times under the power on both sides, which parts two lines

// Whether a line leaves more than noise, and too much for that to be a line of its own.
INLINE bool is_unsettled(const Query& query, const Record& record, const Line& line) {
    return !(line.flags & (PINNED | FOLLOWED)) &&
           line.misfit > AT_NOISE * wide_floor(query, record, line.at) &&
           line.misfit > DISTURBING / SPAN * power(line.size);
}

// The power of the steady lines from one bin to another that are no part of the cells, and their
// number.
OUTLINE cplx lines_between(const Query& query, const Record& record, i64 begin, i64 end) {
    double sum = 0;
    int count = 0;
    each_line_in(record, begin, end, [&](i64 i) {
        const Line& line = record.line[i];
        if (!(line.flags & (PINNED | FOLLOWED)) && !is_unsettled(query, record, line))
            sum += power(line.size), ++count;
    });
    count = team_sum(count);
    return {count ? team_sum(sum) : 0, (double)count};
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
    const double sum = sum_of(cells + begin, end - begin) +
                       lines_between(query, record, begin * CELL, end * CELL).re;
    const bool grows = sign * (to - from) > 0;
    if (grows && (sum <= 2 * noise || sum - noise < LEAST_GROWTH * growth.held)) return false;
    growth.edge[side] = to;
    growth.held += grows ? sum - noise : noise - sum;
    return grows;
}

// Puts the places of the patches, from `first` on, whose cores meet some bins in `record.spare`,
// from the lowest up. Returns how many there are.
OUTLINE i64 pick_patches(const Query& query, const Record& record, i64 first, i64 begin, i64 end) {
    const Patch* patch = record.patch;
    i64* near = (i64*)record.spare;
    const i64 count = team_pick(near, query.capacity, record.state->patches, [=](i64 i) {
        return i >= first && patch[i].begin < end && begin < patch[i].end;
    });
    team_sort(near, count, [=](i64 a, i64 b) { return patch[a].begin < patch[b].begin; });
    return count;
}

// Lists a patch, joined with those of the round that it touches. A full list loses its weakest.
OUTLINE void add_patch(const Query& query, const Record& record, Patch patch) {
    RecordState& state = *record.state;
    i64* near = (i64*)record.spare;
    const i64 count = pick_patches(query, record, state.past, patch.begin, patch.end);
    team_sort(near, count, [](i64 a, i64 b) { return a > b; });
    Patch* fresh = record.patch + state.past;
    const bool is_full = count == 0 && state.patches == most_followed(query);
    const i64 weakest = team_best(is_full ? state.patches - state.past : 0,
                                  [=](i64 i) { return 1 / fresh[i].power; });
    for (i64 n = 0; n < count && LANE == 0; ++n) {
        Patch& other = record.patch[near[n]];
        patch.begin = smaller(patch.begin, other.begin);
        patch.end = larger(patch.end, other.end);
        patch.power = larger(patch.power, other.power);
        patch.floor = smaller(patch.floor, other.floor);
        other = record.patch[--state.patches];
    }
    if (LANE == 0 && !is_full) record.patch[state.patches++] = patch;
    if (LANE == 0 && weakest >= 0 && fresh[weakest].power < patch.power) fresh[weakest] = patch;
    SYNC();
}

// Grows a core from three cells around `cell`, and lists it unless it is the skirt of another.
OUTLINE void mark_around(const Query& query, const Record& record, const float* cells, i64 cell,
                         i64 grain, double floor) {
    i64 walls[2] = {0, cells_of(query)};  // where the patches of earlier rounds begin
    EACH(i, record.state->past) {
        const Patch& past = record.patch[i];
        if (past.begin / CELL > cell) walls[1] = smaller(walls[1], past.begin / CELL);
        else walls[0] = larger(walls[0], (past.end + CELL - 1) / CELL);
    }
    walls[0] = team_max(walls[0]), walls[1] = -team_max(-walls[1]);
    if (walls[0] > cell) return;
    Growth growth = {{0, 0}, {walls[0], walls[1]}, 0, 0, {LARGEST, LARGEST}, {0, 0}};
    i64* edge = growth.edge;
    edge[0] = larger(cell - 1, walls[0]);
    edge[1] = smaller(cell + 2, walls[1]);
    const double seed = sum_of(cells + edge[0], edge[1] - edge[0]);
    growth.held = seed - floor * (double)((edge[1] - edge[0]) * CELL) +
                  lines_between(query, record, edge[0] * CELL, edge[1] * CELL).re;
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
        float lowest = cells[dc] / (float)AT_NOISE;
        for (i64 i = dc + sign; sign * (cell - i) > 0; i += sign)
            if (cells[i] < lowest) lowest = cells[i], edge[side] = i + side;
    }
    const double mean = growth.held / (double)(edge[1] - edge[0]);
    for (int side = 0; side < 2; ++side) {
        const bool meets_past = edge[side] == walls[side] && walls[side] != side * cells_of(query);
        if (meets_past && cells[edge[side] - side] > mean / 2) return;
    }
    const i64 top = query.real ? (query.length + 1) / 2 : query.length;
    const i64 begin = larger(1LL, smaller(edge[0] * CELL, top)), end = smaller(edge[1] * CELL, top);
    // Settled lines that are more than a patch can hold could only be lost by following it.
    if (growth.held > 0 && end > begin &&
        lines_between(query, record, begin, end).im <= MOST_SOURCES &&
        !is_leftover(query, record, begin, end, growth.held, UNSTEADY * UNSTEADY))
        add_patch(query, record,
                  {begin, end, 1, top, growth.held, larger(floor, record.state->least), 1, 0});
}
