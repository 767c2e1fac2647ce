// The strongest bins of a dense FFT. They lie in the blocks that have the highest tops, so only
// those blocks are looked at twice.

#define BLOCK_BINS 32  // transform/recover/_dense.py has both
#define TILE_BLOCKS 512

// One signal's bins in the order of their frequencies. A real signal has only half of them stored.
struct Dense {
    const cplx* bins;
    i64 length, stored;
};

INLINE cplx bin_at(const Dense& dense, i64 place) {
    const i64 frequency = place - dense.length / 2;
    if (frequency >= 0) return dense.bins[frequency];
    return dense.stored < dense.length ? conjugate(dense.bins[-frequency])
                                       : dense.bins[frequency + dense.length];
}

// Sums of squares leave the range of a double long before the magnitudes do.
INLINE double size_of(cplx value) {
    const double top = extent(value);
    const cplx scaled = value * (top > 1e140 ? 0x1p-600 : top < 1e-140 ? 0x1p600 : 1);
    return top == LARGEST ? LARGEST
                          : sqrt(power(scaled)) * (top > 1e140    ? 0x1p600
                                                   : top < 1e-140 ? 0x1p-600
                                                                  : 1);
}

KERNEL(block_tops, const cplx* bins, double* tops, i64 length, i64 stored, i64 blocks) {
    const i64 tiles = (blocks + TILE_BLOCKS - 1) / TILE_BLOCKS, signal = ITEM / tiles;
    const i64 first = ITEM % tiles * TILE_BLOCKS;
    const Dense dense = {bins + signal * stored, length, stored};
    // Neighbouring lanes read neighbouring bins. The spare column keeps blocks in different banks.
    SHARED double powers[LANES][BLOCK_BINS + 1];
    const i64 last = smaller(first + TILE_BLOCKS, blocks);
    for (i64 group = first; group < last; group += LANES) {
        const i64 held = smaller(LANES * (i64)BLOCK_BINS, length - group * BLOCK_BINS);
        SYNC();
        EACH(i, held)
            powers[(u64)i / BLOCK_BINS][(u64)i % BLOCK_BINS] =
                power(bin_at(dense, group * BLOCK_BINS + i));
        SYNC();
        EACH(n, smaller((i64)LANES, last - group)) {
            const i64 begin = (group + n) * BLOCK_BINS, end = smaller(length, begin + BLOCK_BINS);
            double most = 0, sum = 0;
            VECTOR_REDUCE(max, most)
            for (i64 i = 0; i < end - begin; ++i) most = larger(most, powers[n][i]);
            VECTOR_REDUCE(+, sum)
            for (i64 i = 0; i < end - begin; ++i) sum += powers[n][i];
            double top = sqrt(most);
            if (!(sum > 1e-280 && sum < 1e280)) {
                top = 0;
                for (i64 place = begin; place < end; ++place)
                    top = larger(top, size_of(bin_at(dense, place)));
            }
            tops[signal * blocks + group + n] = top;
        }
    }
}

// `work` has 7 words for each of `room` bins, which are all there are or those of 2k blocks.
// Bins under `precision` times the largest are no tones, and those within `rounding` of it tie.
KERNEL(rank_bins, const cplx* bins, const double* tops, double* reports, double* work, i64 length,
       i64 stored, i64 blocks, i64 room, i64 k, double precision, double rounding) {
    const Dense dense = {bins + ITEM * stored, length, stored};
    const Report report = report_at(reports, ITEM, k + k % 2, 0);
    tops += ITEM * blocks, work += ITEM * 7 * room;
    cplx* coefficient = carve<cplx>(work, room);
    i64 *frequency = carve<i64>(work, room), *chosen = carve<i64>(work, room);
    double* sizes = work;

    const double largest = team_largest(tops, blocks), tie = largest * rounding;
    EACH(i, HEADER) report.header[i] = i == PEAK ? largest : 0;
    if (largest == LARGEST) return;
    const double cutoff = largest * precision;
    double bar = k < blocks ? team_nth_largest(tops, blocks, k) : 0;
    // Of the blocks that tie at the bar, the first k hold the lowest frequencies that can matter.
    i64 taken =
        team_pick(chosen, k, blocks, [&](i64 n) { return tops[n] > larger(bar + tie, cutoff); });
    taken += team_pick(chosen + taken, k, blocks, [&](i64 n) {
        return tops[n] <= bar + tie && tops[n] >= bar - tie && tops[n] > cutoff;
    });
    const auto place_of = [&](i64 i) {
        return chosen[i / BLOCK_BINS] * BLOCK_BINS + i % BLOCK_BINS;
    };
    const i64 seen = taken * BLOCK_BINS;
    EACH(i, seen) sizes[i] = place_of(i) < length ? size_of(bin_at(dense, place_of(i))) : 0;
    bar = larger(cutoff, k < seen ? team_nth_largest(sizes, seen, k) - tie : 0);
    const i64 count = team_pick(frequency, room, seen, [&](i64 i) { return sizes[i] > bar; });
    EACH(i, count) {
        const i64 place = place_of(frequency[i]);
        coefficient[i] = bin_at(dense, place), frequency[i] = place - length / 2;
    }
    SYNC();
    note_between_bins(report, rank(report, frequency, coefficient, count, k, 0, tie, work), length,
                      0, [&](i64 w) { return bin_at(dense, w + length / 2); });
}
