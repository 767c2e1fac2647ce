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

// A team takes several runs at a time.
constexpr int RUNS_ABREAST = LANES == 1 ? 1 : LANES / SCAN_RUN;

// A tone at the start of each of a tile's first runs, and its turn over all of those.
struct Entrance {
    cplx start[RUNS_ABREAST], stride;
};

INLINE Entrance entrance_of(const Voice& voice, double unit, i64 element, i64 n) {
    const cplx leap = cis(turns_at(voice.frequency, SCAN_RUN % n, n));
    Entrance entrance = {{voice.coefficient * unit * cis(turns_at(voice.frequency, element, n))},
                         leap};
    UNROLL
    for (int run = 1; run < RUNS_ABREAST; ++run) {
        entrance.start[run] = entrance.start[run - 1] * leap;
        entrance.stride = entrance.stride * leap;
    }
    return entrance;
}

// Takes a tone from a tile. Each lane changes its own elements.
INLINE void take_tone(double* __restrict__ re, double* __restrict__ im,
                      const double* __restrict__ turns, cplx start, cplx stride) {
    // One lane has many turns and few starts; the lanes of a team have a turn each, and turn that.
    const int own = (int)LANE % SCAN_RUN;
    if (LANES > 1) start = start * cplx{turns[own], turns[SCAN_RUN + own]};
    for (int at = (int)LANE; at < SCAN_TILE; at += RUNS_ABREAST * SCAN_RUN) {
        if (LANES > 1) {
            re[at] -= start.re, im[at] -= start.im;
        } else {
            VECTOR
            for (int j = 0; j < SCAN_RUN; ++j) {
                re[at + j] = re[at + j] - start.re * turns[j] + start.im * turns[SCAN_RUN + j];
                im[at + j] = im[at + j] - start.re * turns[SCAN_RUN + j] - start.im * turns[j];
            }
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
    SHARED Entrance entrances[LANES];
    for (i64 done = 0; done < score.tones; done += LANES) {
        const i64 tones = smaller(score.tones - done, (i64)LANES);
        SYNC();
        EACH(t, tones) entrances[t] = entrance_of(voices[done + t], unit, first + begin, n);
        SYNC();
        for (i64 t = 0; t < tones; ++t)
            take_tone(re, im, turns + 2 * SCAN_RUN * (done + t),
                      entrances[t].start[LANE / SCAN_RUN], entrances[t].stride);
    }
    SYNC();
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
