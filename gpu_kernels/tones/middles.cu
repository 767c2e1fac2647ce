// Each line of a frame at the frame's middle, for `find_tracks`. A report gives averages over the
// frame. A followed line's envelope gives its course about the middle, and a narrow line is then
// fitted to the samples with Taylor terms of the second order, under a Hann window.
//
// Frequencies are in bins, and the time t is in frames from sample length / 2.

constexpr double ONE_LINE = 0.5;  // bins; nearer lines are one that is modulated
constexpr double SIDEBAND = 0.1;  // of a line's amplitude; a weaker one is joined from twice as far
constexpr double CROSSING = 4;    // bins a frame, by which the sweeps of lines that cross differ
constexpr double NARROW = 0.25;   // bins of width, up to which second-order terms are enough
constexpr double CLEAR_OF_EDGE =
    1.5;                              // bins; nearer to DC or Nyquist, a line's terms fit its image
constexpr double OVER_WIDE = 10;      // times a wide line's amplitude, so that its leak is harmless
constexpr double SILENT = 0.1;        // of its mean amplitude; under that, a line is not there yet
constexpr double SIGNIFICANT = 22;    // chi-squared of six terms, which noise passes once in 1,000
constexpr double MISFIT = 2;          // times the floor; a residual of noise alone stays under it
constexpr double NEGLIGIBLE = 1e-10;  // of the power; such a residual moves no phasor by 0.002%
constexpr double HARMONIC_BINS = 0.1;  // how near a harmonic lies to its multiple
constexpr int FEW_SAMPLES = 128;       // in so short a frame, a misfit raises the floor itself
constexpr int TAYLOR_STEPS = 3;        // each gains about two digits

// The first five are what native/link_tracks.h reads. The line is
// (amplitude + rise t + bend t^2) exp(i phase + 2 pi i (bins t + sweep t^2 / 2)).
struct Middle {
    double bins, amplitude, phase, sweep, width;
    double rise, bend;
    double noise;  // the variance of a sample, at the density near the line; 0 if it is not fitted
};

// term[0] + term[1] t + term[2] t^2, which multiplies a line's carrier.
struct Taylor {
    cplx term[3];
};

struct Frame {
    i64 length, real;
    double *re, *im;  // what the lines leave of the samples
};

INLINE double carrier_turns(const Middle& line, double t) {
    return line.phase * (1 / TWO_PI) + t * (line.bins + 0.5 * line.sweep * t);
}

INLINE double frame_time(const Frame& frame, int n) { return n / (double)frame.length - 0.5; }

// The envelope at this place in the frame, with a carrier of `bins` through the middle taken out.
OUTLINE cplx envelope_at(const Query& query, const Envelope& envelope, double bins, double place) {
    const i64 count = (i64)envelope.count;
    const double *re = bins_of(envelope), *im = re + count, half_step = 0.5 / (double)query.length;
    double sum_re = 0, sum_im = 0;
    EACH(j, count) {
        const double bin = envelope.first + (double)j;
        cplx rest = {re[j], im[j]};
        for (int i = 0; i < (int)envelope.edges; ++i) {
            const Edge& edge = envelope.edge[i];
            const cplx angle = cis((edge.at - bin) * half_step);
            const double q = half_step / angle.im;
            const cplx even = edge.term[0] - edge.term[2] * (q * q * (1 + angle.re * angle.re));
            const cplx tail = (cplx{-even.im, even.re} - edge.term[1] * (q * angle.re)) * q;
            rest = rest - tail * cis(-bin * edge.place);
        }
        rest = rest * cis(bin * place);
        sum_re += rest.re, sum_im += rest.im;
    }
    cplx sum = {team_sum(sum_re), team_sum(sum_im)};
    for (int i = 0; i < (int)envelope.edges; ++i) {
        const Edge& edge = envelope.edge[i];
        const double since = place - edge.place - floor(place - edge.place);
        const cplx turn = cis(edge.at), gap = cplx{1, 0} - turn, *term = edge.term;
        const cplx inverse = conjugate(gap) * (1 / power(gap)), again = turn * inverse;
        const cplx later = term[1] + term[2] * (cplx{1 + 2 * since, 0} + again * 2);
        const cplx course = term[0] + (term[1] + term[2] * since) * since + again * later;
        sum = sum + course * inverse * cis(edge.at * since);
    }
    // The stored bins may be a whole length away from the line's signed frequency.
    const double lengths = nearest((envelope.first + 0.5 * count - bins) * 2 * half_step);
    const double carrier = bins + lengths * (double)query.length;
    return sum * cis(0.5 * (bins - carrier) - carrier * (place - 0.5 - half_step)) * envelope.scale;
}

// From the envelope at the middle and a little to each side of it.
OUTLINE void read_envelope(const Query& query, const Envelope& envelope, Middle& line) {
    const double middle = 0.5 + 0.5 / (double)query.length, step = 0.05 / larger(line.width, 0.5);
    const cplx before = envelope_at(query, envelope, line.bins, middle - step);
    const cplx now = envelope_at(query, envelope, line.bins, middle);
    const cplx after = envelope_at(query, envelope, line.bins, middle + step);
    const double in = turns_of(now * conjugate(before)), out = turns_of(after * conjugate(now));
    const double early = hypot(before.re, before.im), late = hypot(after.re, after.im);
    const double level = hypot(now.re, now.im), reach = 2 * line.width + ONE_LINE;
    // Beside an edge, or where a line of noise passes through zero, the phase's slope means
    // nothing.
    const bool is_smooth = smaller(early, late) > level / 2 && fabs(in + out) < 2 * step * reach;
    line.amplitude = level < SILENT * line.amplitude ? 0 : level;
    line.phase = TWO_PI * turns_of(now);
    if (!is_smooth) return;
    line.bins += (in + out) / (2 * step);
    // A straight sweep is 3.5 times its RMS width. One that is far steeper is only a ripple.
    const double sweep = (out - in) / (step * step);
    line.sweep = fabs(sweep) < 4 * reach ? sweep : 0;
    line.rise = (late - early) / (2 * step);
    line.bend = (late + early - 2 * level) / (2 * step * step);
}

// The line against the carrier of `other`, to the second order.
INLINE Taylor terms_about(const Middle& line, const Middle& other) {
    const cplx turn = cis((line.phase - other.phase) * (1 / TWO_PI));
    const double speed = TWO_PI * (line.bins - other.bins), size = line.amplitude;
    const double curve = TWO_PI / 2 * (line.sweep - other.sweep);
    const cplx second = {line.bend - size * speed * speed / 2, line.rise * speed + size * curve};
    return {{turn * size, turn * cplx{line.rise, size * speed}, turn * second}};
}

// The line that is its own carrier times these terms. Near a null of a beat, the terms of the
// phase's series diverge, and only the value is kept.
INLINE Middle with_terms(Middle line, const Taylor& taylor) {
    const cplx value = taylor.term[0];
    const double size = larger(hypot(value.re, value.im), 1e-300);
    const cplx back = conjugate(value) * (1 / size);
    const cplx first = taylor.term[1] * back * (1 / size),
               second = taylor.term[2] * back * (1 / size);
    const bool converges = power(first) < TWO_PI * TWO_PI / 4 && power(second) < TWO_PI * TWO_PI;
    line.amplitude = size;
    line.phase += TWO_PI * turns_of(value);
    line.rise = converges ? size * first.re : 0;
    line.bend = converges ? size * (second.re + first.im * first.im / 2) : 0;
    line.bins += converges ? first.im / TWO_PI : 0;
    line.sweep += converges ? (second.im - first.re * first.im) / (TWO_PI / 2) : 0;
    return line;
}

// Lines that a frame is too short to tell apart go into the strongest of them. Two that only cross
// at the middle stay two.
OUTLINE bool join_close_lines(Middle* lines, i64 count) {
    bool joined = false;
    for (i64 i = 0; i < count && LANE == 0; ++i) {
        if (!lines[i].amplitude) continue;
        Taylor sum = {{{lines[i].amplitude, 0}, {lines[i].rise, 0}, {lines[i].bend, 0}}};
        bool has_company = false;
        for (i64 j = i + 1; j < count; ++j) {
            Middle& other = lines[j];
            const double reach = ONE_LINE * (1 + (other.amplitude < SIDEBAND * lines[i].amplitude));
            if (!other.amplitude || fabs(other.bins - lines[i].bins) >= reach) continue;
            if (fabs(other.sweep - lines[i].sweep) >= CROSSING) continue;
            lines[i].width = larger(lines[i].width, other.width);
            const Taylor more = terms_about(other, lines[i]);
            UNROLL
            for (int n = 0; n < 3; ++n) sum.term[n] = sum.term[n] + more.term[n];
            other.amplitude = 0, has_company = joined = true;
        }
        if (has_company) lines[i] = with_terms(lines[i], sum);
    }
    return team_any(joined);
}

// Each lane changes its own samples.
OUTLINE void add_line(const Frame& frame, const Middle line, double sign) {
    const auto add = [&](auto store) {
        VECTOR
        for (int n = (int)LANE; n < (int)frame.length; n += LANES) {
            const double t = frame_time(frame, n);
            const double level = sign * (line.amplitude + t * (line.rise + t * line.bend));
            store(n, cis(carrier_turns(line, t)) * level);
        }
    };
    double* __restrict__ re = frame.re, * __restrict__ im = frame.im;
    if (frame.real) add([=](int n, cplx value) { re[n] += value.re; });
    else add([=](int n, cplx value) { re[n] += value.re, im[n] += value.im; });
}

// The terms by which the line's carrier best fits the residual, and their chi-squared.
OUTLINE Taylor fit_terms(const Frame& frame, const Middle line, double* chi_squared) {
    // The window's moments of t^2 and t^4, which make 1, t and t^2 - SECOND orthogonal under it.
    constexpr double SQUARE = TWO_PI * TWO_PI, SECOND = 1 / 12. - 2 / SQUARE;
    constexpr double FOURTH = 1 / 80. - 1 / SQUARE + 24 / (SQUARE * SQUARE);
    constexpr double BEND = FOURTH - SECOND * SECOND;
    const double imaginary = 1 - (double)frame.real, *im = frame.real ? frame.re : frame.im;
    double a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, squares = 0;
    VECTOR_SUMS(a, b, c, d, e, f, squares)
    for (int n = (int)LANE; n < (int)frame.length; n += LANES) {
        const double t = frame_time(frame, n), weight = 1 + cis(t).re, bent = t * t - SECOND;
        const cplx left = {frame.re[n], imaginary * im[n]};
        const cplx value = left * cis(-carrier_turns(line, t)) * weight;
        a += value.re, b += value.im, c += value.re * t, d += value.im * t;
        e += value.re * bent, f += value.im * bent, squares += weight * power(left);
    }
    const double halves = 1 + (double)frame.real, share = halves / (double)frame.length;
    const cplx level = cplx{team_sum(a), team_sum(b)} * share;
    const cplx slope = cplx{team_sum(c), team_sum(d)} * (share / SECOND);
    const cplx bend = cplx{team_sum(e), team_sum(f)} * (share / BEND);
    const double fitted = (power(level) + power(slope) * SECOND + power(bend) * BEND) / halves;
    // Either estimate of the noise may hold something else: a misfit, or a line that is not listed.
    const double left = team_sum(squares) / (double)frame.length - fitted;
    *chi_squared = fitted / share / larger(smaller(line.noise, left), 1e-300) * (2 / 1.5);
    return {{level - bend * SECOND, slope, bend}};
}

// DC is fitted again under the window, since the steady fit's may make up for a line's misfit.
OUTLINE void remove_offset(const Frame& frame) {
    for (double* part = frame.re; part; part = part == frame.re ? frame.im : nullptr) {
        double sum = 0;
        VECTOR_SUMS(sum)
        for (int n = (int)LANE; n < (int)frame.length; n += LANES)
            sum += part[n] * (1 + cis(frame_time(frame, n)).re);
        const double mean = team_sum(sum) / (double)frame.length;
        VECTOR
        for (int n = (int)LANE; n < (int)frame.length; n += LANES) part[n] -= mean;
    }
}

// Lines take turns. One whose terms the noise could explain keeps its figures, which are the better
// ones for a steady tone.
OUTLINE void fit_in_turns(const Frame& frame, const double* samples, double unit, Middle* lines,
                          i64 count) {
    EACH(n, frame.length) {
        frame.re[n] = unit * samples[(2 - frame.real) * n];
        if (!frame.real) frame.im[n] = unit * samples[2 * n + 1];
    }
    for (i64 i = 0; i < count; ++i)
        if (lines[i].amplitude && lines[i].width <= NARROW) add_line(frame, lines[i], -1);
    bool has_changed = true;
    for (int step = 0; step < TAYLOR_STEPS && has_changed; ++step) {
        remove_offset(frame);
        has_changed = false;
        for (i64 i = 0; i < count; ++i) {
            const Middle line = lines[i];
            if (!line.amplitude || !line.noise) continue;
            double chi_squared;
            Taylor terms = fit_terms(frame, line, &chi_squared);
            if (chi_squared < SIGNIFICANT) continue;
            terms.term[0].re += line.amplitude, terms.term[1].re += line.rise;
            terms.term[2].re += line.bend;
            const Middle better = with_terms(line, terms);
            add_line(frame, line, 1);
            add_line(frame, better, -1);
            if (LANE == 0) lines[i] = better;
            SYNC();
            has_changed = true;
        }
    }
}

// Whether the report's lines may leave more than noise. The harmonics of a wave with few cycles are
// fitted as steady lines and never followed, so their misfit may be too small to show in the sum.
INLINE bool may_leave_misfit(const Query& query, const Summary& summary, const Middle* lines) {
    const double floor = summary.floor / summary.rms / (1 + (double)query.real);
    const double noise = floor * floor * (double)query.length / query.rarity,
                 cycles = lines[0].bins;
    bool is_comb = false;
    for (i64 i = 1; i < (i64)summary.count && fabs(cycles) < SPAN / 2; ++i)
        is_comb |= fabs(lines[i].bins - nearest(lines[i].bins / cycles) * cycles) < HARMONIC_BINS;
    return is_comb || query.length <= FEW_SAMPLES ||
           1 - summary.explained > MISFIT * noise + NEGLIGIBLE;
}

// One item for each frame. Writes k lines, strongest first. `scratch` has the size of the bins.
KERNEL(find_middles, const double* table, const double* samples, const double* reports,
       const double* store, double* scratch, double* middles) {
    const Query& query = query_of(table);
    const ToneReport report = tone_report_at(reports, ITEM, query.k);
    const i64 count = (i64)report.summary->count, length = query.length;
    const double unit = unit_for(report.summary->rms);
    Middle* lines = (Middle*)middles + ITEM * query.k;
    EACH(i, query.k - count) lines[count + i] = Middle{};
    double widest = 0;
    bool is_followed = false;
    for (i64 i = 0; i < count; ++i) {
        const double bins = report.frequency[i] / query.hertz;
        const cplx value = report.coefficient[i] * cis(0.5 * bins);
        Middle line = {bins, sqrt(power(value * unit)) / unit, TWO_PI * turns_of(value)};
        line.width = report.width[i] / query.hertz;
        if (line.width > NARROW) widest = larger(widest, line.amplitude * unit);
        if (const i64 place = (i64)report.stored_at[i]) {
            read_envelope(query, *(const Envelope*)(store + place), line);
            is_followed = true;
        }
        line.amplitude *= unit, line.rise *= unit, line.bend *= unit;
        if (LANE == 0) lines[i] = line;
    }
    SYNC();
    const bool is_joined = join_close_lines(lines, count);
    if (count && (is_joined || is_followed || may_leave_misfit(query, *report.summary, lines))) {
        bool has_fit = false;
        EACH(i, count) {
            const double bins = lines[i].bins, room = smaller(bins, 0.5 * (double)length - bins);
            const double signal = power(report.coefficient[i] * unit) / (1 + (double)query.real);
            if ((query.real ? room : fabs(bins)) < CLEAR_OF_EDGE) continue;
            if (lines[i].width > NARROW || lines[i].amplitude <= OVER_WIDE * widest) continue;
            lines[i].noise = larger(signal * pow(10.0, -report.snr_db[i] / 10), 1e-300);
            has_fit = true;
        }
        double* left = scratch + 2 * ITEM * query.stored;
        const Frame frame = {length, query.real, left, query.real ? nullptr : left + length};
        if (team_any(has_fit))
            fit_in_turns(frame, samples + (2 - query.real) * length * ITEM, unit, lines, count);
    }
    SYNC();
    for (i64 i = 0; i < count && LANE == 0; ++i) {
        Middle line = lines[i];
        line.amplitude /= unit;
        i64 place = i;
        for (; place > 0 && lines[place - 1].amplitude < line.amplitude; --place)
            lines[place] = lines[place - 1];
        lines[place] = line;
    }
}
