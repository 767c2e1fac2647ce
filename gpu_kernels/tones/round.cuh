// Chooses which of the marked patches a round follows, and gives each its flanks and its memory.

// Gives a patch its flanks, up to halfway to the next core that matters, and the window that holds
// them.
INLINE void give_flanks(const Query& query, const Record& record, Patch& patch) {
    for (i64 i = 0; i < record.state->patches; ++i) {
        const Patch& other = record.patch[i];
        if (i >= record.state->past && other.power < LEAST_GROWTH * patch.power) continue;
        if (other.end <= patch.begin)
            patch.first = larger(patch.first, (other.end + patch.begin) / 2);
        if (other.begin >= patch.end)
            patch.last = smaller(patch.last, (other.begin + patch.end) / 2);
    }
    const i64 core = patch.end - patch.begin, centre = (patch.begin + patch.end) / 2;
    // The least core, of three cells, fills the least window with its flanks.
    i64 size = 2 * SPAN, reach = larger((i64)SPAN - 2 * CELL, core / 4);
    while (size < core + 2 * reach) size *= 2;
    const bool has_window = patch.window && size <= WIDEST_WINDOW;
    patch.first = larger(patch.first, has_window ? centre - size / 2 : patch.begin - reach);
    patch.last = smaller(patch.last, has_window ? centre + size / 2 : patch.end + reach);
    patch.window = has_window && patch.last - patch.first >= SPAN / 2 ? size : 0;
}

// What the host needs to know of a round.
struct Marked {
    i64 patches, words, scratch;
    double left_out;  // the power of the strongest patch that ranks too low to be followed
};

// Keeps the patches that may be among the k strongest lines. One whose flanks meet those of a far
// stronger one waits for the next round.
OUTLINE Marked choose_patches(const Query& query, const Record& record) {
    RecordState& state = *record.state;
    Patch* patch = record.patch + state.past;
    const i64 count = state.patches - state.past;
    SYNC();
    EACH(i, count) give_flanks(query, record, patch[i]);
    SYNC();
    double left_out = 0;
    EACH(i, count) {
        i64 stronger = 0;
        bool waits = false;
        for (i64 other = 0; other < count; ++other) {
            stronger += patch[other].power > TIED * patch[i].power;
            waits |= DISTURBING * patch[other].power > patch[i].power &&
                     patch[other].first <= patch[i].last && patch[i].first <= patch[other].last;
        }
        for (i64 l = 1; l < state.lines && stronger < query.k; ++l) {
            const Line& line = record.line[l];
            bool counts = power(line.size) > TIED * patch[i].power && in_band(query, line.at);
            for (i64 other = 0; other < count && counts; ++other)
                counts = !is_in_core(patch[other], stored_place(query, line));
            stronger += counts;
        }
        if (stronger >= query.k) left_out = larger(left_out, patch[i].power);
        patch[i].outcome = stronger < query.k && (!waits || (double)patch[i].begin < state.comb);
    }
    Marked marked = {0, 0, 0, team_max(left_out)};
    for (i64 i = 0; i < count && LANE == 0; ++i) {
        if (!patch[i].outcome) continue;
        Patch& kept = patch[marked.patches++] = patch[i];
        kept.outcome = marked.words;
        marked.words += outcome_words(kept);
        marked.scratch = larger(marked.scratch, follower_words(kept));
    }
    if (LANE == 0) state.patches = state.past + marked.patches;
    return {(i64)team_max((double)marked.patches), (i64)team_max((double)marked.words),
            (i64)team_max((double)marked.scratch), marked.left_out};
}
