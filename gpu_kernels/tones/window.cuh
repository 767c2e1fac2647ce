// A patch as its rivals see it: a power of two of bins, which stand for as many instants across the
// record. Only the patch's own bins count, less a parabola for what leaks in from afar.
//
// Complex arrays hold their real parts, then their imaginary ones.

constexpr int LEAK_COLUMNS = 2 * TREND_TERMS;

struct Window {
    const Query* query;
    Patch patch;
    i64 first;
    int size, stages;    // the second is the logarithm of the first
    double bins;         // how many of them count
    double least;        // the power under which a bin is rounding error
    double* data;        // the patch's bins
    double *raw, *left;  // what the last model leaves of them, with the leak and without
    double* kept;        // a copy of the second
    double *mask, *trend;
    double *turns, *twiddles;  // exp(pi i j / size), and the FFT's tables
    int* reversed;
    double *spare, *wave, *level, *phase;
    double* basis;  // Legendre polynomials
    Envelope* drawn;
    int most_unknowns;
    Solver solver;
};

INLINE cplx rest_at(const Rest& rest, i64 bin) {
    const i64 j = larger(0LL, smaller(bin - rest.first, rest.count - 1));
    return {rest.re[j], rest.im[j]};
}

INLINE cplx tapered_at(const Rest& rest, i64 bin) {
    return rest_at(rest, bin) - (rest_at(rest, bin - 1) + rest_at(rest, bin + 1)) * 0.5;
}

// The mean power of some bins under a window that is the fourth power of a sine, in which a line's
// skirts fall fast; or LARGEST if they are too few.
OUTLINE double roughness(const Rest& rest, i64 begin, i64 end) {
    const i64 count = end - begin - 4;
    if (count < NEAR) return LARGEST;
    double sum = 0;
    for (int part = 0; part < 2; ++part) {
        const double* bins = (part ? rest.im : rest.re) + (begin - rest.first);
        VECTOR_SUMS(sum)
        EACH(j, count) {
            const double value =
                6 * bins[j + 2] - 4 * (bins[j + 1] + bins[j + 3]) + bins[j] + bins[j + 4];
            sum += value * value;
        }
    }
    return team_sum(sum) / (70 * (double)count);
}

INLINE cplx value_of(int size, const double* values, i64 j) {
    return {values[j], values[size + j]};
}

INLINE void set_value(int size, double* values, i64 j, cplx value) {
    values[j] = value.re;
    values[size + j] = value.im;
}

// An FFT of `window.spare`, of constant geometry, which has one loop for all stages. Swapping the
// places of the real and the imaginary parts gives the inverse.
OUTLINE void transform(const Window& window, int re, int im, double* __restrict__ out) {
    const int size = window.size, half = size / 2;
    double *values = window.spare, *other = values + 2 * size;
    for (int stage = 0; stage < window.stages; ++stage) {
        const double* __restrict__ twiddles = window.twiddles + stage * size;
        const double* __restrict__ from_re = values + re, * __restrict__ from_im = values + im;
        double* __restrict__ to_re = other + re, * __restrict__ to_im = other + im;
        SYNC();
        ACROSS(j, half) {
            const cplx a = {from_re[j], from_im[j]}, b = {from_re[j + half], from_im[j + half]};
            const cplx turned = (a - b) * cplx{twiddles[j], twiddles[j + half]};
            to_re[2 * j] = a.re + b.re;
            to_re[2 * j + 1] = turned.re;
            to_im[2 * j] = a.im + b.im;
            to_im[2 * j + 1] = turned.im;
        }
        double* const spent = values;
        values = other;
        other = spent;
    }
    SYNC();
    const int* reversed = window.reversed;
    EACH(j, size) set_value(size, out, j, value_of(size, values, reversed[j]));
    SYNC();
}

// Waves are in baseband: a line on the window's first bin is constant. Either function may write
// over its input.
OUTLINE void to_bins(const Window& window, const double* wave, double* bins) {
    const int size = window.size;
    double *spare = window.spare, *turns = window.turns, share = 1.0 / size;
    SYNC();
    ACROSS(j, 2 * size) spare[j] = wave[j] * share;
    transform(window, 0, size, bins);
    ACROSS(j, size)
        set_value(size, bins, j, value_of(size, bins, j) * conjugate(value_of(size, turns, j)));
    SYNC();
}

OUTLINE void to_wave(const Window& window, const double* bins, double* wave) {
    const int size = window.size;
    double *spare = window.spare, *turns = window.turns;
    SYNC();
    ACROSS(j, size) set_value(size, spare, j, value_of(size, bins, j) * value_of(size, turns, j));
    transform(window, size, 0, wave);
}

// Takes the first `terms` of the trend out of some real values.
OUTLINE void remove_trend(const Window& window, double* values, int terms = TREND_TERMS) {
    const int size = window.size;
    for (int term = 0; term < terms; ++term) {
        const double* shape = window.trend + term * size;
        const double share = team_dot(values, shape, size);
        ACROSS(j, size) values[j] -= share * shape[j];
    }
    SYNC();
}

INLINE bool is_near_dc(const Query& query, const Patch& patch) {
    return smaller(patch.begin, query.length - patch.end) < STEEP_NEAR_DC;
}

// The parabola is one in 1 / bin, as the leak of a moving baseline is.
OUTLINE void lay_trend(const Window& window) {
    const int size = window.size;
    const double centre = 0.5 * (double)(window.patch.begin + window.patch.end);
    const double from_dc = signed_bins(*window.query, centre),
                 start = (double)window.first - centre;
    for (int term = 0; term < TREND_TERMS; ++term) {
        double* shape = window.trend + term * size;
        const double* lower = term ? shape - size : window.mask;
        ACROSS(j, size) {
            const double offset = start + j, bin = from_dc + offset;
            shape[j] = lower[j] * (term && bin != 0 ? offset / bin : 1);
        }
        remove_trend(window, shape, term);
        const double scale = 1 / sqrt(team_dot(shape, shape, size));
        // The solver's first columns, which serve all its fits, are the shape times 1 and times i.
        double* column = column_of(window.solver, 2 * term);
        ACROSS(j, size) set_value(size, column, j, {shape[j] *= scale, 0});
        to_wave(window, column, column);
        ACROSS(j, size) set_value(size, column + 2 * size, j, {-column[size + j], column[j]});
    }
    SYNC();
}

// The solver's other columns, with a length of their own.
INLINE Solver spare_solver(const Window& window, int length) {
    Solver solver = window.solver;
    solver.columns = column_of(solver, LEAK_COLUMNS);
    solver.length = length;
    return solver;
}

OUTLINE void lay_tables(const Window& window) {
    const int size = window.size, half = size / 2;
    double* turns = window.turns;
    int* reversed = window.reversed;
    ACROSS(j, size) set_value(size, turns, j, cis(j * (0.5 / size)));
    if (LANE == 0) reversed[0] = 0;
    for (int done = 1, step = half; done < size; done *= 2, step /= 2) {
        SYNC();
        ACROSS(j, done) reversed[done + j] = reversed[j] + step;
    }
    for (int stage = 0; stage < window.stages; ++stage) {
        double* twiddles = window.twiddles + stage * size;
        ACROSS(j, half)
            set_value(half, twiddles, j,
                      conjugate(value_of(size, turns, j >> stage << (stage + 1))));
    }
    SYNC();
}
