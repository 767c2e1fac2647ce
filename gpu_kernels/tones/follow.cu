// Follows the marked patches, each as an item of its own, and brings what they find into their
// records.

// What a patch came to. The envelopes of its moving lines follow it in the store.
struct Outcome {
    i64 count, unused;
    Line line[MOST_SOURCES + 1];
    Measured tone[MOST_SOURCES + 1];
};

INLINE i64 stored_bins(const Patch& patch) {
    return patch.window ? patch.window : patch.last - patch.first;
}

INLINE i64 outcome_words(const Patch& patch) {
    return sizeof(Outcome) / 8 +
           (patch.window ? MOST_MOVING + 1 : 1) * envelope_words(stored_bins(patch));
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

// Where a patch's lines are written.
struct Writer {
    Outcome* outcome;
    double* free;  // for the next envelope
    const double* store;
    i64 sent;  // the words of earlier rounds
    double scale;
};

OUTLINE Envelope& next_envelope(const Query& query, Writer& writer, i64 first, i64 count) {
    Envelope& envelope = *(Envelope*)writer.free;
    open_envelope(query, envelope, first, count);
    if (LANE == 0) {
        envelope.scale = writer.scale;
        writer.free += envelope_words(count);
    }
    SYNC();
    return envelope;
}

// A steady line beside the core goes back to the record as any other.
OUTLINE void write_line(const Query& query, const Patch& patch, const Writer& writer, Measured tone,
                        cplx size, const Envelope* envelope, double floor) {
    const i64 flags = envelope ? FOLLOWED | MOVING : is_in_core(patch, tone.bins) ? FOLLOWED : 0;
    if (envelope) size = {sqrt(tone.held), 0};  // within the braces below, it crashes NVRTC 12.9
    const Line line = {size, tone.bins, LARGEST, 0, flags};
    tone.bins = signed_bins(query, tone.bins);
    tone.snr_db = snr_of(query, tone, floor);
    tone.decays = envelope && !tone.steady && rings_down(*envelope);
    tone.stored_at = envelope ? writer.sent + ((const double*)envelope - writer.store) : 0;
    SYNC();
    if (LANE == 0) {
        writer.outcome->line[writer.outcome->count] = line;
        writer.outcome->tone[writer.outcome->count++] = tone;
    }
    SYNC();
}

// Writes a line of the model with the figures of its fit, for this much noise in each bin.
OUTLINE void write_source(const Window& window, Writer& writer, const Model& model, int i,
                          Measured tone, double floor) {
    const Source& source = model.source[i];
    Envelope* envelope =
        moves(source) ? &next_envelope(*window.query, writer, window.first, window.size) : nullptr;
    if (envelope) draw_line(window, source, *envelope);
    write_line(*window.query, window.patch, writer, tone, source.size, envelope, floor);
}

// `model` leaves `rest`, which is not noise.
OUTLINE void write_own_bins(Window& window, Writer& writer, const Rest& rest, Model& model) {
    const Query& query = *window.query;
    Patch& patch = window.patch;
    const int owner = dissolve(window, rest, model);
    const double floor = patch.floor;
    for (int i = 0; i <= model.count; ++i) {
        const Source& source = model.source[i % MOST_SOURCES];
        const bool takes_rest = i == owner || (owner < 0 && i == model.count);
        if (i == model.count && !takes_rest) break;
        const double noise = takes_rest ? floor : larger(density_at(patch, rest, source.at), floor);
        if (!takes_rest && !moves(source)) {
            write_line(query, patch, writer, figures_of_steady(query, source, noise), source.size,
                       nullptr, noise);
            continue;
        }
        const Moments moments = moments_of(patch, rest);
        if (i == model.count &&
            moments.held < query.rarity * floor + floor * (double)(patch.end - patch.begin))
            break;
        Envelope& envelope = next_envelope(query, writer, rest.first, rest.count);
        if (i < model.count) draw_line(window, source, envelope);
        const cplx leak =
            takes_rest ? fit_tail(query, patch, rest, moments.at, envelope) : cplx{0, 0};
        const double noisy = takes_rest ? take_core(patch, rest, leak, envelope) : 2 * INNER;
        const Measured tone = figures_of_bins(query, envelope, noise, noisy,
                                              left_in_flanks(patch, rest), sqrt(power(leak)));
        write_line(query, patch, writer, tone, {0, 0}, &envelope, floor);
    }
    const cplx skirts = flank_densities(patch, rest);
    if (LANE == 0) patch.floor = larger(floor, smaller(skirts.re, skirts.im));
}

INLINE void follow_patch(const Record& record, Window& window, const Quadrature& nodes,
                         double* work, Writer& writer) {
    const Query& query = *window.query;
    Patch& patch = window.patch;
    Rivals& rivals = *carve<Rivals>(work, 1);
    Model& best = rivals.best;
    if (!patch.window) {
        const i64 count = patch.last - patch.first;
        const Rest rest = {patch.first, count, work, work + count};
        load_patch(query, record, patch, rest, best, MOST_SOURCES);
        for (int i = 0; i < best.count; ++i)
            subtract_line(query, best.source[i].size, best.source[i].at, rest);
        lower_floor(patch, rest, record.state->least);
        return write_own_bins(window, writer, rest, best);
    }
    open_window(record, window, work, rivals.known);
    explain(window, rivals);
    if (!rivals.is_at_noise) {
        // The parabola has taken some of the line too, which only a baseline's leak is worth.
        double* bins = is_near_dc(query, patch) && best.count > 0 ? window.left : window.raw;
        return write_own_bins(window, writer, {window.first, window.size, bins, bins + window.size},
                              best);
    }
    const double noise = noise_left(window, best.misfit, unknowns_of(best));
    if (LANE == 0) patch.floor = noise;
    for (int i = 0; i < best.count; ++i)
        write_source(window, writer, best, i, figures_of_source(window, nodes, best, i, noise),
                     noise);
}

// As tones/_following.py writes it, for each patch of a round.
struct Task {
    i64 record, patch;
    i64 store;  // the place of the record's words in the round's store
};

// Each item has `words` of scratch memory, and takes every `items`-th task. The host is sent the
// store after `sent` other words.
KERNEL(follow_patches, const double* table, const double* nodes, const cplx* bins, double* work,
       const i64* tasks, i64 first, i64 end, double* scratch, i64 words, i64 items, double* store,
       i64 sent) {
    const Query& query = query_of(table);
    SHARED Writer writer;
    SHARED Window window;
    for (i64 i = first + ITEM; i < end; i += items) {
        const Task task = ((const Task*)tasks)[i];
        const Record record = record_at(query, work, bins, task.record);
        Patch& patch = record.patch[record.state->past + task.patch];
        Outcome* outcome = (Outcome*)(store + task.store + patch.outcome);
        SYNC();
        if (LANE == 0) {
            outcome->count = 0;
            window = {&query, patch};
            writer = {outcome, (double*)(outcome + 1), store, sent,
                      (1 + (double)query.real) / record.state->unit};
        }
        SYNC();
        follow_patch(record, window, *(const Quadrature*)nodes, scratch + ITEM * words, writer);
        if (LANE == 0) patch.floor = window.patch.floor;
    }
}

// One item for each record with patches, whose first task is in `firsts`. The patches' lines
// replace those that they took over.
KERNEL(adopt_outcomes, const double* table, double* work, const i64* tasks, const i64* firsts,
       const double* store) {
    const Query& query = query_of(table);
    const Task& task = ((const Task*)tasks)[firsts[ITEM]];
    const Record record = record_at(query, work, nullptr, task.record);
    RecordState& state = *record.state;
    const Patch* patch = record.patch + state.past;
    const i64 count = state.patches - state.past;
    EACH(i, state.lines) record.order[i] = false;
    for (i64 p = 0; p < count; ++p) {
        SYNC();
        each_line_in(record, patch[p].first, patch[p].last, [&](i64 i) {
            record.order[i] |= is_taken_over(query, patch[p], record.line[i]);
        });
    }
    SYNC();
    if (LANE != 0) return;
    for (i64 i = state.lines - 1; i >= 0; --i)
        if (record.order[i]) record.line[i] = record.line[--state.lines];
    state.subtracted = state.followed;
    for (i64 p = 0; p < count; ++p) {
        const Outcome& outcome = *(const Outcome*)(store + task.store + patch[p].outcome);
        for (i64 i = 0; i < outcome.count && state.lines < query.capacity; ++i) {
            if (state.followed == most_followed(query)) break;
            Line& line = record.line[state.lines++] = outcome.line[i];
            line.outcome = state.followed;
            if (line.flags & FOLLOWED) record.followed[state.followed++] = outcome.tone[i];
        }
    }
    state.past = state.patches;
    state.changed = NEW_BINS;
    state.due = MARKING;
    ++state.round;
}

// One item for each tile of those records. Takes the round's envelopes out of its bins.
KERNEL(subtract_envelopes, const double* table, cplx* bins, double* work, const i64* tasks,
       const i64* firsts, const double* store, i64 sent) {
    alignas(64) SHARED double re[WIDEST_TILE], im[WIDEST_TILE];
    const Query& query = query_of(table);
    const i64 number = ((const Task*)tasks)[firsts[ITEM / query.tiles]].record;
    const Record record = record_at(query, work, bins, number);
    const BinTile tile = tile_of(query, ITEM % query.tiles);
    const double negligible = NEGLIGIBLE_IN_SURVEY * lowest_floor(record, tile);
    ACROSS(j, tile.count) re[j] = im[j] = 0;
    bool is_reached = false;
    for (i64 i = record.state->subtracted; i < record.state->followed; ++i)
        if (const i64 place = record.followed[i].stored_at)
            is_reached |= add_envelope(query, *(const Envelope*)(store + (place - sent)), 1,
                                       tile.first, tile.count, re, im, negligible);
    if (!is_reached) return;
    SYNC();
    const cplx start =
        cis(0.5 * (double)tile.first / (double)query.length) * (1 / record.state->unit);
    double* parts = (double*)(bins + number * query.stored + tile.first);
    ACROSS(j, tile.count) {
        const cplx bin = cplx{re[j], im[j]} * (start * cplx{query.cosines[j], query.sines[j]});
        parts[2 * j] -= bin.re;
        parts[2 * j + 1] -= bin.im;
    }
}
