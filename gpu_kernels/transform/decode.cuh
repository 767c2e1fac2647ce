// Finding the tones that have a bin to themselves.

#define MAX_SWEEPS 48

// As `turns_of`, to a few roundings and in half the time: the angle is taken from the nearest
// sixteenth of a turn, where a short series serves.
INLINE double quick_turns_of(cplx a) {
    constexpr double TANGENT = 0.41421356237309504880;  // of a sixteenth
    const double x = fabs(a.re), y = fabs(a.im), low = smaller(x, y), high = larger(x, y);
    const bool is_past_one = low > 0.1989 * high, is_past_two = low > 0.6682 * high;
    const double from = is_past_two ? 1 : is_past_one ? TANGENT : 0;
    const double t = (low - from * high) / larger(high + from * low, 1e-300), tt = t * t;
    double series = 1 / 21.;
    UNROLL
    for (int odd = 19; odd > 0; odd -= 2) series = 1. / odd - tt * series;
    double turns = t * series * (1 / TWO_PI) + 0.0625 * (is_past_one + is_past_two);
    turns = y > x ? 0.25 - turns : turns;
    turns = a.re < 0 ? 0.5 - turns : turns;
    return a.im < 0 ? -turns : turns;
}

// The line of bin h modulo q that lies in the band and nearest to `estimate`, which is known only
// modulo the bandwidth.
INLINE i64 snap(i64 estimate, i64 h, i64 q, i64 lowest, i64 bandwidth) {
    const i64 at = mod(estimate - lowest, bandwidth), residue = mod(h - lowest, q);
    const i64 past = mod(at - residue, q);
    i64 below = at - past, above = below + q, down = past, up = q - past;
    if (below < 0)
        below = bandwidth - 1 - mod(bandwidth - 1 - residue, q), down = at + bandwidth - below;
    if (above >= bandwidth) above = residue, up = bandwidth - at + residue;
    return residue >= bandwidth ? NO_FREQUENCY : lowest + (down <= up ? below : above);
}

// Whether taking a tone away would also lower its bin's energy on a fitted prime other than `g`.
// Under noise a wrong frequency can explain one bin, but it falls into an empty bin elsewhere.
DEVICE bool seconded(const Peeler& p, i64 g, i64 band, i64 line, cplx amount) {
    const Layout& layout = p.layout;
    for (i64 other = 0; other + 1 < layout.moduli; ++other) {
        if (other == g) continue;
        const i64 q = layout.modulus[other];
        const cplx* y = bins_of(p, other, band) + mod(line, q);
        cplx sum = y[0];
        for (i64 s = 1; s < layout.offsets; ++s)
            sum = sum + y[s * q] * cis(-turns_at(line, layout.offset[s].shift, layout.bandwidth));
        if ((sum * conjugate(amount)).re > 0.5 * power(amount) * (double)layout.offsets)
            return true;
    }
    return false;
}

// Whether a bin is loud, and keeps its magnitude from shift to shift as one tone would.
INLINE bool may_be_one_tone(const Peeler& p, i64 g, i64 band, i64 h) {
    const i64 q = p.layout.modulus[g], shifts = p.layout.offsets;
    const double energy = p.energy[cells_at(p, g, band) + h];
    if (energy <= p.detection * p.noise[band]) return false;
    const cplx* y = bins_of(p, g, band) + h;
    double lengths = 0;
    for (i64 s = 0; s < shifts; ++s) lengths += sqrt(power(y[s * q]));
    return lengths * lengths >= (1 - p.tolerance) * (double)shifts * energy;
}

// The frequency of the one tone that explains such a bin, with its coefficient; else NO_FREQUENCY.
INLINE i64 decode(const Peeler& p, i64 g, i64 band, i64 h, cplx& coefficient) {
    const Layout& layout = p.layout;
    const i64 q = layout.modulus[g], n = layout.bandwidth, shifts = layout.offsets;
    const cplx* y = bins_of(p, g, band) + h;
    const double bar = p.detection * p.noise[band], share = (1 - p.tolerance) * (double)shifts;
    const double energy = p.energy[cells_at(p, g, band) + h];
    i64 line = 0;
    for (i64 s = 1; s < shifts; ++s) {
        const i64 shift = layout.offset[s].shift;
        const double miss =
            quick_turns_of(y[s * q] * conjugate(y[0])) - (s > 1 ? turns_at(line, shift, n) : 0);
        const double step = (miss - nearest(miss)) * ((double)n / (double)shift);
        line += (i64)(step + (step < 0 ? -0.5 : 0.5));
    }
    line = snap(line, h, q, lowest_line(layout, band), n);
    if (line == NO_FREQUENCY) return NO_FREQUENCY;
    const double gain = gain_of(layout, line, band);
    if (gain < 0.5 * p.edge) return NO_FREQUENCY;  // its home sub-band sees it better

    cplx sum = y[0];
    for (i64 s = 1; s < shifts; ++s)
        sum = sum + y[s * q] * cis(-turns_at(line, layout.offset[s].shift, n));
    if (power(sum) < share * energy || power(sum) <= bar * (double)shifts) return NO_FREQUENCY;
    if (!p.crowded && !seconded(p, g, band, line, sum * (1 / (double)shifts))) return NO_FREQUENCY;
    coefficient = sum * (1 / (gain * (double)shifts));
    return frequency_of(layout, line);
}

// Decodes pending bins until none gives a tone. Returns how many did.
OUTLINE i64 sweep(Peeler& p) {
    i64 total = 0;
    for (i64 round = 0, before = -1; round < MAX_SWEEPS && total > before; ++round) {
        before = total;
        for (i64 g = 0; g + 1 < p.layout.moduli; ++g) {
            for (i64 band = 0; band < p.layout.bands; ++band) {
                const Share share = share_of(p.layout.modulus[g]);
                byte* pending = p.pending + cells_at(p, g, band);
                i64 end = share.begin;
                const auto is_hopeful = [&](i64 h) {
                    if (!pending[h]) return false;
                    pending[h] = 0;
                    return may_be_one_tone(p, g, band, h);
                };
                each_wanted(share.begin, 1, share.end, is_hopeful, [&](i64 h) {
                    p.found[end] = decode(p, g, band, h, p.found_value[end]);
                    end += p.found[end] != NO_FREQUENCY;
                });
                total += admit(p, {share.begin, end});
            }
        }
    }
    return total;
}
