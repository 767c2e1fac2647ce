// The figures of a followed line: the amplitude of its power, its mean frequency and its width.

constexpr int NODES = 2 * MOST_DEGREE;  // of Gauss's quadrature, which is then exact for its sums

// Written by tones/_following.py.
struct Quadrature {
    double place[NODES], weight[NODES];  // on the interval from 0 to 1
};

// Fills in what depends on the steady tone that is most like the line, which has this coefficient.
// The line's own phase strays from that tone's, and so is known no better.
INLINE void compare_with_steady(Measured& tone, cplx coefficient, double phase_variance) {
    const double alike = larger(power(coefficient), 1e-300),
                 strays = larger(tone.held / alike - 1, 0.0);
    tone.coefficient = coefficient * sqrt(tone.held / alike);
    tone.steady = strays < UNSTEADY;
    tone.of_phase = smaller(sqrt(phase_variance + strays), TWO_PI / 2);
}

// Of line `i` of a model that has just been refined, with this much noise in each bin.
OUTLINE Measured figures_of_source(const Window& window, const Quadrature& nodes,
                                   const Model& model, int i, double noise) {
    SHARED double levels[NODES], shifts[NODES], variances[3];
    const Source& source = model.source[i];
    const double lasts = source.gate[1] - source.gate[0], middle = middle_of(source);
    double (*values)[NODES] = (double (*)[NODES])column_of(window.solver, LEAK_COLUMNS);
    double (*slopes)[NODES] = values + MOST_DEGREE + 1;
    const auto place_at = [&](i64 node) { return source.gate[0] + lasts * nodes.place[node]; };
    double energy = 0, shift = 0, squares = 0, when = 0;
    SYNC();
    EACH(node, NODES) {
        const Course course =
            course_at(source, place_at(node), [&](int n, double value, double slope) {
                values[n][node] = value;
                slopes[n][node] = slope;
            });
        const double level = course.level[0], weight = nodes.weight[node];
        const double speed = course.phase[1], fading = course.level[1] / TWO_PI;
        levels[node] = level;
        shifts[node] = speed;
        values[0][node] = course.phase[0];
        energy += weight * level * level;
        when += weight * level * level * place_at(node);
        shift += weight * level * level * speed;
        squares += weight * (level * level * speed * speed + fading * fading);
    }
    energy = team_sum(energy);
    shift = team_sum(shift) / energy;
    when = team_sum(when) / energy;
    // An abrupt edge has no RMS width, so a gate counts as much as its main lobe.
    const double lobe = gates_of(source) ? 1 / (3 * lasts) : 0;
    const double width =
        sqrt(larger(team_sum(squares) / energy - shift * shift, 0.0) + lobe * lobe);
    cplx sum = {0, 0};
    EACH(node, NODES) {
        const double turns = values[0][node] - shift * (place_at(node) - middle);
        sum = sum + cis(turns) * (nodes.weight[node] * levels[node] * lasts);
    }
    sum = {team_sum(sum.re), team_sum(sum.im)};

    // The derivatives of the amplitude's logarithm, of the frequency, and of the first phase.
    const int count = LEAK_COLUMNS + unknowns_of(model);
    double *of_level = window.solver.gram[0], *of_bins = window.solver.gram[1],
           *of_phase = window.solver.gram[2];
    EACH(j, count) of_level[j] = of_bins[j] = of_phase[j] = 0;
    int first = LEAK_COLUMNS + 2 * model.count;
    for (int earlier = 0; earlier < i; ++earlier) first += shape_unknowns(model.source[earlier]);
    SYNC();
    EACH(j, shape_unknowns(source)) {
        const bool is_phase = j < source.phases, is_gate = j >= source.phases + source.levels;
        const int n = is_phase ? (int)j + 1 : (int)j + 1 - source.phases;
        double level = 0, bins = 0, phase = 0;
        for (int node = 0; node < NODES && j > 0 && !is_gate; ++node) {
            const double weight = nodes.weight[node] * levels[node] / energy;
            level += is_phase ? 0 : weight * values[n][node];
            phase += is_phase ? weight * levels[node] * values[n][node] : 0;
            bins += weight * (is_phase ? levels[node] * slopes[n][node]
                                       : 2 * values[n][node] * (shifts[node] - shift));
        }
        if (j == 0) bins = 1, phase = when - middle;
        if (is_gate) {
            const int side = j + 1 == shape_unknowns(source) && is_gated(source, 1);
            const Course course = course_at(source, source.gate[side]);
            level = (side - 0.5) * course.level[0] * course.level[0] / (energy * lasts);
            bins = 2 * level * (course.phase[1] - shift);
        }
        of_level[first + j] = level;
        of_bins[first + j] = bins;
        of_phase[first + j] = TWO_PI * (phase - when * bins);
    }
    const cplx relative = source.size * (1 / power(source.size));
    if (LANE == 0) {
        of_level[LEAK_COLUMNS + 2 * i] = of_phase[LEAK_COLUMNS + 2 * i + 1] = relative.re;
        of_level[LEAK_COLUMNS + 2 * i + 1] = relative.im;
        of_phase[LEAK_COLUMNS + 2 * i] = -relative.im;
    }
    SYNC();
    EACH(which, 3) variances[which] = noise * variance_in(window, count, window.solver.gram[which]);
    SYNC();
    Measured tone = {};
    tone.bins = source.at + shift;
    tone.held = power(source.size) * energy * lasts;
    tone.width = moves(source) ? width : 0;
    tone.of_amplitude = sqrt(variances[0] * tone.held);
    tone.of_frequency = sqrt(variances[1]);
    const double start =
        0.5 * tone.bins / (double)window.query->length - fraction_of(tone.bins * middle);
    compare_with_steady(tone, source.size * sum * cis(start), variances[2]);
    // Two tones that the noise blurs may change the level by little, but seldom by less than this.
    const Range range = team_range(levels, NODES);
    tone.steady &= range.top - range.bottom < 2 * UNSTEADY;
    return tone;
}

// Of a steady line, where its fit did not reach the noise and leaves this much in each bin.
INLINE Measured figures_of_steady(const Query& query, const Source& source, double noise) {
    Measured tone = {};
    tone.bins = source.at;
    tone.held = power(source.size);
    const double variance = noise * larger(source.doubt, 1.0) / (2 * tone.held);
    tone.of_amplitude = sqrt(variance * tone.held);
    tone.of_frequency = sqrt(12 * variance) / TWO_PI;
    compare_with_steady(tone, at_first_sample(query, {source.size, source.at}), 4 * variance);
    return tone;
}

// Of an envelope, from its bins alone, of which `noisy` have this much noise; the power `lost` may
// belong to it too, and so may a `leak` of this size in each bin. A line that does not end as it
// began has bins that fall as jump / (bin - mean), and its derivative has the bins (bin - mean) *
// value - jump. The mean and the jump that make those least give the width.
OUTLINE Measured figures_of_bins(const Query& query, const Envelope& envelope, double noise,
                                 double noisy, double lost, double leak) {
    const i64 count = (i64)envelope.count;
    const double *re = bins_of(envelope), *im = re + count, centre = 0.5 * (double)(count - 1);
    double held = 0, moment = 0, second = 0, sum_re = 0, sum_im = 0, lever_re = 0, lever_im = 0;
    SYNC();
    VECTOR_SUMS(held, moment, second, sum_re, sum_im, lever_re, lever_im)
    EACH(j, count) {
        const double offset = (double)(int)j - centre, own = re[j] * re[j] + im[j] * im[j];
        held += own, moment += own * offset, second += own * offset * offset;
        sum_re += re[j], sum_im += im[j], lever_re += re[j] * offset, lever_im += im[j] * offset;
    }
    held = larger(team_sum(held), 1e-300);
    const double share = envelope.edges > 0 ? 1 / (double)count : 0;
    const cplx sum = {team_sum(sum_re), team_sum(sum_im)};
    const cplx lever = {team_sum(lever_re), team_sum(lever_im)};
    moment = team_sum(moment) - share * (lever * conjugate(sum)).re;
    const double mean =
        larger(-centre, smaller(moment / larger(held - share * power(sum), 1e-300), centre));
    const double spread = larger(team_sum(second) - share * power(lever) - mean * moment, 0.0);

    // Beyond its bins, the line has the power of its edges.
    cplx jump = {0, 0};
    double clicks = 0;
    for (int i = 0; i < (int)envelope.edges; ++i) {
        const Edge& edge = envelope.edge[i];
        if (edge.place == nearest(edge.place)) jump = jump + edge.term[0];
        else clicks += power(edge.term[0]);
    }
    Measured tone = {};
    tone.bins = envelope.first + centre + mean;
    const double beyond = (power(jump) + clicks) / (TWO_PI * TWO_PI) *
                          (1 / (centre + 0.5 - mean) + 1 / (centre + 0.5 + mean));
    tone.held = held + beyond;
    lost += 2 * sqrt(lost * beyond);
    tone.width = sqrt(spread / tone.held);
    const double lift = cis(0.5 * (tone.bins + 1e-9)).im * 2 / TWO_PI;
    double along_re = 0, along_im = 0, norm = 0;
    VECTOR_SUMS(along_re, along_im, norm)
    EACH(j, count) {
        const double shape = lift / (centre + mean + 1e-9 - (double)(int)j);
        along_re += re[j] * shape, along_im += im[j] * shape, norm += shape * shape;
    }
    const cplx size = cplx{team_sum(along_re), team_sum(along_im)} * (1 / team_sum(norm));
    const double relative = noise / tone.held;
    tone.of_amplitude = sqrt(noise / 2 * (1 + noisy * relative / 2));
    tone.of_frequency =
        sqrt(2 * relative * (spread / tone.held + noisy / 24 * (1 + noisy * noisy * relative)));
    // Skirts that fall as the square of the distance have a third of their power in the flanks.
    const double amplitude = sqrt(tone.held);
    tone.of_amplitude =
        hypot(tone.of_amplitude, leak + (3 * lost + DISTURBING * beyond) / (2 * amplitude));
    tone.of_frequency =
        hypot(tone.of_frequency,
              (lost * centre + 3 * tone.width * (beyond + leak * amplitude)) / tone.held);
    const double turn = TWO_PI / 2 * tone.of_frequency;
    compare_with_steady(tone, at_first_sample(query, {size, tone.bins, 0, 0, 0}),
                        relative / 2 + turn * turn);
    return tone;
}
