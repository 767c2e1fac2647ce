// Where the fits of a patch's rivals begin: an envelope that is read off its wave, or steady lines
// from linear prediction.

// A patch's wave rings at its edges with about this share of its power, which a start ignores.
constexpr double RINGING = 1e-3;
// A gate is where the wave is under this share of its highest level.
constexpr double SHUT = 0.15;
constexpr int MOST_TAPS = 44;     // of the predictor, which the solver has room for
constexpr int STEPS_IN_BIN = 16;  // at which its zeros are looked for

// With more, the polynomials would swing between the instants near the line's edges, or reach
// beyond the patch.
INLINE int highest_degree(const Window& window, const Source& source) {
    const double instants = window.bins * (source.gate[1] - source.gate[0]);
    return (int)larger(1.0,
                       smaller(smaller(2 * sqrt(instants), instants / 3), (double)MOST_DEGREE));
}

// Fits `target`, from instant `begin` on, by `weights` times the polynomials up to `degree`.
// `left[n]` gets the power that those up to n leave. The solver keeps the fit, and `target` is
// spent.
OUTLINE void regress(const Window& window, const Solver& solver, int begin, int degree,
                     const double* weights, double* target, double* left) {
    const int length = solver.length;
    for (int n = 0; n <= degree; ++n) {
        double *row = window.basis + n * window.size + begin, *column = column_of(solver, n);
        ACROSS(j, length) column[j] = row[j] * weights[begin + j];
    }
    target += begin;
    multiply_columns(solver, degree + 1, target);
    factorise(solver, degree + 1);
    solve(solver, degree + 1, degree + 1);
    for (int n = 0; n <= degree; ++n) {
        const double share = solver.solution[n], *column = column_of(solver, n);
        ACROSS(j, length) target[j] -= share * column[j];
    }
    double squares = team_dot(target, target, solver.length);
    for (int n = degree; n >= 0 && LANE == 0; --n) {
        left[n] = squares / window.size;
        squares += solver.factor[degree + 1][n] * solver.factor[degree + 1][n];
    }
    SYNC();
}

INLINE int cheapest_degree(const double* left, int lowest, int highest, double price) {
    int best = lowest;
    for (int n = lowest + 1; n <= highest; ++n)
        if (left[n] + price * n < left[best] + price * best) best = n;
    return best;
}

// What `smooth` may do.
struct Leeway {
    int phases, levels;  // the highest degrees
    int margin;          // instants at each end of the gate that do not count
    double elsewhere;    // the misfit that the line has no say in
};

// Gives a line, whose span is its gate, the polynomials that the rule prefers. `window.level` has
// its level and `window.phase` its phase beside the carrier's, both as they are believed;
// `window.wave` has what is wrong with that belief, along the line and across it.
OUTLINE void smooth(const Window& window, Source& source, Leeway leeway) {
    SHARED double of_phase[MOST_DEGREE + 1], of_level[MOST_DEGREE + 1];
    const int begin = instant_at(window, source.gate[0]) + leeway.margin, size = window.size;
    const Solver phases =
        spare_solver(window, instant_at(window, source.gate[1]) - leeway.margin - begin);
    Solver levels = phases;
    levels.gram += MOST_DEGREE + 2;
    levels.factor += MOST_DEGREE + 2;
    lay_basis(window, source, larger(leeway.phases, leeway.levels));
    double *wave = window.wave, *level = window.level, *phase = window.phase;
    ACROSS(j, size) {
        wave[j] += level[j];
        wave[size + j] += TWO_PI * level[j] * phase[j];
    }
    SYNC();
    regress(window, phases, begin, leeway.phases, window.level, window.wave + size, of_phase);
    regress(window, levels, begin, leeway.levels, window.basis, window.wave, of_level);
    int phase_degree = leeway.phases, level_degree = leeway.levels;
    for (int round = 0; round < 3; ++round) {
        const double misfit = of_phase[phase_degree] + of_level[level_degree] + leeway.elsewhere;
        const double price =
            price_of(*window.query) * noise_left(window, misfit, phase_degree + level_degree);
        phase_degree = cheapest_degree(of_phase, 1, leeway.phases, price);
        level_degree = cheapest_degree(of_level, 0, leeway.levels, price);
    }
    const double* solution = phases.solution;
    solve(phases, leeway.phases + 1, phase_degree + 1);
    const cplx turn = cis(solution[0] / TWO_PI);
    const double at = source.at + solution[1] / TWO_PI * stretch_of(source);
    EACH(n, phase_degree + 1) source.phase[n] = solution[n] / TWO_PI;
    solve(levels, leeway.levels + 1, level_degree + 1);
    EACH(n, level_degree + 1) source.level[n] = solution[n] / (solution[0] + 1e-150);
    if (LANE == 0) {
        source.size = turn * solution[0];
        source.at = at;
        source.phases = phase_degree;
        source.levels = level_degree;
    }
    SYNC();
}

// Adds what a model has `left` to one of its lines, and smooths that afresh with at most
// `more` further degrees in each sum. False if the degrees stay as they are.
OUTLINE bool reorder(const Window& window, Model& model, int i, const double* left, int more) {
    Source& source = model.source[i];
    const int phases = source.phases, levels = source.levels, size = window.size;
    const int highest = highest_degree(window, source);
    const int room = larger(window.most_unknowns - unknowns_of(model), 0) / 2;
    const double amplitude = sqrt(power(source.size)) + 1e-150;
    const cplx heading = source.size * (1 / amplitude);
    const double middle = 0.5 * (source.gate[0] + source.gate[1]);
    const double start = turns_of(heading) + fraction_of(source.at * (middle - middle_of(source)));
    double *errors = window.spare + 4 * size, inside = 0;
    to_wave(window, left, errors);
    lay_course(window, source);
    double *wave = window.wave, *level = window.level, *phase = window.phase;
    VECTOR_SUMS(inside)
    EACH(j, size) {
        const cplx error = value_of(size, errors, j) * conjugate(value_of(size, wave, j) * heading);
        set_value(size, wave, j, error);
        level[j] *= amplitude;
        phase[j] += start;
        inside += power(error);
    }
    const double elsewhere = larger(model.misfit - team_sum(inside) / size, 0.0);
    EACH(side, 2) source.span[side] = source.gate[side];
    SYNC();
    more = smaller(more, room);
    smooth(window, source,
           {smaller(phases + more, highest), smaller(levels + more, highest), 0, elsewhere});
    return source.phases != phases || source.levels != levels;
}

// The run of instants that holds most level above the bar (Kadane), cut back to where each edge is
// half as high as just inside it.
DEVICE void find_gate(const Window& window, Source& source, double bar) {
    const double* level = window.level;
    int begin = 0, end = window.size;
    double best = 0, sum = 0;
    for (int j = 0, start = 0; j < window.size; ++j) {
        if (sum <= 0) sum = 0, start = j;
        sum += level[j] - bar;
        if (sum > best) best = sum, begin = start, end = j + 1;
    }
    if (end - begin < 6) return;
    while (end - begin > 6 && begin > 0 && 2 * level[begin] < level[begin + 2]) ++begin;
    while (end - begin > 6 && end < window.size && 2 * level[end - 1] < level[end - 3]) --end;
    if (begin > 1) move_gate(window, source, 0, begin / (double)window.size);
    if (end < window.size - 1) move_gate(window, source, 1, end / (double)window.size);
}

// Adds to an evaluated model one line that follows the magnitude and the unwrapped phase of its
// residual, with degrees up to `degree`. False if a gate is asked for and none is seen, or if
// the window is wide and the level far from constant.
OUTLINE bool start_envelope(const Window& window, Model& model, bool gated, int degree) {
    const Patch& patch = window.patch;
    const int size = window.size;
    Source& source = model.source[model.count];
    double *wave = window.wave, *level = window.level, *phase = window.phase;
    const double centre = 0.5 * (double)(patch.begin + patch.end - 1);
    const double reach = 0.5 * (double)(patch.end - patch.begin) + NEAR;
    const double* bins = is_near_dc(*window.query, patch) ? window.left : window.raw;
    const double offset = (double)window.first - centre;
    SYNC();
    ACROSS(j, size)
        set_value(size, wave, j, value_of(size, bins, j) * (fabs(offset + j) < reach ? 1 : 0));
    to_wave(window, wave, wave);
    ACROSS(j, size) level[j] = sqrt(power(value_of(size, wave, j)));
    const double top = team_largest(level, size), noise = sqrt(2 * reach * patch.floor);
    if (LANE == 0) {
        make_steady(source, {0, 0}, 0);
        if (gated) find_gate(window, source, larger(SHUT * top, smaller(1.5 * noise, top / 2)));
        for (int side = 0; side < 2; ++side) source.span[side] = source.gate[side];
    }
    SYNC();
    if (gated && gates_of(source) == 0) return false;
    const int begin = instant_at(window, source.gate[0]),
              count = instant_at(window, source.gate[1]) - begin;
    const double mean = sum_of(level + begin, count) / count;
    const double varies = team_dot(level + begin, level + begin, count) / count - mean * mean;
    if (size >= PIECE && varies > noise * noise + SHUT * mean * mean / 2) return false;
    cplx sum = {0, 0};
    EACH(j, size - 1) sum = sum + value_of(size, wave, j + 1) * conjugate(value_of(size, wave, j));
    double step = turns_of({team_sum(sum.re), team_sum(sum.im)});
    step += step < 0;
    const double at = (double)window.first + step * size;
    EACH(j, size) phase[j] = turns_of(value_of(size, wave, j)) - step * (j + 0.5);
    SYNC();
    if (LANE == 0) {
        source.at = at;
        const double shift = fraction_of(at * middle_of(source));
        phase[0] += shift;
        for (int j = 1; j < size; ++j)
            phase[j] = phase[j - 1] + fraction_of(phase[j] + shift - phase[j - 1]);
    }
    SYNC();
    ACROSS(j, 2 * size) wave[j] = 0;
    const int room = (window.most_unknowns - unknowns_of(model) - 4) / 2;
    degree = larger(smaller(smaller(degree, room), 2 * highest_degree(window, source) / 3), 1);
    smooth(window, source, {degree, degree > 2 ? degree : 0, 1, RINGING * model.misfit});
    if (LANE == 0) ++model.count;
    SYNC();
    return true;
}

// Makes the model of steady lines, at the zeros amid the window of a filter that predicts its
// wave forwards and backwards. Noise makes that the least such filter, which has no other zeros
// near the circle (Tufts and Kumaresan).
OUTLINE void start_cluster(const Window& window, Model& model) {
    const int rung = INNER + 1;  // instants at each end, to which the taper confines the ringing
    const int size = window.size, seen = smaller(size, STRETCH), every = size / seen;
    const int taps = smaller(seen / 2 - 2, MOST_TAPS), rows = seen - 2 * rung - taps;
    const Solver solver = spare_solver(window, 4 * rows);
    double *wave = window.wave, *target = window.spare;
    SYNC();
    EACH(j, size) {
        const i64 place = j - (size - seen) / 2;
        const double sine = place > 0 && place < seen ? window.turns[size + place * every] : 0,
                     fourth = sine * sine * sine * sine;
        set_value(size, wave, j, value_of(size, window.data, j) * (fourth * fourth));
    }
    to_wave(window, wave, wave);
    for (int tap = 0; tap <= taps; ++tap) {
        double* column = tap ? column_of(solver, 2 * tap - 2) : target;
        EACH(row, 2 * rows) {
            const cplx value =
                row < rows ? value_of(size, wave, every * (rung + taps + row - tap))
                           : conjugate(value_of(size, wave, every * (rung + row - rows + tap)));
            column[row] = value.re;
            column[2 * rows + row] = value.im;
            if (!tap) continue;
            column[4 * rows + row] = -value.im;
            column[6 * rows + row] = value.re;
        }
    }
    multiply_columns(solver, 2 * taps, target);
    factorise(solver, 2 * taps, 10 * SINGULAR);
    solve(solver, 2 * taps, 2 * taps);

    const i64 centre = window.first + size / 2;
    const double low = (double)larger(centre - seen / 3, window.patch.first);
    const int steps =
        STEPS_IN_BIN * (int)((double)smaller(centre + seen / 3, window.patch.last - 1) - low);
    double *gains = window.basis, *work = column_of(solver, 0);
    const double start = (double)window.first - low;
    ACROSS(j, steps) {
        const cplx turn = cis((start - (double)j / STEPS_IN_BIN) / seen);
        work[j] = turn.re, work[steps + j] = turn.im, gains[j] = gains[steps + j] = 0;
    }
    for (int tap = taps - 1; tap >= 0; --tap) {
        const cplx weight = {solver.solution[2 * tap], solver.solution[2 * tap + 1]};
        ACROSS(j, steps) {
            const cplx sum =
                (cplx{gains[j], gains[steps + j]} + weight) * cplx{work[j], work[steps + j]};
            gains[j] = sum.re, gains[steps + j] = sum.im;
        }
    }
    EACH(j, steps) gains[j] = power({1 - gains[j], gains[steps + j]});
    SYNC();
    const int most = smaller(MOST_SOURCES, window.most_unknowns / 3);
    for (int j = 1; j + 1 < steps && LANE == 0 && model.count < most; ++j) {
        const double before = gains[j - 1], here = gains[j], after = gains[j + 1];
        if (here >= before || here > after || here > SHUT * SHUT) continue;
        const double shift = (before - after) / (2 * (before - 2 * here + after));
        make_steady(model.source[model.count++], {0, 0}, low + (j + shift) / STEPS_IN_BIN);
    }
    SYNC();
}
