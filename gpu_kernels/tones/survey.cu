// Surveys the residual, which is the spectrum less the lines found so far: its floor, its peaks and
// its power. Floor and peaks are read under a Hann window, where nothing leaks far.

constexpr double HANN_BANDWIDTH = 1.5;  // bins
// A peak is worth a fit at this share of the rule's bar: the window and a frequency between bins
// cost a line at most 3.2 dB, and the bar is 1.4 times the rarity or more.
constexpr double CANDIDATE_SHARE = 0.62;
// In a record of so few bins one line lifts the whole floor, so every peak over it is fitted.
constexpr int FEW_BINS = 2 * SPAN + 1;
// What the mean of log2(power) lacks of the floor's: Euler's constant, and the mean error of
// reading a logarithm off a double's bits.
constexpr double LOG_BIAS = 0.8327 + 0.0573;
// Blocks this far over their stretch's mean, in log2, hold a line. Noise has a deviation of 0.55.
constexpr double LOUD_BLOCK = 1.2;
// A stretch this far over another of its tile may be full of lines, and its floor is put no higher.
constexpr double STEEPEST = 300;
// A line is left in bins to which it adds less than this share of the floor.
constexpr double NEGLIGIBLE_IN_SURVEY = 0.02;
// The correlation from bin to bin is taken over this many bins of a tile, at most.
constexpr int LAG_BINS = 256;

struct TileBins : BinTile {
    alignas(32) double re[WIDEST_TILE + 4], im[WIDEST_TILE + 4];  // with two more on each side
    double tapered[WIDEST_TILE + PEAK_BLOCK + 2];                 // with one more on each side
    double level[WIDEST_TILE / PEAK_BLOCK];  // each block's mean log2 of `tapered`
    double floors[TILE_STRETCHES];
};

// A candidate is its power, with its place in the block in the lowest bits.
INLINE int place_of(double candidate) { return (int)(ordinal_of(candidate) % PEAK_BLOCK); }

// False if no line reaches the tile, whose last survey then stands.
DEVICE bool load_residual(const Query& query, const Record& record, TileBins& tile) {
    const i64 first = tile.first - 2;
    const int count = tile.count + 4;
    const bool is_new = record.state->changed == NEW_BINS;
    const double negligible =
        record.state->surveyed ? NEGLIGIBLE_IN_SURVEY * lowest_floor(record, tile) : LARGEST;
    i64 next = 0;
    while (next < record.state->lines &&
           !reaches(query, record.line[next], first, count, negligible))
        ++next;
    if (next == record.state->lines && !is_new) return false;
    load_bins(query, record, first, count, tile.re, tile.im);
    // A line shows once in a length of bins, so a tile that goes right round is done in two parts.
    const int most = (int)smaller((i64)count, query.length);
    for (int done = 0; done < count; done += most) {
        SYNC();
        for (i64 i = next; i < record.state->lines; ++i)
            if (reaches(query, record.line[i], first, count, negligible))
                subtract_line(query, record.line[i], first + done, smaller(most, count - done),
                              tile.re + done, tile.im + done);
    }
    SYNC();
    return true;
}

DEVICE void sum_cells(const double* __restrict__ powers, int count, double* __restrict__ cells) {
    const int whole = count / CELL;
    SYNC();
    VECTOR
    for (int cell = (int)LANE; cell < whole; cell += LANES) {
        const double* four = powers + CELL * cell;
        cells[cell] = (four[0] + four[1]) + (four[2] + four[3]);
    }
    if (LANE == 0 && count % CELL) {
        cells[whole] = 0;
        for (int j = CELL * whole; j < count; ++j) cells[whole] += powers[j];
    }
    SYNC();
}

// The correlation of bins `lag` apart, which is that Fourier coefficient of the residual's power
// over time. It is near zero for steady noise, and near one for a click.
DEVICE void correlate(const TileBins& tile, int lag, double* out) {
    const double *re = tile.re + 2, *im = tile.im + 2;
    const int count = smaller(tile.count, LAG_BINS);
    double along = 0, across = 0, total = 0;
    VECTOR_SUMS(along, across, total)
    for (int j = (int)LANE; j < count; j += LANES) {
        along += re[j] * re[j + lag] + im[j] * im[j + lag];
        across += im[j] * re[j + lag] - re[j] * im[j + lag];
        total += re[j] * re[j] + im[j] * im[j];
    }
    along = team_sum(along);
    across = team_sum(across);
    total = larger(team_sum(total), 1e-300);
    if (LANE != 0) return;
    out[0] = along / total;
    out[1] = across / total;
}

DEVICE void taper_powers(TileBins& tile, double least) {
    VECTOR
    for (int j = (int)LANE; j < tile.count + 2; j += LANES) {
        const double re = tile.re[j + 1] - 0.5 * (tile.re[j] + tile.re[j + 2]);
        const double im = tile.im[j + 1] - 0.5 * (tile.im[j] + tile.im[j + 2]);
        tile.tapered[j] = (re * re + im * im) * (1 / HANN_BANDWIDTH) + least;
    }
    SYNC();
}

// The floor of a stretch is the geometric mean of its powers, less the blocks that hold a line.
DEVICE void estimate_floors(TileBins& tile, double least, bool has_holes) {
    const int blocks = larger(tile.count / PEAK_BLOCK, 1), width = smaller(tile.count, PEAK_BLOCK);
    EACH(block, blocks) {
        const double* powers = tile.tapered + 1 + block * PEAK_BLOCK;
        u64 sum = 0;
        VECTOR_REDUCE(+, sum)
        for (int j = 0; j < width; ++j) sum += bits_of(powers[j]) >> 8;
        tile.level[block] = (double)(i64)sum * (0x1p-44 / width) - 1023;
    }
    SYNC();
    EACH(stretch, tile.stretches) {
        const int begin = (int)stretch * (STRETCH / PEAK_BLOCK);
        const int end = stretch + 1 == tile.stretches ? blocks : begin + STRETCH / PEAK_BLOCK;
        double mean = LARGEST;
        for (int round = 0; round < 3; ++round) {
            double sum = 0, quiet = 0;
            for (int block = begin; block < end; ++block) {
                const bool counts = tile.level[block] <= mean + LOUD_BLOCK;
                sum += counts ? tile.level[block] : 0;
                quiet += counts;
            }
            mean = sum / quiet;
        }
        tile.floors[stretch] = larger(exp2(mean + LOG_BIAS), least);
    }
    SYNC();
    if (has_holes) return;  // a line that kept its own bins has taken their noise with it
    double lowest = LARGEST;
    for (int s = 0; s < tile.stretches; ++s) lowest = smaller(lowest, tile.floors[s]);
    SYNC();
    EACH(s, tile.stretches) tile.floors[s] = smaller(tile.floors[s], STEEPEST * lowest);
    SYNC();
}

// Three tapered bins hold a line's power to 0.1 dB, wherever it lies between them.
DEVICE void pick_peaks(const Query& query, const TileBins& tile, double* __restrict__ peaks) {
    const double share = query.stored < FEW_BINS ? 1 : CANDIDATE_SHARE * query.rarity;
    EACH(block, (tile.count + PEAK_BLOCK - 1) / PEAK_BLOCK) {
        const int first = (int)block * PEAK_BLOCK, width = smaller(tile.count - first, PEAK_BLOCK);
        const double bar = share * tile.floors[smaller(first / STRETCH, tile.stretches - 1)];
        const double* powers = tile.tapered + 1 + first;
        i64 over = 0;
        VECTOR_REDUCE(+, over)
        for (int j = 0; j < width; ++j) over += powers[j] > bar;
        double best = 0;
        for (int j = 0; over && j < width; ++j) {
            if (powers[j] <= bar || powers[j] < powers[j - 1] || powers[j] < powers[j + 1])
                continue;
            const i64 bits = ordinal_of(powers[j - 1] + powers[j] + powers[j + 1]);
            best = larger(best, value_at(bits - bits % PEAK_BLOCK + j));
        }
        peaks[block] = best;
    }
}

// One item for each tile of each record.
KERNEL(survey_residual, const double* table, const cplx* bins, double* work) {
    SHARED TileBins tile;
    const Query& query = query_of(table);
    const Record record = record_at(query, work, bins, ITEM / query.tiles);
    if (!record.state->changed) return;
    const i64 number = ITEM % query.tiles;
    if (LANE == 0) (BinTile&)tile = tile_of(query, number);
    SYNC();
    if (!load_residual(query, record, tile)) return;
    VECTOR
    for (int j = (int)LANE; j < tile.count; j += LANES)
        tile.tapered[j] = power({tile.re[j + 2], tile.im[j + 2]});
    sum_cells(tile.tapered, tile.count, record.cells + tile.first / CELL);
    correlate(tile, 1, record.surveys[number].correlation);
    correlate(tile, 2, record.surveys[number].correlation + 2);
    taper_powers(tile, record.state->least);
    sum_cells(tile.tapered + 1, tile.count, record.tapered + tile.first / CELL);
    estimate_floors(tile, record.state->least, record.state->past > 0);
    pick_peaks(query, tile, record.peaks + tile.first / PEAK_BLOCK);
    EACH(s, tile.stretches) record.floors[tile.stretch + s] = tile.floors[s];
}
