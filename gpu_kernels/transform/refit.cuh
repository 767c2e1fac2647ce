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

// Numbers each tone's wave, from 1, as the first after those of the earlier tones that share a bin
// with it. To refit wave after wave is then to refit the tones in order. Returns the last wave.
OUTLINE int sort_into_waves(const Peeler& p) {
    int *now = p.wave, *next = p.wave + p.capacity;
    EACH(cell, p.layout.start[p.layout.moduli] * p.layout.bands) p.latest[cell] = -1;
    EACH(tone, p.count) now[tone] = 0;
    SYNC();
    each_by_bin(
        p, p.views, p.count, [](i64 tone) { return tone; },
        [&](const View& view, i64 h, i64 tone) {
            p.earlier[tone * p.views + view.number] = p.latest[view.cells + h];
            p.latest[view.cells + h] = (int)tone;
        });
    SYNC();
    for (int wave = 1;; ++wave) {
        bool any = false;
        EACH(tone, p.count) {
            bool is_due = now[tone] == 0;
            for (i64 view = 0; view < p.views && is_due; ++view) {
                const int other = p.earlier[tone * p.views + view];
                is_due = other < 0 || now[other] > 0;
            }
            next[tone] = is_due ? wave : now[tone];
            any |= is_due;
        }
        if (!team_any(any)) return wave - 1;
        int* const written = next;
        next = now;
        now = written;
    }
}

// A bin counts for less the more is unexplained in it, so tones not yet found do not spoil those
// that share a bin with them. Tells whether the coefficient moved by more than the noise.
INLINE bool refit_tone(const Peeler& p, i64 tone) {
    if (is_zero(p.coefficient[tone]) || (p.crowded && !has_marked_bin(p, tone))) return false;
    const i64 bands = p.layout.bands, shifts = p.layout.offsets;
    cplx pull = {0, 0};
    double weights = 0, noise;
    for (i64 number = 0; number < p.views - bands; ++number) {
        const View view = view_of(p, number);
        const i64 h = p.bin[tone * p.views + number];
        cplx sum = {0, 0};
        for (i64 s = 0; s < shifts; ++s)
            sum = sum + view.bins[s * view.q + h] * conjugate(p.steering[tone * shifts + s]);
        const double gain = p.gain[tone * bands + view.band], tenants = p.tenants[view.cells + h];
        const double least = 2 * (double)shifts * p.noise[view.band] * tenants * tenants;
        const double weight = gain / larger(p.energy[view.cells + h], least);
        pull = pull + sum * weight;
        weights += weight * gain * (double)shifts;
    }
    pull = pull * (1 / weights);
    const double moved = home_power(p, tone, pull, noise);
    if (moved < 0.01 * noise) return false;
    for (i64 number = 0; number < p.views; ++number)
        take_from_bin(p, view_of(p, number), p.bin[tone * p.views + number], tone, pull);
    p.coefficient[tone] = p.coefficient[tone] + pull;
    return moved > noise && (!p.crowded || power(pull) * weights > WORTH_A_ROUND);
}

OUTLINE void refit(const Peeler& shared) {
    count_tenants(shared);
    const int waves = LANES > 1 ? sort_into_waves(shared) : 1;  // one lane keeps the order anyway
    const Peeler p = shared;
    bool moving = true;
    for (int round = 0; round < MAX_REFITS && moving; ++round) {
        moving = false;
        for (int wave = 1; wave <= waves; ++wave) {
            each_wanted(
                LANE, LANES, p.count, [&](i64 tone) { return LANES == 1 || p.wave[tone] == wave; },
                [&](i64 tone) { moving |= refit_tone(p, tone); });
            moving = team_any(moving);
        }
    }
}
