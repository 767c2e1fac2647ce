// The kernels around cuFFT. By Bluestein's algorithm, rows of many lengths share one padded size.

constexpr int PADDED_TILE = 4096;  // values in one work item, as in backends/_bluestein.py

// Written by backends/_bluestein.py, followed by a `PaddedRow` for each row of one signal.
struct Padding {
    i64 size, rows, bins;  // of a padded row; and for each signal
    i64 chirps;            // where they begin, after the filters; each has half a padded row
};

struct PaddedRow {
    i64 start, length, filter;
};

// An item is a tile of one of the padded rows, which begin at row `first` of the whole batch.
struct PaddedTile {
    i64 size, begin, count, at;  // `at`: where the padded row begins
    i64 start, length, filter, chirp;
};

INLINE PaddedTile padded_tile(const i64* table, i64 first, i64 item) {
    const Padding& padding = *(const Padding*)table;
    const i64 size = padding.size, tiles = (size + PADDED_TILE - 1) / PADDED_TILE;
    const i64 number = first + item / tiles, begin = item % tiles * PADDED_TILE;
    const PaddedRow row = ((const PaddedRow*)(&padding + 1))[number % padding.rows];
    return {size,
            begin,
            smaller(size - begin, (i64)PADDED_TILE),
            item / tiles * size,
            number / padding.rows * padding.bins + row.start,
            row.length,
            row.filter * size,
            padding.chirps + row.filter * (size / 2 + 1)};
}

// One item for each tile of each length's filter, which is yet to be transformed. A length has
// `each` rows.
KERNEL(bluestein_chirps, const i64* table, cplx* filters, i64 each, i64 tiles) {
    const PaddedTile tile = padded_tile(table, ITEM / tiles * each, ITEM % tiles);
    const double scale = 1 / ((double)tile.size * (double)tile.length);
    EACH(i, tile.count) {
        const i64 j = tile.begin + i, lag = smaller(j, tile.size - j);
        const cplx value = lag < tile.length ? chirp(lag, tile.length) : cplx{0, 0};
        filters[tile.filter + j] = conjugate(value) * scale;
        if (j < tile.length) filters[tile.chirp + j] = value;
    }
}

KERNEL(bluestein_pad, const i64* table, const cplx* filters, const cplx* samples, cplx* padded,
       i64 first) {
    const PaddedTile tile = padded_tile(table, first, ITEM);
    EACH(i, tile.count) {
        const i64 j = tile.begin + i;
        padded[tile.at + j] =
            j < tile.length ? samples[tile.start + j] * filters[tile.chirp + j] : cplx{0, 0};
    }
}

KERNEL(bluestein_filter, const i64* table, const cplx* filters, cplx* padded, i64 first) {
    const PaddedTile tile = padded_tile(table, first, ITEM);
    cplx* values = padded + tile.at + tile.begin;
    EACH(i, tile.count) values[i] = values[i] * filters[tile.filter + tile.begin + i];
}

KERNEL(bluestein_finish, const i64* table, const cplx* filters, cplx* bins, const cplx* padded,
       i64 first) {
    const PaddedTile tile = padded_tile(table, first, ITEM);
    EACH(i, smaller(tile.count, tile.length - tile.begin)) {
        const i64 j = tile.begin + i;
        bins[tile.start + j] = padded[tile.at + j] * filters[tile.chirp + j];
    }
}

// cuFFT does not divide by the length. One item for each tile.
KERNEL(scale_bins, cplx* bins, i64 count, double scale) {
    bins += ITEM * PADDED_TILE;
    EACH(i, smaller(count - ITEM * PADDED_TILE, (i64)PADDED_TILE)) bins[i] = bins[i] * scale;
}
