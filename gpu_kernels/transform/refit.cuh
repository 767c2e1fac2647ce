// Fits all coefficients jointly, by Gauss-Seidel.

#define MAX_REFITS 24
// Crowded bins hide the noise, so a move is judged by the shares of their energy that it removes.
constexpr double WORTH_A_ROUND = 0.5;

INLINE double home_power(const Peeler& p, i64 tone, cplx coefficient, double& noise) {
    const i64 band = home_band(p.layout, p.frequency[tone]);
    noise = p.noise[band];
    return power(coefficient * p.gain[tone * p.layout.bands + band]) * (double)p.layout.offsets;
}

INLINE bool has_marked_bin(const Peeler& p, i64 tone) {
    const i64 bands = p.layout.bands, band = home_band(p.layout, p.frequency[tone]);
    bool marked = false;
    for (i64 g = 0; g + 1 < p.layout.moduli; ++g)
        marked |= p.pending[cells_at(p, g, band) + p.bin[tone * p.views + g * bands + band]];
    return marked;
}

// Without noise, a bin's error is that of the tones in it. With noise, all bins count alike.
OUTLINE void count_tenants(const Peeler& p) {
    const i64 fitted = cells_at(p, p.layout.moduli - 1, 0);
    byte *tenants = p.tenants, least = !p.crowded;
    EACH(cell, fitted) tenants[cell] = least;
    SYNC();
    each_by_bin(
        p, p.views - p.layout.bands, p.crowded ? p.count : 0, [](i64 tone) { return tone; },
        [&](const View& view, i64 h, i64) {
            tenants[view.cells + h] += tenants[view.cells + h] < 255;
        });
    SYNC();
}

// Gives each tone the first wave after those of the earlier tones that share a bin with it. To
// refit wave after wave is then to refit the tones in order. Returns how many waves there are.
// One lane does this in one pass, since tones that share a bin would need a pass each.
OUTLINE int sort_into_waves(const Peeler& p) {
    SHARED int waves;
    EACH(cell, p.layout.start[p.layout.moduli] * p.layout.bands) p.latest[cell] = 0;
    EACH(wave, p.count + 1) p.wave_end[wave] = 0;
    SYNC();
    if (LANE == 0) {
        waves = 0;
        for (i64 tone = 0; tone < p.count; ++tone) {
            const auto latest = [&](i64 number) -> int& {
                return p.latest[view_of(p, number).cells + p.bin[tone * p.views + number]];
            };
            int wave = 0;
            for (i64 number = 0; number < p.views; ++number) wave = larger(wave, latest(number));
            for (i64 number = 0; number < p.views; ++number) latest(number) = wave + 1;
            p.wave[tone] = wave, ++p.wave_end[wave + 1];
            waves = larger(waves, wave + 1);
        }
        for (int wave = 1; wave < waves; ++wave) p.wave_end[wave] += p.wave_end[wave - 1];
        for (i64 tone = 0; tone < p.count; ++tone) p.order[p.wave_end[p.wave[tone]]++] = (int)tone;
    }
    SYNC();
    return waves;
}

INLINE bool is_due(const Peeler& p, i64 tone) {
    return !is_zero(p.coefficient[tone]) && (!p.crowded || has_marked_bin(p, tone));
}

// A bin counts for less the more is unexplained in it, so tones not yet found do not spoil those
// that share a bin with them.
INLINE void consult_bin(const Peeler& p, i64 tone, i64 number, cplx& pull, double& weight) {
    const View view = view_of(p, number);
    const i64 shifts = p.layout.offsets, h = p.bin[tone * p.views + number];
    cplx sum = view.bins[h];
    for (i64 s = 1; s < shifts; ++s)
        sum = sum + view.bins[s * view.q + h] * conjugate(p.steering[tone * shifts + s]);
    const double gain = p.gain[tone * p.layout.bands + view.band];
    const double tenants = p.tenants[view.cells + h];
    const double least = 2 * (double)shifts * p.noise[view.band] * tenants * tenants;
    const double share = gain / larger(p.energy[view.cells + h], least);
    pull = sum * share, weight = share * gain;
}

// Refits tones that share no bin. Tells whether one of this lane's moved by more than the noise.
template <class ToneOf>
INLINE bool refit_wave(const Peeler& p, i64 count, ToneOf tone_of) {
    const i64 fitted = p.views - p.layout.bands;
    each_pair(count, fitted, [&](i64 i, i64 number) {
        if (LANES == 1 || is_due(p, tone_of(i)))
            consult_bin(p, tone_of(i), number, p.pull[i * fitted + number],
                        p.weight[i * fitted + number]);
    });
    SYNC();
    bool moving = false;
    EACH(i, count) {
        const i64 tone = tone_of(i);
        cplx pull = p.change[i] = {0, 0};
        if (LANES > 1 && !is_due(p, tone)) continue;
        double weights = 0, noise;
        for (i64 at = i * fitted; at < (i + 1) * fitted; ++at)
            pull = pull + p.pull[at], weights += p.weight[at];
        weights *= (double)p.layout.offsets;
        pull = pull * (1 / weights);
        const double moved = home_power(p, tone, pull, noise);
        if (moved < 0.01 * noise) continue;
        p.change[i] = pull;
        p.coefficient[tone] = p.coefficient[tone] + pull;
        moving |= moved > noise && (!p.crowded || power(pull) * weights > WORTH_A_ROUND);
    }
    SYNC();
    each_pair(count, p.views, [&](i64 i, i64 number) {
        const i64 tone = tone_of(i);
        if (!is_zero(p.change[i]))
            take_from_bin(p, view_of(p, number), p.bin[tone * p.views + number], tone, p.change[i]);
    });
    SYNC();
    return moving;
}

OUTLINE void refit(const Peeler& shared) {
    count_tenants(shared);
    const int waves = LANES > 1 ? sort_into_waves(shared) : 0;
    const Peeler p = shared;
    bool moving = true;
    for (int round = 0; round < MAX_REFITS && moving; ++round) {
        moving = false;
        // One lane keeps the order anyway, so for it each tone that is due is a wave.
        for (i64 tone = 0; LANES == 1 && tone < p.count; ++tone)
            if (is_due(p, tone)) moving |= refit_wave(p, 1, [&](i64) { return tone; });
        for (int wave = 0, first = 0; wave < waves;) {
            const int count = smaller(p.wave_end[wave] - first, WIDEST_WAVE);
            moving |= refit_wave(p, count, [&](i64 i) { return (i64)p.order[first + i]; });
            first += count, wave += first == p.wave_end[wave];
        }
        moving = team_any(moving);
    }
}
