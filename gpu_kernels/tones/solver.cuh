// Linear least squares by the normal equations. Columns are real, and the target follows the last.

constexpr int MOST_UNKNOWNS = 112;
// A column that the earlier ones explain to this share is lost in the rounding of their products.
constexpr double SINGULAR = 1e-14;

typedef double SolverRow[MOST_UNKNOWNS + 4];

struct Solver {
    double* columns;
    SolverRow *gram, *factor;  // their lower halves; the factor's diagonal is inverted
    double* solution;
    int length;  // of a column
};

INLINE double* column_of(const Solver& solver, int i) { return solver.columns + i * solver.length; }

INLINE double short_dot(const double* a, const double* b, int count) {
    double sum = 0;
    VECTOR_SUMS(sum)
    for (int j = 0; j < count; ++j) sum += a[j] * b[j];
    return sum;
}

OUTLINE double team_dot(const double* a, const double* b, i64 count) {
    double sum = 0;
    SYNC();
    VECTOR_SUMS(sum)
    EACH(j, count) sum += a[j] * b[j];
    return team_sum(sum);
}

// The products of the first `count` columns and of the `target`, four at a time.
OUTLINE void multiply_columns(const Solver& solver, int count, const double* target) {
    const int fours = (count + 3) / 4, length = solver.length;
    SYNC();
    EACH(pair, fours * (count + 1)) {
        const int first = 4 * ((int)pair / (count + 1)), row = (int)pair % (count + 1);
        if (row < first) continue;
        const double* own = row < count ? column_of(solver, row) : target;
        const auto other = [&](int i) { return column_of(solver, smaller(first + i, count - 1)); };
        const double *a = other(0), *b = other(1), *c = other(2), *d = other(3);
        double with_a = 0, with_b = 0, with_c = 0, with_d = 0;
        VECTOR_SUMS(with_a, with_b, with_c, with_d)
        for (int j = 0; j < length; ++j) {
            with_a += own[j] * a[j];
            with_b += own[j] * b[j];
            with_c += own[j] * c[j];
            with_d += own[j] * d[j];
        }
        double* out = solver.gram[row] + first;
        out[0] = with_a, out[1] = with_b, out[2] = with_c, out[3] = with_d;
    }
    SYNC();
}

// Cholesky's factor, which may replace the products, with a share `damping` of the diagonal added
// to it. Row `count` gets the root of what each column takes from the target, after those before
// it.
OUTLINE void factorise(const Solver& solver, int count, double damping = 0) {
    for (int j = 0; j < count; ++j) {
        SYNC();
        const double* pivots = solver.factor[j];
        const double own = solver.gram[j][j];
        const double left = own * (1 + damping) - short_dot(pivots, pivots, j);
        const double inverse = left > SINGULAR * own + 1e-300 ? 1 / sqrt(left) : 0;
        SYNC();
        EACH(below, count + 1 - j) {
            double* row = solver.factor[j + below];
            row[j] =
                below ? (solver.gram[j + below][j] - short_dot(row, pivots, j)) * inverse : inverse;
        }
    }
    SYNC();
}

// The solution that has only the first `used` of the `count` columns.
OUTLINE void solve(const Solver& solver, int count, int used) {
    SYNC();
    if (LANE == 0) {
        double* solution = solver.solution;
        for (int i = 0; i < count; ++i) solution[i] = i < used ? solver.factor[count][i] : 0;
        for (int i = used - 1; i >= 0; --i) {
            const double value = solution[i] *= solver.factor[i][i];
            for (int j = 0; j < i; ++j) solution[j] -= value * solver.factor[i][j];
        }
    }
    SYNC();
}

// The variance of a weighted sum of the unknowns, for noise of unit variance. One lane does this,
// and the weights are spent.
DEVICE double variance_of(const Solver& solver, int count, double* weights) {
    for (int i = 0; i < count; ++i)
        weights[i] = (weights[i] - short_dot(solver.factor[i], weights, i)) * solver.factor[i][i];
    return short_dot(weights, weights, count);
}
