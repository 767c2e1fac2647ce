// Selection and ranking within a team.

// Writes the indices below `count` that satisfy `wanted`, in order, and returns how many there
// are. At most `room` are written.
template <class Wanted>
DEVICE i64 team_pick(i64* picked, i64 room, i64 count, Wanted wanted) {
    const Share share = share_of(count);
    i64 mine = 0;
    SYNC();
    if (LANES > 1)
        for (i64 i = share.begin; i < share.end; ++i) mine += wanted(i);
    const Scan scan = team_scan(mine);
    i64 next = scan.before;
    for (i64 i = share.begin; i < share.end && next < room; ++i)
        if (wanted(i)) picked[next++] = i;
    SYNC();
    return LANES > 1 ? smaller(scan.total, room) : next;
}

// As `team_pick`, where few are wanted. `may_be` has no branches, and holds wherever `wanted` does.
template <class MayBe, class Wanted>
DEVICE i64 team_pick_rare(i64* picked, i64 room, i64 count, MayBe may_be, Wanted wanted) {
    constexpr i64 RUN = 64 * LANES;
    i64 next = 0;
    SYNC();
    for (i64 first = 0; first < count && next < room; first += RUN) {
        const int run = (int)smaller(count - first, RUN);
        int hopeful = 0;
        VECTOR_REDUCE(+, hopeful)
        for (int i = (int)LANE; i < run; i += TEAM) hopeful += may_be(first + i);
        if (!team_any(hopeful)) continue;
        const i64 found = team_pick(picked + next, room - next, run,
                                    [&](i64 i) { return may_be(first + i) && wanted(first + i); });
        EACH(i, found) picked[next + i] += first;
        next += found;
    }
    SYNC();
    return next;
}

DEVICE double team_extent(const cplx* values, i64 count) {
    double most = 0;
    VECTOR_REDUCE(max, most)
    EACH(i, count) most = larger(most, extent(values[i]));
    return team_max(most);
}

template <class T>
DEVICE double team_largest(const T* values, i64 count) {
    T most = -(T)(sizeof(T) == sizeof(double) ? LARGEST : 3e38);
    VECTOR_REDUCE(max, most)
    EACH(i, count) most = larger(most, values[i]);
    return team_max(most);
}

template <class T>
DEVICE double sum_of(const T* values, i64 count) {
    T sum = 0;
    VECTOR_REDUCE(+, sum)
    EACH(i, count) sum += values[i];
    return team_sum(sum);
}

struct Range {
    double bottom, top;
};

DEVICE Range team_range(const double* values, i64 count) {
    // Sixteen running extremes, since a comparison waits for the one before it.
    constexpr int WAYS = LANES == 1 ? 16 : 1;
    double low[WAYS], high[WAYS];
    for (int way = 0; way < WAYS; ++way) low[way] = high[way] = values[0];
    EACH(run, count / WAYS) {
        VECTOR
        for (int way = 0; way < WAYS; ++way) {
            low[way] = smaller(low[way], values[run * WAYS + way]);
            high[way] = larger(high[way], values[run * WAYS + way]);
        }
    }
    Range range = {low[0], high[0]};
    for (int way = 0; way < WAYS; ++way) {
        const double last = values[larger(count - 1 - way, 0LL)];
        range.bottom = smaller(range.bottom, smaller(low[way], last));
        range.top = larger(range.top, larger(high[way], last));
    }
    return {-team_max(-range.bottom), team_max(range.top)};
}

INLINE u64 bits_of(double value) {
    u64 bits;
    memcpy(&bits, &value, 8);
    return bits;
}

// Maps doubles to integers of the same order, and back.
INLINE i64 flip_negative(i64 bits) { return bits < 0 ? bits ^ 0x7fffffffffffffffLL : bits; }
INLINE i64 ordinal_of(double value) { return flip_negative((i64)bits_of(value)); }
INLINE double value_at(i64 ordinal) {
    const i64 bits = flip_negative(ordinal);
    double value;
    memcpy(&value, &bits, 8);
    return value;
}

// The index below `count` with the largest positive `value`, or -1. Values that differ in their
// lowest bits only count as equal, since the index rides there.
template <class Value>
INLINE i64 team_best(i64 count, Value value) {
    i64 span = 1, best = -1;
    while (span < count) span *= 2;
    VECTOR_REDUCE(max, best)
    EACH(i, count) {
        const i64 bits = (i64)bits_of(value(i));
        best = larger(best, bits > 0 ? (bits & -span) + i : -1);
    }
    best = team_max(best);
    return best < 0 ? -1 : best & (span - 1);
}

// The `place`-th largest value, counted from 1, by bisection: it moves no data and vectorises.
OUTLINE double team_nth_largest(const double* values, i64 count, i64 place) {
    SYNC();
    i64 low = ordinal_of(-LARGEST), high = ordinal_of(team_largest(values, count));
    while (low < high) {
        const i64 middle = high - (i64)(((u64)high - (u64)low) / 2);
        const double bar = value_at(middle);
        i64 mine = 0;
        VECTOR_REDUCE(+, mine)
        EACH(i, count) mine += values[i] >= bar;
        const i64 above = team_sum(mine);
        if (above < place) high = middle - 1;
        else low = middle;
        if (above == place) break;
    }
    const double bar = value_at(low);
    double least = LARGEST;
    VECTOR_REDUCE(min, least)
    EACH(i, count) least = smaller(least, values[i] >= bar ? values[i] : LARGEST);
    return -team_max(-least);
}

DEVICE double team_median(const double* values, i64 count) {
    return team_nth_largest(values, count, count / 2 + 1);
}

// Hands out parts of a scratch buffer, each aligned to 16 bytes.
template <class T>
INLINE T* carve(double*& work, i64 count) {
    T* part = (T*)work;
    work += (count * (i64)sizeof(T) + 15) / 16 * 2;
    return part;
}
