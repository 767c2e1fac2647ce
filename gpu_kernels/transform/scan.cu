// Compares every element of an array with a fit.

constexpr int SCAN_RUN = 32;     // elements that share one table of a tone's turns
constexpr int SCAN_TILE = 2048;  // elements in one work item

// Written by transform/recover/_compare.py, followed by each tone's `Voice`.
struct Score {
    i64 bandwidth, tones, real, unused;
    double unit,
        bar;  // what the elements are multiplied by, and the power of an outlier after that
};

struct Voice {
    cplx coefficient;
    i64 frequency, unused;
};

struct Compared {
    double sum, most;    // of the differences' powers; LARGEST where an element is not finite
    double first, last;  // places of outliers in the tile, or -1
};

// One item for each tone. Writes its turns over a run: real parts, then imaginary parts.
KERNEL(tabulate_turns, const double* table, double* turns) {
    const Score& score = *(const Score*)table;
    const i64 frequency = ((const Voice*)(&score + 1))[ITEM].frequency;
    EACH(j, SCAN_RUN) {
        const cplx turn = cis(turns_at(frequency, j % score.bandwidth, score.bandwidth));
        turns[2 * SCAN_RUN * ITEM + j] = turn.re;
        turns[2 * SCAN_RUN * ITEM + SCAN_RUN + j] = turn.im;
    }
}

// Takes a tone from a tile. Each lane changes its own elements.
INLINE void take_tone(double* __restrict__ re, double* __restrict__ im,
                      const double* __restrict__ turns, cplx start, cplx leap) {
    // A team takes several runs at a time.
    constexpr int ABREAST = LANES == 1 ? 1 : LANES / SCAN_RUN;
    cplx stride = {1, 0};
    for (int run = 0; run < ABREAST; ++run) {
        if (run < LANE / SCAN_RUN) start = start * leap;
        stride = stride * leap;
    }
    for (int at = (int)LANE / SCAN_RUN * SCAN_RUN; at < SCAN_TILE; at += ABREAST * SCAN_RUN) {
        VECTOR
        for (int j = (int)LANE % SCAN_RUN; j < SCAN_RUN; j += LANES) {
            re[at + j] = re[at + j] - start.re * turns[j] + start.im * turns[SCAN_RUN + j];
            im[at + j] = im[at + j] - start.re * turns[SCAN_RUN + j] - start.im * turns[j];
        }
        start = start * stride;
    }
}

// One item for each tile of `count` elements, the first of which is element `first` of the array.
KERNEL(compare_elements, const double* table, const double* turns, const double* elements,
       double* reports, i64 first, i64 count) {
    alignas(32) SHARED double re[SCAN_TILE], im[SCAN_TILE];
    const Score& score = *(const Score*)table;
    const Voice* voices = (const Voice*)(&score + 1);
    const i64 n = score.bandwidth, begin = ITEM * SCAN_TILE;
    const int held = (int)smaller(count - begin, (i64)SCAN_TILE);
    const double unit = score.unit, *values = elements + (2 - score.real) * begin;
    if (score.real) {
        EACH(j, held) re[j] = values[j] * unit, im[j] = 0;
    } else {
        EACH(j, held) re[j] = values[2 * j] * unit, im[j] = values[2 * j + 1] * unit;
    }
    EACH(j, SCAN_TILE - held) re[held + j] = im[held + j] = 0;
    SYNC();
    for (i64 t = 0; t < score.tones; ++t) {
        const i64 frequency = voices[t].frequency;
        const cplx start =
            voices[t].coefficient * unit * cis(turns_at(frequency, first + begin, n));
        take_tone(re, im, turns + 2 * SCAN_RUN * t, start,
                  cis(turns_at(frequency, SCAN_RUN % n, n)));
    }
    double sum = 0;
    VECTOR_SUMS(sum)
    EACH(j, held) sum += re[j] = re[j] * re[j] + im[j] * im[j];
    sum = smaller(team_sum(sum), LARGEST);
    const double most = sum < LARGEST ? team_range(re, held).top : LARGEST;
    double earliest = -SCAN_TILE, latest = -1;
    EACH(j, most > score.bar ? held : 0) {
        if (re[j] <= score.bar) continue;
        earliest = larger(earliest, -(double)j);
        latest = (double)j;
    }
    earliest = -team_max(earliest);
    latest = team_max(latest);
    if (LANE == 0) ((Compared*)reports)[ITEM] = {sum, most, latest < 0 ? -1 : earliest, latest};
}
