// The joint fit's steps. Sizes are linear, so where the equations are exact they give the best
// sizes at once, and Levenberg-Marquardt moves only the parameters (variable projection). Elsewhere
// all unknowns take Gauss-Newton steps, which are shortened until they gain.

constexpr double STALLED = 1e-4;  // of all that is left; a step that gains less is the last
constexpr double SLIGHT = 30;     // times `settled`; such a gain is not worth a second try
constexpr double ROUGH = 1e6;     // times the cost; sizes that miss more leave it mostly rounding
// Of an exponent, or half its decay; beyond it is far from linear.
constexpr double LONGEST_MOVE = 2;
constexpr double FASTEST_GROWTH = 8;   // over the record
constexpr double SHORTEST_LIFE = 0.7;  // samples; a line that falls faster has no frequency
constexpr double FIRST_JOINT_DAMPING = 1e-3, MOST_JOINT_DAMPING = 1e3;
// A taper is for lines far under the mean noise, by which the steps end. So these are added.
constexpr int TAPERED_STEPS = 2;

INLINE bool is_exact(const Fitting& head) { return head.way != DRAWN && !head.tones; }

// Calls visit(line, tie, parameter) for each tie.
template <class Visit>
INLINE void each_tie(const Joint& fit, Visit visit) {
    for (int line = (int)fit.progress->held; line < fit.progress->lines; ++line) {
        for (int i = 0; i < 2; ++i) {
            const Wave& wave = fit.wave[line];
            if (!is_zero(wave.tie[i])) visit(line, wave.tie[i], (int)wave.parameter[i]);
        }
    }
}

INLINE int timed_part(const Joint& fit, const Trial& trial, int line) {
    return trial.own + 2 * (line - (int)fit.progress->held);
}

INLINE cplx move_of(const Wave& wave, const double* step) {
    const auto part = [&](int i) {
        return is_zero(wave.tie[i]) ? wave.tie[i] : wave.tie[i] * step[wave.parameter[i]];
    };
    return part(0) + part(1);
}

struct Outlook {
    double cost, pending, noise;  // the second is what the own unknowns could gain
};

// Lays the equations, and eliminates the own unknowns. Where many lines are nearly alike, the
// rounding of their products takes a higher ridge.
OUTLINE void factorise_own(const Fitting& head, const Joint& fit, const Workshop& shop,
                           const i64* groups, const double* sums) {
    const Skyline& matrix = shop.trial.all;
    for (double ridge = RIDGE;; ridge *= 1000) {
        if (head.way <= TAPERED) lay_closed(head, fit, shop, sums);
        else lay_gathered(head, fit, shop, groups, sums);
        const int rows = matrix.width + (int)head.rows;
        if (eliminate(matrix, shop.trial.own, rows, ridge, EMPTY * head.weight) || ridge > 1e-5)
            return;
    }
}

// Keeps the model, and gives each row its best sizes and its squares.
OUTLINE Outlook project(const Fitting& head, const Joint& fit, const Workshop& shop) {
    const Trial& trial = shop.trial;
    const Skyline& matrix = trial.all;
    const int own = trial.own, lines = (int)fit.progress->lines, rows = (int)head.rows;
    const int timed = matrix.width - own;
    EACH(pair, (timed + rows) * timed) {
        const int a = own + (int)pair / timed, b = own + (int)pair % timed;
        if (b > a) continue;
        double* row = row_in(matrix, a);
        row[b] -= short_dot(row, row_in(matrix, b), own);
        if (a < matrix.width) row_in(matrix, b)[a] = row[b];
    }
    EACH(line, lines) trial.exponents[line] = fit.wave[line].exponent;
    EACH(knot, matrix.banded) trial.knots[knot] = fit.knots[knot];
    double cost = 0, pending = 0, trust = 0;
    EACH(row, rows) {
        const double* side = row_in(matrix, matrix.width + (int)row);
        const double* totals = shop.totals + row * (TILE_TOTALS + 4 * head.capacity);
        const double gain = short_dot(side, side, own);
        double* step = shop.steps + row * own;
        for (int i = 0; i < own; ++i) step[i] = side[i];
        solve_backwards(matrix, own, step);
        for (i64 line = 0, i = row * head.capacity; line < lines; ++line, ++i) {
            const double* change = step + matrix.banded + 2 * line;
            trial.sizes[i] = fit.sized[i].size;
            trial.best[i] = trial.sizes[i] + cplx{change[0], change[1]};
        }
        FitRow& whole = fit.row[row];
        whole.squares = is_exact(head) ? larger(totals[0] - gain, RIDGE * totals[0]) : totals[0];
        whole.unweighted = totals[1], whole.peak = totals[2];
        cost += whole.trust * whole.squares, pending += whole.trust * gain;
        trust = larger(trust, whole.trust);
    }
    cost = team_sum(cost);
    return {cost, team_sum(pending), cost / (head.weight * rows) + head.least * team_max(trust)};
}

// The equations of the parameters, to which each row adds by its sizes.
OUTLINE void tie_parameters(const Fitting& head, const Joint& fit, const Trial& trial) {
    const int free = trial.shared.width;
    EACH(ours, free) {
        double *normal = row_in(trial.shared, (int)ours), pull = 0;
        for (int i = 0; i < free; ++i) normal[i] = 0;
        each_tie(fit, [&](int line, cplx tie, int parameter) {
            if (parameter != ours) return;
            const int part = timed_part(fit, trial, line);
            const double *re = row_in(trial.all, part), *im = row_in(trial.all, part + 1);
            for (int row = 0; row < head.rows; ++row) {
                const cplx* sizes = trial.best + row * head.capacity;
                const cplx slope = tie * sizes[line] * fit.row[row].trust;
                const double* side = row_in(trial.all, trial.all.width + row) + part;
                pull += slope.re * side[0] + slope.im * side[1];
                each_tie(fit, [&](int other, cplx its_tie, int theirs) {
                    const cplx its = its_tie * sizes[other];
                    const int at = timed_part(fit, trial, other);
                    normal[theirs] += slope.re * (re[at] * its.re + re[at + 1] * its.im) +
                                      slope.im * (im[at] * its.re + im[at + 1] * its.im);
                });
            }
        });
        row_in(trial.shared, free)[ours] = pull;
    }
    SYNC();
}

// Leaves the parameters' step after their factor, and returns about what it gains.
OUTLINE double solve_parameters(const Workshop& shop, double damping) {
    const int free = shop.factor.width;
    SYNC();
    EACH(i, (free + 1) * free) shop.factor.values[i] = shop.trial.shared.values[i];
    eliminate(shop.factor, free, free + 1, damping, 1e-300);
    double* step = row_in(shop.factor, free);
    const double gain = team_dot(step, step, free);
    if (LANE == 0) solve_backwards(shop.factor, free, step);
    SYNC();
    return gain;
}

// The next model: the trial with these shares of the own unknowns' step and of the parameters'.
OUTLINE void move_on(const Fitting& head, const Joint& fit, const Workshop& shop, double own_share,
                     double share) {
    const Trial& trial = shop.trial;
    const Skyline& matrix = trial.all;
    const double* step = row_in(shop.factor, shop.factor.width);
    const int lines = (int)fit.progress->lines, own = trial.own;
    double excess = 1;
    EACH(line, lines) {
        const double reach = larger(LONGEST_MOVE, -trial.exponents[line].re / 2);
        excess = larger(excess, power(move_of(fit.wave[line], step)) / (reach * reach));
    }
    share /= sqrt(team_max(excess));
    EACH(line, lines) {
        const cplx moved = trial.exponents[line] + move_of(fit.wave[line], step) * share;
        const double rate = larger(smaller(moved.re, FASTEST_GROWTH), -head.length / SHORTEST_LIFE);
        fit.wave[line].exponent = {rate, moved.im};
    }
    EACH(row, head.rows) {
        const double* side = row_in(matrix, matrix.width + (int)row);
        const i64 first = row * head.capacity;
        double* change = shop.steps + row * own;
        for (int i = 0; i < own; ++i) change[i] = own_share * side[i];
        each_tie(fit, [&](int line, cplx tie, int parameter) {
            const cplx slope = tie * trial.best[first + line] * (share * step[parameter]);
            const int part = timed_part(fit, trial, line);
            const double *re = row_in(matrix, part), *im = row_in(matrix, part + 1);
            VECTOR
            for (int i = 0; i < own; ++i) change[i] -= slope.re * re[i] + slope.im * im[i];
        });
        solve_backwards(matrix, own, change);
        for (int i = 0; i < matrix.banded; ++i) fit.knots[i] = trial.knots[i] + change[i];
        change += matrix.banded;
        for (int line = 0; line < lines; ++line, change += 2)
            fit.sized[first + line].size = trial.sizes[first + line] + cplx{change[0], change[1]};
    }
}

// One item for each fit. Judges the model that has just been summed, and writes the next. A fit is
// done only on a model that it accepts, so that the last residual is that model's.
KERNEL(step_fit, const double* table, double* fits, const i64* groups, const double* sums,
       double* scratch) {
    const Fitting& head = fitting_of(table);
    const Joint fit = joint_at(head, fits, ITEM);
    Progress now = *fit.progress;
    if (now.is_done) return;
    const bool exact = is_exact(head), is_first = now.steps++ == 0,
               was_closing = now.late_steps < 0;
    Workshop shop = workshop_at(head, now, scratch, ITEM, !now.slot);
    const i64 each = head.rows * head.parts * (TILE_TOTALS + 4 * head.capacity);
    factorise_own(head, fit, shop, groups, sums + ITEM * each);
    const Outlook seen = project(head, fit, shop);
    const double enough = head.settled * seen.noise;
    const bool is_free = is_first || now.is_forced, is_better = is_free || seen.cost < now.cost;
    bool is_over = was_closing || now.steps > head.most_steps;
    if (is_better) {
        is_over |= !is_free && now.cost - seen.cost < smaller(STALLED * seen.cost, SLIGHT * enough);
        now.slot = !now.slot, now.cost = seen.cost, now.share = 1;
        now.damping = larger(now.damping / 10, RIDGE);
        tie_parameters(head, fit, shop.trial);
    } else {
        if (exact) now.damping = larger(10 * now.damping, FIRST_JOINT_DAMPING);
        else now.share /= 4;
        is_over |=
            now.damping > MOST_JOINT_DAMPING || now.share < 0.05 || now.gain < SLIGHT * enough;
        shop = workshop_at(head, now, scratch, ITEM, now.slot);
    }
    const double gain = solve_parameters(shop, now.damping);
    if (is_better) now.gain = gain + (exact ? 0 : seen.pending);
    is_over |= (exact ? gain : now.gain) <= enough || now.late_steps;
    const bool is_rough = exact && is_better && seen.pending > ROUGH * seen.cost + seen.noise;
    now.is_forced = is_over || is_rough;
    if (is_rough && now.steps <= head.most_steps) {
        move_on(head, fit, shop, 1, 0);
    } else if (!is_over) {
        move_on(head, fit, shop, now.share, now.share);
    } else if (head.way == TAPERED && !was_closing && now.late_steps < TAPERED_STEPS) {
        ++now.late_steps;
        move_on(head, fit, shop, 1, 1);
    } else {
        now.is_done = was_closing || (is_better && (!exact || seen.pending <= enough));
        now.late_steps = -1;
        if (now.damping > RIDGE) solve_parameters(shop, now.damping = RIDGE);
        move_on(head, fit, shop, exact, 0);
    }
    SYNC();
    if (LANE == 0) *fit.progress = now;
}

// The squares of the sum of the chosen lines from `first` to `end`, or of that less its mean. One
// lane does this.
template <class Chosen>
INLINE double energy_of(const Trial& trial, const Sized* sized, int first, int end, bool has_mean,
                        Chosen chosen) {
    double energy = 0;
    for (int j = has_mean ? 0 : 2; j < 2 * end; ++j) {
        double along = 0;
        for (int i = larger(j, 2 * first); i < 2 * end; ++i) {
            const double entry = row_in(trial.all, i)[j];
            const double part = i % 2 ? sized[i / 2].size.im : sized[i / 2].size.re;
            if (chosen(i / 2) && entry != 0) along += part * (i == j ? 1 / entry : entry);
        }
        energy += along * along;
    }
    return energy;
}

// One item for each row of each fit that is done and has no splines: the variances of its lines.
KERNEL(spread_fit, const double* table, double* fits, double* scratch) {
    const Fitting& head = fitting_of(table);
    const i64 number = ITEM / head.rows, row = ITEM % head.rows;
    const Joint fit = joint_at(head, fits, number);
    const Workshop shop = workshop_at(head, *fit.progress, scratch, number, fit.progress->slot);
    const Trial& trial = shop.trial;
    const int own = trial.own, free = shop.factor.width;
    Sized* sized = fit.sized + row * head.capacity;
    EACH(line, fit.progress->lines) {
        double* values =
            shop.spare + (row * smaller(head.capacity, 128LL) + LANE) * spare_words(head);
        double* moves = values + own;
        const int first = 2 * (int)line;
        const cplx size = sized[line].size;
        const cplx along = is_zero(size) ? cplx{1, 0} : size * (1 / sqrt(power(size) + 1e-300));
        Wave& wave = fit.wave[line];
        for (int way = 0; way < 2; ++way) {
            for (int i = first; i < own + free; ++i) values[i] = 0;
            values[first] = way ? -along.im : along.re,
            values[first + 1] = way ? along.re : along.im;
            sized[line].held[way] = solve_forwards(trial.all, first, own, values);
            each_tie(fit, [&](int other, cplx tie, int parameter) {
                const cplx slope = tie * sized[other].size;
                const int part = timed_part(fit, trial, other);
                const double *re = row_in(trial.all, part), *im = row_in(trial.all, part + 1);
                double sum = 0;
                VECTOR_SUMS(sum)
                for (int i = first; i < own; ++i)
                    sum += (slope.re * re[i] + slope.im * im[i]) * values[i];
                moves[parameter] += sum;
            });
            sized[line].moved[way] = solve_forwards(shop.factor, 0, free, moves);
            if (row) continue;
            for (int i = 0; i < free; ++i) moves[i] = 0;
            for (int i = 0; i < 2; ++i)
                if (!is_zero(wave.tie[i]))
                    moves[wave.parameter[i]] += way ? wave.tie[i].re : wave.tie[i].im;
            (way ? wave.of_decay : wave.of_turning) = solve_forwards(shop.factor, 0, free, moves);
        }
        sized[line].energy =
            energy_of(trial, sized, (int)line, (int)line + 1, true, [](int) { return true; });
    }
}

// One item for each row of one such fit: the squares of the chosen lines about their mean.
KERNEL(weigh_lines, const double* table, const double* fits, const double* scratch,
       const i64* chosen, double* swings) {
    const Fitting& head = fitting_of(table);
    const Joint fit = joint_at(head, fits, 0);
    const Trial trial = workshop_at(head, *fit.progress, scratch, 0, fit.progress->slot).trial;
    if (LANE) return;
    swings[ITEM] = energy_of(trial, fit.sized + ITEM * head.capacity, 1, (int)fit.progress->lines,
                             false, [=](int line) { return chosen[line] != 0; });
}
