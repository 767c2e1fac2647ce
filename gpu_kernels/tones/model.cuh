// An explanation of a patch: some lines, their joint fit, and the rule that prices them.

// Levenberg and Marquardt's damping begins at the first, and grows by the second after a bad step.
constexpr double LEAST_DAMPING = 1e-7, DAMPING_STEP = 100;

struct Model {
    int count;
    double misfit, cost;
    Source source[MOST_SOURCES];
};

OUTLINE void copy_words(void* to, const void* from, int count) {
    SYNC();
    ACROSS(i, count) ((i64*)to)[i] = ((const i64*)from)[i];
    SYNC();
}

INLINE void copy_model(Model& to, const Model& from) {
    copy_words(&to, &from, (int)((const i64*)(from.source + from.count) - (const i64*)&from));
}

OUTLINE int unknowns_of(const Model& model) {
    int count = 0;
    for (int i = 0; i < model.count; ++i) count += 2 + shape_unknowns(model.source[i]);
    return count;
}

OUTLINE int moving_in(const Model& model) {
    int count = 0;
    for (int i = 0; i < model.count; ++i) count += moves(model.source[i]);
    return count;
}

// A steady line has three unknowns, and must be as rare in noise as any other line.
INLINE double price_of(const Query& query) { return query.rarity / 3; }

INLINE double noise_left(const Window& window, double misfit, int unknowns) {
    return misfit / larger(window.bins - TREND_TERMS - 0.5 * unknowns, 1.0) + window.least;
}

// The rule. A line that moves pays for the choice of its degrees as for half a line.
OUTLINE double cost_of(const Window& window, const Model& model, double misfit) {
    const int unknowns = unknowns_of(model);
    return (window.bins - TREND_TERMS) * log(noise_left(window, misfit, unknowns)) +
           price_of(*window.query) * (unknowns + 1.5 * moving_in(model));
}

// Leaves the model's residual in `window.left`, and its derivatives in the solver's columns: the
// leak's, the sizes', then the others. A real record's gate makes a real click, which is nothing
// where the line crosses zero; so a gate that may be far off is moved as that of an IQ record.
OUTLINE void evaluate(const Window& window, Model& model, bool gates_are_near = false) {
    const int size = window.size;
    double *re = window.raw, *im = window.raw + size, *left = window.left;
    const double *data = window.data, *mask = window.mask;
    SYNC();
    ACROSS(j, 2 * size) re[j] = data[j];
    int column = LEAK_COLUMNS + 2 * model.count;
    bool is_sound = true;
    for (int i = 0; i < model.count; ++i) {
        const Source& source = model.source[i];
        lay_course(window, source);
        lay_slopes(window, source, column_of(window.solver, LEAK_COLUMNS + 2 * i),
                   column_of(window.solver, column));
        column += source.phases + source.levels;
        if (!moves(source)) {
            subtract_line(*window.query, source.size, source.at, {window.first, size, re, im});
            continue;
        }
        draw_source(window, source, *window.drawn);
        is_sound &= !is_wild(*window.drawn, source);
        add_envelope(*window.query, *window.drawn, -1, window.first, size, re, im);
        for (int side = 0; side < 2; ++side) {
            if (!is_gated(source, side)) continue;
            const cplx click = window.drawn->edge[side].term[0];
            lay_click(window, window.query->real && gates_are_near ? cplx{2 * click.re, 0} : click,
                      source.gate[side], column_of(window.solver, column++));
        }
    }
    SYNC();
    ACROSS(j, size) set_value(size, left, j, {re[j] *= mask[j], im[j] *= mask[j]});
    remove_trend(window, left);
    remove_trend(window, left + size);
    const double squares = team_dot(left, left, 2 * size),
                 misfit = is_sound && squares < LARGEST ? squares : LARGEST;
    const double cost = cost_of(window, model, misfit);
    if (LANE == 0) {
        model.misfit = misfit;
        model.cost = cost;
    }
    SYNC();
}

// Gates lie between samples, and keep two of the window's instants between them.
INLINE void move_gate(const Window& window, Source& source, int side, double place) {
    const double length = (double)window.query->length, least = 2.0 / window.size;
    place = side ? larger(place, source.gate[0] + least) : smaller(place, source.gate[1] - least);
    source.gate[side] = nearest(larger(0.0, smaller(place, 1.0)) * length) / length;
}

// Adds the solver's solution to the model. Returns the longest move of a gate, in cycles.
OUTLINE double take_step(const Window& window, Model& model, bool sizes_only) {
    double longest = 0;
    SYNC();
    const double *sizes = window.solver.solution + LEAK_COLUMNS, *step = sizes + 2 * model.count;
    for (int i = 0; i < model.count && LANE == 0; ++i) {
        Source& source = model.source[i];
        source.size = source.size + cplx{sizes[2 * i], sizes[2 * i + 1]};
        if (sizes_only) continue;
        const double lowest = (double)window.first + 1;
        source.at = larger(lowest, smaller(source.at + *step++, lowest + window.size - 3));
        for (int n = 2; n <= source.phases; ++n) source.phase[n] += *step++;
        for (int n = 1; n <= source.levels; ++n) source.level[n] += *step++;
        for (int side = 0; side < 2; ++side) {
            if (!is_gated(source, side)) continue;
            longest = larger(longest, fabs(*step * source.at));
            move_gate(window, source, side, source.gate[side] + *step++);
        }
    }
    return team_max(longest);
}

// Gives the lines of a model that has been evaluated their best sizes. The products are kept.
OUTLINE void fit_model_sizes(const Window& window, Model& model) {
    Solver solver = window.solver;
    solver.gram = solver.factor;
    const int count = LEAK_COLUMNS + 2 * model.count;
    to_wave(window, window.left, window.wave);
    multiply_columns(solver, count, window.wave);
    factorise(solver, count);
    solve(solver, count, count);
    take_step(window, model, true);
    evaluate(window, model);
}

// The variance of a weighted sum of the unknowns, for noise of unit power in each bin.
INLINE double variance_in(const Window& window, int count, double* weights) {
    return variance_of(window.solver, count, weights) * window.size / 2;
}

// The solver's products are spent.
OUTLINE void note_doubts(const Window& window, Model& model, int count) {
    EACH(i, model.count) {
        double *weights = window.solver.gram[i], doubt = 0;
        for (int part = 0; part < 2; ++part) {
            for (int j = 0; j < count; ++j) weights[j] = j == LEAK_COLUMNS + 2 * i + part;
            doubt += variance_in(window, count, weights);
        }
        model.source[i].doubt = doubt;
    }
    SYNC();
}

// Levenberg-Marquardt on all the unknowns of a model that has been evaluated, which it is again
// afterwards. It is given up once it cannot hope to cost less than `bar`, and unless it is
// thorough, after a few steps or once they gain little. Returns the work that it took.
OUTLINE double refine(const Window& window, Model& model, Model& trial, double bar,
                      bool is_thorough) {
    const double enough = is_thorough ? 2 * CONVERGED : price_of(*window.query) / 2;
    const Solver& solver = window.solver;
    double damping = 0, gain = LARGEST;
    bool gates_are_near = false;
    if (model.misfit == LARGEST) return 0;
    for (int round = 0;; ++round) {
        const int count = LEAK_COLUMNS + unknowns_of(model);
        to_wave(window, window.left, window.wave);
        multiply_columns(solver, count, window.wave);
        factorise(solver, count);
        const double* taken = solver.factor[count];
        const double hoped =
            larger(model.misfit - short_dot(taken, taken, count) / window.size, 0.0);
        const double cost = model.cost, hope = cost - cost_of(window, model, hoped);
        // The linear guess at what a step gains may be too low, and the first most of all.
        const bool is_hopeless = cost - hope * (round ? 2 : 8) > bar;
        if (hope < enough || gain < enough || round == MOST_ROUNDS / (is_thorough ? 1 : 6) ||
            is_hopeless) {
            note_doubts(window, model, count);
            return (round + 1.0) * count * (count + SPAN) * window.size;
        }
        for (;; damping = larger(damping * DAMPING_STEP, LEAST_DAMPING)) {
            if (damping > 0) factorise(solver, count, damping);
            solve(solver, count, count);
            copy_model(trial, model);
            gates_are_near = take_step(window, trial, false) < 1 / TWO_PI;
            evaluate(window, trial, gates_are_near);
            if (trial.cost > cost && model.count > 1) fit_model_sizes(window, trial);
            if (trial.cost <= cost || damping >= 1) break;
            // Less damping than this would change a small model's step by nothing.
            if (damping == 0 && model.count == 1) damping = 1 / (DAMPING_STEP * DAMPING_STEP);
        }
        gain = cost - trial.cost;
        if (gain >= 0) copy_model(model, trial);
        else evaluate(window, model);
        damping = damping > LEAST_DAMPING ? damping / DAMPING_STEP : 0;
    }
}
