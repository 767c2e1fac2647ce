// The list of tones that the transform's kernels hand back, and its ranking.

// A list of tones with room for `capacity` (even), as transform/recover/_tone_list.py reads it.
enum Header {
    COUNT,
    PEAK,
    NOISE,
    QUIET,
    ROUNDING,
    DECODED,
    KTH,
    BETWEEN,
    FIRST_MAGNITUDE,
    LAST_MAGNITUDE,
    SUM_OF_MAGNITUDES,
    HEADER = 12
};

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
    double total = 0;
    EACH(i, written) {
        const i64 tone = order[i];
        const double scale = level[tone] / size[tone] * (1 - slope * (double)i);
        out.frequency[i] = frequency[tone];
        out.coefficient[i] = levelled ? coefficient[tone] * scale : coefficient[tone];
        out.crowded[i] = 0;
        total += level[tone];
    }
    total = team_sum(total);
    EACH(end, 2) {
        const cplx tone = written ? out.coefficient[end * (written - 1)] : cplx{0, 0};
        out.header[FIRST_MAGNITUDE + end] = hypot(tone.re, tone.im);
    }
    if (LANE == 0) out.header[COUNT] = (double)written, out.header[SUM_OF_MAGNITUDES] = total;
    SYNC();
    return written;
}

// What a tone puts in its bin of each sub-band.
struct Deposit {
    i64* cell;
    cplx* amount;
};

// Takes from the bins what `deposit(t, into)` gives for each of `count` tones. The lanes work out a
// tone each. Then each bin is changed by one lane, and so in the order of the tones.
template <class Deposits>
INLINE void take_deposits(cplx* bins, i64 count, i64 bands, Deposits deposit) {
    SHARED i64 cells[4 * LANES];
    SHARED cplx amounts[4 * LANES];
    for (i64 first = 0; first < count; first += LANES) {
        const i64 held = smaller(count - first, (i64)LANES);
        EACH(t, held) deposit(first + t, Deposit{cells + t * bands, amounts + t * bands});
        SYNC();
        each_wanted(
            0, 1, held * bands, [&](i64 i) { return (cells[i] & (LANES - 1)) == LANE; },
            [&](i64 i) { bins[cells[i]] = bins[cells[i]] - amounts[i]; });
        SYNC();
    }
}
