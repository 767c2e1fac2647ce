// The last rival, which is taken where no short description reaches the noise: one line, whose
// envelope is the patch's own bins. Only lines that stand clear of it are kept beside it, so
// whatever the fits tried cannot come back as phantoms.

// The mean power around a frequency, under a Hann window.
INLINE double density_at(const Patch& patch, const Rest& rest, double at) {
    const i64 centre = (i64)nearest(at), begin = larger(centre - INNER, patch.first + 1);
    const i64 end = smaller(centre + INNER + 1, patch.last - 1);
    double sum = 0;
    for (i64 bin = begin; bin < end; ++bin) sum += power(tapered_at(rest, bin));
    return end > begin ? sum / (HANN_BANDWIDTH * (double)(end - begin)) : patch.floor;
}

struct Moments {
    double held, at, spread;  // the power over the floor, its mean frequency and its RMS width
};

OUTLINE Moments moments_of(const Patch& patch, const Rest& rest) {
    const double *re = rest.re + (patch.begin - rest.first),
                 *im = rest.im + (patch.begin - rest.first);
    double held = 0, moment = 0, second = 0;
    SYNC();
    VECTOR_SUMS(held, moment, second)
    EACH(j, patch.end - patch.begin) {
        const double own = re[j] * re[j] + im[j] * im[j], offset = (double)(int)j;
        held += own, moment += own * offset, second += own * offset * offset;
    }
    held = larger(team_sum(held), 1e-300);
    const double mean = team_sum(moment) / held;
    return {held - patch.floor * (double)(patch.end - patch.begin), (double)patch.begin + mean,
            sqrt(larger(team_sum(second) / held - mean * mean, 0.0))};
}

// Whether line `i` is far over all that is weaker in the core, or over what lies around it.
INLINE bool stands_clear(const Query& query, const Patch& patch, const Rest& rest,
                         const Model& model, int i, double left) {
    const Source& source = model.source[i];
    const double own = held_by(source);
    double around = density_at(patch, rest, source.at);
    bool is_over_cliff = false;
    for (int other = 0; other < model.count; ++other) {
        const Source& second = model.source[other];
        const double held = held_by(second);
        if (other != i && room_between(source, second) < INNER)
            around += smaller(held, own) / (2 * INNER);
        double under = left;
        for (int weaker = 0; weaker < model.count && held <= own; ++weaker) {
            const Source& third = model.source[weaker];
            if (held_by(third) < held) under += held_by(third);
        }
        is_over_cliff |= held <= own && held > CLIFF * under * second.doubt;
    }
    return is_over_cliff || own > 2 * query.rarity * around;
}

// An edge at the record's ends, with a level only.
INLINE Edge plain_edge(cplx level, double place, double at) {
    return {{level, {0, 0}, {0, 0}}, place, at};
}

// Gives an empty envelope the bins of a line.
OUTLINE void draw_line(const Window& window, const Source& source, Envelope& envelope) {
    if (moves(source)) {
        lay_course(window, source);
        return draw_source(window, source, envelope);
    }
    const double at = source.at + (fabs(fraction_of(source.at)) < 1e-7 ? 2e-7 : 0);
    const cplx half = cis(0.5 * at);
    SYNC();
    if (LANE == 0) {
        envelope.edge[0] = plain_edge(source.size * conjugate(half), 0, at);
        envelope.edge[1] = plain_edge(source.size * half * -1.0, 1, at);
        envelope.edges = 2;
    }
    const i64 count = (i64)envelope.count;
    for (int side = 0; side < 2; ++side)
        add_edge(ruler_of(*window.query), envelope.edge[side], 1, 1, (i64)envelope.first, count,
                 bins_of(envelope), bins_of(envelope) + count);
}

// Fits the rest's flanks with a leak that is constant and a tail that falls from `at`. The tail is
// added to the envelope, beside the core. Returns the leak.
OUTLINE cplx fit_tail(const Query& query, const Patch& patch, const Rest& rest, double at,
                      Envelope& envelope) {
    if (patch.begin - patch.first < INNER || patch.last - patch.end < INNER) return {0, 0};
    at = off_bin(at);
    const i64 below = patch.begin - patch.first, count = below + patch.last - patch.end;
    double shapes = 0, squares = 0, all = 0;
    cplx sum = {0, 0}, along = {0, 0};
    EACH(j, count) {
        const i64 bin = j < below ? patch.first + j : patch.end + j - below;
        const double shape = 1 / (TWO_PI * (at - (double)bin));
        const cplx value = rest_at(rest, bin);
        shapes += shape, squares += shape * shape, all += power(value);
        sum = sum + value, along = along + value * shape;
    }
    const double bins = (double)count, mean_shape = team_sum(shapes) / bins;
    const cplx mean = cplx{team_sum(sum.re), team_sum(sum.im)} * (1 / bins);
    const double norm = team_sum(squares) - bins * mean_shape * mean_shape;
    const cplx tail =
        (cplx{team_sum(along.re), team_sum(along.im)} - mean * (bins * mean_shape)) * (1 / norm);
    const double gain = power(tail) * norm, left = team_sum(all) - bins * power(mean) - gain;
    if (gain * bins < price_of(query) * left) return mean;
    const int edges = (int)envelope.edges;
    SYNC();
    if (LANE == 0) {
        envelope.edge[edges] = plain_edge({tail.im, -tail.re}, 0, at);
        envelope.edges = edges + 1;
    }
    const i64 first = (i64)envelope.first, stored = (i64)envelope.count, above = patch.end - first;
    double *re = bins_of(envelope), *im = re + stored;
    add_edge(ruler_of(query), envelope.edge[edges], 1, 1, first, patch.begin - first, re, im);
    add_edge(ruler_of(query), envelope.edge[edges], 1, 1, patch.end, stored - above, re + above,
             im + above);
    return mean - tail * mean_shape;
}

DEVICE double power_of(const Rest& rest, i64 begin, i64 end) {
    const double *re = rest.re + (begin - rest.first), *im = rest.im + (begin - rest.first);
    return team_dot(re, re, end - begin) + team_dot(im, im, end - begin);
}

// The mean power in each flank. Where there is none, the core's end stands for it.
OUTLINE cplx flank_densities(const Patch& patch, const Rest& rest) {
    const i64 least = (patch.end - patch.begin + 7) / 8;
    const i64 below = larger(patch.begin - patch.first, least),
              above = larger(patch.last - patch.end, least);
    return {power_of(rest, patch.first, patch.first + below) / (double)below,
            power_of(rest, patch.last - above, patch.last) / (double)above};
}

// The power in the flanks that may not be noise, whose floor errs on the high side.
INLINE double left_in_flanks(const Patch& patch, const Rest& rest) {
    const cplx densities = flank_densities(patch, rest);
    const i64 bins = larger(patch.last - patch.first - (patch.end - patch.begin),
                            (patch.end - patch.begin + 3) / 4);
    return larger((densities.re + densities.im) / 2 - patch.floor / 2, 0.0) * (double)bins;
}

// Adds the rest of the core to the envelope, scaled in short runs to leave out the noise's power.
// Returns how many bins were taken.
OUTLINE double take_core(const Patch& patch, const Rest& rest, cplx leak, Envelope& envelope) {
    const i64 core = patch.end - patch.begin, runs = larger(core / (2 * CELL), 1LL);
    double *re = bins_of(envelope) - (i64)envelope.first, *im = re + (i64)envelope.count, taken = 0;
    SYNC();
    EACH(run, runs) {
        const i64 begin = patch.begin + run * core / runs,
                  end = patch.begin + (run + 1) * core / runs;
        double sum = 0;
        for (i64 bin = begin; bin < end; ++bin) sum += power(rest_at(rest, bin) - leak);
        const double noise = patch.floor * (double)(end - begin);
        if (sum <= noise) continue;
        const double gain = sqrt(1 - noise / sum);
        for (i64 bin = begin; bin < end; ++bin) {
            const cplx value = (rest_at(rest, bin) - leak) * gain;
            re[bin] += value.re;
            im[bin] += value.im;
        }
        taken += (double)(end - begin);
    }
    return team_sum(taken);
}

// Puts back the lines of the model that do not stand clear, and drops them. The strongest is kept
// if it moves. Returns the line that the rest of the core belongs to, or -1 if it is a new one.
OUTLINE int dissolve(const Window& window, const Rest& rest, Model& model) {
    const Patch& patch = window.patch;
    SHARED bool is_kept[MOST_SOURCES];
    const double left = power_of(rest, patch.begin, patch.end) + left_in_flanks(patch, rest);
    const int strongest = strongest_under(model, LARGEST);
    EACH(i, model.count) {
        is_kept[i] = (i == strongest && moves(model.source[i])) ||
                     stands_clear(*window.query, patch, rest, model, (int)i, left);
    }
    SYNC();
    for (int i = model.count - 1; i >= 0; --i) {
        if (is_kept[i]) continue;
        const Source& source = model.source[i];
        if (moves(source)) {
            draw_line(window, source, *window.drawn);
            add_envelope(*window.query, *window.drawn, 1, rest.first, rest.count, rest.re, rest.im);
        } else {
            subtract_line(*window.query, source.size * -1.0, source.at, rest);
        }
        drop_source(model, i);
    }
    const Moments moments = moments_of(patch, rest);
    int owner = -1;
    double most = UNSTEADY * moments.held;
    for (int i = 0; i < model.count; ++i) {
        const Source& source = model.source[i];
        const double held = held_by(source), distance = fabs(source.at - moments.at);
        const bool is_amid = moves(source) || distance < larger(moments.spread, 2 * CLOSE);
        if (is_amid && is_in_core(patch, source.at) && held > most) most = held, owner = i;
    }
    return owner;
}
