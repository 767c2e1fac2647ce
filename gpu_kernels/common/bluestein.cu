// Bluestein's algorithm around cuFFT: rows of many lengths become one batch of one padded size.
//
// Each line of `rows` describes a padded row: where its samples start (negative for a chirp filter,
// of which each length has one), its length, and the line of its filter. An item is one row.

struct PaddedRow {
    i64 start, length, filter;
};

KERNEL(bluestein_pad, const i64* rows, const cplx* samples, cplx* padded, i64 size) {
    const PaddedRow row = ((const PaddedRow*)rows)[ITEM];
    EACH(j, size) {
        const i64 lag = row.start < 0 ? smaller(j, size - j) : j;
        cplx value = {0, 0};
        if (lag < row.length) {
            value = chirp(lag, row.length);
            value = row.start < 0 ? conjugate(value) : value * samples[row.start + j];
        }
        padded[ITEM * size + j] = value;
    }
}

KERNEL(bluestein_filter, const i64* rows, cplx* padded, i64 size) {
    const PaddedRow row = ((const PaddedRow*)rows)[ITEM];
    const double scale = 1 / ((double)size * (double)row.length);
    EACH(j, size)
        padded[ITEM * size + j] = padded[ITEM * size + j] * (padded[row.filter * size + j] * scale);
}

KERNEL(bluestein_finish, const i64* rows, const cplx* padded, cplx* bins, i64 size) {
    const PaddedRow row = ((const PaddedRow*)rows)[ITEM];
    EACH(j, row.length) bins[row.start + j] = padded[ITEM * size + j] * chirp(j, row.length);
}
