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
    double *turns, *twiddles, *reversed;  // exp(pi i j / size), and the FFT's tables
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

// An FFT of constant geometry, which has one loop for all stages. The result is in `values` or in
// `other`, in bit-reversed order. Swapping the parts of both gives the inverse.
DEVICE double* transform(const Window& window, double* values, double* other, int re, int im) {
    const int half = window.size / 2;
    for (int stage = 0; stage < window.stages; ++stage) {
        const double* __restrict__ twiddles = window.twiddles + stage * window.size;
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
    return values;
}

INLINE cplx value_of(const Window& window, const double* values, i64 j) {
    return {values[j], values[window.size + j]};
}

INLINE void set_value(const Window& window, double* values, i64 j, cplx value) {
    values[j] = value.re;
    values[window.size + j] = value.im;
}

// Waves are in baseband: a line on the window's first bin is constant. Either function may write
// over its input.
OUTLINE void to_bins(const Window& window, const double* wave, double* bins) {
    SYNC();
    VECTOR
    EACH(j, 2 * window.size) window.spare[j] = wave[j] / window.size;
    const double* sums =
        transform(window, window.spare, window.spare + 2 * window.size, 0, window.size);
    EACH(j, window.size) {
        const cplx sum = value_of(window, sums, (i64)window.reversed[j]);
        set_value(window, bins, j, sum * conjugate(value_of(window, window.turns, j)));
    }
    SYNC();
}

OUTLINE void to_wave(const Window& window, const double* bins, double* wave) {
    SYNC();
    VECTOR
    EACH(j, window.size) {
        const cplx turned = value_of(window, bins, j) * value_of(window, window.turns, j);
        set_value(window, window.spare, j, turned);
    }
    const double* sums =
        transform(window, window.spare, window.spare + 2 * window.size, window.size, 0);
    EACH(j, window.size)
        set_value(window, wave, j, value_of(window, sums, (i64)window.reversed[j]));
    SYNC();
}

// Takes the first `terms` of the trend out of some real values.
OUTLINE void remove_trend(const Window& window, double* values, int terms = TREND_TERMS) {
    for (int term = 0; term < terms; ++term) {
        const double* shape = window.trend + term * window.size;
        const double share = team_dot(values, shape, window.size);
        VECTOR
        EACH(j, window.size) values[j] -= share * shape[j];
    }
    SYNC();
}

INLINE bool is_near_dc(const Query& query, const Patch& patch) {
    return smaller(patch.begin, query.length - patch.end) < STEEP_NEAR_DC;
}

// The parabola is one in 1 / bin, as the leak of a moving baseline is.
OUTLINE void lay_trend(const Window& window) {
    const double centre = 0.5 * (double)(window.patch.begin + window.patch.end),
                 from_dc = signed_bins(*window.query, centre);
    for (int term = 0; term < TREND_TERMS; ++term) {
        double* shape = window.trend + term * window.size;
        const double* lower = term ? shape - window.size : window.mask;
        ACROSS(j, window.size) {
            const double offset = (double)window.first - centre + j, bin = from_dc + offset;
            shape[j] = lower[j] * (term && bin != 0 ? offset / bin : 1);
        }
        remove_trend(window, shape, term);
        const double scale = 1 / sqrt(team_dot(shape, shape, window.size));
        EACH(j, window.size) shape[j] *= scale;
    }
}

// The solver's first columns, which serve all its fits.
OUTLINE void lay_leak_columns(const Window& window) {
    for (int term = 0; term < TREND_TERMS; ++term) {
        double* column = column_of(window.solver, 2 * term);
        EACH(j, window.size)
            set_value(window, column, j, {window.trend[term * window.size + j], 0});
        to_wave(window, column, column);
        EACH(j, window.size) {
            const cplx value = value_of(window, column, j) * cplx{0, 1};
            set_value(window, column + 2 * window.size, j, value);
        }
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
    const int size = window.size;
    VECTOR
    EACH(j, size) set_value(window, window.turns, j, cis(0.5 * (double)j / size));
    if (LANE == 0) window.reversed[0] = 0;
    for (int done = 1; done < size; done *= 2) {
        SYNC();
        VECTOR
        EACH(j, done) window.reversed[done + j] = window.reversed[j] + size / (2 * done);
    }
    SYNC();
    for (int stage = 0; stage < window.stages; ++stage) {
        EACH(j, size / 2) {
            const cplx turn = value_of(window, window.turns, 2 * (j >> stage << stage));
            window.twiddles[stage * size + j] = turn.re;
            window.twiddles[stage * size + size / 2 + j] = -turn.im;
        }
    }
    SYNC();
}
