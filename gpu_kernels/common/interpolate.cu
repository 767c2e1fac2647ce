// Samples an array between its elements: a short Kaiser-Bessel window around each instant,
// modulated to the centre of each sub-band. Arguments as in sample.cu.

// Each tap's weight is a polynomial in the fractional position. The window is symmetric, so the
// table has the first half of the taps, whose even and odd terms give the other half too.
template <int TAPS>
INLINE void weigh(double* weight, const double* polynomials, double fraction) {
    constexpr int HALF = TAPS / 2, TERMS = HALF + 4;
    const double x = 2 * fraction - 1, xx = x * x;
    double late[HALF];
    SHORT_VECTOR
    for (int i = 0; i < HALF; ++i) {
        double odd = polynomials[i], even = polynomials[HALF + i];
        UNROLL
        for (int term = 2; term < TERMS; term += 2) {
            odd = odd * xx + polynomials[term * HALF + i];
            even = even * xx + polynomials[(term + 1) * HALF + i];
        }
        weight[i] = even + x * odd, late[i] = even - x * odd;
    }
    SHORT_VECTOR
    for (int i = 0; i < HALF; ++i) weight[HALF + i] = late[HALF - 1 - i];
}

// The weights of an instant's taps, and each of them twice for the parts of complex elements.
template <int TAPS>
struct TapWeights {
    double once[TAPS], twice[2 * TAPS];
};

// Weighs TAPS elements from index `first` on, wrapping at `length`, and sums them by index
// modulo 4. A 4-point DFT of the sums gives the sub-bands.
template <int TAPS, class Part, int PARTS>
INLINE void fold_parts(cplx* sums, const TapWeights<TAPS>& weights, const byte* data, i64 stride,
                       i64 first, i64 length) {
    const double* weight = PARTS == 2 ? weights.twice : weights.once;
    Part parts[TAPS * PARTS];
    if (LANES == 1 && stride == sizeof(Part) * PARTS && first + TAPS <= length) {
        UNROLL
        for (int tap = 0; tap < TAPS; tap += 4)
            memcpy(parts + tap * PARTS, data + (first + tap) * stride, 4 * PARTS * sizeof(Part));
    } else {
        UNROLL
        for (int tap = 0; tap < TAPS; ++tap) {
            read_parts<Part, PARTS>(parts + tap * PARTS, data + first * stride);
            first = first + 1 == length ? 0 : first + 1;
        }
    }
    double folded[4 * PARTS];
    SHORT_VECTOR
    for (int i = 0; i < 4 * PARTS; ++i) {
        double sum = weight[i] * (double)parts[i];
        UNROLL
        for (int at = 4 * PARTS; at < TAPS * PARTS; at += 4 * PARTS)
            sum += weight[at + i] * (double)parts[at + i];
        folded[i] = sum;
    }
    UNROLL
    for (int i = 0; i < 4; ++i)
        sums[i] = {folded[PARTS * i], PARTS == 2 ? folded[PARTS * i + PARTS - 1] : 0};
}

template <int TAPS>
INLINE void fold_taps(cplx* sums, const TapWeights<TAPS>& weight, const byte* data, i64 storage,
                      i64 stride, i64 first, i64 length) {
    switch (storage) {
        case COMPLEX128:
            return fold_parts<TAPS, double, 2>(sums, weight, data, stride, first, length);
        case FLOAT64: return fold_parts<TAPS, double, 1>(sums, weight, data, stride, first, length);
        case COMPLEX64:
            return fold_parts<TAPS, float, 2>(sums, weight, data, stride, first, length);
        case FLOAT32: return fold_parts<TAPS, float, 1>(sums, weight, data, stride, first, length);
        case INT16: return fold_parts<TAPS, short, 1>(sums, weight, data, stride, first, length);
    }
    double run[TAPS];
    VECTOR
    for (int tap = 0; tap < TAPS; ++tap)
        run[tap] = element_at(data + mod(first + tap, length) * stride, storage).re;
    fold_parts<TAPS, double, 1>(sums, weight, (const byte*)run, sizeof(double), 0, TAPS);
}

INLINE void write_bands(cplx* out, i64 band_stride, i64 bands, const cplx* sums, cplx turn) {
    const cplx a = sums[0], b = sums[1], c = sums[2], d = sums[3];
    const cplx even = a + c, odd = b + d;
    out[0] = even + odd;
    if (bands == 2) {
        out[band_stride] = (even - odd) * turn;
        return;
    }
    const cplx twice = turn * turn, across = {b.im - d.im, d.re - b.re};
    out[band_stride] = (a - c + across) * turn;
    out[2 * band_stride] = (even - odd) * twice;
    out[3 * band_stride] = (a - c - across) * (twice * turn);
}

// Where the instants of a lane lie among the elements. A CPU works out several side by side.
struct InstantPlaces {
    static constexpr int COUNT = LANES == 1 ? 16 : 1;
    i64 element[COUNT];  // the last that is not after the instant
    double fraction[COUNT], turn_re[COUNT], turn_im[COUNT];
};

// From instant `tick` of a grid of this length on, at every `split`-th.
template <int TAPS>
INLINE void place_instants(InstantPlaces& instants, const Layout& layout, i64 length, i64 tick,
                           i64 split) {
    const i64 whole = layout.bandwidth / length, part = layout.bandwidth % length;
    const double step = 1 / (double)length, share = layout.bands == 2 ? 0.5 : 0.25;
    SHORT_VECTOR
    for (int i = 0; i < InstantPlaces::COUNT; ++i) {
        const i64 own = tick + split * i;
        i64 carry = (i64)((double)(part * own) * step), rest = part * own - carry * length;
        const i64 slip = (rest >= length) - (rest < 0);
        carry += slip, rest -= slip * length;
        instants.element[i] = whole * own + carry;
        instants.fraction[i] = (double)rest * step;
    }
    SHORT_VECTOR
    for (int i = 0; i < InstantPlaces::COUNT; ++i) {
        const cplx turn = cis((instants.fraction[i] + (TAPS / 2 - 1)) * share);
        instants.turn_re[i] = turn.re, instants.turn_im[i] = turn.im;
    }
}

constexpr i64 RUNS_AHEAD = 18;  // that a CPU asks memory for before it needs them

// A signal's row of `where`: storage, stride in bytes, then the position of the whole array or,
// if GATHERED, of each grid's windows, which the host has laid end to end.
template <int TAPS, bool GATHERED>
OUTLINE void interpolate(const Layout layout, const Tile tile, const byte* memory, const i64* where,
                         const double* polynomials, cplx* samples) {
    where += tile.signal * (2 + (GATHERED ? layout.moduli * layout.grids : 1));
    const i64 storage = where[0], stride = where[1], n = layout.bandwidth, q = tile.modulus;
    const i64 bands = layout.bands, pitch = 4 * stride;  // a cache line of the widest elements
    const i64 lookahead = mod(larger(2LL, RUNS_AHEAD / layout.offsets) * n / q, n);
    for (int o = 0, end = 0; o < layout.offsets; o = end) {
        // Offsets that differ by a whole shift share their weights.
        const Offset at = layout.offset[o];
        while (end < layout.offsets && layout.offset[end].split == at.split &&
               layout.offset[end].phase == at.phase)
            ++end;
        const i64 length = at.split * q;
        cplx* rows = samples + row_start(layout, tile.signal, tile.g, 0, 0) + tile.first;
        InstantPlaces instants;
        EACH(j, tile.count) {
            const i64 tick = at.phase + at.split * (tile.first + j);
            const int i = (int)j % InstantPlaces::COUNT;
            if (i == 0) place_instants<TAPS>(instants, layout, length, tick, at.split);
            const cplx turn = {instants.turn_re[i], instants.turn_im[i]};
            TapWeights<TAPS> weights;
            weigh<TAPS>(weights.once, polynomials, instants.fraction[i]);
            SHORT_VECTOR
            for (int tap = 0; tap < TAPS; ++tap)
                weights.twice[2 * tap] = weights.twice[2 * tap + 1] = weights.once[tap];
            for (int s = o; s < end; ++s) {
                const i64 slot = GATHERED ? tile.g * layout.grids + layout.offset[s].grid : 0;
                const byte* data = data_at<byte>(memory, where[2 + slot]);
                const i64 limit = GATHERED ? TAPS * length : n;
                i64 first = TAPS * tick;
                if (!GATHERED) {
                    first = instants.element[i] + layout.offset[s].shift - (TAPS / 2 - 1);
                    if ((u64)first >= (u64)n) first = mod(first, n);
                    const byte* soon = data + wrap_from(0, first + lookahead, n) * stride;
                    UNROLL
                    for (int line = 0; line <= TAPS / 4; ++line) PREFETCH(soon + line * pitch);
                }
                cplx sums[4];
                fold_taps<TAPS>(sums, weights, data, storage, stride, first, limit);
                write_bands(rows + s * q + j, layout.offsets * q, bands, sums, turn);
            }
        }
    }
}

// Where the modulus divides the length, each instant is an element, and there is no window.
template <bool GATHERED>
OUTLINE void pick_elements(const Layout layout, const Tile tile, const byte* memory,
                           const i64* where, cplx* samples) {
    where += tile.signal * (2 + (GATHERED ? layout.moduli * layout.grids : 1));
    constexpr i64 AHEAD = 12;  // instants; about as many reads as a core keeps in flight
    const i64 storage = where[0], stride = where[1], n = layout.bandwidth, step = n / tile.modulus;
    cplx* rows = samples + row_start(layout, tile.signal, tile.g, 0, 0) + tile.first;
    EACH(j, tile.count) {
        for (i64 s = 0; s < layout.offsets; ++s) {
            const i64 slot = GATHERED ? tile.g * layout.grids + s : 0, tick = tile.first + j;
            const i64 index =
                GATHERED ? tick : wrap_from(0, tick * step + layout.offset[s].shift, n);
            const byte* element = data_at<byte>(memory, where[2 + slot]) + index * stride;
            if (!GATHERED && index + AHEAD * step < n) PREFETCH(element + AHEAD * step * stride);
            rows[s * tile.modulus + j] = element_at(element, storage);
        }
    }
}

template <bool GATHERED>
DEVICE void interpolate_tile(i64 item, const i64* table, const byte* memory, const i64* where,
                             const double* polynomials, cplx* samples) {
    const Layout layout = layout_of(table);
    const Tile tile = tile_of(layout, item);
    if (layout.taps == 1) pick_elements<GATHERED>(layout, tile, memory, where, samples);
    else if (layout.taps == 4)
        interpolate<4, GATHERED>(layout, tile, memory, where, polynomials, samples);
    else if (layout.taps == 8)
        interpolate<8, GATHERED>(layout, tile, memory, where, polynomials, samples);
    else interpolate<16, GATHERED>(layout, tile, memory, where, polynomials, samples);
}

KERNEL(sample_array, const i64* table, const byte* memory, const i64* where,
       const double* polynomials, cplx* samples) {
    interpolate_tile<false>(ITEM, table, memory, where, polynomials, samples);
}

KERNEL(sample_windows, const i64* table, const byte* memory, const i64* where,
       const double* polynomials, cplx* samples) {
    interpolate_tile<true>(ITEM, table, memory, where, polynomials, samples);
}
