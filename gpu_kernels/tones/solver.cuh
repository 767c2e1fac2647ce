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

// The products of the first `count` columns and of the `target`, four at a time. The lanes are
// dealt the lower half alone, so that none is idle.
OUTLINE void multiply_columns(const Solver& solver, int count, const double* target) {
    const int length = solver.length;
    SYNC();
    for (int first = 0, row = (int)LANE;; row += TEAM) {
        while (row > count && first < count) first += 4, row -= count + 1 - first;
        if (first >= count) break;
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
        SYNC();
        for (int i = j + (int)LANE; i <= count; i += TEAM)
            solver.factor[i][j] = solver.gram[i][j] - short_dot(solver.factor[i], pivots, j);
        SYNC();
        const double left = pivots[j] + own * damping;
        const double inverse = left > SINGULAR * own + 1e-300 ? 1 / sqrt(left) : 0;
        SYNC();
        for (int i = j + (int)LANE; i <= count; i += TEAM)
            solver.factor[i][j] = i > j ? solver.factor[i][j] * inverse : inverse;
    }
    SYNC();
}

// The solution that has only the first `used` of the `count` columns.
OUTLINE void solve(const Solver& solver, int count, int used) {
    double* solution = solver.solution;
    SYNC();
    EACH(i, count) solution[i] = i < used ? solver.factor[count][i] : 0;
    for (int i = used - 1; i >= 0; --i) {
        if (LANE == i % TEAM) solution[i] *= solver.factor[i][i];
        SYNC();
        const double value = solution[i];
        EACH(j, i) solution[j] -= value * solver.factor[i][j];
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
