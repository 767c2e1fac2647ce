// The search for a patch's cheapest explanation. Rivals start in different ways, and each descends
// by the same moves: a line more, a line fewer, or other degrees for one.

// The frequency and the power of the strongest line that the residual may hold, or zeros.
OUTLINE cplx residual_peak(const Window& window, const Model& model) {
    const auto bin = [&](i64 j) { return value_of(window.size, window.left, j); };
    const i64 j =
        1 + larger(team_best(window.size - 2, [&](i64 i) { return power(bin(i + 1)); }), 0LL);
    const double peak = power(bin(j)) + larger(power(bin(j - 1)), power(bin(j + 1)));
    const double noise = noise_left(window, model.misfit, unknowns_of(model));
    if (peak < LINE_SHARE * model.misfit || peak < TRIAL_SHARE * window.query->rarity * noise)
        return {0, 0};
    return {(double)(window.first + j) + peak_shift(bin(j - 1), bin(j), bin(j + 1)), peak};
}

// The line that is known least well, if the model might do without it; or -1.
INLINE int faintest_in(const Window& window, const Model& model) {
    double least = window.query->rarity * noise_left(window, model.misfit, unknowns_of(model));
    int found = -1;
    for (int i = 0; i < model.count; ++i) {
        const double certainty = power(model.source[i].size) / model.source[i].doubt;
        if (certainty < least) least = certainty, found = i;
    }
    return found;
}

// The strongest line that is weaker than `bar`, or -1.
INLINE int strongest_under(const Model& model, double bar) {
    int found = -1;
    double most = 0;
    for (int i = 0; i < model.count; ++i) {
        const double held = held_by(model.source[i]);
        if (held < bar && held > most) most = held, found = i;
    }
    return found;
}

OUTLINE void drop_source(Model& model, int i) {
    SYNC();
    if (LANE == 0 && i != --model.count) model.source[i] = model.source[model.count];
    SYNC();
}

OUTLINE void add_source(Model& model, cplx size, double at, double doubt = 1) {
    SYNC();
    if (LANE == 0) {
        make_steady(model.source[model.count], size, at);
        model.source[model.count++].doubt = doubt;
    }
    SYNC();
}

INLINE void improve(const Window& window, Rivals& rivals, Model& model, double bar) {
    const double work = refine(window, model, rivals.trial, bar, rivals.is_sharp);
    if (LANE == 0) rivals.work += work;
    SYNC();
}

// Fits a model from its start.
INLINE void settle(const Window& window, Rivals& rivals, Model& model, double bar, bool has_sizes) {
    evaluate(window, model);
    if (!has_sizes) fit_model_sizes(window, model);
    improve(window, rivals, model, bar);
}

// Fits `rivals.moved`, and makes it the descent's next step if it is the cheapest so far.
INLINE void try_move(const Window& window, Rivals& rivals, bool has_sizes) {
    settle(window, rivals, rivals.moved, rivals.next.cost, has_sizes);
    consider(window, rivals, rivals.moved);
    if (rivals.moved.cost < rivals.next.cost) copy_model(rivals.next, rivals.moved);
}

// Descends from `rivals.current`, which has been evaluated and refined. A move adds at most `more`
// degrees. With few, the descent is there to find lines, and ends if it does not.
OUTLINE void descend(const Window& window, Rivals& rivals, int more, bool adds_lines) {
    Model &current = rivals.current, &moved = rivals.moved;
    double* left = window.kept;
    const int lines = current.count;
    const double limit = rivals.work + MOST_WORK * (rivals.is_sharp ? 1 : UNSTEADY);
    consider(window, rivals, current);
    for (int round = 0; round < MOST_SOURCES && current.count > 0 && rivals.work < limit; ++round) {
        if (more <= PLAIN_DEGREES && round > PLAIN_DEGREES && current.count == lines) break;
        if (round) evaluate(window, current);
        copy_words(left, window.left, 2 * window.size);
        copy_model(rivals.next, current);
        const cplx peak = adds_lines ? residual_peak(window, current) : cplx{0, 0};
        const int faintest = faintest_in(window, current);
        if (faintest >= 0) {
            copy_model(moved, current);
            drop_source(moved, faintest);
            try_move(window, rivals, false);
        }
        const bool has_dropped = rivals.next.count < current.count;
        // More degrees would hide the neighbours of a plain envelope, so those are tried first.
        const bool seeks_lines = more <= PLAIN_DEGREES && round < PLAIN_DEGREES &&
                                 moving_in(current) > 0 &&
                                 peak.im > 2 * LINE_SHARE * current.misfit;
        double bar = LARGEST;
        for (int rank = 0; rank < MOST_MOVING && !has_dropped && !seeks_lines; ++rank) {
            const int i = strongest_under(current, bar);
            if (i < 0 || (rank > 0 && rivals.next.misfit < current.misfit / 2)) break;
            bar = held_by(current.source[i]);
            if (!moves(current.source[i]) && moving_in(current) == MOST_MOVING) continue;
            copy_model(moved, current);
            if (reorder(window, moved, i, left, more)) try_move(window, rivals, true);
        }
        if (2 * peak.im > current.misfit - rivals.next.misfit && peak.im > 0 && !has_dropped &&
            current.count < MOST_SOURCES && unknowns_of(current) + 3 <= window.most_unknowns) {
            copy_model(moved, current);
            add_source(moved, {0, 0}, peak.re);
            try_move(window, rivals, false);
        }
        if (rivals.next.cost > current.cost - 1) break;
        copy_model(current, rivals.next);
    }
}

// Starts a descent with the known lines that lie beside the core.
OUTLINE void keep_flanks(const Patch& patch, Rivals& rivals) {
    copy_model(rivals.current, rivals.known);
    for (int i = rivals.known.count - 1; i >= 0; --i)
        if (is_in_core(patch, rivals.known.source[i].at)) drop_source(rivals.current, i);
}

// False if the patch is nothing like such a line.
OUTLINE bool try_envelope(const Window& window, Rivals& rivals, bool gated, int degree) {
    Model& model = rivals.current;
    double before = 0;
    // A start whose ends are wild is made again, with fewer degrees.
    for (int tried = degree; before == 0 || (model.misfit == LARGEST && tried > 1); tried /= 2) {
        keep_flanks(window.patch, rivals);
        if (model.count == MOST_SOURCES || unknowns_of(model) + 6 > window.most_unknowns)
            return false;
        evaluate(window, model);
        before = model.misfit + window.least;
        if (!start_envelope(window, model, gated, tried)) return false;
        const Source& source = model.source[model.count - 1];
        tried = larger(source.phases, source.levels);
        evaluate(window, model);
    }
    if (model.misfit > before / 2) return false;
    improve(window, rivals, model, LARGEST);
    descend(window, rivals, degree, degree <= PLAIN_DEGREES);
    return true;
}

// Descends from the steady lines of `rivals.current`, which has been evaluated, if they hold nearly
// all of the patch.
OUTLINE void try_lines(const Window& window, Rivals& rivals) {
    Model& model = rivals.current;
    if (model.misfit > STEADY_SPREAD * rivals.total) return;
    improve(window, rivals, model, LARGEST);
    consider(window, rivals, model);
    if (model.count > 1 && model.misfit < UNSTEADY * rivals.total)
        descend(window, rivals, PLAIN_DEGREES, true);
}

OUTLINE void try_cluster(const Window& window, Rivals& rivals) {
    Model& model = rivals.current;
    SYNC();
    if (LANE == 0) model.count = 0;
    start_cluster(window, model);
    if (model.count < 2) return;
    evaluate(window, model);
    fit_model_sizes(window, model);
    // The filter has zeros for the noise too, whose lines hold less than is left.
    const int zeros = model.count;
    for (int i = zeros - 1; i >= 0; --i)
        if (power(model.source[i].size) < smaller(model.misfit, UNSTEADY * rivals.total / zeros))
            drop_source(model, i);
    if (model.count < zeros) evaluate(window, model);
    try_lines(window, rivals);
}

// Whether no further rival can be expected to do better.
OUTLINE bool is_decided(const Rivals& rivals) {
    if (!rivals.is_sharp) return true;
    bool is_plain = rivals.is_at_noise;
    for (int i = 0; i < rivals.best.count; ++i) {
        const Source& source = rivals.best.source[i];
        const bool swings = source.levels <= PLAIN_DEGREES && swing_of(source) > CLOSE;
        is_plain &= swings || source.phases - 1 + source.levels <= PLAIN_DEGREES;
    }
    return is_plain;
}

// The rule leaves out degrees that are there but too faint to prove. With a few more, the figures
// are unbiased and their uncertainties allow for those. One lane does this.
OUTLINE void add_spare_degrees(const Window& window, Model& model) {
    for (int i = 0; i < model.count * PLAIN_DEGREES; ++i) {
        Source& source = model.source[i % model.count];
        const int highest = highest_degree(window, source);
        if (unknowns_of(model) + 2 > window.most_unknowns) return;
        if (source.phases > 1 && source.phases < highest) source.phase[++source.phases] = 0;
        if (source.levels > 0 && source.levels < highest) source.level[++source.levels] = 0;
    }
}

// Whether the bins beside the core hold no more than the skirts of a short description.
OUTLINE bool has_sharp_edges(const Window& window, double in_core) {
    const Patch& patch = window.patch;
    const bool touches = (patch.begin - patch.first < INNER && patch.first > 1) ||
                         (patch.last - patch.end < INNER && patch.last < window.query->stored - 1);
    const Rest bins = {window.first, window.size, window.data, window.data + window.size};
    const double beside =
        smaller(roughness(bins, larger(patch.begin - SPAN / 2, patch.first), patch.begin),
                roughness(bins, patch.end, smaller(patch.end + SPAN / 2, patch.last)));
    const double bar = UNSTEADY * DISTURBING * in_core / (double)(patch.end - patch.begin);
    return !touches && (beside == LARGEST || beside < bar);
}

// A model that has not reached the noise may lack lines that were known. It is given back those
// that lie beyond the reach of its own, and the last rival decides on them.
OUTLINE void restore_known(const Window& window, Rivals& rivals) {
    Model& best = rivals.best;
    const int own = best.count;
    for (int i = 0; i < rivals.known.count; ++i) {
        const Source& known = rivals.known.source[i];
        bool is_there = false;
        for (int j = 0; j < own; ++j) is_there |= room_between(known, best.source[j]) < 2 * CLOSE;
        if (!is_there && best.count < MOST_SOURCES && unknowns_of(best) + 3 <= window.most_unknowns)
            add_source(best, known.size, known.at, known.doubt);
    }
}

// Leaves the cheapest explanation in `rivals.best`, evaluated. If it leaves only noise, the solver
// has its factor.
OUTLINE void explain(const Window& window, Rivals& rivals) {
    Model &best = rivals.best, &current = rivals.current;
    if (LANE == 0) rivals.work = best.count = rivals.is_at_noise = 0;
    evaluate(window, best);
    const double total = team_dot(window.raw, window.raw, 2 * window.size);
    const double in_core = power_in_core(window, window.raw);
    const bool is_sharp = has_sharp_edges(window, in_core);
    if (LANE == 0) rivals.total = total, rivals.in_core = in_core, rivals.is_sharp = is_sharp;
    copy_model(current, rivals.known);
    if (current.count > 0) {
        evaluate(window, current);
        try_lines(window, rivals);
    }
    const int degree = is_sharp ? MOST_DEGREE : MOST_DEGREE / 4;
    const bool has_gate = try_envelope(window, rivals, true, degree);
    if (!has_gate || !rivals.is_at_noise) try_envelope(window, rivals, false, degree);
    if (!is_decided(rivals) && window.size <= 2 * STRETCH) try_cluster(window, rivals);
    if (!is_decided(rivals) && window.size <= STRETCH)
        try_envelope(window, rivals, false, PLAIN_DEGREES);
    if ((rivals.is_sharp || rivals.is_at_noise) && moving_in(best) > 0 &&
        !is_saturated(window, best)) {
        copy_model(current, best);
        evaluate(window, current);
        if (residual_peak(window, current).im > 0) descend(window, rivals, MOST_DEGREE, true);
    }
    SYNC();
    if (LANE == 0 && rivals.is_at_noise) add_spare_degrees(window, best);
    if (!rivals.is_at_noise) restore_known(window, rivals);
    evaluate(window, best);
    if (best.count > 0 && rivals.is_at_noise) refine(window, best, rivals.trial, LARGEST, true);
}
