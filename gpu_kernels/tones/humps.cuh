// Broad lines: ring-downs, bursts and sweeps. The rule is that for a line, with a band of the
// residual in place of a bin. A band is two cells of some scale; one cell on each side is left out,
// and the two beyond give the floor. There is no window, so the record's ends count in full.

// A band that holds this share of the residual need only rise this much from DC's side, where
// there may be no room for a floor. Brown noise does so in about one record in a thousand.
constexpr double DOMINANT = 0.5, RISE_FROM_DC = 2;

constexpr double RIVAL =
    0.1;  // of a hump's power; with two such lines in it, it belongs to neither
// The correlation of a line that lasts for half of the record is 2 / pi.
constexpr double BRIEF_CORRELATION = 0.64;

constexpr double SIDE_LOBE = 4;  // times the envelope, which its image and the noise add to

struct Scale {
    const double* cells;
    i64 count, width;  // of cells, and of each in bins
};

// Spectra go round, and a real one is mirrored at both ends.
INLINE double cell_at(const Query& query, const Scale& scale, i64 i) {
    if (i >= 0 && i < scale.count) return scale.cells[i];
    if (!query.real) return scale.cells[mod(i, scale.count)];
    return scale.cells[larger(0LL, i < 0 ? -1 - i : 2 * scale.count - 2 - i)];
}

INLINE double band_at(const Query& query, const Scale& scale, i64 i) {
    return cell_at(query, scale, i) + cell_at(query, scale, i + 1);
}

// The floor under band `i`, from below (-1) or above (1). It does not reach across DC.
INLINE double flank_of(const Query& query, const Scale& scale, i64 i, i64 side) {
    const i64 room = side < 0 ? i : scale.count - 2 - i;
    if (room >= 3 || (side > 0 && query.real)) return band_at(query, scale, i + 3 * side);
    return 2 * scale.cells[side < 0 ? 0 : scale.count - 1];
}

INLINE bool is_hump(const Query& query, const Scale& scale, i64 i, double bar, double total) {
    const double band = band_at(query, scale, i);
    if (i == 0 || (!query.real && i + 2 >= scale.count)) return false;
    if (band <= band_at(query, scale, i - 1) || band < band_at(query, scale, i + 1)) return false;
    const bool dominates = (1 + query.real) * band > DOMINANT * total;
    const double low_bar = dominates && i < 4 ? RISE_FROM_DC : bar;
    const double high_bar = dominates && !query.real && i + 6 > scale.count ? RISE_FROM_DC : bar;
    return band > low_bar * flank_of(query, scale, i, -1) &&
           band > high_bar * flank_of(query, scale, i, 1);
}

// Follows the stronger half down from a band to one cell of the finest scale.
DEVICE i64 peak_cell(const Query& query, Scale scale, i64 i) {
    i += i + 1 < scale.count && scale.cells[i + 1] > scale.cells[i];
    while (scale.width > CELL) {
        const i64 width = scale.width / 2, count = (query.stored + width - 1) / width;
        scale = {scale.cells - count, count, width};
        i = 2 * i + (2 * i + 1 < count && scale.cells[2 * i + 1] > scale.cells[2 * i]);
    }
    return i;
}

// Whether the fit's bins are those of something that lasts for a small part of the record. Their
// correlation from one to the next is the first Fourier coefficient of its power over time.
INLINE bool is_brief(const Fit& fit) {
    cplx correlation = {0, 0};
    for (int j = 0; j + 1 < fit.count; ++j)
        correlation = correlation + residual_at(fit, j) * conjugate(residual_at(fit, j + 1));
    return power(correlation) > BRIEF_CORRELATION * BRIEF_CORRELATION * fit.misfit * fit.misfit;
}

// A new line at the spectrum's peak near a cell. One that lasts is read under a window, as a
// spectrum analyser would; a brief one may lie where the window is shut.
OUTLINE void add_broad_line(const Query& query, const Record& record, Fit& fit, i64 cell,
                            double spread) {
    open_fit(query, record, fit, (double)(cell * CELL + CELL / 2), -1, 0);
    refit(query, fit, AS_THEY_ARE, 0);
    const int begin = (int)(cell * CELL - fit.first);
    int bin = strongest_bin(fit, larger(begin - 1, 0), smaller(begin + CELL + 1, fit.count));
    const bool brief = is_brief(fit);
    for (int j = larger(begin - 2 * CELL, 1);
         !brief && j < smaller(begin + 3 * CELL, fit.count - 1); ++j)
        if (tapered_power(fit, j) > tapered_power(fit, bin)) bin = j;
    add_line(query, fit, (double)(fit.first + bin), brief ? BROAD | BRIEF : BROAD);
    refit(query, fit, brief ? AS_THEY_ARE : TAPERED);
    if (LANE == 0 && record.state->lines < query.capacity) {
        Line line = fit.line[fit.lines - 1];
        line.spread = larger(spread, power(line.size));
        if (!brief && fit.misfit < STEADY_SPREAD * power(line.size)) line.flags |= LATE;
        record.line[record.state->lines++] = line;
    }
    SYNC();
}

// Gives a hump's power to the line that it surrounds, or to a new one.
OUTLINE void place_hump(const Query& query, const Record& record, Fit& fit, const Scale& scale,
                        i64 i) {
    const double centre = (double)((i + 1) * scale.width), band = band_at(query, scale, i);
    const double floor = smaller(flank_of(query, scale, i, -1), flank_of(query, scale, i, 1));
    const double spread = band + cell_at(query, scale, i - 1) +
                          (i + 2 < scale.count ? scale.cells[i + 2] : 0) - 2 * floor;
    const i64 cell = peak_cell(query, scale, i);
    const double summit = record.cells[cell] / CELL;
    i64 owner = -1, rivals = 0;
    double most = 0, claimed = 0;
    for (i64 l = 1; l < record.state->lines; ++l) {
        const Line& line = record.line[l];
        const double own = held_by(line), distance = fabs(gap_between(query, line.at, centre));
        claimed += distance < 2 * scale.width ? line.spread : 0;
        if (distance > 1.5 * scale.width || own < summit) continue;
        // A steady tone may ride on a stronger ring-down.
        const bool rides = !(line.flags & BROAD) && power(line.size) < spread &&
                           STEADY_SPREAD * power(line.size) > SPAN * summit;
        rivals += own > RIVAL * spread || rides;
        if (rides || own <= most) continue;
        most = own;
        owner = l;
    }
    SYNC();
    if (rivals > 1 || spread <= claimed) return;  // a group of lines
    if (owner < 0) return add_broad_line(query, record, fit, cell, spread - claimed);
    if (LANE == 0) record.line[owner].spread += spread - claimed;
    SYNC();
}

// Removes the broad lines that are side lobes of a brief one. Edges in time give an envelope that
// falls as the distance: that of a gate which lasts as long as the line does.
DEVICE void drop_side_lobes(const Query& query, const Record& record, i64 first) {
    for (i64 i = record.state->lines - 1; i >= first; --i) {
        const Line& lobe = record.line[i];
        bool is_lobe = false;
        for (i64 l = first; l < record.state->lines; ++l) {
            const Line& line = record.line[l];
            const double distance = TWO_PI / 2 * gap_between(query, lobe.at, line.at);
            const double envelope =
                line.spread * line.spread / (power(line.size) * distance * distance + 1e-300);
            is_lobe |= line.flags & BRIEF && lobe.spread < RIVAL * line.spread &&
                       power(lobe.size) < SIDE_LOBE * envelope;
        }
        SYNC();
        if (is_lobe) remove_line(record, i);
    }
}

// Humps of less power than `weakest` are not wanted. `total` is the residual's power.
DEVICE void find_humps(const Query& query, const Record& record, Fit& fit, double weakest,
                       double total) {
    const i64 narrow = record.state->lines;
    Scale scale = {record.cells, cells_of(query), CELL};
    for (int level = 0; scale.count >= 6; ++level) {
        const double bar = query.hump_bars[level];
        const double least = larger(weakest / 2, 2 * scale.width * bar * record.state->least);
        const double* cells = scale.cells;
        const i64 last = scale.count - 1;
        // What this reads beyond the cells is the record's own memory, and does not count.
        const auto may_be = [=](i64 i) {
            const double band = cells[i] + cells[i + 1];
            const double flank = larger(cells[i - 3] + cells[i - 2], cells[i + 3] + cells[i + 4]);
            return (band > least) & ((band > bar * flank) | (i < 4) | (i + 5 > last));
        };
        const i64 count = team_pick_rare(record.order, query.capacity, last, may_be, [&](i64 i) {
            return is_hump(query, scale, i, bar, total) &&
                   cells[i] + cells[i + 1] > RISE_FROM_DC * cells[larger(i - 2, 0LL)] &&
                   in_band(query, (double)((i + 1) * scale.width), (double)scale.width);
        });
        for (i64 i = 0; i < count; ++i) place_hump(query, record, fit, scale, record.order[i]);
        double* sums = (double*)scale.cells + scale.count;
        VECTOR
        EACH(i, scale.count / 2) sums[i] = cells[2 * i] + cells[2 * i + 1];
        if (LANE == 0 && scale.count % 2) sums[scale.count / 2] = cells[scale.count - 1];
        scale = {sums, (scale.count + 1) / 2, 2 * scale.width};
        SYNC();
    }
    drop_side_lobes(query, record, narrow);
}
