// Complex numbers, phases in turns, and modular arithmetic on integers up to 2^53.

#define TWO_PI 6.283185307179586476925
#define LARGEST 1.7976931348623157e308
#define NO_FREQUENCY (-0x7fffffffffffffffLL)

struct ALIGNED(16) cplx {
    double re, im;
};

INLINE cplx operator+(cplx a, cplx b) { return {a.re + b.re, a.im + b.im}; }
INLINE cplx operator-(cplx a, cplx b) { return {a.re - b.re, a.im - b.im}; }
INLINE cplx operator*(cplx a, double b) { return {a.re * b, a.im * b}; }
INLINE cplx operator*(cplx a, cplx b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
INLINE cplx conjugate(cplx a) { return {a.re, -a.im}; }
INLINE double power(cplx a) { return a.re * a.re + a.im * a.im; }
INLINE bool is_zero(cplx a) { return a.re == 0 && a.im == 0; }

template <class T>
INLINE T larger(T a, T b) {
    return a > b ? a : b;
}
template <class T>
INLINE T smaller(T a, T b) {
    return a < b ? a : b;
}

// |re| + |im|, or LARGEST for a value that is not finite. Unlike a power it cannot underflow.
INLINE double extent(cplx a) { return smaller(fabs(a.re) + fabs(a.im), LARGEST); }

// The factor that brings values of this extent near 1, so that their squares stay in range.
INLINE double unit_for(double largest) { return 1 / larger(largest, 1e-300); }

// Rounds to the nearest integer, for |x| < 2^51, in a form that vectorises on every CPU.
INLINE double nearest(double x) { return (x + 6755399441055744.0) - 6755399441055744.0; }

// exp(2 pi i turns), to rounding error and without branches.
INLINE cplx cis(double turns) {
    const double centred = turns - nearest(turns);
    const double quarter = nearest(4 * centred);
    const double x = TWO_PI * (centred - 0.25 * quarter), xx = x * x;
    const double s =
        x * (1 + xx * (-1 / 6. +
                       xx * (1 / 120. +
                             xx * (-1 / 5040. + xx * (1 / 362880. +
                                                      xx * (-1 / 39916800. +
                                                            xx * (1 / 6227020800. +
                                                                  xx * (-1 / 1307674368000.))))))));
    const double c =
        1 + xx * (-1 / 2. +
                  xx * (1 / 24. +
                        xx * (-1 / 720. + xx * (1 / 40320. +
                                                xx * (-1 / 3628800. +
                                                      xx * (1 / 479001600. +
                                                            xx * (-1 / 87178291200. +
                                                                  xx * (1 / 20922789888000.))))))));
    const double turn_re = 1 - fabs(quarter), turn_im = quarter * (2 - fabs(quarter));
    return {c * turn_re - s * turn_im, c * turn_im + s * turn_re};
}

INLINE double turns_of(cplx a) { return atan2(a.im, a.re) * (1 / TWO_PI); }

// value mod modulus in [0, modulus), for |value| <= 2^54. Integer division is slow on both targets.
INLINE i64 mod(i64 value, i64 modulus) {
    i64 rest = value - modulus * (i64)((double)value / (double)modulus);
    rest += rest < 0 ? modulus : 0;
    return (u64)rest < (u64)modulus ? rest : (rest % modulus + modulus) % modulus;
}

// frequency * ticks / period less some whole turns, exact to rounding for |frequency| <= 2^53 and
// 0 <= ticks < period <= 2^53. The estimated quotient is off by a few at most, so the remainder
// is right even though both products wrap.
INLINE double turns_at(i64 frequency, i64 ticks, i64 period) {
    const i64 whole = (i64)((double)frequency * ((double)ticks / (double)period));
    return (double)(i64)((u64)frequency * (u64)ticks - (u64)whole * (u64)period) / (double)period;
}

// Bluestein's chirp exp(-pi i j^2 / length), with j^2 reduced in integers.
INLINE cplx chirp(i64 j, i64 length) { return cis(-turns_at(j, j, 2 * length)); }

// One step of the Chinese remainder theorem. `value` is known modulo `known`; afterwards it also
// equals `residue` modulo `modulus`. False if no such value lies below `limit`.
DEVICE bool join_residue(i64& value, i64& known, i64 residue, i64 modulus, i64 limit) {
    const i64 stride = mod(known, modulus);
    for (i64 have = mod(value, modulus); have != residue && value < limit; value += known) {
        have += stride;
        have -= have >= modulus ? modulus : 0;
    }
    known = known > limit / modulus ? limit : known * modulus;
    return value < limit;
}
