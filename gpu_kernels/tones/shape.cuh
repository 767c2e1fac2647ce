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
INLINE double slope_at(const Query& query, const Pole& pole, int j, double cosecant, double step) {
    const double cosine = pole.start.re * query.cosines[j] + pole.start.im * query.sines[j];
    return 0.5 * TWO_PI * (pole.lift_slope - pole.lift * step * cosine * cosecant) * cosecant;
}

// The shape of a line and its slope by frequency, for the real parts and for the imaginary ones.
// Each lane writes its own bins, and zeros after `count`.
INLINE void lay_shape(const Query& query, const Line& line, const Poles poles, int count,
                      double (*__restrict__ shape)[SPAN], double (*__restrict__ slope)[SPAN]) {
    const bool pinned = line.flags & PINNED;
    const double mirrored = (double)query.real, moves = pinned ? 0 : 1;
    const double step = 1 / (double)query.length;
    // A real record's line at zero or at the Nyquist limit has one part only.
    const bool is_sine = line.at != 0 && query.length % 2 == 0, halved = pinned && query.real;
    const double has_re = halved && is_sine ? 0 : 1, has_im = halved && !is_sine ? 0 : 1;
    ACROSS(j, SPAN) {
        const double below = j < count ? sine_at(query, poles.line, j) : 1;
        const double above = j < count ? sine_at(query, poles.image, j) : 1;
        const double both = (j < count ? 1 : 0) / (below * above);
        const double direct = above * both, reflected = mirrored * below * both;
        const double value = poles.line.lift * direct, image = poles.image.lift * reflected;
        const double rise = moves * slope_at(query, poles.line, j, direct, step);
        const double fall = moves * slope_at(query, poles.image, j, reflected, step);
        shape[0][j] = has_re * (value + image);
        shape[1][j] = has_im * (value - image);
        slope[0][j] = rise - fall;
        slope[1][j] = rise + fall;
    }
}
