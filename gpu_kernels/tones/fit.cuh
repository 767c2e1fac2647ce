// The joint least-squares fit of a few lines to the bins around them.
//
// Sizes are linear, so they are projected out and Gauss-Newton moves the frequencies alone
// (variable projection). Both steps are modified Gram-Schmidt on the columns, with one lane for
// each column.

constexpr int MOST_NEAR = 12;  // lines in one fit, which leave a third of its bins free
constexpr int MOST_ROUNDS = 24;
constexpr double LONGEST_STEP = 0.35;  // bins; beyond it a line's shape is far from linear
constexpr double SHORT_STEP = 0.02;    // bins; a fit that moves further has not ended
// A fit has ended when the linear step is wrong by less than this share of the noise in one bin.
constexpr double CONVERGED = 0.02;
// A fit in a search need not go on for less than this gain, in the same unit. A line must gain 25.
constexpr double SEARCH_GAIN = 1;
// A line weaker than this many times the noise says nothing of its frequency, and is held still.
constexpr double MOVABLE = 3;
constexpr double SLOWEST = 0.25;      // cycles; a slower line cannot be told from DC and a ramp
constexpr double NYQUIST_GAP = 0.03;  // bins; a real line nearer to the limit is put on it
// A column that the earlier ones explain to this share adds nothing but rounding error.
constexpr double DEPENDENT = 1e-22;

// How bins and shapes are weighed.
enum Weighing {
    AS_THEY_ARE,  // efficient in white noise
    DETRENDED,    // blind to what leaks in from afar
    PRETAPERED,   // for bins that were measured under a Hann window
};

struct Fit {
    i64 first;
    int count, lines;
    int others;  // lines in these bins that are subtracted, not fitted
    double other_at[SPAN];
    double wide, least, misfit;
    Line line[MOST_NEAR];
    i64 place[MOST_NEAR];                            // in the record's list, or -1 for a new line
    alignas(64) double data[2][SPAN];                // real parts, then imaginary parts
    double column[2 * MOST_NEAR + 1][2][SPAN];       // the shapes, the slopes, then the residual
    double shares[2][MOST_NEAR][2 * MOST_NEAR + 1];  // of each shape in each later column
    double norms[2][MOST_NEAR], products[2 * MOST_NEAR + 1][2];
    double slope_shares[MOST_NEAR][MOST_NEAR + 1], slope_norms[MOST_NEAR];
    double step[MOST_NEAR], step_error, longest_step;
};

INLINE cplx residual_at(const Fit& fit, int j) {
    return {fit.column[2 * fit.lines][0][j], fit.column[2 * fit.lines][1][j]};
}

INLINE bool has_trend(const Query& query) { return query.trend[0][0] != 0; }

// Bins that are left to measure the noise. A line takes three real numbers, or a bin and a half.
INLINE double free_bins(const Query& query, const Fit& fit) {
    const double taken = 1.5 * (fit.lines + fit.others) + (has_trend(query) ? TREND_TERMS : 0);
    return larger(fit.count - taken, 1.0);
}

INLINE double local_floor(const Query& query, const Fit& fit) {
    return larger(fit.misfit / free_bins(query, fit), fit.least);
}

INLINE void detrend(const Query& query, double* values) {
    double shares[TREND_TERMS];
    UNROLL
    for (int term = 0; term < TREND_TERMS; ++term) shares[term] = dot(values, query.trend[term]);
    VECTOR
    for (int j = 0; j < SPAN; ++j) {
        UNROLL
        for (int term = 0; term < TREND_TERMS; ++term)
            values[j] -= shares[term] * query.trend[term][j];
    }
}

INLINE void taper_bins(double* values, int count) {
    double before = values[0];
    values[0] = 0;
    for (int j = 1; j + 1 < count; ++j) {
        const double here = values[j];
        values[j] = here - 0.5 * (before + values[j + 1]);
        before = here;
    }
    values[count - 1] = 0;
}

DEVICE void lay_columns(const Query& query, Fit& fit, Weighing weighing) {
    SHARED Poles poles[MOST_NEAR];
    SYNC();
    const int n = fit.lines;
    EACH(i, n) {
        const double off_bin = fit.line[i].flags & PINNED ? OFF_BIN_FOR_VALUES : OFF_BIN_FOR_SLOPES;
        poles[i] = poles_of(query, fit.line[i].at, fit.first, fit.count, off_bin);
    }
    SYNC();
    for (int i = 0; i < n; ++i)
        lay_shape(query, fit.line[i], poles[i], fit.count, fit.column[i], fit.column[n + i]);
    EACH(j, SPAN) {
        fit.column[2 * n][0][j] = fit.data[0][j];
        fit.column[2 * n][1][j] = fit.data[1][j];
    }
    SYNC();
    EACH(half, 2 * (2 * n + (weighing != PRETAPERED))) {
        double* values = fit.column[half / 2][half % 2];
        if (weighing == DETRENDED) detrend(query, values);
        else if (weighing != AS_THEY_ARE) taper_bins(values, fit.count);
    }
    SYNC();
}

// The products of column `pivot` with itself and with each later one, part by part.
INLINE void multiply_later(Fit& fit, int pivot) {
    SYNC();
    EACH(half, 2 * (2 * fit.lines + 1 - pivot)) {
        const int later = pivot + (int)half / 2, part = (int)half % 2;
        fit.products[later][part] = dot(fit.column[later][part], fit.column[pivot][part]);
    }
    SYNC();
}

INLINE double joint_product(const Fit& fit, int i) {
    return fit.products[i][0] + fit.products[i][1];
}

// Fits the sizes at the present frequencies, and projects the shapes out of the later columns.
DEVICE void fit_sizes(Fit& fit) {
    const int n = fit.lines;
    for (int i = 0; i < n; ++i) {
        multiply_later(fit, i);
        const double* norms = fit.products[i];
        const double of_re = norms[0] > DEPENDENT ? 1 / norms[0] : 0;
        const double of_im = norms[1] > DEPENDENT ? 1 / norms[1] : 0;
        EACH(half, 2 * (2 * n - i)) {
            const int later = i + 1 + (int)half / 2, part = (int)half % 2;
            const double share = fit.products[later][part] * (part ? of_im : of_re);
            take_away(fit.column[later][part], fit.column[i][part], share);
            fit.shares[part][i][later] = share;
        }
        if (LANE == 0) fit.norms[0][i] = of_re, fit.norms[1][i] = of_im;
    }
    multiply_later(fit, 2 * n);
    if (LANE == 0) {
        for (int i = n - 1; i >= 0; --i) {
            cplx size = {fit.shares[0][i][2 * n], fit.shares[1][i][2 * n]};
            for (int later = i + 1; later < n; ++later) {
                size.re -= fit.shares[0][i][later] * fit.line[later].size.re;
                size.im -= fit.shares[1][i][later] * fit.line[later].size.im;
            }
            fit.line[i].size = size;
        }
        fit.misfit = joint_product(fit, 2 * n);
    }
    SYNC();
}

// What each size must change by when the frequencies take their steps. One lane does this.
INLINE cplx size_step(const Fit& fit, int i, const cplx* later_steps) {
    const int n = fit.lines;
    cplx change = {0, 0};
    for (int other = 0; other < n; ++other) {
        change.re -= fit.shares[0][i][n + other] * fit.line[other].size.re * fit.step[other];
        change.im -= fit.shares[1][i][n + other] * fit.line[other].size.im * fit.step[other];
        if (other <= i) continue;
        change.re -= fit.shares[0][i][other] * later_steps[other].re;
        change.im -= fit.shares[1][i][other] * later_steps[other].im;
    }
    return change;
}

// The Gauss-Newton step of the frequencies. It leaves the residual that the step would.
DEVICE void fit_steps(Fit& fit, cplx* size_steps) {
    const int n = fit.lines;
    // The weakest lines are held while the misfit is large; the strongest always moves.
    double strongest = 0;
    for (int i = 0; i < n; ++i)
        if (!(fit.line[i].flags & PINNED)) strongest = larger(strongest, power(fit.line[i].size));
    const double movable = smaller(strongest, MOVABLE * larger(fit.misfit / fit.count, fit.least));
    EACH(half, 2 * n) {
        const cplx size = fit.line[half / 2].size;
        const double scale = power(size) < movable ? 0 : half % 2 ? size.im : size.re;
        double* values = fit.column[n + half / 2][half % 2];
        VECTOR
        for (int j = 0; j < SPAN; ++j) values[j] *= scale;
    }
    for (int i = 0; i < n; ++i) {
        multiply_later(fit, n + i);
        const double norm = joint_product(fit, n + i);
        const double inverse = norm > DEPENDENT * power(fit.line[i].size) + 1e-300 ? 1 / norm : 0;
        EACH(half, 2 * (n - i)) {
            const int later = i + 1 + (int)half / 2, part = (int)half % 2;
            const double share = joint_product(fit, n + later) * inverse;
            take_away(fit.column[n + later][part], fit.column[n + i][part], share);
            if (part) fit.slope_shares[i][later] = share;
        }
        if (LANE == 0) fit.slope_norms[i] = inverse;
    }
    multiply_later(fit, 2 * n);
    if (LANE == 0) {
        fit.longest_step = fit.step_error = 0;
        for (int i = n - 1; i >= 0; --i) {
            double step = fit.slope_shares[i][n];
            for (int later = i + 1; later < n; ++later)
                step -= fit.slope_shares[i][later] * fit.step[later];
            fit.step[i] = step;
            fit.longest_step = larger(fit.longest_step, fabs(step));
        }
        for (int i = n - 1; i >= 0; --i) {
            size_steps[i] = size_step(fit, i, size_steps);
            // K' has a norm of 1.8, and half of K'' one of 2.2.
            const double step = fit.step[i] * fit.step[i];
            fit.step_error += 5 * step * (power(size_steps[i]) + step * power(fit.line[i].size));
        }
        fit.misfit = joint_product(fit, 2 * n);
    }
    SYNC();
}

// Keeps a line clear of DC, and a real record's within the Nyquist limit.
INLINE void move_line(const Query& query, Line& line, double to) {
    if (line.flags & PINNED) return;
    const double limit = 0.5 * (double)query.length, was = signed_bins(query, line.at);
    const double side = was < 0 ? -1 : 1, now = was + (to - line.at);
    line.at = side * now < SLOWEST ? line.at - was + side * SLOWEST : to;
    if (!query.real || line.at < limit - NYQUIST_GAP) return;
    line.at = limit;
    line.flags |= PINNED;
}

// Leaves the best lines, their residual and its power in `fit`. With no rounds, only sizes change.
OUTLINE void refit(const Query& query, Fit& fit, Weighing weighing, int rounds = MOST_ROUNDS,
                   double enough = CONVERGED) {
    SHARED cplx size_steps[MOST_NEAR];
    SHARED double start[MOST_NEAR];
    double best = LARGEST, stride = 0;
    for (int round = 0;; ++round) {
        lay_columns(query, fit, weighing);
        fit_sizes(fit);
        const double misfit = fit.misfit;
        // A step that gains less than this has reached the bottom, or a bound.
        const double slight = enough * larger(misfit / fit.count, fit.least);
        SYNC();
        if (rounds == 0) return;
        const bool overshot = misfit > best + slight && round < rounds;
        if (overshot) {
            stride /= 3;
        } else {
            fit_steps(fit, size_steps);
            const double noise = larger(fit.misfit / fit.count, fit.least);
            const bool is_short =
                fit.longest_step < (misfit - fit.misfit < slight ? LONGEST_STEP : SHORT_STEP);
            const bool ends = is_short && fit.step_error < larger(enough / 4, CONVERGED) * noise;
            const bool stuck = round >= rounds || misfit > best - slight;
            stride = smaller(1.0, LONGEST_STEP / larger(fit.longest_step, 1e-300));
            SYNC();
            EACH(i, fit.lines) {
                start[i] = fit.line[i].at;
                if (!ends) continue;
                move_line(query, fit.line[i], start[i] + fit.step[i]);
                fit.line[i].size = fit.line[i].size + size_steps[i];
            }
            if (!ends && stuck) {
                // The residual is that of a step which is not taken, so it is made afresh.
                rounds = 0;
                continue;
            }
            SYNC();
            if (ends) return;
            best = misfit;
        }
        EACH(i, fit.lines) move_line(query, fit.line[i], start[i] + stride * fit.step[i]);
    }
}

// How much of a weighted sum of the parameters.
struct Weights {
    double re, im, at;  // of one line's size and frequency
};

// The variance of such a sum, for noise of unit power in each bin, in two parts: with the
// frequencies known, and from their errors. The fit must have taken a step. `work` has 3 *
// MOST_NEAR.
DEVICE cplx variance_of(const Fit& fit, int line, Weights weights, double* work) {
    const int n = fit.lines;
    double *re = work, *im = work + MOST_NEAR, *at = work + 2 * MOST_NEAR;
    cplx variance = {0, 0};
    for (int i = 0; i < n; ++i) {
        re[i] = i == line ? weights.re : 0;
        im[i] = i == line ? weights.im : 0;
        for (int earlier = 0; earlier < i; ++earlier) {
            re[i] -= fit.shares[0][earlier][i] * re[earlier];
            im[i] -= fit.shares[1][earlier][i] * im[earlier];
        }
        variance.re += (re[i] * re[i] * fit.norms[0][i] + im[i] * im[i] * fit.norms[1][i]) / 2;
    }
    for (int i = 0; i < n; ++i) {
        at[i] = i == line ? weights.at : 0;
        for (int shape = 0; shape < n; ++shape)
            at[i] -= fit.shares[0][shape][n + i] * fit.line[i].size.re * re[shape] +
                     fit.shares[1][shape][n + i] * fit.line[i].size.im * im[shape];
        for (int earlier = 0; earlier < i; ++earlier)
            at[i] -= fit.slope_shares[earlier][i] * at[earlier];
        variance.im += at[i] * at[i] * fit.slope_norms[i] / 2;
    }
    return variance;
}
