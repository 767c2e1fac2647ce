// Clicks: a few samples far from the fitted lines. Each spreads its power over every bin, so the
// host puts the lines' own values in their place and asks again.

constexpr int MOST_CLICK_SAMPLES = 128;
constexpr int MOST_CLICKS = 32;
constexpr int LONGEST_CLICK = 12;          // samples; a longer event is part of the signal
constexpr double MOST_CLICK_SHARE = 0.04;  // of the samples
// A click is this many times the mean magnitude of the residual: eight deviations of Gaussian
// noise.
constexpr double CLICK = 10;
// Clicks are mended only if they hold this share of the residual's power.
constexpr double BURYING = 1 / 3.;
// Clicks stand apart: at most this many more samples, for each of theirs, reach a third of a
// click's power. Where there are more, they are the tallest of many spikes, as at the edges of a
// square wave.
constexpr double ALSO_RANS = 0.25;
// So many clicks at equal steps are a pulse train.
constexpr int SHORTEST_TRAIN = 6;
constexpr int MOST_SYNTHESISED = 64;  // lines; they were found about in order of strength
constexpr int RUN = 64;               // samples that share one table of a line's phases

INLINE cplx line_at(const Query& query, const Line& line, i64 n) {
    const double length = (double)query.length, whole = nearest(line.at);
    // The whole bins are reduced in integers, and n - middle is (2 n + 1 - length) / 2.
    const i64 ticks = mod(2 * n + 1 - query.length, 2 * query.length);
    const double turns = turns_at((i64)whole, ticks, 2 * query.length) +
                         (line.at - whole) * ((double)n + 0.5 - 0.5 * length) / length;
    return line.size * cis(turns) * (1 + (double)query.real);
}

// What the lines leave of a tile of samples.
struct Leavings {
    float magnitudes, total, highest, unused;
    float power[SAMPLE_TILE];
};

// One item for each tile of each chosen record.
KERNEL(subtract_tones, const double* table, const double* samples, double* work, const i64* chosen,
       double* leavings) {
    constexpr int PART = SAMPLE_TILE / 4, TURNS = RUN + PART / RUN;
    // A line's turns within a run, and then its value at the start of each run.
    alignas(64) SHARED double left[2][PART], turn_re[TURNS], turn_im[TURNS];
    SHARED cplx firsts[MOST_SYNTHESISED];
    const Query& query = query_of(table);
    const i64 number = chosen[ITEM / query.sample_tiles];
    const Record record = record_at(query, work, nullptr, number);
    const i64 begin = ITEM % query.sample_tiles * SAMPLE_TILE, parts = 2 - query.real;
    const int size = (int)smaller((i64)SAMPLE_TILE, query.length - begin);
    const double unit = record.state->unit, inverse = 1 / (double)query.length;
    const i64 lines = smaller(record.state->lines, (i64)MOST_SYNTHESISED);
    Leavings& out = ((Leavings*)leavings)[ITEM];
    float magnitudes = 0, total = 0;
    for (int done = 0; done < size; done += PART) {
        const int count = smaller(size - done, PART), filled = (count + RUN - 1) / RUN * RUN;
        const double* values = samples + parts * (number * query.length + begin + done);
        ACROSS(j, filled) left[0][j] = left[1][j] = 0;
        if (query.real)
            ACROSS(j, count) left[0][j] = values[j] * unit;
        else
            ACROSS(j, count)
                left[0][j] = values[2 * j] * unit, left[1][j] = values[2 * j + 1] * unit;
        EACH(i, lines) firsts[i] = line_at(query, record.line[i], begin + done);
        for (i64 i = 0; i < lines; ++i) {
            const double step = record.line[i].at * inverse;
            SYNC();
            const cplx first = firsts[i];
            ACROSS(j, TURNS) {
                const cplx value = cis(step * (j < RUN ? j : (j - RUN) * RUN)) *
                                   cplx{j < RUN ? 1 : first.re, j < RUN ? 0 : first.im};
                turn_re[j] = value.re, turn_im[j] = value.im;
            }
            SYNC();
            for (int run = 0; run < filled / RUN; ++run) {
                const cplx start = {turn_re[RUN + run], turn_im[RUN + run]};
                double *re = left[0] + run * RUN, *im = left[1] + run * RUN;
                ACROSS(j, RUN) re[j] -= start.re * turn_re[j] - start.im * turn_im[j];
                if (query.real) continue;
                ACROSS(j, RUN) im[j] -= start.im * turn_re[j] + start.re * turn_im[j];
            }
        }
        SYNC();
        VECTOR_SUMS(magnitudes, total)
        EACH(j, count) {
            const float re = (float)left[0][j], im = (float)left[1][j];
            total += out.power[done + j] = re * re + im * im;
            magnitudes += sqrtf(re * re + im * im);
        }
        SYNC();
    }
    magnitudes = team_sum(magnitudes), total = team_sum(total);
    const float highest = (float)team_largest(out.power, size);
    if (LANE == 0) out.magnitudes = magnitudes, out.total = total, out.highest = highest;
}

// As tones/_engine.py reads it.
struct Clicks {
    i64 count, events;
    i64 place[MOST_CLICK_SAMPLES];
    cplx value[MOST_CLICK_SAMPLES];
};

// How many clicks the outlying samples make, or 0 if they are something else.
DEVICE i64 count_clicks(const i64* place, i64 count) {
    i64 events = 1, start = place[0], narrowest = 1LL << 62, widest = 0;
    for (i64 i = 1; i < count; ++i) {
        if (place[i] - place[i - 1] <= LONGEST_CLICK) {
            if (place[i] - start >= LONGEST_CLICK) return 0;
            continue;
        }
        narrowest = smaller(narrowest, place[i] - start);
        widest = larger(widest, place[i] - start);
        start = place[i];
        ++events;
    }
    const bool is_train = events >= SHORTEST_TRAIN && widest - narrowest <= 2 + widest / 50;
    return events > MOST_CLICKS || is_train ? 0 : events;
}

// One item for each chosen record.
KERNEL(find_clicks, const double* table, double* work, const i64* chosen, const double* leavings,
       double* reports) {
    const Query& query = query_of(table);
    const Record record = record_at(query, work, nullptr, chosen[ITEM]);
    Clicks& clicks = ((Clicks*)reports)[ITEM];
    const Leavings* tile = (const Leavings*)leavings + ITEM * query.sample_tiles;
    double magnitudes = 0, total = 0, in_clicks = 0;
    EACH(t, query.sample_tiles) magnitudes += tile[t].magnitudes, total += tile[t].total;
    const double mean = team_sum(magnitudes) / (double)query.length;
    const float bar = (float)(CLICK * CLICK * mean * mean);
    i64 count = 0, spikes = 0;
    for (i64 t = 0; t < query.sample_tiles && count < MOST_CLICK_SAMPLES; ++t) {
        if (tile[t].highest <= bar / 3) continue;
        const float* power = tile[t].power;
        const i64 size = smaller((i64)SAMPLE_TILE, query.length - t * SAMPLE_TILE);
        VECTOR_REDUCE(+, spikes)
        EACH(j, size) spikes += power[j] > bar / 3;
        i64* place = clicks.place + count;
        const i64 found = team_pick_rare(
            place, MOST_CLICK_SAMPLES - count, size, [=](i64 j) { return power[j] > bar; },
            [](i64) { return true; });
        EACH(i, found) in_clicks += power[place[i]], place[i] += t * SAMPLE_TILE;
        count += found;
    }
    // Gaussian noise reaches that level once in 250,000 samples.
    const bool stand_apart = team_sum(spikes) <= (1 + ALSO_RANS) * count + 2 + 1e-5 * query.length;
    const bool bury = team_sum(in_clicks) > BURYING * team_sum(total);
    const bool are_few = count < MOST_CLICK_SAMPLES && count <= MOST_CLICK_SHARE * query.length;
    const i64 events =
        count > 0 && bury && are_few && stand_apart ? count_clicks(clicks.place, count) : 0;
    EACH(i, events ? count : 0) {
        cplx value = {0, 0};
        for (i64 l = 0; l < smaller(record.state->lines, (i64)MOST_SYNTHESISED); ++l)
            value = value + line_at(query, record.line[l], clicks.place[i]);
        clicks.value[i] = value * (1 / record.state->unit);
    }
    if (LANE != 0) return;
    clicks.count = events ? count : 0;
    clicks.events = events;
}

// One item for each tile of each mended record. `pairs` has its number, and that of its `Clicks`.
KERNEL(mend_clicks, const double* table, const double* samples, const i64* pairs,
       const double* reports, double* mended) {
    const Query& query = query_of(table);
    const i64 which = ITEM / query.sample_tiles, parts = 2 - query.real;
    const i64 begin = ITEM % query.sample_tiles * SAMPLE_TILE;
    const i64 count = smaller((i64)SAMPLE_TILE, query.length - begin);
    const Clicks& clicks = ((const Clicks*)reports)[pairs[2 * which + 1]];
    samples += parts * (pairs[2 * which] * query.length + begin);
    mended += parts * (which * query.length + begin);
    EACH(i, parts * count) mended[i] = samples[i];
    SYNC();
    EACH(i, clicks.count) {
        const i64 place = clicks.place[i] - begin;
        if (place < 0 || place >= count) continue;
        mended[parts * place] = clicks.value[i].re;
        if (!query.real) mended[2 * place + 1] = clicks.value[i].im;
    }
}
