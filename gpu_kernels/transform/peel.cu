// One stage of peeling: decode, refit and measure the noise until nothing more stands out.

#define MAX_PASSES 8

// NOISY    the noise is measured on the held-out prime
// CROWDED  most bins hold tones, so the noise cannot be measured until they are gone
// FIXED    the known frequencies are fitted, and none is added or withdrawn
enum Mode { NOISY, CROWDED, FIXED };

// Sets each sub-band's noise to that of the held-out prime's median bin, or to `least`.
OUTLINE void estimate_noise(const Peeler& p, double least) {
    const i64 g = p.layout.moduli - 1, q = p.layout.modulus[g];
    const double typical = (double)p.layout.offsets - 1 / 3.;  // the median of a gamma variable
    for (i64 band = 0; band < p.layout.bands; ++band) {
        const double* energy = p.energy + cells_at(p, g, band);
        double noise = least;
        if (team_largest(energy, q) > least * typical)
            noise = larger(least, team_median(energy, q) / typical);
        if (LANE == 0) p.noise[band] = noise;
    }
    SYNC();
}

// Marks the bins whose energy is over `times` the noise, and tells whether there are any.
OUTLINE bool mark_loud(const Peeler& p, double times) {
    int any = 0;
    for (i64 g = 0; g + 1 < p.layout.moduli; ++g) {
        for (i64 band = 0; band < p.layout.bands; ++band) {
            const double bar = times * p.noise[band], *energy = p.energy + cells_at(p, g, band);
            const i64 q = p.layout.modulus[g];
            byte* pending = p.pending + cells_at(p, g, band);
            VECTOR_REDUCE(|, any)
            EACH(h, q) any |= pending[h] = energy[h] > bar;
        }
    }
    return team_any(any);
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
        const int twin = tone_at(p, frequency_of(p.layout, -p.frequency[tone]));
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
        for (i64 g = 0; g < p.layout.moduli; ++g) {
            const double* energy = p.energy + cells_at(p, g, band);
            const i64 q = p.layout.modulus[g];
            VECTOR_REDUCE(max, loudest)
            EACH(h, q) loudest = larger(loudest, energy[h]);
        }
        loudest = team_max(loudest);
        peak = larger(peak, loudest), noise = larger(noise, p.noise[band]), calm &= loudest <= bar;
    }
    if (LANE != 0) return;
    header[PEAK] = sqrt(peak / shifts) * scale;
    header[NOISE] = sqrt(noise) * scale;
    header[QUIET] = calm;
}

// Writes the energy of a tile's bins, and returns the largest extent that this lane saw.
DEVICE double weigh_tile(const Peeler& p, const Tile& tile) {
    double most = 0;
    for (i64 band = 0; band < p.layout.bands; ++band) {
        const cplx* row = bins_of(p, tile.g, band) + tile.first;
        double* energy = p.energy + cells_at(p, tile.g, band) + tile.first;
        EACH(h, tile.count) energy[h] = 0;
        for (i64 s = 0; s < p.layout.offsets; ++s, row += tile.modulus) {
            VECTOR_REDUCE(max, most)
            EACH(h, tile.count) {
                energy[h] += power(row[h]);
                most = larger(most, extent(row[h]));
            }
        }
    }
    return most;
}

// The one pass over all bins, which many teams share. Items as in sample.cu; `peel` follows.
KERNEL(weigh_bins, const i64* table, cplx* bins, double* work, i64 words, i64 capacity) {
    const Layout layout = layout_of(table);
    const Tile tile = tile_of(layout, ITEM);
    const Peeler p = peeler_for(layout, bins, work, words, capacity, tile.signal);
    const double most = team_max(weigh_tile(p, tile));
    if (LANE == 0) p.extents[ITEM % layout.first_tile[layout.moduli]] = most;
}

// `known` holds reports of the same capacity with the tones found so far, if `resume` is set.
//   grids      for how many each of `reports` has room, which `measure_residual` may fill
//   most       how many tones may be fitted, up to the capacity
//   real       whether the signal is real
//   precision  the error in a bin from rounding and leakage, relative to the strongest tone
//   detection  a tone's least energy, and `quiet` an empty bin's most, in units of the noise
//   tolerance  the share of a bin's energy that its tone may leave unexplained
KERNEL(peel, const i64* table, cplx* bins, const double* known, double* reports, double* work,
       i64 words, i64 capacity, i64 grids, i64 most, i64 k, i64 resume, i64 real, i64 mode,
       double precision, double detection, double quiet, double tolerance) {
    const bool crowded = mode == CROWDED;
    const Layout layout = layout_of(table);
    const Report report = report_at(reports, ITEM, capacity, grids);
    const i64 tiles = layout.first_tile[layout.moduli];
    Peeler p = peeler_for(layout, bins, work, words, capacity, ITEM);
    p.most = most;
    p.edge = edge_gain(layout);
    p.detection = detection;
    p.tolerance = tolerance;
    p.crowded = crowded;

    double strongest = team_largest(p.extents, tiles), unit = 1;
    EACH(i, HEADER) report.header[i] = i == PEAK && strongest == LARGEST ? LARGEST : 0;
    if (strongest == LARGEST) return;
    if (strongest < 1e-60 || strongest > 1e60) {
        unit = unit_for(strongest), strongest = strongest > 0;
        EACH(i, row_start(layout, 1, 0, 0, 0)) p.bins[i] = p.bins[i] * unit;
        SYNC();
        for (i64 tile = 0; tile < tiles; ++tile) weigh_tile(p, tile_of(layout, tile));
    }
    EACH(i, p.slots) p.slot[i] = -1;
    if (resume) {
        const Report earlier = report_at(known, ITEM, capacity, 0);
        const Share share = share_of((i64)earlier.header[COUNT]);
        for (i64 i = share.begin; i < share.end; ++i) {
            p.found[i] = earlier.frequency[i];
            p.found_value[i] = earlier.coefficient[i] * unit;
        }
        SYNC();
        admit(p, share);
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
    note_between_bins(report, smaller(count, k), layout.bandwidth, report.header[PEAK], [&](i64 w) {
        const int tone = tone_at(p, w);
        return tone < 0 ? cplx{0, 0} : p.coefficient[tone];
    });
    if (LANE != 0) return;
    report.header[ROUNDING] = rounding;
    report.header[DECODED] = (double)decoded;
    if (k <= count)
        report.header[KTH] = hypot(report.coefficient[k - 1].re, report.coefficient[k - 1].im);
}
