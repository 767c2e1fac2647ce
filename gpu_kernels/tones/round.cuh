// Chooses which of the marked patches a round follows, and gives each its flanks and its memory.

constexpr int WIDEST_WINDOW = 1024;  // a wider patch keeps its own bins

// Gives a patch its flanks, up to halfway to the next core that matters, and the window that holds
// them.
INLINE void give_flanks(const Query& query, const Record& record, Patch& patch) {
    const i64 core = patch.end - patch.begin, centre = (patch.begin + patch.end) / 2;
    // The least core, of three cells, fills the least window with its flanks.
    i64 size = 2 * SPAN, reach = larger((i64)SPAN - 2 * CELL, core / 4);
    while (size < core + 2 * reach) size *= 2;
    const bool has_window = patch.window && size <= WIDEST_WINDOW;
    patch.first = larger(patch.first, has_window ? centre - size / 2 : patch.begin - reach);
    patch.last = smaller(patch.last, has_window ? centre + size / 2 : patch.end + reach);
    for (i64 i = 0; i < record.state->patches; ++i) {
        const Patch& other = record.patch[i];
        const i64 first = other.end <= patch.begin ? (other.end + patch.begin) / 2 : 0;
        const i64 last = other.begin >= patch.end ? (other.begin + patch.end) / 2 : patch.last;
        if (first <= patch.first && last >= patch.last) continue;
        if (i >= record.state->past && other.power < LEAST_GROWTH * patch.power) continue;
        patch.first = larger(patch.first, first);
        patch.last = smaller(patch.last, last);
    }
    patch.window = has_window && patch.last - patch.first >= SPAN / 2 ? size : 0;
}

// What the host needs to know of a round.
struct Marked {
    i64 patches, words, scratch;
    double left_out;  // the power of the strongest patch that ranks too low to be followed
};

// Keeps the patches that may be among the k strongest lines. One whose flanks meet those of a far
// stronger one waits for the next round. The first lane has the result.
OUTLINE Marked choose_patches(const Query& query, const Record& record) {
    RecordState& state = *record.state;
    Patch* patch = record.patch + state.past;
    const i64 count = state.patches - state.past;
    SYNC();
    // The rivals for the k places are the patches, and the lines that are in none.
    double* powers = record.spare;
    EACH(i, state.lines) {
        const bool counts = i > 0 && in_band(query, record.line[i].at);
        powers[i] = counts ? power(record.line[i].size) : 0;
    }
    SYNC();
    EACH(i, count) {
        give_flanks(query, record, patch[i]);
        powers[state.lines + i] = patch[i].power;
        each_line_in(record, patch[i].begin, patch[i].end, [=](i64 l) { powers[l] = 0; }, 1);
    }
    const i64 rivals = state.lines + count;
    const double bar = team_nth_largest(powers, rivals, smaller(query.k, rivals)) / TIED;
    double left_out = 0;
    EACH(i, count) {
        bool waits = false;
        for (i64 other = 0; other < count; ++other)
            if (patch[other].first <= patch[i].last && patch[i].first <= patch[other].last)
                waits |= DISTURBING * patch[other].power > patch[i].power;
        if (patch[i].power < bar) left_out = larger(left_out, patch[i].power);
        patch[i].outcome = patch[i].power >= bar && (!waits || (double)patch[i].begin < state.comb);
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
    return marked;
}
