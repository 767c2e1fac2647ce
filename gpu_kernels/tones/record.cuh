// What the tone kernels share: the question asked, a line, and each record's scratch memory.
//
// Frequencies are in bins. Values are scaled so that the record's largest sample is FULL_SCALE, and
// a power is that of one bin of the FFT divided by the length.

// Single precision then holds every power from the largest to that of a double's rounding error.
constexpr double FULL_SCALE = 0x1p24;

constexpr int SPAN = 32;           // bins that a fit sees: 98% of what is known of a frequency
constexpr int CELL = 4;            // bins whose power is summed for finding patches
constexpr int PEAK_BLOCK = 16;     // bins that put forward one candidate, which a fit then covers
constexpr int STRETCH = 128;       // bins that share one wide floor, known to 0.6 dB
constexpr int TILE_STRETCHES = 4;  // in one work item of the survey
constexpr int WIDEST_TILE = (TILE_STRETCHES + 1) * STRETCH;  // the last takes what is left over
constexpr int TABLED = WIDEST_TILE + 8;                      // bins that the tables of sines serve
constexpr int SAMPLE_TILE = 4096;  // samples in one work item of the kernels that read samples
constexpr int TREND_TERMS = 3;     // what leaks in from afar is a parabola over a fit's bins
constexpr int SCALES = 40;         // of cells, each twice as wide as the last

// Lines are fitted until this many more than k are stronger than what is left: one says that there
// are more, and one allows for the error in a candidate's power.
constexpr int SPARE_LINES = 2;
constexpr int SLOW_LINES = 12;  // are measured beside those, since they may turn out to be a drift

// Written by tones/_query.py.
struct Query {
    i64 length, real, stored;  // a real record stores its non-negative bins only
    i64 k, capacity;           // tones to report, and lines to fit
    i64 stretches, tiles, sample_tiles, zones, words;
    double rarity;                  // noise passes one test with probability exp(-rarity)
    double precision;               // of a sample, relative to the largest
    double low, high;               // the band that counts towards k
    double hertz;                   // of one bin
    double least_amplitude, depth;  // min_amplitude, and dynamic_range as a ratio; or 0
    double hump_bars[SCALES];
    double unused[7];                 // so that the tables lie on whole cache lines
    double trend[TREND_TERMS][SPAN];  // orthonormal polynomials, or zeros if there are few bins
    double cosines[TABLED], sines[TABLED];     // of pi j / length
    double tangents[TABLED], secants[TABLED];  // of pi (j - TABLED / 2) / length
};

INLINE const Query& query_of(const double* table) { return *(const Query*)table; }

enum LineFlag {
    PINNED = 1,    // its frequency is zero or the Nyquist limit, and does not move
    HARMONIC = 2,  // of a wave with few cycles in the record
    FOLLOWED = 4,  // its patch has been explained, and it is not fitted again
    MOVING = 8,    // it has an envelope, which has been taken out of the record's bins
    // These hold within a search, in a zone's copy of the lines.
    OWN = 16,      // it was known before, and lies in the zone
    FOREIGN = 32,  // likewise, but it lies in another
    SETTLED = 64,  // nothing near it has changed since it was fitted
};

// x[n] = size * exp(2 pi i at (n - middle) / length), plus its conjugate in a real record. A moving
// line has the size of its power, and its mean frequency.
struct Line {
    cplx size;
    double at;
    double misfit;  // per free bin, around it, when it was last fitted; LARGEST if that is overdue
    i64 outcome;    // of a followed line: its place in the record's `followed`
    i64 flags;
};

// A line as it is reported.
struct Measured {
    cplx coefficient;
    double bins, snr_db;
    double of_frequency, of_amplitude, of_phase;  // deviations
    double held;                                  // the power that it accounts for
    bool steady, decays;
    double width;
    i64 stored_at;  // a moving line's envelope, among the words that the host is sent; or 0
};

// Bins that steady lines do not explain. All ranges end before their second number.
struct Patch {
    i64 begin, end;       // the core, which holds the line's power
    i64 first, last;      // the core with its flanks, which no other patch of the round has
    double power, floor;  // once it has been followed, the floor is what it left beside its core
    i64 window;           // how many instants its rivals are drawn on, or 0 if it has none
    i64 outcome;  // the place of its `Outcome` among the record's words in the round's store
};

// What one tile of samples says of clipping.
struct Extreme {
    double value;
    i64 reached, near, flat_runs;
};

// What the residual is like in one tile.
struct Survey {
    float correlation[4];  // of bins one apart and two apart, as complex numbers
    double power;
};

enum Change { NEW_LINES = 1, NEW_BINS = 2 };

// The powers by which a record is accounted for, as they were when it was last marked.
struct Account {
    double residual, noise;  // the second is what the floors add up to
    double weakest;          // of the line after the k strongest
    double low, slow;        // of the residual in its lowest bins, and of all that is hardly a wave
    double left_out;         // of the strongest patch that ranks too low to be followed
    i64 lines;               // to be measured, whose places are in `ranked`
    i64 is_uneven;
    cplx offset;
};

// What the record waits for, beside the searches.
enum Due { NOTHING, MARKING, MEASURING };

struct alignas(16) RecordState {
    double unit;               // what the samples are multiplied by
    double least;              // the power under which a bin is rounding error
    double total;              // the record's power, DC apart
    double swing;              // of the sample furthest from DC
    i64 lines;                 // the first is DC, and between searches the strongest follow
    i64 clipped;               // samples
    i64 surveyed;              // how often
    i64 changed;               // since the last survey: 0, NEW_LINES or NEW_BINS
    i64 candidates, zones;     // of the search under way, if the second is not 0
    double quietest;           // the lowest of the floors
    i64 searches;              // for crowded lines that may still fail
    double cycles;             // of a wave with few in the record, or 0
    double comb;               // the bins on each side of DC that are a wave's harmonics
    i64 due, round;            // the second counts the rounds of following
    i64 reported;              // lines
    i64 patches, past;         // all that are marked, and those that have been followed
    i64 followed, subtracted;  // lines that patches gave, and how many before the last round
    Account account;
};
static_assert(sizeof(RecordState) == 32 * 8, "as in tones/_query.py");

struct Record {
    RecordState *state, *zone_states;
    Line *line, *zone_lines, *reported;
    Measured *tones, *followed;
    Patch* patch;
    Extreme* extremes;  // top and bottom of each tile of samples
    Survey* surveys;
    double* floors;  // the wide floor of each stretch
    float* peaks;    // each block's candidate, or 0
    float* cells;    // the residual's power, then its sums by twos, fours and so on
    float* tapered;  // likewise, under a Hann window
    i64* cuts;       // the first bin of each zone
    i64 *order, *ranked;
    i64* placed;  // the lines by frequency, between searches: each one's bin, then its place
    double* spare;
    const cplx* bins;
};

INLINE i64 blocks_of(const Query& query) { return (query.stored + PEAK_BLOCK - 1) / PEAK_BLOCK; }
INLINE i64 cells_of(const Query& query) { return (query.stored + CELL - 1) / CELL; }

// Of patches, and of their lines: one cluster may have 32, beside the k that are wanted.
INLINE i64 most_followed(const Query& query) { return query.capacity - SPAN; }

// `_scratch_words` in tones/_query.py adds up the same parts.
INLINE Record record_at(const Query& query, double* work, const cplx* bins, i64 number) {
    work += number * query.words;
    Record record;
    record.state = carve<RecordState>(work, 1 + query.zones);
    record.zone_states = record.state + 1;
    record.line = carve<Line>(work, (1 + query.zones) * query.capacity + query.k);
    record.zone_lines = record.line + query.capacity;
    record.reported = record.zone_lines + query.zones * query.capacity;
    record.tones = carve<Measured>(work, query.k + SPARE_LINES + SLOW_LINES);
    record.extremes = carve<Extreme>(work, 2 * query.sample_tiles);
    record.surveys = carve<Survey>(work, query.tiles);
    record.floors = carve<double>(work, query.stretches);
    record.peaks = carve<float>(work, blocks_of(query));
    record.cells = carve<float>(work, 2 * cells_of(query) + SCALES);
    record.tapered = carve<float>(work, 2 * cells_of(query) + SCALES);
    record.cuts = carve<i64>(work, query.zones + 1);
    record.order = carve<i64>(work, larger(blocks_of(query), query.zones * query.capacity));
    record.ranked = carve<i64>(work, query.capacity + query.k);
    record.placed = carve<i64>(work, query.capacity);
    record.spare = carve<double>(work, 2 * query.capacity);
    record.patch = carve<Patch>(work, most_followed(query));
    record.followed = carve<Measured>(work, most_followed(query));
    record.bins = bins + number * query.stored;
    return record;
}

// From `b` to `a`, the short way round the circle of frequencies.
INLINE double gap_between(const Query& query, double a, double b) {
    const double length = (double)query.length, gap = a - b;
    return fabs(gap) <= length / 2 ? gap : gap - length * nearest(gap / length);
}

// Between minus and plus the Nyquist limit.
INLINE double signed_bins(const Query& query, double at) {
    return query.real ? at : gap_between(query, at, 0);
}

INLINE bool in_band(const Query& query, double at, double margin = 0) {
    const double bins = signed_bins(query, at);
    return bins >= query.low - margin && bins <= query.high + margin;
}

// The bins of one work item.
struct BinTile {
    i64 first, stretch;  // the second is the number of its first stretch
    int count, stretches;
};

INLINE BinTile tile_of(const Query& query, i64 number) {
    const i64 stretch = number * TILE_STRETCHES, first = stretch * STRETCH;
    return {first, stretch,
            (int)(number + 1 == query.tiles ? query.stored - first : TILE_STRETCHES * STRETCH),
            (int)smaller(query.stretches - stretch, (i64)TILE_STRETCHES)};
}

INLINE double lowest_floor(const Record& record, const BinTile& tile) {
    double lowest = LARGEST;
    for (int s = 0; s < tile.stretches; ++s)
        lowest = smaller(lowest, record.floors[tile.stretch + s]);
    return lowest;
}

INLINE double wide_floor(const Query& query, const Record& record, double at) {
    const i64 bin = (i64)nearest(at), wrapped = bin < 0 ? bin + query.length : bin;
    return record.floors[smaller(wrapped / STRETCH, query.stretches - 1)];
}

// The sum of a[j] * b[j] over a fit's bins.
INLINE double dot(const double* a, const double* b) {
    double sums[8], halves[4];
    SHORT_VECTOR
    for (int i = 0; i < 8; ++i) sums[i] = a[i] * b[i];
    CPU_UNROLL
    for (int j = 8; j < SPAN; j += 8) {
        SHORT_VECTOR
        for (int i = 0; i < 8; ++i) sums[i] += a[j + i] * b[j + i];
    }
    SHORT_VECTOR
    for (int i = 0; i < 4; ++i) halves[i] = sums[i] + sums[i + 4];
    return (halves[0] + halves[2]) + (halves[1] + halves[3]);
}

// a -= weight * b, over a fit's bins.
INLINE void take_away(double* __restrict__ a, const double* __restrict__ b, double weight) {
    VECTOR
    for (int j = 0; j < SPAN; ++j) a[j] -= weight * b[j];
}
