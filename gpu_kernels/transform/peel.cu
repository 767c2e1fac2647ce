// One stage of peeling: decode, refit and measure the noise until nothing more stands out.

#define MAX_PASSES 8
#define MAX_REFITS 24

// NOISY    the noise is measured on the held-out prime
// CROWDED  most bins hold tones, so the noise cannot be measured until they are gone
// FIXED    the known frequencies are fitted, and none is added or withdrawn
enum Mode { NOISY, CROWDED, FIXED };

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

// Marks the bins whose energy is over `times` the noise, and tells whether there are any.
OUTLINE bool mark_loud(const Peeler& p, double times) {
    bool any = false;
    for (i64 g = 0; g + 1 < p.layout.moduli; ++g) {
        for (i64 band = 0; band < p.layout.bands; ++band) {
            const double bar = times * p.noise[band];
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

INLINE bool has_marked_bin(const Peeler& p, i64 tone) {
    const i64 bands = p.layout.bands, band = home_band(p.layout, p.frequency[tone]);
    bool marked = false;
    for (i64 g = 0; g + 1 < p.layout.moduli; ++g)
        marked |= pending_of(p, g, band)[p.bin[(tone * p.layout.moduli + g) * bands + band]];
    return marked;
}

INLINE byte* tenants_of(const Peeler& p, i64 g, i64 band) {
    return p.tenants + (pending_of(p, g, band) - p.pending);
}

// Without noise, a bin's error is that of the tones in it. With noise, all bins count alike.
OUTLINE void count_tenants(const Peeler& p) {
    const i64 bands = p.layout.bands, lanes = p.layout.moduli * bands;
    SYNC();
    EACH(lane, lanes - bands) {
        const i64 g = (unsigned)lane / (unsigned)bands;
        byte* tenants = tenants_of(p, g, lane & (bands - 1));
        for (i64 h = 0; h < p.layout.modulus[g]; ++h) tenants[h] = !p.crowded;
        for (i64 tone = 0; tone < p.count && p.crowded; ++tone) {
            byte& count = tenants[p.bin[tone * lanes + lane]];
            count += count < 255;
        }
    }
    SYNC();
}

// Fits all coefficients jointly, by Gauss-Seidel. A bin counts for less the more is unexplained in
// it, so tones not yet found do not spoil those that share a bin with them.
OUTLINE void refit(const Peeler& p) {
    const i64 bands = p.layout.bands, shifts = p.layout.offsets, lanes = p.layout.moduli * bands;
    bool moving = true;
    count_tenants(p);
    for (i64 round = 0; round < MAX_REFITS && moving; ++round) {
        moving = false;
        for (i64 tone = 0; tone < p.count; ++tone) {
            if (is_zero(p.coefficient[tone]) || (p.crowded && !has_marked_bin(p, tone))) continue;
            cplx pull = {0, 0};
            double weights = 0, noise;
            EACH(lane, lanes - bands) {
                const i64 g = (unsigned)lane / (unsigned)bands, band = lane & (bands - 1),
                          q = p.layout.modulus[g];
                const cplx* y = bins_of(p, g, band) + p.bin[tone * lanes + lane];
                const double gain = p.gain[tone * bands + band];
                cplx sum = {0, 0};
                double energy = 0;
                for (i64 s = 0; s < shifts; ++s) {
                    sum = sum + y[s * q] * conjugate(p.steering[tone * shifts + s]);
                    energy += power(y[s * q]);
                }
                const double tenants = tenants_of(p, g, band)[p.bin[tone * lanes + lane]];
                const double weight =
                    gain / larger(energy, 2 * (double)shifts * p.noise[band] * tenants * tenants);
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
        const bool paired =
            twin >= 0 && !is_zero(p.coefficient[twin]) && !is_zero(p.coefficient[tone]);
        p.changed[tone] = tone;
        p.change[tone] =
            paired ? (conjugate(p.coefficient[twin]) - p.coefficient[tone]) * 0.5 : cplx{0, 0};
    }
    subtract(p, p.count);
}

// Describes what is left, as amplitudes of tones at a sub-band's edge.
OUTLINE void describe(const Peeler& p, double* header, double unit, double quiet) {
    const double shifts = (double)p.layout.offsets, scale = 1 / (p.edge * unit);
    double peak = 0, noise = 0;
    bool calm = true;
    for (i64 band = 0; band < p.layout.bands; ++band) {
        const double bar = quiet * p.noise[band];
        double loudest = 0;
        for (i64 g = 0; g < p.layout.moduli; ++g) loudest = larger(loudest, measure(p, g, band));
        peak = larger(peak, loudest), noise = larger(noise, p.noise[band]), calm &= loudest <= bar;
    }
    if (LANE != 0) return;
    header[PEAK] = sqrt(peak / shifts) * scale;
    header[NOISE] = sqrt(noise) * scale;
    header[QUIET] = calm;
}

// `known` holds reports of the same capacity with the tones found so far, if `resume` is set.
// `work` has `words` words for each signal, as counted by transform/plan/_peel_stages.py.
//   real       whether the signal is real
//   precision  the error in a bin from rounding and leakage, relative to the strongest tone
//   detection  a tone's least energy, and `quiet` an empty bin's most, in units of the noise
//   tolerance  the share of a bin's energy that its tone may leave unexplained
KERNEL(peel, const i64* table, cplx* bins, const double* known, double* reports, double* work,
       i64 words, i64 capacity, i64 k, i64 resume, i64 real, i64 mode, double precision,
       double detection, double quiet, double tolerance) {
    const bool crowded = mode == CROWDED;
    Peeler p;
    const Layout layout = p.layout = layout_of(table);
    const Report report = report_at(reports, ITEM, capacity, 0);
    const i64 size = row_start(layout, 1, 0, 0, 0);
    i64 longest = capacity;
    for (i64 g = 0; g < layout.moduli; ++g) longest = larger(longest, layout.modulus[g]);
    p.bins = bins + ITEM * size;
    p.count = 0, p.capacity = capacity;
    for (p.slots = 4; p.slots < 2 * capacity;) p.slots *= 2;
    p.edge = edge_gain(layout), p.detection = detection, p.tolerance = tolerance,
    p.crowded = crowded;
    work += ITEM * words;
    p.noise = carve<double>(work, 4);
    p.frequency = carve<i64>(work, capacity);
    p.coefficient = carve<cplx>(work, capacity);
    p.steering = carve<cplx>(work, capacity * layout.offsets);
    p.gain = carve<double>(work, capacity * layout.bands);
    p.bin = carve<int>(work, capacity * layout.moduli * layout.bands);
    p.slot = carve<int>(work, p.slots);
    p.pending = carve<byte>(work, layout.start[layout.moduli] * layout.bands);
    p.tenants = carve<byte>(work, layout.start[layout.moduli] * layout.bands);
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
        EACH(i, count)
            p.changed[i] = earlier.frequency[i], p.change[i] = earlier.coefficient[i] * unit;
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
        if (mode == FIXED) {
            refit(p);
            if (pass < 2) continue;
            break;
        }
        // Without noise, a refit is due wherever a bin holds more than rounding and leakage.
        bool loud = mark_loud(p, crowded && p.count > 0 ? 0.5 : detection);
        if (p.count > 0 && (loud || !crowded)) {
            refit(p);
            prune(p, LARGEST);
            update_noise(!crowded);
            loud = mark_loud(p, detection);
        }
        if (!loud || (fresh == 0 && pass > 0)) break;
        decoded += fresh = sweep(p);
        if (fresh == 0 && (pass > 0 || p.count == 0)) break;
    }
    update_noise(true);
    if (mode != FIXED) prune(p, crowded ? tolerance * strongest * strongest : LARGEST);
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
    if (k <= count)
        report.header[KTH] = hypot(report.coefficient[k - 1].re, report.coefficient[k - 1].im);
}
