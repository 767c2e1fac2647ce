// Judges an explanation of a patch: whether its lines are told apart, whether it leaves only noise,
// and whether it is the best of the rivals so far.

// The deviation of a line's size, relative to it, beyond which close lines are not told apart: for
// a pair, and in a crowd, which can mimic any slow change.
constexpr double PAIR_DOUBT = 0.1, CROWD_DOUBT = 0.03;
// A residual with less of its power than this in its peak is no line, but a band.
constexpr double LINE_SHARE = 0.12;
constexpr int PLAIN_DEGREES = 2;  // an envelope with no more cannot hide a neighbour

// A descent ends after so many products, which take a millisecond or two.
constexpr double MOST_WORK = 1e7;

struct Rivals {
    Model known;          // the steady lines that were found one by one
    Model best;           // the cheapest whose lines are told apart
    Model current, next;  // of a descent
    Model moved, trial;
    double work;            // in products
    double total, in_core;  // the patch's power, and that of its core
    bool is_sharp;  // false on a pedestal or against another patch, where a long search is in vain
    bool is_at_noise;  // whether the best leaves only noise
};

INLINE bool is_in_core(const Patch& patch, double at) {
    return at >= (double)patch.begin - 0.5 && at < (double)patch.end - 0.5;
}

// Whether a line here is the patch's to explain. Its fit would see one side of a line at its ends.
INLINE bool owns(const Patch& patch, double at) {
    return is_in_core(patch, at) ||
           (at >= (double)patch.first + EDGE && at < (double)patch.last - 1 - EDGE);
}

// Roughly how far a line's frequency strays, in bins.
INLINE double swing_of(const Source& source) {
    double sum = 0;
    for (int n = 2; n <= source.phases; ++n) sum += n * (n + 1) * source.phase[n] * source.phase[n];
    return stretch_of(source) * sqrt(sum / 2);
}

// How far from its carrier a line has power, or could have by its polynomials.
INLINE double reach_of(const Source& source) {
    const double degree = larger(source.phases - 1, source.levels) + gates_of(source);
    return larger(CLOSE * swing_of(source), stretch_of(source) * degree / TWO_PI);
}

INLINE double held_by(const Source& source) {
    double level = 1;
    for (int n = 1; n <= source.levels; ++n)
        level += source.level[n] * source.level[n] / (2 * n + 1);
    return power(source.size) * level * (source.gate[1] - source.gate[0]);
}

INLINE double room_between(const Source& a, const Source& b) {
    return fabs(a.at - b.at) - reach_of(a) - reach_of(b);
}

// Whether each line is well enough known for its neighbours, and within the patch.
OUTLINE bool are_told_apart(const Window& window, const Model& model, double in_core) {
    const double noise = noise_left(window, model.misfit, unknowns_of(model));
    SHARED int neighbours[MOST_SOURCES];
    const auto room = [&](i64 i, int other) {
        return other == i ? LARGEST : room_between(model.source[i], model.source[other]);
    };
    SYNC();
    EACH(i, model.count) {
        neighbours[i] = 0;
        for (int other = 0; other < model.count; ++other)
            neighbours[i] += room(i, other) < 2 * CLOSE;
    }
    SYNC();
    bool fails = false;
    EACH(i, model.count) {
        const Source& source = model.source[i];
        double bar = 1;
        for (int other = 0; other < model.count; ++other) {
            const Source& second = model.source[other];
            const double gap = room(i, other);
            // A crowd is a chain of three close lines, or of four near ones that are no sidebands.
            const bool is_carrier = UNSTEADY * held_by(second) > held_by(source);
            const bool is_crowd =
                gap < CLOSE
                    ? neighbours[i] + neighbours[other] > 2
                    : gap < 2 * CLOSE && neighbours[i] + neighbours[other] > 3 && !is_carrier;
            bar = smaller(bar, is_crowd || gap < CLOSE / 3 ? CROWD_DOUBT
                               : gap < CLOSE               ? PAIR_DOUBT
                                                           : 1);
            // Beside a line that moves, a longer chain is taken for more of its movement.
            fails |= gap < CLOSE && neighbours[i] + neighbours[other] > 3 && moving_in(model) > 0;
        }
        fails |= source.doubt * noise > bar * bar * power(source.size) || source.doubt == 0;
        fails |= !owns(window.patch, source.at) ||
                 (moves(source) && held_by(source) > (1 + STEADY_SPREAD) * in_core);
    }
    return !team_any(fails);
}

OUTLINE double power_in_core(const Window& window, const double* bins) {
    const Patch& patch = window.patch;
    const double *re = bins + (patch.begin - window.first), *im = re + window.size;
    return team_dot(re, re, patch.end - patch.begin) + team_dot(im, im, patch.end - patch.begin);
}

OUTLINE bool is_saturated(const Window& window, const Model& model) {
    bool found = false;
    for (int i = 0; i < model.count; ++i) {
        const Source& source = model.source[i];
        found |= moves(source) &&
                 larger(source.phases, source.levels) + 1 >= highest_degree(window, source);
    }
    return found;
}

// Whether what the evaluated model leaves in the patch's core is like what it leaves beside it.
OUTLINE bool leaves_noise(const Window& window, const Model& model) {
    // Where a line has run out of degrees, others may be standing in for the rest.
    if (model.count > 1 && is_saturated(window, model)) return false;
    const double core = (double)(window.patch.end - window.patch.begin),
                 inside = power_in_core(window, window.left);
    const double flanks = window.bins - core - TREND_TERMS;
    const double beside = flanks > NEAR ? (model.misfit - inside) / flanks : window.patch.floor;
    return inside / larger(core - 0.5 * unknowns_of(model), core / 4) <
           AT_NOISE * (beside + window.least);
}

// The model has been refined.
OUTLINE void consider(const Window& window, Rivals& rivals, const Model& model) {
    if (model.cost >= rivals.best.cost || !are_told_apart(window, model, rivals.in_core)) return;
    const bool is_at_noise = leaves_noise(window, model);
    copy_model(rivals.best, model);
    if (LANE == 0) rivals.is_at_noise = is_at_noise;
    SYNC();
}
