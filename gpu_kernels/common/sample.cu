// Sampling kernels. They take the same arguments: the signals' data lies in `memory`, at the byte
// positions that each signal's row of `where` gives, and the rows of the layout go to `samples`.

template <class T>
INLINE const T* data_at(const byte* memory, i64 position) {
    return (const T*)((u64)memory + (u64)position);
}

INLINE u64 scramble(u64 x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL;
    return x ^ (x >> 31);
}

// Complex Gaussian noise of unit power that depends only on the seed and the instant, so grids
// which share an instant see one signal.
INLINE cplx noise_at(u64 seed, double instant, i64 shift) {
    const u64 first =
        scramble(scramble(scramble(seed + 1) + (u64)shift) + (u64)ordinal_of(instant));
    const u64 second = scramble(first + 0x9e3779b97f4a7c15ULL);
    const double uniform = (double)(i64)((first >> 11) + 1) * 0x1p-53;
    return cis((double)(i64)(second >> 11) * 0x1p-53) * sqrt(-log(uniform));
}

// Data: count, noise, seed, then frequency, real and imaginary part of each tone.
KERNEL(sample_tones, const i64* table, const byte* memory, const i64* where, const double*,
       cplx* samples) {
    // These take five divisions, so the lanes work them out for a tone each.
    SHARED double steps[LANES], bases[LANES];
    const Layout layout = layout_of(table);
    const Tile tile = tile_of(layout, ITEM);
    const double* data = data_at<double>(memory, where[tile.signal]);
    const double q = (double)tile.modulus, inverse = 1 / q;
    for (i64 o = 0; o < layout.offsets; ++o) {
        const Offset at = layout.offset[o];
        const i64 length = at.split * tile.modulus, tick = at.phase + at.split * tile.first;
        cplx* row = samples + row_start(layout, tile.signal, tile.g, 0, o) + tile.first;
        EACH(j, tile.count) row[j] = {0, 0};
        for (i64 first = 0, tones = (i64)data[0]; first < tones; first += LANES) {
            const i64 held = smaller(tones - first, (i64)LANES);
            const double* tone = data + 3 + 3 * first;
            SYNC();
            EACH(t, held) {
                const i64 frequency = (i64)tone[3 * t];
                steps[t] = (double)mod(frequency, tile.modulus);
                bases[t] = turns_at(frequency, tick, length) +
                           turns_at(frequency, at.shift, layout.bandwidth);
            }
            SYNC();
            for (i64 t = 0; t < held; ++t) {
                const cplx coefficient = {tone[3 * t + 1], tone[3 * t + 2]};
                const double step = steps[t], base = bases[t];
                VECTOR
                for (int j = (int)LANE; j < (int)tile.count; j += LANES) {
                    const double ticks = step * j;
                    const cplx value =
                        coefficient * cis(base + (ticks - q * nearest(ticks * inverse)) * inverse);
                    row[j].re += value.re;
                    row[j].im += value.im;
                }
            }
        }
        if (data[1] == 0) continue;
        EACH(j, tile.count) {
            const double instant = (double)(tick + at.split * j) / (double)length;
            row[j] = row[j] + noise_at((u64)data[2], instant, at.shift) * data[1];
        }
    }
}

// `where` has one position for each grid of each modulus.
KERNEL(sample_streams, const i64* table, const byte* memory, const i64* where, const double*,
       cplx* samples) {
    const Layout layout = layout_of(table);
    const Tile tile = tile_of(layout, ITEM);
    where += (tile.signal * layout.moduli + tile.g) * layout.grids;
    for (i64 o = 0; o < layout.offsets; ++o) {
        const Offset at = layout.offset[o];
        const cplx* stream =
            data_at<cplx>(memory, where[at.grid]) + at.phase + at.split * tile.first;
        cplx* row = samples + row_start(layout, tile.signal, tile.g, 0, o) + tile.first;
        EACH(j, tile.count) row[j] = stream[at.split * j];
    }
}

// Multiplies sampled rows by a Hann window of mean 1 over the period. Items as above.
KERNEL(taper, const i64* table, cplx* samples) {
    const Layout layout = layout_of(table);
    const Tile tile = tile_of(layout, ITEM);
    for (i64 o = 0; o < layout.offsets; ++o) {
        const Offset at = layout.offset[o];
        const double step = 1 / (double)tile.modulus;
        const double start =
            (double)(at.phase + at.split * tile.first) / (double)(at.split * tile.modulus) +
            (double)at.shift / (double)layout.bandwidth;
        cplx* row = samples + row_start(layout, tile.signal, tile.g, 0, o) + tile.first;
        for (i64 band = 0; band < layout.bands; ++band, row += layout.offsets * tile.modulus) {
            VECTOR
            for (int j = (int)LANE; j < (int)tile.count; j += LANES) {
                const double weight = 1 - cis(start + j * step).re;
                row[j].re *= weight;
                row[j].im *= weight;
            }
        }
    }
}
