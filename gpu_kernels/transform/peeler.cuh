// The state of peeling: one team takes the tones of one signal out of the bins of a few primes.
//
// Each prime has a row for every shift, the first of which is 0. A bin that holds one tone turns
// by frequency * shift / bandwidth from row to row. The last prime is held out: tones are
// subtracted from it, but it is never decoded or fitted. A view is one sub-band of one prime.

constexpr int WIDEST_WAVE = 128;  // tones that are refitted at once

struct Peeler {
    Layout layout;
    cplx* bins;
    i64 count, most, capacity, slots, views;  // of tones: held, allowed, and that there is room for
    double edge, detection, tolerance;
    bool crowded;
    double* noise;    // for each sub-band, the power of the noise in one row of a bin
    double* extents;  // for each tile of the bins, as they came
    // For each bin of each view.
    double* energy;  // over all shifts; whatever changes a bin keeps this up
    byte* pending;   // worth decoding
    byte* tenants;   // how many tones share it
    // For each tone. A zero coefficient marks one that was withdrawn.
    i64* frequency;
    cplx *coefficient, *steering;  // steering: the turn at each shift
    double* gain;                  // in each sub-band
    int* bin;                      // in each view
    int* slot;                     // an open-addressed index of `frequency`
    // A list of changes: the tone, and what is added to its coefficient.
    i64* changed;
    cplx* change;
    // What the lanes have decoded, each in its own share, and the tone of that frequency or -1.
    i64* found;
    cplx* found_value;
    int* found_tone;
    // For `sort_into_waves`: the last wave in each bin, each tone's wave, the tones wave by wave,
    // and where each wave of those ends.
    int *latest, *wave, *order, *wave_end;
    // What each view of each tone of a wave says of its coefficient.
    cplx* pull;
    double* weight;
};

// `work` has `words` words for each signal, as counted by transform/plan/_peel_stages.py.
// `capacity` is no less than any prime.
INLINE Peeler peeler_for(const Layout& layout, cplx* bins, double* work, i64 words, i64 capacity,
                         i64 signal) {
    const i64 cells = layout.start[layout.moduli] * layout.bands;
    Peeler p;
    p.layout = layout;
    p.bins = bins + row_start(layout, signal, 0, 0, 0);
    p.count = 0;
    p.most = p.capacity = capacity;
    p.views = layout.moduli * layout.bands;
    for (p.slots = 4; p.slots < 2 * capacity;) p.slots *= 2;
    work += signal * words;
    p.noise = carve<double>(work, 4);
    p.extents = carve<double>(work, layout.first_tile[layout.moduli]);
    p.energy = carve<double>(work, cells);
    p.pending = carve<byte>(work, cells);
    p.tenants = carve<byte>(work, cells);
    p.frequency = carve<i64>(work, capacity);
    p.coefficient = carve<cplx>(work, capacity);
    p.steering = carve<cplx>(work, capacity * layout.offsets);
    p.gain = carve<double>(work, capacity * layout.bands);
    p.bin = carve<int>(work, capacity * p.views);
    p.slot = carve<int>(work, p.slots);
    p.changed = carve<i64>(work, capacity);
    p.change = carve<cplx>(work, capacity);
    p.found = carve<i64>(work, capacity);
    p.found_value = carve<cplx>(work, capacity);
    p.found_tone = carve<int>(work, capacity);
    p.latest = carve<int>(work, cells);
    p.wave = carve<int>(work, capacity);
    p.order = carve<int>(work, capacity);
    p.wave_end = carve<int>(work, capacity + 1);
    p.pull = carve<cplx>(work, WIDEST_WAVE * p.views);
    p.weight = carve<double>(work, WIDEST_WAVE * p.views);
    return p;
}

// Where a view begins, in the arrays that have a value for each bin.
INLINE i64 cells_at(const Peeler& p, i64 g, i64 band) {
    return p.layout.start[g] * p.layout.bands + band * p.layout.modulus[g];
}

INLINE cplx* bins_of(const Peeler& p, i64 g, i64 band) {
    return p.bins + cells_at(p, g, band) * p.layout.offsets;
}

struct View {
    i64 number, band, q, cells;
    cplx* bins;
};

INLINE View view_of(const Peeler& p, i64 number) {
    const i64 g = number >> (p.layout.bands >> 1), band = number & (p.layout.bands - 1);
    return {number, band, p.layout.modulus[g], cells_at(p, g, band), bins_of(p, g, band)};
}

// Calls visit(a, b) for each a < `count` and b < `each`. The lanes share the pairs, since a stage
// has too few tones at a time to give each lane one.
template <class Visit>
INLINE void each_pair(i64 count, i64 each, Visit visit) {
    if (LANES > 1) {
        const int leap = LANES / (int)each, rest = LANES % (int)each;
        for (i64 a = (int)LANE / (int)each, b = (int)LANE % (int)each; a < count;) {
            visit(a, b);
            a += leap + (b + rest >= each), b = wrap_from(0, b + rest, each);
        }
        return;
    }
    for (i64 a = 0; a < count; ++a)
        for (i64 b = 0; b < each; ++b) visit(a, b);
}

// Calls visit(view, h, i) for tone_of(i), i < count, and its bin h in each of the first `views`.
// Each bin belongs to one lane, and so is visited in the order of i.
template <class ToneOf, class Visit>
INLINE void each_by_bin(const Peeler& p, i64 views, i64 count, ToneOf tone_of, Visit visit) {
    int owners = 1;  // of each view
    while (LANES > 1 && 2 * owners * views <= LANES) owners *= 2;
    EACH(lane, views * owners) {
        const View view = view_of(p, (int)lane / owners);
        const int *bin = p.bin + view.number, stride = (int)p.views;
        const auto is_mine = [&](i64 i) {
            return LANES == 1 || ((bin[tone_of(i) * stride] ^ lane) & (owners - 1)) == 0;
        };
        each_wanted(0, 1, count, is_mine, [&](i64 i) { visit(view, bin[tone_of(i) * stride], i); });
    }
}

INLINE i64 first_slot(const Peeler& p, i64 frequency) {
    return (i64)((u64)frequency * 0x9e3779b97f4a7c15ULL >> 32) & (p.slots - 1);
}

// The tone of this frequency, or -1.
INLINE int tone_at(const Peeler& p, i64 frequency) {
    i64 i = first_slot(p, frequency);
    while (p.slot[i] >= 0 && p.frequency[p.slot[i]] != frequency) i = (i + 1) & (p.slots - 1);
    return p.slot[i];
}

// Adds a tone with no coefficient yet.
INLINE void enrol(const Peeler& p, i64 tone, i64 frequency) {
    for (i64 i = first_slot(p, frequency); !claim(p.slot + i, (int)tone);)
        i = (i + 1) & (p.slots - 1);
    p.frequency[tone] = frequency;
    p.coefficient[tone] = {0, 0};
    p.steering[tone * p.layout.offsets] = {1, 0};
}

// Works out where the tones from `first` on fall.
OUTLINE void place_tones(const Peeler& shared, i64 first) {
    const Peeler p = shared;
    const Layout& layout = p.layout;
    const i64 count = p.count - first;
    SYNC();
    each_pair(count, layout.offsets - 1, [&](i64 i, i64 s) {
        p.steering[(first + i) * layout.offsets + s + 1] =
            cis(turns_at(p.frequency[first + i], layout.offset[s + 1].shift, layout.bandwidth));
    });
    each_pair(count, layout.bands, [&](i64 i, i64 band) {
        p.gain[(first + i) * layout.bands + band] =
            gain_of(layout, line_of(layout, p.frequency[first + i], band), band);
    });
    each_pair(count, p.views, [&](i64 i, i64 number) {
        const View view = view_of(p, number);
        p.bin[(first + i) * p.views + number] =
            (int)mod(line_of(layout, p.frequency[first + i], view.band), view.q);
    });
}

// Takes a change of a tone's coefficient from its bin in one view.
INLINE void take_from_bin(const Peeler& p, const View& view, i64 h, i64 tone, cplx change) {
    const i64 shifts = p.layout.offsets;
    const cplx amount = change * p.gain[tone * p.layout.bands + view.band];
    const cplx* steering = p.steering + tone * shifts;
    double energy = 0;
    for (i64 s = 0; s < shifts; ++s) {
        const cplx left = view.bins[s * view.q + h] - amount * steering[s];
        view.bins[s * view.q + h] = left;
        energy += power(left);
    }
    p.energy[view.cells + h] = energy;
    p.pending[view.cells + h] = 1;
}

// Moves the first `count` changes from the bins of every prime into the coefficients.
OUTLINE void subtract(const Peeler& shared, i64 count) {
    const Peeler p = shared;  // which no store to a bin can then be taken to change
    SYNC();
    each_by_bin(
        p, p.views, count, [&](i64 i) { return p.changed[i]; },
        [&](const View& view, i64 h, i64 i) {
            take_from_bin(p, view, h, p.changed[i], p.change[i]);
        });
    EACH(i, count) p.coefficient[p.changed[i]] = p.coefficient[p.changed[i]] + p.change[i];
    SYNC();
}

// Finds or adds the tones in each lane's share of `found`, which all differ, and subtracts their
// values. Returns how many there was room for.
OUTLINE i64 admit(Peeler& p, Share mine) {
    constexpr i64 ONE_KNOWN = 1LL << 32;  // one scan counts the known tones and the new
    i64 tally = 0;
    for (i64 i = mine.begin; i < mine.end; ++i)
        tally += (p.found_tone[i] = tone_at(p, p.found[i])) < 0 ? 1 : ONE_KNOWN;
    const Scan scan = team_scan(tally);
    if (scan.total == 0) return 0;
    const i64 room = p.most - p.count, added = smaller(scan.total % ONE_KNOWN, room);
    i64 fresh = smaller(scan.before % ONE_KNOWN, room), place = scan.before / ONE_KNOWN + fresh;
    for (i64 i = mine.begin; i < mine.end; ++i) {
        i64 tone = p.found_tone[i];
        if (tone < 0) {
            if (fresh == room) continue;
            tone = p.count + fresh++;
            enrol(p, tone, p.found[i]);
        }
        p.changed[place] = tone;
        p.change[place++] = p.found_value[i];
    }
    p.count += added;
    if (added) place_tones(p, p.count - added);
    subtract(p, scan.total / ONE_KNOWN + added);
    return scan.total / ONE_KNOWN + added;
}
