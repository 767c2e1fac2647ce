// Follows the marked patches, each as an item of its own, and brings what they find into their
// records.

// What a patch came to. The envelopes of its moving lines follow it in the store.
struct Outcome {
    i64 count, unused;
    Line line[MOST_SOURCES + 1];
    Measured tone[MOST_SOURCES + 1];
};

INLINE i64 outcome_words(const Patch& patch) {
    return sizeof(Outcome) / 8 +
           (patch.window ? MOST_MOVING + 1 : 1) * envelope_words(stored_bins(patch));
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

OUTLINE void follow_patch(const Record& record, Window& window, const Quadrature& nodes,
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
    for (int i = (int)(first + ITEM); i < end; i += (int)items) {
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
