// Samples an array between its elements: a short Kaiser-Bessel window around each instant,
// modulated to the centre of each sub-band. Arguments as in sample.cu.

// Each tap's weight is a polynomial in the fractional position. The table repeats every column,
// for the real and the imaginary part.
template <int TAPS>
INLINE void weigh(double* weight, const double* polynomials, double fraction) {
    const int terms = TAPS / 2 + 4;
    const double x = 2 * fraction - 1;
    SHORT_VECTOR
    for (int i = 0; i < 2 * TAPS; ++i) {
        double sum = polynomials[i];
        UNROLL
        for (int term = 1; term < terms; ++term) sum = sum * x + polynomials[term * 2 * TAPS + i];
        weight[i] = sum;
    }
}

// Weighs TAPS elements from index `first` on, wrapping at `length`, and sums them by index
// modulo 4. A 4-point DFT of the sums gives the sub-bands.
template <int TAPS, class Part, int PARTS>
INLINE void fold_parts(double* sums, const double* weight, const byte* data, i64 stride, i64 first,
                       i64 length) {
    UNROLL
    for (int i = 0; i < 8; ++i) sums[i] = 0;
    if (LANES == 1 && stride == sizeof(Part) * PARTS && first + TAPS <= length) {
        const byte* run = data + first * stride;
        UNROLL
        for (int tap = 0; tap < TAPS; tap += 4) {
            SHORT_VECTOR
            for (int i = 0; i < 4 * PARTS; ++i) {
                Part part;
                memcpy(&part, run + (tap * PARTS + i) * sizeof part, sizeof part);
                sums[i * 2 / PARTS] += weight[2 * tap + i * 2 / PARTS] * (double)part;
            }
        }
        return;
    }
    UNROLL
    for (int tap = 0; tap < TAPS; ++tap) {
        Part parts[PARTS];
        read_parts<Part, PARTS>(parts, data + first * stride);
        sums[2 * tap % 8] += weight[2 * tap] * (double)parts[0];
        if (PARTS == 2) sums[2 * tap % 8 + 1] += weight[2 * tap] * (double)parts[PARTS - 1];
        first = first + 1 == length ? 0 : first + 1;
    }
}

template <int TAPS>
INLINE void fold_taps(double* sums, const double* weight, const byte* data, i64 storage, i64 stride,
                      i64 first, i64 length) {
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

INLINE void write_bands(cplx* out, i64 band_stride, i64 bands, const double* sums, cplx turn) {
    const cplx a = {sums[0], sums[1]}, b = {sums[2], sums[3]};
    const cplx c = {sums[4], sums[5]}, d = {sums[6], sums[7]};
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

// A signal's row of `where`: storage, stride in bytes, then the position of the whole array or,
// if GATHERED, of each grid's windows, which the host has laid end to end.
template <int TAPS, bool GATHERED>
OUTLINE void interpolate(const Layout& layout, const Tile& tile, const byte* memory,
                         const i64* where, const double* polynomials, cplx* samples) {
    where += tile.signal * (2 + (GATHERED ? layout.moduli * layout.grids : 1));
    const i64 storage = where[0], stride = where[1], n = layout.bandwidth, q = tile.modulus;
    const i64 reach = TAPS * stride, bands = layout.bands;
    const i64 lookahead = mod(larger(2LL, 12 / layout.offsets) * n / q, n);
    for (i64 o = 0, end = 0; o < layout.offsets; o = end) {
        // Offsets that differ by a whole shift share their weights.
        const Offset at = layout.offset[o];
        while (end < layout.offsets && layout.offset[end].split == at.split &&
               layout.offset[end].phase == at.phase)
            ++end;
        const i64 length = at.split * q, whole = n / length, part = n % length;
        cplx* rows = samples + row_start(layout, tile.signal, tile.g, 0, 0) + tile.first;
        EACH(j, tile.count) {
            const i64 tick = at.phase + at.split * (tile.first + j);
            i64 carry = (i64)((double)(part * tick) / (double)length);
            carry -= carry * length > part * tick;
            carry += (carry + 1) * length <= part * tick;
            const double fraction = (double)(part * tick - carry * length) / (double)length;
            const cplx turn = cis((fraction + (TAPS / 2 - 1)) / (double)bands);
            double weight[2 * TAPS], sums[8];
            weigh<TAPS>(weight, polynomials, fraction);
            for (i64 s = o; s < end; ++s) {
                const i64 slot = GATHERED ? tile.g * layout.grids + layout.offset[s].grid : 0;
                const byte* data = data_at<byte>(memory, where[2 + slot]);
                const i64 limit = GATHERED ? TAPS * length : n;
                i64 first = TAPS * tick;
                if (!GATHERED) {
                    first = whole * tick + carry + layout.offset[s].shift - (TAPS / 2 - 1);
                    if ((u64)first >= (u64)n) first = mod(first, n);
                    const byte* soon = data + wrap_from(0, first + lookahead, n) * stride;
                    if (stride > 0 && stride <= 64)
                        for (i64 line = 0; line <= reach + 16; line += 64) PREFETCH(soon + line);
                }
                fold_taps<TAPS>(sums, weight, data, storage, stride, first, limit);
                write_bands(rows + s * q + j, layout.offsets * q, bands, sums, turn);
            }
        }
    }
}

// Where the modulus divides the length, each instant is an element, and there is no window.
template <bool GATHERED>
OUTLINE void pick_elements(const Layout& layout, const Tile& tile, const byte* memory,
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
