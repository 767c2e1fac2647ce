// Peeling: one team takes the tones of one signal out of the bins of a few primes.
//
// Each prime has a row for every shift, the first of which is 0. A bin that holds one tone turns
// by frequency * shift / bandwidth from row to row. The last prime is held out: tones are
// subtracted from it, but it is never decoded or fitted.

#define MAX_PASSES 8
#define MAX_SWEEPS 48
#define MAX_REFITS 24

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
            p.bin[(tone * layout.moduli + g) * layout.bands + band] = (int)mod(line, layout.modulus[g]);
    }
}

// Moves the first `count` changes from the bins of every prime into the coefficients. A lane owns
// a prime's sub-band, so each bin receives its changes in a fixed order.
OUTLINE void subtract(const Peeler& p, i64 count) {
    const i64 bands = p.layout.bands, shifts = p.layout.offsets, lanes = p.layout.moduli * bands;
    SYNC();
    EACH(lane, lanes) {
        const i64 g = (unsigned)lane / (unsigned)bands, band = lane & (bands - 1), q = p.layout.modulus[g];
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
    if (below < 0) below = bandwidth - 1 - mod(bandwidth - 1 - residue, q), down = at + bandwidth - below;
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
        if ((sum * conjugate(amount)).re > 0.5 * power(amount) * (double)layout.offsets) return true;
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
    for (i64 s = 1; s < shifts; ++s) sum = sum + y[s * q] * cis(-turns_at(line, layout.offset[s].shift, n));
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
                const i64 count = team_pick(p.changed, q, q, [&](i64 h) { return pending[h] != 0; });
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

// Fills `energy` for one prime's sub-band, and returns the largest.
OUTLINE double measure(const Peeler& p, i64 g, i64 band) {
    const i64 q = p.layout.modulus[g];
    const cplx* rows = bins_of(p, g, band);
    double* energy = p.energy;
    EACH(h, q) energy[h] = 0;
    for (i64 s = 0; s < p.layout.offsets; ++s) {
        VECTOR
        EACH(h, q) energy[h] += power(rows[s * q + h]);
    }
    return team_largest(energy, q);
}

// Sets each sub-band's noise to that of the held-out prime's median bin, or to `least`.
OUTLINE void estimate_noise(const Peeler& p, double least) {
    const i64 g = p.layout.moduli - 1;
    const double typical = (double)p.layout.offsets - 1 / 3.;  // the median of a gamma variable
    for (i64 band = 0; band < p.layout.bands; ++band) {
        double noise = least;
        if (measure(p, g, band) > least * typical)
            noise = larger(least, team_median(p.energy, p.layout.modulus[g]) / typical);
        if (LANE == 0) p.noise[band] = noise;
    }
    SYNC();
}

// Marks the bins that stand above the noise, and tells whether there are any.
OUTLINE bool mark_loud(const Peeler& p) {
    bool any = false;
    for (i64 g = 0; g + 1 < p.layout.moduli; ++g) {
        for (i64 band = 0; band < p.layout.bands; ++band) {
            const double bar = p.detection * p.noise[band];
            const i64 q = p.layout.modulus[g];
            byte* pending = pending_of(p, g, band);
            any |= measure(p, g, band) > bar;
            VECTOR
            EACH(h, q) pending[h] = p.energy[h] > bar;
        }
    }
    return any;
}

INLINE double home_power(const Peeler& p, i64 tone, cplx coefficient, double& noise) {
    const i64 band = home_band(p.layout, p.frequency[tone]);
    noise = p.noise[band];
    return power(coefficient * p.gain[tone * p.layout.bands + band]) * (double)p.layout.offsets;
}

// Fits all coefficients jointly, by Gauss-Seidel. A bin counts for less the more is unexplained in
// it, so tones not yet found do not spoil those that share a bin with them.
OUTLINE void refit(const Peeler& p) {
    const i64 bands = p.layout.bands, shifts = p.layout.offsets, lanes = p.layout.moduli * bands;
    bool moving = true;
    for (i64 round = 0; round < MAX_REFITS && moving; ++round) {
        moving = false;
        for (i64 tone = 0; tone < p.count; ++tone) {
            if (is_zero(p.coefficient[tone])) continue;
            cplx pull = {0, 0};
            double weights = 0, noise;
            EACH(lane, lanes - bands) {
                const i64 g = (unsigned)lane / (unsigned)bands, band = lane & (bands - 1), q = p.layout.modulus[g];
                const cplx* y = bins_of(p, g, band) + p.bin[tone * lanes + lane];
                const double gain = p.gain[tone * bands + band];
                cplx sum = {0, 0};
                double energy = 0;
                for (i64 s = 0; s < shifts; ++s) {
                    sum = sum + y[s * q] * conjugate(p.steering[tone * shifts + s]);
                    energy += power(y[s * q]);
                }
                const double weight = gain / larger(energy, 2 * (double)shifts * p.noise[band]);
                pull = pull + sum * weight, weights += weight * gain * (double)shifts;
            }
            pull.re = team_sum(pull.re), pull.im = team_sum(pull.im);
            pull = pull * (1 / team_sum(weights));
            const double moved = home_power(p, tone, pull, noise);
            if (moved < 0.01 * noise) continue;
            moving |= moved > noise;
            if (LANE == 0) p.changed[0] = tone, p.change[0] = pull;
            subtract(p, 1);
        }
    }
}

// Gives back the tones that have sunk into the noise, unless their power exceeds `safe`.
OUTLINE void prune(const Peeler& p, double safe) {
    const i64 count = team_pick(p.changed, p.count, p.count, [&](i64 tone) {
        double noise;
        const double level = home_power(p, tone, p.coefficient[tone], noise);
        return !is_zero(p.coefficient[tone]) && level < smaller(safe, 0.5 * p.detection * noise);
    });
    EACH(i, count) p.change[i] = p.coefficient[p.changed[i]] * -1;
    if (count) subtract(p, count);
}

// A real signal's tones come in conjugate pairs: gives each pair its mean.
OUTLINE void mirror(const Peeler& p) {
    EACH(tone, p.count) {
        const int twin = slot_of(p, frequency_of(p.layout, -p.frequency[tone]));
        const bool paired = twin >= 0 && !is_zero(p.coefficient[twin]) && !is_zero(p.coefficient[tone]);
        p.changed[tone] = tone;
        p.change[tone] = paired ? (conjugate(p.coefficient[twin]) - p.coefficient[tone]) * 0.5 : cplx{0, 0};
    }
    subtract(p, p.count);
}

// Describes what is left, as amplitudes of tones at a sub-band's edge.
OUTLINE void describe(const Peeler& p, double* header, double unit, double quiet) {
    const i64 held_out = p.layout.moduli - 1, q = p.layout.modulus[held_out];
    const double shifts = (double)p.layout.offsets, scale = 1 / (p.edge * unit);
    double peak = 0, noise = 0, excess = 0;
    bool calm = true;
    for (i64 band = 0; band < p.layout.bands; ++band) {
        const double bar = quiet * p.noise[band];
        double loudest = 0;
        for (i64 g = 0; g <= held_out; ++g) loudest = larger(loudest, measure(p, g, band));
        if (loudest > bar) EACH(h, q) excess += p.energy[h] > bar ? p.energy[h] : 0;
        peak = larger(peak, loudest), noise = larger(noise, p.noise[band]), calm &= loudest <= bar;
    }
    excess = team_sum(excess);
    if (LANE != 0) return;
    header[PEAK] = sqrt(peak / shifts) * scale;
    header[NOISE] = sqrt(noise) * scale;
    header[EXCESS] = sqrt(excess / shifts) / unit;
    header[QUIET] = calm;
}

// `known` holds reports of the same capacity with the tones found so far, if `resume` is set.
// `work` has `words` words for each signal, as counted by plan/_peel.py.
//   real       whether the signal is real
//   crowded    most bins hold tones, so the noise cannot be measured until they are gone
//   precision  the error in a bin from rounding and leakage, relative to the strongest tone
//   detection  a tone's least energy, and `quiet` an empty bin's most, in units of the noise
//   tolerance  the share of a bin's energy that its tone may leave unexplained
KERNEL(peel, const i64* table, cplx* bins, const double* known, double* reports, double* work,
       i64 words, i64 capacity, i64 k, i64 resume, i64 real, i64 crowded, double precision,
       double detection, double quiet, double tolerance) {
    Peeler p;
    const Layout layout = p.layout = layout_of(table);
    const Report report = report_at(reports, ITEM, capacity, 0);
    const i64 size = row_start(layout, 1, 0, 0, 0);
    i64 longest = capacity;
    for (i64 g = 0; g < layout.moduli; ++g) longest = larger(longest, layout.modulus[g]);
    p.bins = bins + ITEM * size;
    p.count = 0, p.capacity = capacity;
    for (p.slots = 4; p.slots < 2 * capacity;) p.slots *= 2;
    p.edge = edge_gain(layout), p.detection = detection, p.tolerance = tolerance, p.crowded = crowded;
    work += ITEM * words;
    p.noise = carve<double>(work, 4);
    p.frequency = carve<i64>(work, capacity);
    p.coefficient = carve<cplx>(work, capacity);
    p.steering = carve<cplx>(work, capacity * layout.offsets);
    p.gain = carve<double>(work, capacity * layout.bands);
    p.bin = carve<int>(work, capacity * layout.moduli * layout.bands);
    p.slot = carve<int>(work, p.slots);
    p.pending = carve<byte>(work, layout.start[layout.moduli] * layout.bands);
    p.energy = carve<double>(work, longest);
    p.changed = carve<i64>(work, longest);
    p.change = carve<cplx>(work, longest);

    double strongest = team_extent(p.bins, size), unit = 1;
    EACH(i, HEADER) report.header[i] = i == PEAK && strongest == LARGEST ? LARGEST : 0;
    if (strongest == LARGEST) return;
    if (strongest < 1e-60 || strongest > 1e60) {
        unit = unit_for(strongest), strongest = strongest > 0;
        EACH(i, size) p.bins[i] = p.bins[i] * unit;
    }
    EACH(i, p.slots) p.slot[i] = -1;
    if (resume) {
        const Report earlier = report_at(known, ITEM, capacity, 0);
        const i64 count = (i64)earlier.header[COUNT];
        EACH(i, count) p.changed[i] = earlier.frequency[i], p.change[i] = earlier.coefficient[i] * unit;
        admit(p, count);
    }

    i64 decoded = 0;
    double least = 0;
    const auto update_noise = [&](bool measured) {
        SYNC();
        strongest = larger(strongest, team_extent(p.coefficient, p.count));
        least = larger(precision * strongest * precision * strongest, 1e-200);
        if (measured) return estimate_noise(p, least);
        EACH(band, layout.bands) p.noise[band] = least;
        SYNC();
    };
    for (i64 pass = 0, fresh = 1; pass < MAX_PASSES; ++pass) {
        update_noise(!crowded);
        bool loud = mark_loud(p);
        if (p.count > 0 && (loud || !crowded)) {
            refit(p);
            prune(p, LARGEST);
            update_noise(!crowded);
            loud = mark_loud(p);
        }
        if (!loud || (fresh == 0 && pass > 0)) break;
        decoded += fresh = sweep(p);
        if (fresh == 0 && (pass > 0 || p.count == 0)) break;
    }
    update_noise(true);
    prune(p, crowded ? tolerance * strongest * strongest : LARGEST);
    if (real) mirror(p);
    describe(p, report.header, unit, quiet);

    const double rounding = sqrt(least) / (p.edge * unit);
    EACH(tone, p.count) p.coefficient[tone] = p.coefficient[tone] * (1 / unit);
    SYNC();
    const i64 count = rank(report, p.frequency, p.coefficient, p.count, capacity, 0, 0.5 * rounding,
                           (double*)p.steering);
    if (LANE != 0) return;
    report.header[ROUNDING] = rounding;
    report.header[DECODED] = (double)decoded;
    for (i64 i = 0; i < 2 && k - 1 + i < count; ++i)
        report.header[KTH + i] = hypot(report.coefficient[k - 1 + i].re, report.coefficient[k - 1 + i].im);
}
