// The model of a line: a carrier with an envelope,
//
//     z(u) = size (1 + sum level[j] P_j) exp(2 pi i (at (u - middle) + sum phase[j] P_j)),
//
// inside a gate, and zero outside. The P_j are Legendre's polynomials over a span of the record,
// and `middle` is that of the span. A steady tone has no sums and no gate.

constexpr int MOST_DEGREE = 32;  // follows eight cycles of wander; richer lines keep their own bins
constexpr int MOST_SOURCES = 32;  // in one patch
constexpr int MOST_MOVING = 3;    // of them
// An edge's carrier is kept this far from a whole bin, where its sums over instants diverge.
constexpr double OFF_BIN_FOR_EDGES = 0.1;

struct Source {
    cplx size;
    double at;
    double doubt;  // the variance of the size, where a lone steady line has 1
    double span[2], gate[2];
    int phases, levels;  // the highest degrees; the carrier stands for degrees 0 and 1 of the phase
    double phase[MOST_DEGREE + 1], level[MOST_DEGREE + 1];
};

INLINE void make_steady(Source& source, cplx size, double at) {
    source.size = size;
    source.at = at;
    source.doubt = 1;
    source.span[0] = source.gate[0] = source.levels = 0;
    source.span[1] = source.gate[1] = source.phases = 1;
}

INLINE bool is_gated(const Source& source, int side) { return source.gate[side] != side; }
INLINE int gates_of(const Source& source) { return is_gated(source, 0) + is_gated(source, 1); }

// Those beside the size: the frequency, the phases, the levels and the gates, in this order.
INLINE int shape_unknowns(const Source& source) {
    return source.phases + source.levels + gates_of(source);
}

INLINE bool moves(const Source& source) { return shape_unknowns(source) > 1; }
INLINE double middle_of(const Source& source) { return 0.5 * (source.span[0] + source.span[1]); }
INLINE double stretch_of(const Source& source) { return 2 / (source.span[1] - source.span[0]); }
INLINE double fraction_of(double turns) { return turns - nearest(turns); }

INLINE double off_bin(double at) {
    return fabs(fraction_of(at)) < OFF_BIN_FOR_EDGES ? nearest(at) + OFF_BIN_FOR_EDGES : at;
}

// The first of the window's instants that is not before this place.
INLINE int instant_at(const Window& window, double place) {
    return (int)nearest(place * window.size);
}

// The line at one place: its level and its phase, each with two derivatives by time.
struct Course {
    double level[3], phase[3];
};

// Calls `visit(j, P_j, dP_j/du)` on the way.
template <class Visit>
INLINE Course course_at(const Source& source, double place, Visit visit) {
    const double stretch = stretch_of(source), v = (place - middle_of(source)) * stretch;
    Course course = {{1, 0, 0}, {0, 0, 0}};
    double before = 0, value = 1, slope = 0, curve = 0;
    for (int j = 1; j <= larger(source.phases, source.levels); ++j) {
        const double next = ((2 * j - 1) * v * value - (j - 1) * before) / j;
        curve = (j + 1) * stretch * slope + v * curve;
        slope = j * stretch * value + v * slope;
        before = value;
        value = next;
        const double level = j <= source.levels ? source.level[j] : 0;
        const double phase = j > 1 && j <= source.phases ? source.phase[j] : 0;
        course.level[0] += level * value, course.phase[0] += phase * value;
        course.level[1] += level * slope, course.phase[1] += phase * slope;
        course.level[2] += level * curve, course.phase[2] += phase * curve;
        visit(j, value, slope);
    }
    return course;
}

INLINE Course course_at(const Source& source, double place) {
    return course_at(source, place, [](int, double, double) {});
}

// Where the line starts (0) or stops (1). The edge's carrier lies well inside the envelope's bins,
// and sweeps slowly. Only where a line has faded out does its phase ask for more.
OUTLINE Edge edge_of(const Source& source, int side, const Envelope& envelope) {
    const double place = source.gate[side], inset = envelope.count / 8;
    const Course course = course_at(source, place);
    const double own =
        larger(inset, smaller(source.at + course.phase[1] - envelope.first, 7 * inset));
    const double at = off_bin(envelope.first + own), beat = TWO_PI * (envelope.first + own - at);
    const double fastest = 16 * inset * inset,
                 sweep = larger(-fastest, smaller(course.phase[2], fastest));
    const double turns = fraction_of(source.at * place) -
                         fraction_of(source.at * middle_of(source)) + course.phase[0];
    const cplx start = source.size * cis(turns) * (side ? -1.0 : 1.0);
    const double* level = course.level;
    return {{start * level[0], start * cplx{level[1], beat * level[0]},
             start * cplx{(level[2] - beat * beat * level[0]) / 2,
                          beat * level[1] + TWO_PI / 2 * sweep * level[0]}},
            place,
            at};
}

// The same course, from another place on.
INLINE Edge moved_edge(const Edge& edge, double place) {
    const double shift = place - edge.place;
    const cplx turn = cis(edge.at * shift), *term = edge.term;
    return {{(term[0] + (term[1] + term[2] * shift) * shift) * turn,
             (term[1] + term[2] * (2 * shift)) * turn, term[2] * turn},
            place,
            edge.at};
}

// Writes the polynomials up to `degree` to `window.basis`. Each lane writes its own instants.
OUTLINE void lay_basis(const Window& window, const Source& source, int degree) {
    const int size = window.size;
    const double middle = middle_of(source), stretch = stretch_of(source), step = 1.0 / size;
    double* __restrict__ basis = window.basis;
    SYNC();
    ACROSS(j, size) {
        basis[j] = 1;
        basis[size + j] = larger(-2.0, smaller(((j + 0.5) * step - middle) * stretch, 2.0));
    }
    for (int n = 2; n <= degree; ++n) {
        const double fall = (n - 1.0) / n, rise = 1 + fall;
        double* row = basis + n * size;
        ACROSS(j, size) row[j] = rise * basis[size + j] * row[j - size] - fall * row[j - 2 * size];
    }
}

// Writes the sums to `window.level` and `window.phase`, and the line at a size and a level of 1 to
// `window.wave`. Each lane writes its own instants.
OUTLINE void lay_course(const Window& window, const Source& source) {
    const int size = window.size;
    double* __restrict__ level = window.level, * __restrict__ phase = window.phase;
    lay_basis(window, source, larger(source.phases, source.levels));
    ACROSS(j, size) level[j] = 1, phase[j] = 0;
    const auto add = [&](double* __restrict__ sums, int degree, double weight) {
        ACROSS(j, size) sums[j] += weight * window.basis[degree * size + j];
    };
    for (int n = 2; n <= source.phases; ++n) add(phase, n, source.phase[n]);
    for (int n = 1; n <= source.levels; ++n) add(level, n, source.level[n]);
    const int begin = instant_at(window, source.gate[0]), end = instant_at(window, source.gate[1]);
    const double step = (source.at - (double)window.first) / size;
    const double start = 0.5 * step - fraction_of(source.at * middle_of(source));
    double* __restrict__ wave = window.wave;
    ACROSS(j, size) {
        const cplx turn = cis(start + step * j + phase[j]);
        wave[j] = j >= begin && j < end ? turn.re : 0;
        wave[size + j] = j >= begin && j < end ? turn.im : 0;
    }
}

// column = factor * weights * wave. Each lane writes its own instants.
INLINE void weigh_wave(const Window& window, const double* __restrict__ wave, const double* weights,
                       cplx factor, double* __restrict__ column) {
    const int size = window.size;
    ACROSS(j, size) {
        const cplx value = cplx{wave[j], wave[size + j]} * factor * weights[j];
        column[j] = value.re;
        column[size + j] = value.im;
    }
}

// An envelope with no bins and no edges yet. A record may have fewer bins than the window.
DEVICE void open_envelope(const Query& query, Envelope& envelope, i64 first, i64 count) {
    const i64 kept = smaller(count, query.length);
    SYNC();
    EACH(j, 2 * kept) bins_of(envelope)[j] = 0;
    if (LANE == 0) {
        envelope.first = (double)(first + (count - kept) / 2);
        envelope.count = (double)kept;
        envelope.edges = 0;
    }
    SYNC();
}

// Draws a moving line, whose course has been laid. Its bins are those of the window's few instants,
// and differ from those of the record's samples only through its edges. The outermost are
// left to the edges alone, so that a fit sees whether those are right.
OUTLINE void draw_source(const Window& window, const Source& source, Envelope& envelope) {
    SHARED Edge coarse[2];
    const int size = window.size;
    double* bins = window.spare + 4 * size;
    weigh_wave(window, window.wave, window.level, source.size, bins);
    to_bins(window, bins, bins);
    open_envelope(*window.query, envelope, window.first + INNER, size - 2 * INNER);
    EACH(side, 2) {
        const Edge edge = envelope.edge[side] = edge_of(source, (int)side, envelope);
        coarse[side] = moved_edge(edge, instant_at(window, edge.place) / (double)size);
    }
    const i64 first = (i64)envelope.first, count = (i64)envelope.count;
    double *re = bins_of(envelope), *im = re + count;
    ACROSS(j, count) {
        re[j] = bins[first - window.first + j];
        im[j] = bins[first - window.first + j + size];
    }
    if (LANE == 0) envelope.edges = 2;
    SYNC();
    const Ruler instants = {(double)size, window.turns, window.turns + size};
    for (int side = 0; side < 2; ++side) {
        add_edge(ruler_of(*window.query), envelope.edge[side], 1, 1, first, count, re, im);
        add_edge(instants, coarse[side], 1, -1, first, count, re, im);
    }
}

// Whether an envelope's edges turn so fast that their series fail at the ends of its bins.
INLINE bool is_wild(const Envelope& envelope, const Source& source) {
    bool found = false;
    for (int side = 0; side < 2; ++side) {
        const Edge& edge = envelope.edge[side];
        const double room =
            smaller(edge.at - envelope.first, envelope.first + envelope.count - edge.at);
        const double q = 1 / (TWO_PI * room);
        found |= q * (extent(edge.term[1]) + 2 * q * extent(edge.term[2])) > extent(source.size);
    }
    return found;
}

// The derivatives of a line whose course has been laid, on the window's instants. They leave out
// what its edges and its image add, which slows a fit little and does not move its end.
OUTLINE void lay_slopes(const Window& window, const Source& source, double* sizes, double* shapes) {
    const int size = window.size, length = 2 * size;
    const cplx turning = source.size * cplx{0, TWO_PI};
    weigh_wave(window, window.wave, window.level, {1, 0}, sizes);
    weigh_wave(window, window.wave, window.level, {0, 1}, sizes + length);
    for (int n = 1; n <= source.phases; ++n, shapes += length)
        weigh_wave(window, sizes, window.basis + n * size,
                   n > 1 ? turning : turning * (1 / stretch_of(source)), shapes);
    for (int n = 1; n <= source.levels; ++n, shapes += length)
        weigh_wave(window, window.wave, window.basis + n * size, source.size, shapes);
}

// Moving a gate adds a click, or takes one away.
OUTLINE void lay_click(const Window& window, cplx click, double place, double* column) {
    const int size = window.size;
    const double first = (double)window.first, *mask = window.mask;
    SYNC();
    ACROSS(j, size) set_value(size, column, j, click * cis(-(first + j) * place) * -mask[j]);
    to_wave(window, column, column);
}
