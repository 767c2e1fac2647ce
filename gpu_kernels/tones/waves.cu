// Lines at even instants: what they leave of the samples, and their products in closed form.

constexpr int WAVE_PERIOD = 128, WAVE_RUNS = 8;  // a period is a whole number of teams
constexpr int WAVE_TILE = WAVE_PERIOD * WAVE_RUNS;
constexpr int COARSE = 24;      // the place of the first period's start among a line's factors
constexpr int TILE_TOTALS = 4;  // words before the lines' sums

// A line over a tile is the product of its values over the first period and at each period's start.
// Those over the period are products too, of sixteen and eight others.
struct Factors {
    double time[32], re[32], im[32];
    double fine_re[WAVE_PERIOD], fine_im[WAVE_PERIOD];
};

struct WaveTile {
    double re[WAVE_TILE], im[WAVE_TILE];
    Factors factors;
};

// Each lane writes its own part of the period.
INLINE void lay_factors(const Wave& wave, Factors& line) {
    const double at = bins_of(wave);
    SYNC();
    ACROSS(j, 32) {
        const cplx value = cis(at * line.time[j]);
        line.re[j] = value.re;
        line.im[j] = value.im;
    }
    fade(wave.exponent.re, line.time, 32, line.re, line.im);
    SYNC();
    for (int high = (int)LANE / 16; high < 8; high += (LANES + 15) / 16) {
        const cplx outer = {line.re[16 + high], line.im[16 + high]};
        VECTOR
        for (int low = (int)LANE % 16; low < 16; low += LANES) {
            const cplx value = outer * cplx{line.re[low], line.im[low]};
            line.fine_re[16 * high + low] = value.re;
            line.fine_im[16 * high + low] = value.im;
        }
    }
}

template <bool REAL>
INLINE void subtract_wave(cplx size, WaveTile& tile) {
    const Factors& line = tile.factors;
    ACROSS(j, WAVE_PERIOD) {
        const double re = size.re * line.fine_re[j] - size.im * line.fine_im[j];
        const double im = size.re * line.fine_im[j] + size.im * line.fine_re[j];
        UNROLL
        for (int run = 0; run < WAVE_RUNS; ++run) {
            const double cosine = line.re[COARSE + run], sine = line.im[COARSE + run];
            const int place = run * WAVE_PERIOD + j;
            tile.re[place] = tile.re[place] - re * cosine + im * sine;
            if (!REAL) tile.im[place] = tile.im[place] - re * sine - im * cosine;
        }
    }
}

// The tile's sums against the line, and against the line times the time.
template <bool REAL>
INLINE void sum_against(const WaveTile& tile, double start, double tick, double* sums) {
    const Factors& line = tile.factors;
    double a = 0, b = 0, c = 0, d = 0;
    VECTOR_SUMS(a, b, c, d)
    for (int j = (int)LANE; j < WAVE_PERIOD; j += LANES) {
        double re = 0, im = 0, late_re = 0, late_im = 0;  // the last two count each run's number
        UNROLL
        for (int run = WAVE_RUNS - 1; run >= 0; --run) {
            const double cosine = line.re[COARSE + run], sine = line.im[COARSE + run];
            const int place = run * WAVE_PERIOD + j;
            late_re += re, late_im += im;
            re += tile.re[place] * cosine, im -= tile.re[place] * sine;
            if (!REAL) re += tile.im[place] * sine, im += tile.im[place] * cosine;
        }
        const double time = start + tick * j, cosine = line.fine_re[j], sine = line.fine_im[j];
        late_re = re * time + late_re * (tick * WAVE_PERIOD);
        late_im = im * time + late_im * (tick * WAVE_PERIOD);
        a += re * cosine + im * sine, b += im * cosine - re * sine;
        c += late_re * cosine + late_im * sine, d += late_im * cosine - late_re * sine;
    }
    a = team_sum(a), b = team_sum(b), c = team_sum(c), d = team_sum(d);
    if (LANE == 0) sums[0] = a, sums[1] = b, sums[2] = c, sums[3] = d;
}

template <bool REAL>
INLINE void sum_tile(const Fitting& head, const Joint& fit, i64 row, i64 first,
                     const double* weights, const double* samples, double* left, double* sums,
                     WaveTile& tile) {
    constexpr int PARTS = 2 - REAL;
    const int count = (int)smaller(head.count - first, (i64)WAVE_TILE);
    const double unit = fit.row[row].unit, back = 1 / unit, tick = 1 / head.length;
    const i64 lines = fit.progress->lines;
    EACH(j, 32) {
        const i64 place = j < 16       ? j
                          : j < COARSE ? 16 * (j - 16)
                                       : first + WAVE_PERIOD * (j - COARSE);
        tile.factors.time[j] = smaller((double)place / head.length, 1.0);
    }
    const auto clear_rest = [&] {
        for (int j = count / LANES * LANES + (int)LANE; j < WAVE_TILE; j += LANES)
            if (j >= count) tile.re[j] = tile.im[j] = 0;
    };
    ACROSS(j, count) {
        tile.re[j] = samples[PARTS * j] * unit;
        if (!REAL) tile.im[j] = samples[PARTS * j + 1] * unit;
    }
    clear_rest();
    for (i64 line = 0; line < lines; ++line) {
        const cplx size = fit.sized[row * head.capacity + line].size;
        if (is_zero(size)) continue;
        lay_factors(fit.wave[line], tile.factors);
        subtract_wave<REAL>(size, tile);
    }
    clear_rest();
    const auto power_at = [&](int j) {
        return tile.re[j] * tile.re[j] + (REAL ? 0 : tile.im[j] * tile.im[j]);
    };
    double peak = 0;
    VECTOR_REDUCE(max, peak)
    for (int j = (int)LANE; j < count; j += LANES) peak = larger(peak, power_at(j));
    const auto weigh = [&](auto weight_at) {
        double squares = 0, plain = 0;
        VECTOR_SUMS(squares, plain)
        for (int j = (int)LANE; j < count; j += LANES) {
            squares += power_at(j) * weight_at(j), plain += power_at(j);
            left[PARTS * j] = (tile.re[j] *= weight_at(j)) * back;
            if (!REAL) left[PARTS * j + 1] = (tile.im[j] *= weight_at(j)) * back;
        }
        squares = team_sum(squares), plain = team_sum(plain), peak = team_max(peak);
        if (LANE == 0) sums[0] = squares, sums[1] = plain, sums[2] = peak, sums[3] = 0;
    };
    if (head.is_weighted) weigh([=](int j) { return weights[first + j]; });
    else weigh([](int) { return 1.0; });
    for (i64 line = 0; line < lines; ++line) {
        lay_factors(fit.wave[line], tile.factors);
        sum_against<REAL>(tile, (double)first * tick, tick, sums + TILE_TOTALS + 4 * line);
    }
}

// One item for each tile of each row of each fit. Writes the weighted residual, and its sums.
KERNEL(sum_waves, const double* table, const double* fits, const double* weights,
       const double* samples, double* left, double* sums) {
    SHARED WaveTile tile;
    const Fitting& head = fitting_of(table);
    const i64 whole_row = ITEM / head.parts, row = whole_row % head.rows;
    const i64 first = ITEM % head.parts * WAVE_TILE, parts = 2 - head.real;
    const Joint fit = joint_at(head, fits, whole_row / head.rows);
    if (fit.progress->is_done) return;
    samples += parts * ((fit.progress->record * head.rows + row) * head.count + first);
    left += parts * (whole_row * head.count + first);
    sums += ITEM * (TILE_TOTALS + 4 * head.capacity);
    if (head.real) sum_tile<true>(head, fit, row, first, weights, samples, left, sums, tile);
    else sum_tile<false>(head, fit, row, first, weights, samples, left, sums, tile);
}

// The sums of exp(z t) over the record, with 1, t and t^2 as the weight.
struct TimeMoments {
    cplx of[3];
};

// A geometric series cancels where z is small. There the sums over 2n samples follow from those
// over n.
INLINE TimeMoments even_moments(cplx z, i64 count) {
    const double tick = 1 / (double)count, growth = z.re == 0 ? 0 : rise_of(z.re * tick);
    const cplx half = cis(z.im * tick * (0.5 / TWO_PI)), one = {1, 0};
    const cplx step = cplx{-half.im, half.re} * (2 * half.im * (1 + growth)) + one * growth;
    if (power(step) > tick * tick) {
        const cplx end = cis(z.im * (1 / TWO_PI)) * (z.re == 0 ? 1 : 1 + rise_of(z.re));
        const cplx over = conjugate(step) * (1 / power(step)), next = (one + step) * tick;
        const cplx plain = (end - one) * over, timed = (end - next * plain) * over;
        return {{plain, timed, (end - next * (timed * 2 + plain * tick)) * over}};
    }
    cplx plain = one, timed = {0, 0}, twice = {0, 0}, rise = step;
    double time = tick;
    i64 bit = 1;
    while (bit <= count / 2) bit *= 2;
    while (bit /= 2) {
        const cplx later = one + rise, shifted = timed + plain * time;
        twice = twice + later * (twice + (timed + shifted) * time);
        timed = timed + later * shifted;
        plain = plain * (one + later);
        rise = rise * (one + later);
        time *= 2;
        if (!(count & bit)) continue;
        const cplx last = one + rise;
        plain = plain + last, timed = timed + last * time, twice = twice + last * (time * time);
        rise = rise + last * step;
        time += tick;
    }
    return {{plain, timed, twice}};
}

// The taper is a sum of five waves.
INLINE TimeMoments time_moments(const Fitting& head, cplx z) {
    if (head.way == CLOSED) return even_moments(z, head.count);
    TimeMoments total = {};
    for (int turns = -2; turns <= 2; ++turns) {
        const TimeMoments part = even_moments(z + cplx{0, TWO_PI * turns}, head.count);
        const double size = turns == 0 ? 6 / 16. : turns % 2 ? -4 / 16. : 1 / 16.;
        const cplx factor = cis(0.5 * turns / head.length) * size;
        UNROLL
        for (int p = 0; p < 3; ++p) total.of[p] = total.of[p] + part.of[p] * factor;
    }
    return total;
}
