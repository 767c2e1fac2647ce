// The bins of a steady line, in closed form.
//
// Bin m is turned by exp(-pi i m / N). A line of size a at f then gives a K(f, m), with the real
//
//     K(f, m) = sin(pi f) / (N sin(pi (f - m) / N)),
//
// and its image in a real record gives conj(a) K(-f, m). So real and imaginary parts are fitted
// apart, and far from f the shape is smooth.

// A line on a whole bin is moved off it, where K is 0 / 0. A slope needs more room than a value.
constexpr double OFF_BIN_FOR_VALUES = 1e-100, OFF_BIN_FOR_SLOPES = 1e-11;

// K(at, first + j) is `lift` over `sine_at(j)`.
struct Pole {
    double lift, lift_slope;  // sin(pi at) / N and cos(pi at) / N
    cplx start;               // exp(pi i (at - first) / N)
    double bin, close;        // the nearest j, and the sine there, which rotation would lose
};

struct Poles {
    Pole line, image;
};

// `count` is at most the length.
INLINE Poles poles_of(const Query& query, double at, i64 first, int count, double off_bin) {
    const double length = (double)query.length, inverse = 1 / length, whole = nearest(at);
    const double part = fabs(at - whole) < off_bin ? off_bin : at - whole;
    double bin[2], sign[2];
    UNROLL
    for (int side = 0; side < 2; ++side) {
        const double offset = (side ? -whole : whole) - (double)first;
        const double wraps = nearest((offset - 0.5 * count + 0.25) * inverse);
        bin[side] = offset - wraps * length;
        sign[side] = (i64)(whole + wraps) & 1 ? -inverse : inverse;
    }
    const double turns[4] = {part, part * inverse, (bin[0] + part) * inverse,
                             (bin[1] - part) * inverse};
    double re[4], im[4];
    SHORT_VECTOR
    for (int i = 0; i < 4; ++i) {
        const cplx turn = cis(0.5 * turns[i]);
        re[i] = turn.re;
        im[i] = turn.im;
    }
    return {{sign[0] * im[0], sign[0] * re[0], {re[2], im[2]}, bin[0], im[1]},
            {-sign[1] * im[0], sign[1] * re[0], {re[3], im[3]}, bin[1], -im[1]}};
}

INLINE double sine_at(const Query& query, const Pole& pole, int j) {
    const double sine = pole.start.im * query.cosines[j] - pole.start.re * query.sines[j];
    return (double)j == pole.bin ? pole.close : sine;
}

// dK/df, given 1 / sine_at(j).
INLINE double slope_at(const Query& query, const Pole& pole, int j, double cosecant) {
    const double cosine = pole.start.re * query.cosines[j] + pole.start.im * query.sines[j];
    const double step = 1 / (double)query.length;
    return 0.5 * TWO_PI * (pole.lift_slope - pole.lift * step * cosine * cosecant) * cosecant;
}

// The turned bins from `first` on, which may lie outside the stored ones. Each lane writes its own.
INLINE void load_bins(const Query& query, const Record& record, i64 first, int count,
                      double* __restrict__ re, double* __restrict__ im) {
    const cplx start = cis(-0.5 * (double)first / (double)query.length) * record.state->unit;
    const auto store = [&](int j, cplx bin) {
        const cplx turned = bin * (start * cplx{query.cosines[j], -query.sines[j]});
        re[j] = turned.re;
        im[j] = turned.im;
    };
    const int begin = (int)larger(0LL, smaller(-first, (i64)count));
    const int end = (int)larger((i64)begin, smaller(query.stored - first, (i64)count));
    const double* parts = (const double*)record.bins + 2 * first;
    VECTOR
    for (int j = LANES == 1 ? begin : (int)LANE; j < end; j += LANES)
        if (LANES == 1 || j >= begin) store(j, {parts[2 * j], parts[2 * j + 1]});
    if (begin == 0 && end == count) return;
    for (int j = (int)LANE; j < count; j += LANES) {
        if (LANES == 1 && j == begin) j = end;
        if (j == count || (j >= begin && j < end)) continue;
        const i64 bin = mod(first + j, query.length);
        store(j,
              bin < query.stored ? record.bins[bin] : conjugate(record.bins[query.length - bin]));
    }
}

// Takes a line out of turned bins. Each lane changes its own.
INLINE void subtract_line(const Query& query, const Line& line, i64 first, int count,
                          double* __restrict__ re, double* __restrict__ im) {
    const Poles poles = poles_of(query, line.at, first, count, OFF_BIN_FOR_VALUES);
    const Pole own = poles.line, image = poles.image;
    const cplx size = line.size;
    const double *cosines = query.cosines, *sines = query.sines;
    const auto subtract = [&](auto sine) {
        if (!query.real) {
            VECTOR
            for (int j = (int)LANE; j < count; j += LANES) {
                const double shape = own.lift / sine(own, j);
                re[j] -= size.re * shape;
                im[j] -= size.im * shape;
            }
            return;
        }
        const cplx direct = size * own.lift, mirrored = conjugate(size) * image.lift;
        VECTOR
        for (int j = (int)LANE; j < count; j += LANES) {
            const double below = sine(own, j), above = sine(image, j), both = 1 / (below * above);
            re[j] -= (direct.re * above + mirrored.re * below) * both;
            im[j] -= (direct.im * above + mirrored.im * below) * both;
        }
    };
    const auto far = [=](const Pole& pole, int j) {
        return pole.start.im * cosines[j] - pole.start.re * sines[j];
    };
    const auto anywhere = [=](const Pole& pole, int j) {
        return (double)j == pole.bin ? pole.close : far(pole, j);
    };
    const auto is_inside = [=](const Pole& pole) { return pole.bin >= 0 && pole.bin < count; };
    if (is_inside(own) || is_inside(image)) subtract(anywhere);
    else subtract(far);
}

// Whether a line adds more than the power `negligible` to any of these bins.
INLINE bool reaches(const Query& query, const Line& line, i64 first, int count, double negligible) {
    if (line.flags & MOVING) return false;
    const double half = 0.5 * (count - 1);
    const double distance = fabs(gap_between(query, line.at, (double)first + half)) - half;
    if (distance < 0.5) return true;
    // |K| is under 1 / (2 distance), and the image is no nearer than the line.
    return line.at != 0 && power(line.size) > negligible * distance * distance;
}

// The shape of a line and its slope by frequency, for the real parts and for the imaginary ones.
// Each lane writes its own bins, and zeros after `count`.
INLINE void lay_shape(const Query& query, const Line& line, i64 first, int count,
                      double (*__restrict__ shape)[SPAN], double (*__restrict__ slope)[SPAN]) {
    const bool pinned = line.flags & PINNED;
    const Poles poles =
        poles_of(query, line.at, first, count, pinned ? OFF_BIN_FOR_VALUES : OFF_BIN_FOR_SLOPES);
    const double mirrored = (double)query.real, moves = pinned ? 0 : 1;
    // A real record's line at zero or at the Nyquist limit has one part only.
    const bool is_sine = line.at != 0 && query.length % 2 == 0, halved = pinned && query.real;
    const double has_re = halved && is_sine ? 0 : 1, has_im = halved && !is_sine ? 0 : 1;
    VECTOR
    for (int j = (int)LANE; j < SPAN; j += LANES) {
        const double below = j < count ? sine_at(query, poles.line, j) : 1;
        const double above = j < count ? sine_at(query, poles.image, j) : 1;
        const double both = (j < count ? 1 : 0) / (below * above);
        const double direct = above * both, reflected = mirrored * below * both;
        const double value = poles.line.lift * direct, image = poles.image.lift * reflected;
        const double rise = moves * slope_at(query, poles.line, j, direct);
        const double fall = moves * slope_at(query, poles.image, j, reflected);
        shape[0][j] = has_re * (value + image);
        shape[1][j] = has_im * (value - image);
        slope[0][j] = rise - fall;
        slope[1][j] = rise + fall;
    }
}
