// The period of a wave with few cycles in the record. Its harmonics fill every low bin, so that
// none stands over a floor; but unlike a drift, it repeats.

constexpr int OUTLINE_POINTS = 256;  // to which the record is reduced
constexpr int MOST_AVERAGED = 64;    // samples in each
// With more cycles the floor shows between the harmonics. With fewer, too little of the wave
// repeats.
constexpr double MOST_CYCLES = 8.5, FEWEST_CYCLES = 1.8;
// A wave repeats if it differs from itself a period later by less than this share of what two
// unrelated stretches would. Brown noise does so in under one record in a thousand.
constexpr double REPEATS = 0.03;
// A faster wave has too few points in its period to repeat so well, until several have passed.
constexpr double NEARLY_REPEATS = 0.25;

struct Outline {
    double raw[2][OUTLINE_POINTS], re[OUTLINE_POINTS], im[OUTLINE_POINTS];
    double sums[3][OUTLINE_POINTS];  // of those and of their powers, before each point
    double difference[OUTLINE_POINTS];
};

// Means of equal parts of the record, less DC, and smoothed so that a lag may fall between them.
DEVICE void trace_outline(const Query& query, const Record& record, const double* samples,
                          int points, Outline& outline) {
    const cplx dc = record.bins[0] * record.state->unit;
    const i64 parts = 2 - query.real;
    SYNC();
    EACH(point, points) {
        const i64 begin = point * query.length / points, end = (point + 1) * query.length / points;
        const i64 step = (end - begin + MOST_AVERAGED - 1) / MOST_AVERAGED;
        cplx sum = {0, 0};
        double count = 0;
        for (i64 n = begin; n < end; n += step, ++count)
            sum = sum + cplx{samples[parts * n], query.real ? 0 : samples[2 * n + 1]} *
                            record.state->unit;
        outline.raw[0][point] = sum.re / count - dc.re;
        outline.raw[1][point] = sum.im / count - dc.im;
    }
    SYNC();
    EACH(point, points - 4) {
        const double *re = outline.raw[0] + point, *im = outline.raw[1] + point;
        outline.re[point] = re[0] + 4 * re[1] + 6 * re[2] + 4 * re[3] + re[4];
        outline.im[point] = im[0] + 4 * im[1] + 6 * im[2] + 4 * im[3] + im[4];
    }
    SYNC();
    double re = 0, im = 0, squares = 0;
    for (int point = 0; point <= points - 4 && LANE == 0; ++point) {
        outline.sums[0][point] = re, outline.sums[1][point] = im, outline.sums[2][point] = squares;
        if (point == points - 4) break;
        re += outline.re[point], im += outline.im[point];
        squares += power({outline.re[point], outline.im[point]});
    }
    SYNC();
}

INLINE double sum_between(const Outline& outline, int which, int begin, int end) {
    return outline.sums[which][end] - outline.sums[which][begin];
}

// Whether the stretch that is most like what follows a period later lasts for a period at least,
// repeats, and holds half of the outline's variance.
DEVICE bool repeats_in_part(const Outline& outline, int points, double period) {
    const int lag = (int)period;
    const auto value = [&](int j) { return cplx{outline.re[j], outline.im[j]}; };
    const auto difference = [&](int j) {
        const cplx step = value(j + lag + 1) - value(j + lag);
        return power(value(j + lag) + step * (period - lag) - value(j));
    };
    const auto variance = [&](int begin, int end) {
        const cplx sum = {sum_between(outline, 0, begin, end), sum_between(outline, 1, begin, end)};
        return sum_between(outline, 2, begin, end) - power(sum) / (end - begin);
    };
    const double all = variance(0, points), allowed = 2 * REPEATS * all / points;
    double best = 0, sum = 0;
    int begin = 0, end = 0;
    for (int j = 0, start = 0; j + lag + 1 < points; ++j) {
        if (sum <= 0) sum = 0, start = j;
        sum += allowed - difference(j);
        if (sum > best) best = sum, begin = start, end = j + 1;
    }
    if (end - begin < lag) return false;
    const double differs = allowed * (end - begin) - best;
    return variance(begin, end + lag) > all / 2 && differs < REPEATS * variance(begin, end);
}

// The cycles in the record, or 0 if it has no period in the range. This is the difference function
// of de Cheveigne and Kawahara's YIN, with each lag's own power as its scale.
OUTLINE double cycles_in(const Query& query, const Record& record, const double* samples) {
    SHARED Outline outline;
    const int points = (int)smaller((i64)OUTLINE_POINTS, query.length);
    const int lags = (int)(points / FEWEST_CYCLES) + 2;
    trace_outline(query, record, samples, points, outline);
    EACH(lag, lags) {
        const double *re = outline.re, *im = outline.im;
        const int count = points - 4 - (int)lag;
        double alike = 0;
        VECTOR_SUMS(alike)
        for (int j = 0; j < count; ++j) alike += re[j] * re[j + lag] + im[j] * im[j + lag];
        const auto both = [&](int which) {
            return sum_between(outline, which, 0, count) +
                   sum_between(outline, which, (int)lag, points - 4);
        };
        const double total = both(2);
        // A flat stretch repeats, but has no power about its own mean.
        const double varying = total - power({both(0), both(1)}) / (2 * count);
        outline.difference[lag] = varying > 0.01 * total ? (total - 2 * alike) / varying : 1;
    }
    SYNC();
    bool has_left = false;  // the likeness of neighbouring points
    for (int lag = 1; lag + 1 < lags; ++lag) {
        const double before = outline.difference[lag - 1], here = outline.difference[lag];
        const double after = outline.difference[lag + 1], curve = before - 2 * here + after;
        has_left |= here > 1;
        if (!has_left || here > before || here > after || curve <= 0) continue;
        const double shift = (before - after) / (2 * curve);
        const double least = here - curve * shift * shift / 2, cycles = points / (lag + shift);
        if (cycles > MOST_CYCLES && least < NEARLY_REPEATS) return 0;
        if (least < REPEATS ||
            (cycles <= MOST_CYCLES && repeats_in_part(outline, points - 4, lag + shift)))
            return cycles;
    }
    return 0;
}
