// Tells a tone that lies between bins from tones that lie on them.
//
// A tone `offset` bins above bin w puts offset / (offset - m) times as much in bin w + m as in w,
// turned by m / 2N of a turn. Sidebands can match that next to w, but not two bins away as well.

constexpr double LEAST_OFFSET = 1 / 180.;  // a smaller one turns the phase by under a degree
constexpr double MOST_OFFSET = 0.6;        // noise can move an estimate past the half
constexpr double SKIRT_TOLERANCE = 0.25;   // of each neighbour: other tones leak into it too

// `bin_at(w)` gives a coefficient, or zero if it is not known and so is under `unseen`.
template <class BinAt>
INLINE bool is_between_bins(i64 frequency, i64 bandwidth, double unseen, BinAt bin_at) {
    const auto beside = [&](i64 m) {
        return bin_at(wrap_from(-(bandwidth / 2), frequency + m, bandwidth));
    };
    if (bandwidth < 5) return false;
    const double faint = 0.25 * LEAST_OFFSET * extent(beside(0));  // spares most tones the rest
    if (extent(beside(1)) <= faint || extent(beside(-1)) <= faint) return false;
    const double unit = unit_for(extent(beside(0)));
    const cplx centre = beside(0) * unit, inverse = conjugate(centre) * (1 / power(centre));
    const auto ratio = [&](i64 m) {
        return beside(m) * unit * inverse * cis(-0.5 * (double)m / (double)bandwidth);
    };
    const double below = ratio(-1).re, above = ratio(1).re;
    const double offset = (below - above) / (2 - below - above);
    const double size = fabs(offset), slack = unseen * unit / sqrt(power(centre));
    bool fits = size > LEAST_OFFSET && size < MOST_OFFSET && size / (1 + size) > slack;
    for (i64 m = -2; m <= 2 && fits; ++m) {
        const double expected = offset / (offset - (double)m);
        fits = sqrt(power(ratio(m) - cplx{expected, 0})) < SKIRT_TOLERANCE * fabs(expected) + slack;
    }
    return fits;
}

// Notes the number, from 1, of the first among a report's `count` tones that is between bins, or 0.
template <class BinAt>
DEVICE void note_between_bins(const Report& report, i64 count, i64 bandwidth, double unseen,
                              BinAt bin_at) {
    i64 first = count;
    EACH(i, first)
        if (is_between_bins(report.frequency[i], bandwidth, unseen, bin_at)) first = i;
    first = -(i64)team_max(-(double)first);
    if (LANE == 0) report.header[BETWEEN] = first < count ? (double)(first + 1) : 0;
}
