// Algorithm 1 of the paper: identification, vote and medians.
//
// `chunk` is the layout of the moduli now in `bins`, the first of which is number `first` of the
// plan. `plan` lays out one unshifted row for every modulus; `kept`, `strength` and `claims` follow
// it. `chosen` has `width` places for each signal, modulus and sub-band.

struct ChunkItem {
    i64 signal, g, band, modulus, kept_start, chosen_start;
};

DEVICE ChunkItem chunk_item(const Layout& chunk, const Layout& plan, i64 item, i64 first,
                            i64 width) {
    const i64 band = item % chunk.bands, g = item / chunk.bands % chunk.moduli;
    const i64 signal = item / chunk.bands / chunk.moduli;
    return {signal,
            g,
            band,
            chunk.modulus[g],
            row_start(plan, signal, first + g, band, 0),
            ((signal * plan.moduli + first + g) * plan.bands + band) * width};
}

// Lines 8 to 11: keeps each modulus's bins and chooses the `width` strongest.
KERNEL(select_bins, const i64* chunk_table, const i64* plan_table, const cplx* bins, cplx* kept,
       double* strength, i64* claims, i64* chosen, i64 first, i64 width) {
    const Layout chunk = layout_of(chunk_table), plan = layout_of(plan_table);
    const ChunkItem at = chunk_item(chunk, plan, ITEM, first, width);
    const cplx* row = bins + row_start(chunk, at.signal, at.g, at.band, 0);
    const i64 q = at.modulus;
    kept += at.kept_start, strength += at.kept_start, claims += at.kept_start,
        chosen += at.chosen_start;

    // A sample that is not finite spoils its whole row. Pass that on, for the certificate to
    // report.
    double spoilt = 0;
    EACH(o, chunk.offsets) spoilt += extent(row[o * q]) == LARGEST;
    const bool finite = team_sum(spoilt) == 0;
    const double unit = unit_for(team_extent(row, q));
    EACH(h, q) {
        kept[h] = finite ? row[h] : cplx{LARGEST, LARGEST};
        strength[h] = finite ? power(row[h] * unit) : 0;
        claims[h] = NO_FREQUENCY;
    }
    const double bar = team_nth_largest(strength, q, smaller(width, q));
    i64 count = team_pick(chosen, width, q, [&](i64 h) { return strength[h] > bar; });
    count += team_pick(chosen + count, width - count, q,
                       [&](i64 h) { return bar > 0 && strength[h] == bar; });
    EACH(b, width - count) chosen[count + b] = NO_FREQUENCY;
}

// Line 13: of the bins h, h + q, ... of the grid of length p q, the one nearest to `coarse`.
// `rows` points at bin h of the grid's p rows. Those bins are a twiddled p-point DFT across the
// rows: the last stage of the long FFT, done for the chosen bins only. A sketch holds them as such.
DEVICE i64 nearest_fine_bin(const cplx* rows, i64 h, i64 q, i64 p, cplx coarse, bool sketch) {
    const double unit = unit_for(extent(coarse));
    double best = LARGEST;
    i64 choice = 0;
    for (i64 t = 0; t < p; t += 8) {
        double re[8], im[8], turn_re[8], turn_im[8];
        SHORT_VECTOR
        for (int i = 0; i < 8; ++i) {
            const cplx turn = cis(-((double)(h + t * q) + i * (double)q) / (double)(p * q));
            turn_re[i] = turn.re, turn_im[i] = turn.im, re[i] = 0, im[i] = 0;
        }
        for (i64 r = sketch ? -1 : p - 1; r >= 0; --r) {
            const cplx term = rows[r * q] * (1 / (double)p);
            SHORT_VECTOR
            for (int i = 0; i < 8; ++i) {
                const double next = re[i] * turn_re[i] - im[i] * turn_im[i] + term.re;
                im[i] = re[i] * turn_im[i] + im[i] * turn_re[i] + term.im;
                re[i] = next;
            }
        }
        for (int i = 0; i < 8 && t + i < p; ++i) {
            const cplx fine = sketch ? rows[(t + i) * q] : cplx{re[i], im[i]};
            const double distance = power((fine - coarse) * unit);
            if (distance < best) best = distance, choice = t + i;
        }
    }
    return h + choice * q;
}

// Lines 12 to 16: turns each chosen bin into the line that it claims to hold.
KERNEL(identify_bins, const i64* chunk_table, const i64* plan_table, const cplx* bins, i64* claims,
       i64* chosen, i64 first, i64 width, i64 sketch) {
    const Layout chunk = layout_of(chunk_table), plan = layout_of(plan_table);
    const ChunkItem at = chunk_item(chunk, plan, ITEM, first, width);
    const cplx* rows = bins + row_start(chunk, at.signal, at.g, at.band, 0);
    const i64 q = at.modulus, lowest = lowest_line(chunk, at.band);
    EACH(b, width) {
        const i64 h = chosen[at.chosen_start + b];
        if (h == NO_FREQUENCY) continue;
        i64 above = mod(h - lowest, q), known = q;
        bool inside = above < chunk.bandwidth;
        for (i64 o = 0; o < chunk.offsets && inside; o += chunk.offset[o].split) {
            const i64 p = chunk.offset[o].split;
            const i64 fine = nearest_fine_bin(rows + o * q + h, h, q, p, rows[h], sketch != 0);
            inside = join_residue(above, known, mod(fine - lowest, p), p, chunk.bandwidth);
        }
        inside = inside && home_band(chunk, frequency_of(chunk, lowest + above)) == at.band;
        chosen[at.chosen_start + b] = claims[at.kept_start + h] =
            inside ? lowest + above : NO_FREQUENCY;
    }
}

// Empties a signal's seats, and `taken`, which counts them.
KERNEL(clear_seats, i64* elected, i64* taken, i64 seats) {
    EACH(i, seats) elected[ITEM * seats + i] = NO_FREQUENCY;
    if (LANE == 0) taken[ITEM] = 0;
}

constexpr int VOTE_TILE = 128;  // claims in one work item, as in transform/recover/_majority.py

// Lines 19 to 23: at its first mention, a line takes a seat if `quorum` moduli claim it. Which seat
// is left to chance, since nothing depends on it: `rank` sorts them.
KERNEL(count_votes, const i64* plan_table, const i64* claims, const i64* chosen, i64* elected,
       i64* taken, i64 width, i64 quorum, i64 seats) {
    const Layout plan = layout_of(plan_table);
    const i64 tiles = (width + VOTE_TILE - 1) / VOTE_TILE, first = ITEM % tiles * VOTE_TILE;
    const ChunkItem at = chunk_item(plan, plan, ITEM / tiles, 0, width);
    EACH(b, smaller(width - first, (i64)VOTE_TILE)) {
        const i64 line = chosen[at.chosen_start + first + b];
        if (line == NO_FREQUENCY) continue;
        i64 votes = 0;
        for (i64 g = 0; votes < quorum && votes + plan.moduli - g >= quorum; ++g) {
            const i64 bin = row_start(plan, at.signal, g, at.band, 0) + mod(line, plan.modulus[g]);
            if (claims[bin] != line) continue;
            if (g < at.g) break;
            ++votes;
        }
        if (votes >= quorum)
            elected[at.signal * seats + count_up(taken + at.signal)] = frequency_of(plan, line);
    }
}

// The introduction's case: one tone, whose residues are the strongest bins of coprime grids.
KERNEL(join_peaks, const i64* plan_table, const cplx* kept, i64* elected) {
    const Layout plan = layout_of(plan_table);
    i64 above = 0, known = 1;
    bool inside = true;
    for (i64 g = 0; g < plan.moduli && inside; ++g) {
        const i64 q = plan.modulus[g];
        const cplx* row = kept + row_start(plan, ITEM, g, 0, 0);
        const double unit = unit_for(team_extent(row, q));
        double most = -1;
        i64 bin = 0;
        EACH(h, q)
            if (power(row[h] * unit) > most) most = power(row[h] * unit), bin = h;
        const bool strongest = most == team_max(most);
        bin = (i64)team_max(strongest ? (double)bin : 0);
        inside = join_residue(above, known, mod(bin - plan.lowest, q), q, plan.bandwidth);
    }
    if (LANE == 0) elected[ITEM] = inside ? plan.lowest + above : NO_FREQUENCY;
}

// Lines 24 and 25: an elected frequency's coefficient is the median of its bins, over all moduli.
KERNEL(take_medians, const i64* plan_table, const cplx* kept, const i64* elected, cplx* estimates,
       double* work, i64 seats) {
    const Layout plan = layout_of(plan_table);
    cplx estimate = {0, 0};
    if (elected[ITEM] != NO_FREQUENCY) {
        const i64 band = home_band(plan, elected[ITEM]), line = line_of(plan, elected[ITEM], band);
        double *re = work + 2 * ITEM * plan.moduli, *im = re + plan.moduli;
        EACH(g, plan.moduli) {
            const cplx bin =
                kept[row_start(plan, ITEM / seats, g, band, 0) + mod(line, plan.modulus[g])];
            re[g] = bin.re, im[g] = bin.im;
        }
        estimate.re = team_median(re, plan.moduli);
        estimate.im = team_median(im, plan.moduli);
        estimate = estimate * (1 / gain_of(plan, line, band));
    }
    if (LANE == 0) estimates[ITEM] = estimate;
}

// Line 30: reports the strongest `keep` estimates. `precision` is relative to the strongest;
// what lies below it is rounding, such as the frequencies that empty bins elect.
KERNEL(rank_tones, const i64* elected, const cplx* estimates, double* reports, double* work,
       i64 seats, i64 keep, i64 capacity, i64 grids, i64 bandwidth, double precision) {
    const double rounding = precision * team_extent(estimates + ITEM * seats, seats);
    const Report report = report_at(reports, ITEM, capacity, grids);
    elected += ITEM * seats, estimates += ITEM * seats;
    work += 3 * ITEM * seats;
    const i64 count = rank(report, elected, estimates, seats, keep, rounding, 0.5 * rounding, work);
    i64* rising = (i64*)work;
    EACH(seat, seats) rising[seat] = seat;
    team_sort(rising, seats, [&](i64 a, i64 b) { return elected[a] < elected[b]; });
    note_between_bins(report, count, bandwidth, 0, [&](i64 w) {
        i64 low = 0;
        for (i64 end = seats; end - low > 1;) {
            const i64 middle = (low + end) / 2;
            if (elected[rising[middle]] <= w) low = middle;
            else end = middle;
        }
        return elected[rising[low]] == w ? estimates[rising[low]] : cplx{0, 0};
    });
}
