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
    if (LANES > 1)
        return team_pick(picked, room, count, [&](i64 i) { return may_be(i) && wanted(i); });
    constexpr i64 RUN = 64;
    i64 next = 0;
    for (i64 first = 0; first < count; first += RUN) {
        const i64 end = smaller(first + RUN, count);
        i64 hopeful = 0;
        VECTOR_REDUCE(+, hopeful)
        for (i64 i = first; i < end; ++i) hopeful += may_be(i);
        for (i64 i = first; hopeful && i < end && next < room; ++i)
            if (may_be(i) && wanted(i)) picked[next++] = i;
    }
    return next;
}

DEVICE double team_extent(const cplx* values, i64 count) {
    double most = 0;
    VECTOR_REDUCE(max, most)
    EACH(i, count) most = larger(most, extent(values[i]));
    return team_max(most);
}

DEVICE double team_largest(const double* values, i64 count) {
    double most = -LARGEST;
    VECTOR_REDUCE(max, most)
    EACH(i, count) most = larger(most, values[i]);
    return team_max(most);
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
        const i64 above = (i64)team_sum((double)mine);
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

// A list of tones with room for `capacity` (even), as transform/recover/_tone_list.py reads it.
enum Header { COUNT, PEAK, NOISE, QUIET, ROUNDING, DECODED, KTH, BETWEEN, HEADER };

struct Report {
    double* header;
    cplx* coefficient;
    i64* frequency;
    i64* crowded;   // certificate: on how many grids each tone shares its bin with another
    double* grids;  // certificate: for each grid its peak, noise, most tones in a bin, and a spare
};

INLINE Report report_at(const double* reports, i64 signal, i64 capacity, i64 grids) {
    double* at = (double*)reports + signal * (HEADER + 4 * capacity + 4 * grids);
    double* tones = at + HEADER;
    return {at, (cplx*)tones, (i64*)(tones + 2 * capacity), (i64*)(tones + 3 * capacity),
            tones + 4 * capacity};
}

// Copies the strongest `keep` tones above `cutoff` to `out`, strongest first, ties by frequency.
// Magnitudes closer than `tie` differ by rounding only. They are given their mean, falling by a
// few ulps along the list, so that sorting the result by magnitude again changes nothing.
// `work` holds 3 * count words.
OUTLINE i64 rank(Report out, const i64* frequency, const cplx* coefficient, i64 count, i64 keep,
                 double cutoff, double tie, double* work) {
    double *size = work, *level = work + count;
    i64* order = (i64*)(work + 2 * count);
    EACH(i, count) size[i] = hypot(coefficient[i].re, coefficient[i].im);
    const i64 kept = team_pick(order, count, count, [&](i64 i) { return size[i] > cutoff; });
    const auto sort_by = [&](const double* key) {
        team_sort(order, kept, [&](i64 a, i64 b) {
            return key[a] != key[b] ? key[a] > key[b] : frequency[a] < frequency[b];
        });
    };
    sort_by(size);
    // No tie spans a wider gap than `tie`, so the runs between such gaps are levelled side by side.
    const auto is_after_gap = [&](i64 i) {
        return i == 0 || i == kept || size[order[i - 1]] - size[order[i]] > tie;
    };
    bool uneven = false;
    each_wanted(LANE, LANES, kept, is_after_gap, [&](i64 end) {
        do {
            const i64 first = end;
            const double top = size[order[first]];
            double drop = 0;
            for (; end < kept && top - size[order[end]] <= tie; ++end)
                drop += top - size[order[end]];
            for (i64 i = first; i < end; ++i) level[order[i]] = top - drop / (double)(end - first);
            uneven |= drop > 0;
        } while (!is_after_gap(end));
    });
    const bool levelled = team_any(uneven);
    if (levelled) sort_by(level);
    const i64 written = smaller(kept, keep);
    const double slope = smaller(0x1p-50, 1e-12 / (double)(written + 1));
    EACH(i, written) {
        const i64 tone = order[i];
        const double scale = level[tone] / size[tone] * (1 - slope * (double)i);
        out.frequency[i] = frequency[tone];
        out.coefficient[i] = levelled ? coefficient[tone] * scale : coefficient[tone];
        out.crowded[i] = 0;
    }
    if (LANE == 0) out.header[COUNT] = (double)written;
    SYNC();
    return written;
}

// Hands out parts of a scratch buffer, each aligned to 16 bytes.
template <class T>
INLINE T* carve(double*& work, i64 count) {
    T* part = (T*)work;
    work += (count * (i64)sizeof(T) + 15) / 16 * 2;
    return part;
}
