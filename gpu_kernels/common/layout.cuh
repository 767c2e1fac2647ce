// Where samples and bins lie. The table is written by grids/_layout.py.
//
// Every modulus q is sampled at the same offsets. Offset (split p, phase r, shift s) is the row of
// q instants (r + p j) / (p q) + s / bandwidth: every p-th sample of a grid of length p q. An array
// is read through several sub-bands, and has one row for each sub-band and offset.

#define TILE 256

struct Offset {
    i64 split, phase, shift, grid;
};

struct Layout {
    i64 bandwidth, lowest, bands, taps, moduli, offsets, grids;
    const i64 *modulus, *start, *first_tile;  // the last two are running sums, one longer
    const Offset* offset;
};

INLINE Layout layout_of(const i64* table) {
    const i64 n = table[4];
    const i64* lists = table + 7;
    return {table[0],
            table[1],
            table[2],
            table[3],
            n,
            table[5],
            table[6],
            lists,
            lists + n,
            lists + 2 * n + 1,
            (const Offset*)(lists + 3 * n + 2)};
}

// The index of a row's first value. Rows of one modulus and sub-band follow each other.
INLINE i64 row_start(const Layout& layout, i64 signal, i64 g, i64 band, i64 offset) {
    const i64 rows = layout.bands * layout.offsets;
    return (signal * layout.start[layout.moduli] + layout.start[g]) * rows +
           (band * layout.offsets + offset) * layout.modulus[g];
}

// The work item of a sampling kernel: up to TILE instants of one modulus, at every offset.
struct Tile {
    i64 signal, g, modulus, first, count;
};

DEVICE Tile tile_of(const Layout& layout, i64 item) {
    const i64 tiles = layout.first_tile[layout.moduli], tile = item % tiles;
    i64 g = 0;
    for (i64 end = layout.moduli; end - g > 1;) {
        const i64 middle = (g + end) / 2;
        if (layout.first_tile[middle] <= tile) g = middle;
        else end = middle;
    }
    const i64 first = (tile - layout.first_tile[g]) * TILE, modulus = layout.modulus[g];
    return {item / tiles, g, modulus, first, smaller((i64)TILE, modulus - first)};
}

// Sub-band b is centred on b / bands cycles per sample and passes less than one whole band, so a
// tone shows in it once: as the line congruent to its frequency at or above this one.
INLINE i64 lowest_line(const Layout& layout, i64 band) {
    if (band == 0) return layout.lowest;
    const i64 eighths = layout.bands == 2 ? 0 : layout.bandwidth * (2 * band - 4);
    return (eighths + 7) >> 3;
}

INLINE i64 wrap_from(i64 lowest, i64 value, i64 bandwidth) {
    return value < lowest                ? value + bandwidth
           : value >= lowest + bandwidth ? value - bandwidth
                                         : value;
}

INLINE i64 line_of(const Layout& layout, i64 frequency, i64 band) {
    return wrap_from(lowest_line(layout, band), frequency, layout.bandwidth);
}

INLINE i64 frequency_of(const Layout& layout, i64 line) {
    return wrap_from(layout.lowest, line, layout.bandwidth);
}

// The sub-band whose centre is nearest.
INLINE i64 home_band(const Layout& layout, i64 frequency) {
    const double centres = (double)frequency * (double)layout.bands / (double)layout.bandwidth;
    return (i64)nearest(centres) & (layout.bands - 1);
}

// The transform of the Kaiser-Bessel kernel in grids/_interpolation.py, at `distance` cycles per
// sample from a sub-band's centre. Past the stop edge it counts as leakage.
#define STOP_EDGE 0.495

INLINE double unscaled_gain(double taps, double distance) {
    const double z = 0.5 * TWO_PI * taps * sqrt(STOP_EDGE * STOP_EDGE - distance * distance);
    const double grown = exp(z);
    return (grown * grown - 1) / (grown * z);
}

INLINE double kernel_gain(i64 taps, double distance) {
    if (taps <= 1) return 1;
    if (distance * distance >= 0.999999 * STOP_EDGE * STOP_EDGE) return 0;
    // Spelt out, so that the compiler works out each constant.
    const double scale = taps == 16  ? 1 / unscaled_gain(16, 0)
                         : taps == 8 ? 1 / unscaled_gain(8, 0)
                                     : 1 / unscaled_gain(4, 0);
    return scale * unscaled_gain((double)taps, distance);
}

INLINE double gain_of(const Layout& layout, i64 line, i64 band) {
    return kernel_gain(
        layout.taps, (double)line / (double)layout.bandwidth - (double)band / (double)layout.bands);
}

// The least gain that any tone has in its home sub-band.
INLINE double edge_gain(const Layout& layout) {
    return kernel_gain(layout.taps, 0.5 / (double)layout.bands);
}
