// The joint fit's normal equations. Their unknowns are the splines' knots, which meet only their
// neighbours; both parts of each size; and those of each line that has ties, times the time. The
// first two kinds are a row's own. A right side for each row follows the last unknown.

constexpr double RIDGE = 1e-13;  // of the diagonal, which is added to it
// A spline can stand in for its lines' sizes exactly, so only the ridge decides between them.
constexpr double KNOT_RIDGE = 1e-10;
constexpr double EMPTY = 1e-13;  // of DC's power; a part of a line that has less is held

// The lower half of a symmetric matrix, whose first rows have only a band.
struct Skyline {
    double* values;
    int banded, band, width;
};

INLINE int first_in(const Skyline& matrix, int row) {
    return row < matrix.banded ? larger(row - matrix.band + 1, 0) : 0;
}

INLINE double* row_in(const Skyline& matrix, int row) {
    const i64 after = (i64)(row - matrix.banded) * matrix.width;
    return matrix.values +
           (after < 0 ? (row + 1) * (matrix.band - 1) : matrix.banded * matrix.band + after);
}

// Cholesky's factor of the first `count` unknowns, with its diagonal inverted, carried through all
// `rows`. An unknown whose power is under `empty`, or that the earlier ones explain, is held. The
// second shows that rounding errors outweigh the damping, and makes this return false.
OUTLINE bool eliminate(const Skyline& matrix, int count, int rows, double damping, double empty) {
    bool is_sound = true;
    for (int j = 0; j < count; ++j) {
        SYNC();
        const bool is_banded = j < matrix.banded;
        const double* pivots = row_in(matrix, j);
        const double own = pivots[j];
        const int near = is_banded ? smaller(matrix.band, matrix.banded - j) : 0;
        const int dense = larger(j, matrix.banded), reached = near + rows - dense;
        const auto below = [=](i64 i) { return i < near ? j + (int)i : dense + (int)i - near; };
        SYNC();
        EACH(i, reached) {
            const int first = larger(first_in(matrix, j), first_in(matrix, below(i)));
            double* row = row_in(matrix, below(i));
            row[j] -= short_dot(row + first, pivots + first, j - first);
        }
        SYNC();
        const double left = pivots[j] + own * (is_banded ? KNOT_RIDGE : damping);
        const bool counts = own > (is_banded ? 0 : empty), is_free = left > own * (RIDGE / 4);
        const double inverse = counts && is_free ? 1 / sqrt(left) : 0;
        is_sound &= is_free || !counts;
        SYNC();
        EACH(i, reached) {
            double* row = row_in(matrix, below(i));
            row[j] = i ? row[j] * inverse : inverse;
        }
    }
    SYNC();
    return is_sound;
}

// Solves with the factor, for values of which those before `first` are zero. Returns the squares of
// the solution, which are the variance of the unknowns' sum with those values as its weights.
INLINE double solve_forwards(const Skyline& factor, int first, int count, double* values) {
    for (int i = first; i < count; ++i) {
        const double* row = row_in(factor, i);
        values[i] = (values[i] - short_dot(row + first, values + first, i - first)) * row[i];
    }
    return short_dot(values + first, values + first, count - first);
}

INLINE void solve_backwards(const Skyline& factor, int count, double* values) {
    for (int i = count - 1; i >= 0; --i) {
        const double *row = row_in(factor, i), value = values[i] *= row[i];
        VECTOR
        for (int j = first_in(factor, i); j < i; ++j) values[j] -= value * row[j];
    }
}

// A model that has been tried, with its equations.
struct Trial {
    Skyline all, shared;  // the second is of the parameters, once the own unknowns have gone
    int own;              // unknowns
    cplx *exponents, *sizes, *best;
    double* knots;
};

// The last trial that was accepted and the next take turns in two slots.
struct Workshop {
    Trial trial;
    Skyline factor;  // of the accepted one's `shared`
    double* steps;   // of each row's own unknowns
    double* totals;  // of each row's sums
    double* spare;   // for each lane of each row that `spread_fit` gives work
};

INLINE i64 spare_words(const Fitting& head) { return 2 * head.capacity + head.parameters; }

// `_scratch_words` in tones/_waves.py adds up the same parts.
INLINE Workshop workshop_at(const Fitting& head, const Progress& progress, const double* scratch,
                            i64 number, i64 slot) {
    const int knots = knots_of(head), band = SPLINE_TERMS * tracks_of(head);
    const int lines = (int)progress.lines, own = knots + 2 * lines, free = (int)progress.free;
    const i64 most = head.capacity, square = (head.parameters + 1) * head.parameters;
    const i64 matrix = knots * band + (4 * most + head.rows) * (knots + 4 * most);
    double* words = (double*)scratch + number * head.scratch;
    Workshop shop;
    shop.factor = {carve<double>(words, square), 0, 0, free};
    shop.steps = carve<double>(words, head.rows * (knots + 2 * most));
    shop.totals = carve<double>(words, head.rows * (TILE_TOTALS + 4 * most));
    for (i64 turn = 0; turn < 2; ++turn) {
        Trial trial;
        const int width = own + 2 * (lines - (int)progress.held);
        trial.all = {carve<double>(words, matrix), knots, band, width};
        trial.shared = {carve<double>(words, square), 0, 0, free};
        trial.own = own;
        trial.exponents = carve<cplx>(words, most);
        trial.sizes = carve<cplx>(words, head.rows * most);
        trial.best = carve<cplx>(words, head.rows * most);
        trial.knots = carve<double>(words, knots);
        if (turn == 0 || slot) shop.trial = trial;
    }
    shop.spare = words;
    return shop;
}

// The products of two lines' parts, from the sums of one against the other and against its image.
INLINE void set_products(const Skyline& matrix, int row, int column, cplx direct, cplx image) {
    double *re = row_in(matrix, row) + column, *im = row_in(matrix, row + 1) + column;
    re[0] = direct.re + image.re, re[1] = -direct.im - image.im;
    im[0] = direct.im - image.im, im[1] = direct.re - image.re;
}

// The equations at even instants. Each row's totals begin with its squares.
OUTLINE void lay_closed(const Fitting& head, const Joint& fit, const Workshop& shop,
                        const double* sums) {
    const Skyline& matrix = shop.trial.all;
    const int lines = (int)fit.progress->lines, held = (int)fit.progress->held;
    const int later = 2 * (lines - held), words = TILE_TOTALS + 4 * (int)head.capacity;
    const double half = head.real ? 0.5 : 1;
    EACH(pair, lines * lines) {
        const int a = (int)pair / lines, b = (int)pair % lines;
        if (b > a) continue;
        const cplx one = fit.wave[a].exponent, other = fit.wave[b].exponent;
        const TimeMoments direct = time_moments(head, conjugate(one) + other);
        const TimeMoments image = head.real ? time_moments(head, one + other) : TimeMoments{};
        const auto set = [&](int row, int column, cplx own, cplx mirrored) {
            set_products(matrix, row, column, own * half, mirrored * half);
        };
        set(2 * a, 2 * b, direct.of[0], image.of[0]);
        if (a >= held) set(later + 2 * a, 2 * b, direct.of[1], image.of[1]);
        if (b < held) continue;
        set(later + 2 * b, 2 * a, conjugate(direct.of[1]), image.of[1]);
        set(later + 2 * a, later + 2 * b, direct.of[2], image.of[2]);
    }
    for (i64 row = 0; row < head.rows; ++row) {
        double *totals = shop.totals + row * words, *side = row_in(matrix, matrix.width + (int)row);
        const int used = TILE_TOTALS + 4 * lines;
        EACH(i, used) totals[i] = 0;
        for (i64 tile = 0; tile < head.parts; ++tile, sums += words) {
            ACROSS(i, used) totals[i] = i == 2 ? larger(totals[i], sums[i]) : totals[i] + sums[i];
        }
        SYNC();
        EACH(part, 2 * lines) {
            const double* own = totals + TILE_TOTALS + 4 * (part / 2) + part % 2;
            side[part] = own[0];
            if (part >= 2 * held) side[later + part] = own[2];
        }
    }
}

// The equations from the groups' products.
OUTLINE void lay_gathered(const Fitting& head, const Joint& fit, const Workshop& shop,
                          const i64* groups, const double* sums) {
    const Skyline& matrix = shop.trial.all;
    const Columns at = columns_of(head, *fit.progress);
    const int words = TILE_TOTALS + 4 * (int)head.capacity, rows = (int)head.rows;
    EACH(i, row_in(matrix, matrix.width + rows) - matrix.values) matrix.values[i] = 0;
    EACH(i, rows * words) shop.totals[i] = 0;
    for (i64 number = 0; number < head.parts; ++number, sums += at.count * at.count) {
        const int start = (int)((const Group*)groups)[number].piece * tracks_of(head);
        const int shift = matrix.banded - at.sizes;
        SYNC();
        for (int i = 0; i < at.padding + rows; ++i) {
            const double* own =
                sums + (i < at.padding ? i : i - at.padding + at.residuals) * at.count;
            double* row = row_in(matrix, i + (i < at.sizes ? start : shift));
            EACH(j, smaller(i + 1, at.padding)) row[j + (j < at.sizes ? start : shift)] += own[j];
        }
        EACH(row, rows) {
            double* totals = shop.totals + row * words;
            totals[0] = totals[1] += sums[(at.residuals + row) * (at.count + 1)];
        }
    }
}
