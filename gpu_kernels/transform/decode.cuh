// Peeling: one team takes the tones of one signal out of the bins of a few primes.
//
// Each prime has a row for every shift, the first of which is 0. A bin that holds one tone turns
// by frequency * shift / bandwidth from row to row. The last prime is held out: tones are
// subtracted from it, but it is never decoded or fitted.

#define MAX_SWEEPS 48

struct Peeler {
    Layout layout;
    cplx* bins;
    i64 count, capacity, slots;
    double edge, detection, tolerance;
    bool crowded;
    double* noise;  // for each sub-band, the power of the noise in one row of a bin
    // For each tone. A zero coefficient marks one that was withdrawn.
    i64* frequency;
    cplx *coefficient, *steering;  // steering: the turn at each shift
    double* gain;                  // in each sub-band
    int* bin;                      // for each prime and sub-band
    int* slot;                     // an open-addressed index of `frequency`
    // For each bin.
    byte* pending;  // worth decoding
    byte* tenants;  // how many tones share it
    double* energy;
    // A list of changes: the tone, and what is added to its coefficient.
    i64* changed;
    cplx* change;
};

INLINE cplx* bins_of(const Peeler& p, i64 g, i64 band) {
    return p.bins + row_start(p.layout, 0, g, band, 0);
}

INLINE byte* pending_of(const Peeler& p, i64 g, i64 band) {
    return p.pending + p.layout.start[g] * p.layout.bands + band * p.layout.modulus[g];
}

// The place in `slot` that holds this frequency's tone, or -1 if it has none yet.
INLINE int& slot_of(const Peeler& p, i64 frequency) {
    i64 i = (i64)((u64)frequency * 0x9e3779b97f4a7c15ULL >> 32) & (p.slots - 1);
    while (p.slot[i] >= 0 && p.frequency[p.slot[i]] != frequency) i = (i + 1) & (p.slots - 1);
    return p.slot[i];
}

// Works out where a tone falls.
DEVICE void aim(const Peeler& p, i64 tone) {
    const Layout& layout = p.layout;
    p.steering[tone * layout.offsets] = {1, 0};
    for (i64 s = 1; s < layout.offsets; ++s)
        p.steering[tone * layout.offsets + s] =
            cis(turns_at(p.frequency[tone], layout.offset[s].shift, layout.bandwidth));
    for (i64 band = 0; band < layout.bands; ++band) {
        const i64 line = line_of(layout, p.frequency[tone], band);
        p.gain[tone * layout.bands + band] = gain_of(layout, line, band);
        for (i64 g = 0; g < layout.moduli; ++g)
            p.bin[(tone * layout.moduli + g) * layout.bands + band] =
                (int)mod(line, layout.modulus[g]);
    }
}

// Moves the first `count` changes from the bins of every prime into the coefficients. A lane owns
// a prime's sub-band, so each bin receives its changes in a fixed order.
OUTLINE void subtract(const Peeler& p, i64 count) {
    const i64 bands = p.layout.bands, shifts = p.layout.offsets, lanes = p.layout.moduli * bands;
    SYNC();
    EACH(lane, lanes) {
        const i64 g = (unsigned)lane / (unsigned)bands, band = lane & (bands - 1),
                  q = p.layout.modulus[g];
        cplx* rows = bins_of(p, g, band);
        byte* pending = pending_of(p, g, band);
        for (i64 i = 0; i < count; ++i) {
            const i64 tone = p.changed[i], h = p.bin[tone * lanes + lane];
            const cplx amount = p.change[i] * p.gain[tone * bands + band];
            for (i64 s = 0; s < shifts; ++s)
                rows[s * q + h] = rows[s * q + h] - amount * p.steering[tone * shifts + s];
            pending[h] = 1;
        }
    }
    EACH(i, count) p.coefficient[p.changed[i]] = p.coefficient[p.changed[i]] + p.change[i];
    SYNC();
}

// Takes the first `count` entries of `changed` for frequencies, finds or adds their tones, and
// subtracts their changes. Returns how many there was room for.
OUTLINE i64 admit(Peeler& p, i64 count) {
    const i64 before = p.count;
    i64 admitted = 0;
    SYNC();
    if (LANE == 0) {
        for (i64 i = 0; i < count; ++i) {
            if (p.changed[i] == NO_FREQUENCY) continue;
            int& tone = slot_of(p, p.changed[i]);
            if (tone < 0) {
                if (p.count == p.capacity) continue;
                tone = (int)p.count++;
                p.frequency[tone] = p.changed[i], p.coefficient[tone] = {0, 0};
            }
            p.changed[admitted] = tone, p.change[admitted++] = p.change[i];
        }
    }
    admitted = (i64)team_max((double)admitted);
    if (admitted == 0) return 0;
    p.count = (i64)team_max((double)p.count);
    EACH(i, p.count - before) aim(p, before + i);
    subtract(p, admitted);
    return admitted;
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

// The frequency of the one tone that explains a bin, with its coefficient; else NO_FREQUENCY.
DEVICE i64 decode(const Peeler& p, i64 g, i64 band, i64 h, cplx& coefficient) {
    const Layout& layout = p.layout;
    const i64 q = layout.modulus[g], n = layout.bandwidth, shifts = layout.offsets;
    const cplx* y = bins_of(p, g, band) + h;
    const double bar = p.detection * p.noise[band], share = (1 - p.tolerance) * (double)shifts;
    double energy = 0, lengths = 0;
    for (i64 s = 0; s < shifts; ++s) energy += power(y[s * q]);
    if (energy <= bar) return NO_FREQUENCY;
    for (i64 s = 0; s < shifts; ++s) lengths += sqrt(power(y[s * q]));
    if (lengths * lengths < share * energy) return NO_FREQUENCY;  // one tone keeps its magnitude

    i64 line = 0;
    for (i64 s = 1; s < shifts; ++s) {
        const i64 shift = layout.offset[s].shift;
        const double miss = turns_of(y[s * q] * conjugate(y[0])) - turns_at(line, shift, n);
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
                const i64 q = p.layout.modulus[g];
                byte* pending = pending_of(p, g, band);
                const i64 count =
                    team_pick(p.changed, q, q, [&](i64 h) { return pending[h] != 0; });
                if (count == 0) continue;
                EACH(i, count) {
                    pending[p.changed[i]] = 0;
                    p.changed[i] = decode(p, g, band, p.changed[i], p.change[i]);
                }
                total += admit(p, count);
            }
        }
    }
    return total;
}
