// Loads a patch: its bins, the steady lines that it takes over, and the window for its rivals.

INLINE i64 stored_bins(const Patch& patch) {
    return patch.window ? patch.window : patch.last - patch.first;
}

// A wide window is for a burst or a sweep, and has room for little else.
INLINE int most_unknowns_in(i64 size) {
    return size < PIECE ? MOST_UNKNOWNS
                        : LEAK_COLUMNS + 2 * NEAR + MOST_DEGREE * PIECE / (2 * (int)size);
}

// The scratch memory that `carve_window` takes, and that for the rest of a patch without a window.
INLINE i64 follower_words(const Patch& patch) {
    const i64 size = patch.window,
              fixed = (sizeof(Rivals) + 2 * (MOST_UNKNOWNS + 2) * sizeof(SolverRow)) / 8;
    if (!size) return fixed + 2 * stored_bins(patch) + 4;
    return fixed + 8 + 2 * MOST_UNKNOWNS + envelope_words(size) +
           (72 + 2 * most_unknowns_in(size)) * size;
}

OUTLINE void carve_window(Window& window, double* work) {
    const Patch& patch = window.patch;
    const i64 size = patch.window, centre = (patch.begin + patch.end) / 2;
    window.size = (int)size;
    window.stages = 0;
    while (1 << window.stages < size) ++window.stages;
    window.first = smaller(larger(centre - size / 2, patch.last - size), patch.first);
    window.bins = (double)(patch.last - patch.first);
    window.most_unknowns = most_unknowns_in(size) - LEAK_COLUMNS;
    work += -(u64)work % 64 / 8;  // onto a cache line
    const auto arrays = [&](i64 count) { return carve<double>(work, count * size); };
    window.data = arrays(2), window.raw = arrays(2), window.left = arrays(2),
    window.kept = arrays(2);
    window.mask = arrays(1), window.trend = arrays(TREND_TERMS), window.turns = arrays(2);
    window.twiddles = arrays(window.stages), window.reversed = (int*)arrays(1),
    window.spare = arrays(6);
    window.wave = arrays(2), window.level = arrays(1), window.phase = arrays(1);
    window.basis = arrays(MOST_DEGREE + 1);
    window.solver.columns = arrays(2 * most_unknowns_in(size) + 2);
    window.drawn = (Envelope*)carve<double>(work, envelope_words(size));
    window.solver.length = 2 * (int)size;
    window.solver.gram = carve<SolverRow>(work, MOST_UNKNOWNS + 2);
    window.solver.factor = carve<SolverRow>(work, MOST_UNKNOWNS + 2);
    window.solver.solution = carve<double>(work, MOST_UNKNOWNS);
}

// A line's frequency among a patch's bins, which go from 1 to the length.
INLINE double place_among(const Query& query, const Patch& patch, double at) {
    const double centre = 0.5 * (double)(patch.first + patch.last);
    return at + (double)query.length * nearest((centre - at) / (double)query.length);
}

INLINE bool is_taken_over(const Query& query, const Patch& patch, const Line& line) {
    return !(line.flags & (PINNED | FOLLOWED)) && owns(patch, place_among(query, patch, line.at));
}

// The search for steady lines may have ended among the pieces of a wide one. This adds the survey's
// peaks in the patch that it did not reach, if they stand far over the bins around them. Under a
// Hann window, two bins give a line's frequency and its size.
OUTLINE void add_clear_peaks(const Query& query, const Record& record, const Patch& patch,
                             const Rest& bins, Model& known, int most) {
    for (i64 block = patch.first / PEAK_BLOCK; block * PEAK_BLOCK < patch.last; ++block) {
        if (record.peaks[block] == 0 || known.count == most) continue;
        const i64 bin = candidate_bin(record, block);
        bool is_new = bin - 2 * INNER >= patch.first && bin + 2 * INNER < patch.last;
        for (int i = 0; i < known.count; ++i)
            is_new &= fabs(known.source[i].at - (double)bin) > INNER;
        if (!is_new) continue;
        const auto height = [&](i64 gap) { return power(tapered_at(bins, bin + gap)); };
        double around = 0;
        for (int gap = INNER - 1; gap < 2 * INNER; ++gap) around += height(gap) + height(-gap);
        if (height(0) * (INNER + 1) < query.rarity * around) continue;
        const i64 side = height(1) > height(-1) ? 1 : -1;
        const double ratio = sqrt(height(side) / height(0));
        const double shift = (double)side * (2 * ratio - 1) / (ratio + 1) + OFF_BIN_FOR_SLOPES;
        const double shape =
            (bin % 2 ? -2 : 2) * cis(shift / 2).im / (TWO_PI * shift * (1 - shift * shift));
        add_source(known, tapered_at(bins, bin) * (1 / shape), (double)bin + shift,
                   TAPERED_SIZE_VARIANCE);
    }
}

// Two lines a gap apart are told from one that changes by the cubic term of their beat. So the
// variance of their sizes is this over the gap's sixth power: 2800 / ((2/3)^2 pi^6).
constexpr double PAIR_VARIANCE = 6.55;

// Loads bins less all the record's lines but the patch's own, of which the first make the model.
OUTLINE void load_patch(const Query& query, const Record& record, const Patch& patch,
                        const Rest& bins, Model& known, int most) {
    SHARED i64 own[MOST_SOURCES];
    const Line* line = record.line;
    const double negligible = NEGLIGIBLE_IN_FIT * patch.floor;
    load_residual(query, record, line, record.state->lines, bins, negligible, [&](i64 i) {
        return reaches(query, line[i], bins, negligible) && !is_taken_over(query, patch, line[i]);
    });
    const i64 count = team_pick(own, most, record.state->lines,
                                [&](i64 i) { return is_taken_over(query, patch, line[i]); });
    EACH(i, count) {
        // A whole turn in each sample changes the sign of a size where the length is even.
        const double at = place_among(query, patch, line[own[i]].at);
        const bool flips = at != line[own[i]].at && query.length % 2 == 0;
        make_steady(known.source[i], line[own[i]].size * (flips ? -1.0 : 1.0), at);
        for (int other = 0; other < count; ++other) {
            const double gap = gap_between(query, line[own[other]].at, line[own[i]].at);
            const double cube = larger(fabs(gap * gap * gap), 1e-100);
            if (other != i) known.source[i].doubt += PAIR_VARIANCE / (cube * cube);
        }
    }
    if (LANE == 0) known.count = (int)count;
    SYNC();
    add_clear_peaks(query, record, patch, bins, known, most);
}

// The floor that marked a patch may have been its own skirts. The outer part of the quieter flank
// shows the noise.
OUTLINE void lower_floor(Patch& patch, const Rest& bins, double least) {
    const i64 below = (patch.begin - patch.first) * 2 / 3, above = (patch.last - patch.end) * 2 / 3;
    const double quieter = smaller(roughness(bins, patch.first, patch.first + below),
                                   roughness(bins, patch.last - above, patch.last));
    const double floor = larger(2 * smaller(patch.floor / 2, quieter), least);
    SYNC();
    if (LANE == 0) patch.floor = floor;
    SYNC();
}

OUTLINE void open_window(const Record& record, Window& window, double* work, Model& known) {
    Patch& patch = window.patch;
    if (LANE == 0) {
        carve_window(window, work);
        window.least = larger(record.state->least, SINGULAR * patch.power);
    }
    SYNC();
    const int size = window.size;
    load_patch(*window.query, record, patch, {window.first, size, window.data, window.data + size},
               known, smaller(MOST_SOURCES, window.most_unknowns / 3));
    lower_floor(patch, {window.first, size, window.data, window.data + size}, window.least);
    EACH(j, size) window.mask[j] = window.first + j >= patch.first && window.first + j < patch.last;
    lay_tables(window);
    lay_trend(window);
}
