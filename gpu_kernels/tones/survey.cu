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
constexpr double FALLEN = 0.2;  // a floor that falls to this share is surveyed again
// The correlation from bin to bin is taken over this many bins of a tile, at most.
constexpr int LAG_BINS = 256;

// Lines are subtracted in double precision. Single is enough for what they leave, since its
// rounding error is 140 dB under each bin, and a Hann window leaks more than that.
struct TileBins {
    alignas(64) double re[TABLED], im[TABLED];  // with two more on each side
    alignas(64) float along[TABLED + 8], across[TABLED + 8];
    alignas(64) float powers[WIDEST_TILE], tapered[WIDEST_TILE + 2];  // one more on each side
    float highest[WIDEST_TILE / CELL];                                // of `tapered`, in each cell
    int logarithms[WIDEST_TILE / CELL];                               // and the sum of their bits
    float level[WIDEST_TILE / PEAK_BLOCK];  // each block's mean log2 of `tapered`
    float floors[TILE_STRETCHES];
};

INLINE int bits_of_float(float value) {
    int bits;
    memcpy(&bits, &value, 4);
    return bits;
}

// A candidate is its power, with its place in the block in the lowest bits.
INLINE int place_of(float candidate) { return bits_of_float(candidate) % PEAK_BLOCK; }

INLINE float candidate_at(float power, int place) {
    const int bits = (bits_of_float(power) & -PEAK_BLOCK) + place;
    memcpy(&power, &bits, 4);
    return power;
}

// False if no line reaches the tile, whose last survey then stands.
DEVICE bool load_tile(const Query& query, const Record& record, const BinTile& tile, double floor,
                      TileBins& bins) {
    const RecordState& state = *record.state;
    const Rest rest = {tile.first - 2, tile.count + 4, bins.re, bins.im};
    const double negligible = NEGLIGIBLE_IN_SURVEY * floor;
    const auto is_wanted = [&](i64 i) { return reaches(query, record.line[i], rest, negligible); };
    bool is_due = state.changed == NEW_BINS;
    for (i64 i = LANE; i < state.lines && !is_due; i += TEAM) is_due = is_wanted(i);
    if (!team_any(is_due)) return false;
    load_residual(query, record, record.line, state.lines, rest, negligible, is_wanted);
    ACROSS(j, tile.count + 4) bins.along[j] = (float)bins.re[j], bins.across[j] = (float)bins.im[j];
    SYNC();
    return true;
}

// The correlation of bins `lag` apart, which is that Fourier coefficient of the residual's power
// over time. It is near zero for steady noise, and near one for a click.
DEVICE void correlate(const BinTile& tile, const TileBins& bins, int lag, float* out) {
    const float *re = bins.along + 2, *im = bins.across + 2;
    const int count = smaller(tile.count, LAG_BINS);
    float along = 0, across = 0, total = 0;
    VECTOR_SUMS(along, across, total)
    for (int j = (int)LANE; j < count; j += TEAM) {
        along += re[j] * re[j + lag] + im[j] * im[j + lag];
        across += im[j] * re[j + lag] - re[j] * im[j + lag];
        total += re[j] * re[j] + im[j] * im[j];
    }
    along = team_sum(along);
    across = team_sum(across);
    total = larger(team_sum(total), 1e-30f);
    if (LANE != 0) return;
    out[0] = along / total;
    out[1] = across / total;
}

// The power of each bin and of each cell, with the window and without. The last block is filled up
// with zeros.
DEVICE void sum_powers(const BinTile& tile, TileBins& bins, float least, float* __restrict__ cells,
                       float* __restrict__ tapered) {
    const float *re = bins.along, *im = bins.across;
    const int count = tile.count, filled = (count + PEAK_BLOCK - 1) / PEAK_BLOCK * PEAK_BLOCK;
    const auto taper = [&](int j) {
        const float along = re[j + 1] - 0.5f * (re[j] + re[j + 2]);
        const float across = im[j + 1] - 0.5f * (im[j] + im[j + 2]);
        bins.tapered[j] = (along * along + across * across) * (float)(1 / HANN_BANDWIDTH) + least;
    };
    ACROSS(j, count) {
        bins.powers[j] = re[j + 2] * re[j + 2] + im[j + 2] * im[j + 2];
        taper(j + 1);
    }
    EACH(j, filled - count) bins.powers[count + j] = bins.tapered[count + j + 1] = 0;
    SYNC();
    ACROSS(cell, filled / CELL) {
        const float *bare = bins.powers + CELL * cell, *four = bins.tapered + 1 + CELL * cell;
        cells[cell] = (bare[0] + bare[1]) + (bare[2] + bare[3]);
        tapered[cell] = (four[0] + four[1]) + (four[2] + four[3]);
        bins.highest[cell] = larger(larger(four[0], four[1]), larger(four[2], four[3]));
        bins.logarithms[cell] = (bits_of_float(four[0]) >> 4) + (bits_of_float(four[1]) >> 4) +
                                (bits_of_float(four[2]) >> 4) + (bits_of_float(four[3]) >> 4);
    }
    SYNC();
    EACH(side, 2) taper((int)side * (count + 1));
}

// The floor of a stretch is the geometric mean of its powers, less the blocks that hold a line.
DEVICE void estimate_floors(const BinTile& tile, TileBins& bins, float least, bool has_holes) {
    const int blocks = larger(tile.count / PEAK_BLOCK, 1), width = smaller(tile.count, PEAK_BLOCK);
    ACROSS(block, blocks) {
        const int* four = bins.logarithms + 4 * block;
        const int sum = four[0] + four[1] + four[2] + four[3] - (127 << 19) * width;
        bins.level[block] = (float)sum * (0x1p-19f / (float)width);
    }
    SYNC();
    EACH(stretch, tile.stretches) {
        const int begin = (int)stretch * (STRETCH / PEAK_BLOCK);
        const int end = stretch + 1 == tile.stretches ? blocks : begin + STRETCH / PEAK_BLOCK;
        float mean = 1e30f;
        for (int round = 0, before = 0; round < 3; ++round) {
            float sum = 0;
            int quiet = 0, loud = 0;
            for (int block = begin; block < end; ++block) {
                const bool counts = bins.level[block] <= mean + (float)LOUD_BLOCK;
                sum += counts ? bins.level[block] : 0;
                quiet += counts;
            }
            mean = sum / (float)quiet;
            for (int block = begin; block < end; ++block)
                loud += bins.level[block] > mean + (float)LOUD_BLOCK;
            if (loud == before) break;
            before = loud;
        }
        bins.floors[stretch] = larger(exp2f(mean + (float)LOG_BIAS), least);
    }
    SYNC();
    if (has_holes) return;  // a line that kept its own bins has taken their noise with it
    float lowest = bins.floors[0];
    for (int s = 1; s < tile.stretches; ++s) lowest = smaller(lowest, bins.floors[s]);
    SYNC();
    EACH(s, tile.stretches) bins.floors[s] = smaller(bins.floors[s], (float)STEEPEST * lowest);
    SYNC();
}

// Three tapered bins hold a line's power to 0.1 dB, wherever it lies between them.
DEVICE void pick_peaks(const Query& query, const BinTile& tile, TileBins& bins,
                       float* __restrict__ peaks) {
    const float share = query.stored < FEW_BINS ? 1 : (float)(CANDIDATE_SHARE * query.rarity);
    const int blocks = (tile.count + PEAK_BLOCK - 1) / PEAK_BLOCK;
    ACROSS(block, blocks) {
        const float* four = bins.highest + 4 * block;
        peaks[block] = larger(larger(four[0], four[1]), larger(four[2], four[3]));
    }
    EACH(block, blocks) {
        const int first = (int)block * PEAK_BLOCK;
        const float bar = share * bins.floors[smaller(first / STRETCH, tile.stretches - 1)];
        const float* powers = bins.tapered + 1 + first;
        const int width = peaks[block] > bar ? smaller(tile.count - first, PEAK_BLOCK) : 0;
        float best = 0;
        for (int j = 0; j < width; ++j)
            if (powers[j] > bar && powers[j] >= powers[j - 1] && powers[j] >= powers[j + 1])
                best = larger(best, candidate_at(powers[j - 1] + powers[j] + powers[j + 1], j));
        peaks[block] = best;
    }
}

// One item for each tile of each record.
KERNEL(survey_residual, const double* table, const cplx* spectra, double* work) {
    SHARED TileBins bins;
    const Query& query = query_of(table);
    const Record record = record_at(query, work, spectra, ITEM / query.tiles);
    const BinTile tile = tile_of(query, ITEM % query.tiles);
    Survey& survey = record.surveys[ITEM % query.tiles];
    const float least = (float)record.state->least;
    float* cells = record.cells + tile.first / CELL;
    // The last floor may have been that of a crowd of lines, and have hidden the leak of others.
    for (bool is_due = record.state->changed; is_due;) {
        const double before = record.state->surveyed ? lowest_floor(record, tile) : LARGEST;
        if (!load_tile(query, record, tile, before, bins)) return;
        sum_powers(tile, bins, least, cells, record.tapered + tile.first / CELL);
        const double power = sum_of(cells, (tile.count + CELL - 1) / CELL);
        if (LANE == 0) survey.power = power;
        correlate(tile, bins, 1, survey.correlation);
        correlate(tile, bins, 2, survey.correlation + 2);
        estimate_floors(tile, bins, least, record.state->past > 0);
        pick_peaks(query, tile, bins, record.peaks + tile.first / PEAK_BLOCK);
        EACH(s, tile.stretches) record.floors[tile.stretch + s] = bins.floors[s];
        SYNC();
        is_due = before < LARGEST && lowest_floor(record, tile) < FALLEN * before;
    }
}

// The residual's power, of which a real record stores half.
DEVICE double residual_power(const Query& query, const Record& record) {
    double sum = 0;
    EACH(tile, query.tiles) sum += record.surveys[tile].power;
    return (double)(1 + query.real) * team_sum(sum);
}

// The residual's power within `bins` of DC, on both sides of it.
INLINE double low_power(const Query& query, const Record& record, i64 bins) {
    const i64 cells = cells_of(query), count = smaller(bins / CELL, query.real ? cells : cells / 2);
    float sum = 0;
    for (i64 i = 0; i < count; ++i)
        sum += record.cells[i] + record.cells[query.real ? i : cells - 1 - i];
    return sum;
}
