// A search for many lines is shared among zones of the spectrum, which are cut where the lines
// leave a gap. Each zone searches a copy of the record's lines, and hands back those that lie in
// it.

constexpr int ZONE_LINES = 32;  // lines and candidates for each zone, as in tones/_query.py
// A zone also fits the candidates this many bins beyond it, which would leak into its own.
constexpr int ZONE_MARGIN = 2 * SPAN;

struct Zone {
    i64 first, width;  // in bins, round the circle of frequencies
};

INLINE i64 candidate_bin(const Record& record, i64 block) {
    return block * PEAK_BLOCK + place_of(record.peaks[block]);
}

INLINE i64 bin_of(const Query& query, const Line& line) {
    return mod((i64)nearest(line.at), query.length);
}

INLINE bool is_in_zone(const Query& query, const Zone& zone, i64 bin, i64 margin) {
    i64 place = bin - zone.first + margin;
    while (place < 0) place += query.length;
    while (place >= query.length) place -= query.length;
    return zone.width == query.length || place < zone.width + 2 * margin;
}

// Gives each zone about as many of the lines and of the `candidates` that are likely to be tried.
DEVICE i64 cut_zones(const Query& query, const Record& record, i64 candidates) {
    i64* marks = record.ranked;
    const i64 likely = team_pick(marks, query.k, query.zones > 1 ? candidates : 0, [&](i64 i) {
        return in_band(query, (double)candidate_bin(record, record.order[i]));
    });
    const i64 count = likely + record.state->lines;
    const i64 zones = smaller(query.zones, (count + ZONE_LINES - 1) / ZONE_LINES);
    if (LANE == 0) record.cuts[0] = 0, record.cuts[1] = query.length;
    if (zones == 1) return 1;
    EACH(i, count) {
        marks[i] = i < likely ? candidate_bin(record, record.order[marks[i]])
                              : bin_of(query, record.line[i - likely]);
    }
    team_sort(marks, count, [](i64 a, i64 b) { return a < b; });
    const auto mark = [&](i64 i) { return i < 0 ? marks[count - 1] - query.length : marks[i]; };
    EACH(zone, zones) {
        i64 best = zone * count / zones;
        for (i64 i = best, end = best + ZONE_LINES / 2; i < end; ++i)
            if (mark(i) - mark(i - 1) > mark(best) - mark(best - 1)) best = i;
        record.cuts[zone] = (mark(best - 1) + mark(best)) / 2;
        if (zone == 0) record.cuts[zones] = record.cuts[0] + query.length;
    }
    return zones;
}

// The record as a zone sees it.
DEVICE Record enter_zone(const Query& query, Record record, i64 number, const Zone& zone) {
    Line* copy = record.zone_lines + number * query.capacity;
    EACH(i, record.state->lines) {
        copy[i] = record.line[i];
        copy[i].flags |= is_in_zone(query, zone, (i64)nearest(copy[i].at), 0) ? OWN : FOREIGN;
    }
    if (LANE == 0) record.zone_states[number] = *record.state;
    record.state = record.zone_states + number;
    record.line = copy;
    SYNC();
    return record;
}

// Keeps the zone's own lines. Two zones may both find a line at their cut, so neither keeps that;
// the next search cuts elsewhere.
DEVICE void leave_zone(const Query& query, const Record& copy, const Zone& zone) {
    SYNC();
    i64 kept = 0;
    for (i64 i = 0; LANE == 0 && i < copy.state->lines; ++i) {
        Line line = copy.line[i];
        if (line.flags & FOREIGN) continue;
        if (!(line.flags & OWN) && !is_in_zone(query, zone, (i64)nearest(line.at), -1)) continue;
        line.flags &= ~(OWN | SETTLED);
        copy.line[kept++] = line;
    }
    if (LANE == 0) copy.state->lines = kept;
}

constexpr int PLACE_BITS = 16;  // of a line's place in the list, under its bin

// Calls `visit(i)` for each line that is nearest to a bin from `begin` to before `end`. The lanes
// share them, or with `step` 1 the calling lane takes all.
template <class Visit>
INLINE void each_line_in(const Record& record, i64 begin, i64 end, Visit visit, int step = TEAM) {
    const i64 *placed = record.placed, count = record.state->lines;
    i64 low = 0;
    for (i64 high = count; low < high;) {
        const i64 middle = (low + high) / 2;
        if (placed[middle] >> PLACE_BITS < begin) low = middle + 1;
        else high = middle;
    }
    for (i64 i = low + LANE % step; i < count && placed[i] >> PLACE_BITS < end; i += step)
        visit(placed[i] % (1 << PLACE_BITS));
}

// One item for each record. Its lines become those of its zones: DC, then the strongest.
KERNEL(gather_lines, const double* table, double* work) {
    const Query& query = query_of(table);
    const Record record = record_at(query, work, nullptr, ITEM);
    RecordState& state = *record.state;
    if (state.zones == 0) return;
    i64 count = 0, changed = 0, searches = state.searches, span = 1;
    while (span < query.zones * query.capacity) span *= 2;
    const Line* line = record.zone_lines;
    // A line's place rides in the lowest bits of its power, so that the sort compares integers.
    const auto rank = [=](i64 i) {
        return i - (ordinal_of(line[i].at == 0 ? LARGEST : power(line[i].size)) & -span);
    };
    for (i64 zone = 0; zone < state.zones; ++zone) {
        const RecordState& own = record.zone_states[zone];
        EACH(i, own.lines) record.order[count + i] = rank(zone * query.capacity + i);
        count += own.lines;
        changed |= own.changed;
        searches = smaller(searches, own.searches);
    }
    team_sort(record.order, count, [](i64 a, i64 b) { return a < b; });
    // Where the zones have found too many, room is left for the lines of patches.
    if (count > query.capacity) count = query.capacity - SPAN;
    EACH(i, count) {
        record.line[i] = line[record.order[i] & (span - 1)];
        record.placed[i] = (bin_of(query, record.line[i]) << PLACE_BITS) + i;
    }
    team_sort(record.placed, count, [](i64 a, i64 b) { return a < b; });
    if (LANE == 0) state.lines = count, state.changed = changed, state.searches = searches;
}
