// The residual on unshifted grids: what the certificate and the check are judged on.

// Subtracts a report's tones from one grid, in place, and records the largest bin that is left,
// the noise in a bin, and which tones share their bin. The grid is number `first` + g of `grids`.
// `work` holds a word for each bin. Noise is not estimated where the peak is mere rounding, that
// is, under `precision` times the strongest tone.
KERNEL(measure_residual, const i64* table, cplx* bins, double* work, double* reports, i64 capacity,
       i64 first, i64 grids, double precision) {
    const Layout layout = layout_of(table);
    const i64 signal = ITEM / layout.moduli, g = ITEM % layout.moduli, q = layout.modulus[g];
    const Report report = report_at(reports, signal, capacity, grids);
    const i64 count = (i64)report.header[COUNT], start = row_start(layout, signal, g, 0, 0);
    bins += start, work += start;

    i64* tenants = (i64*)work;
    EACH(h, layout.bands * q) tenants[h] = 0;
    SYNC();
    take_deposits(bins, count, layout.bands, [&](i64 t, Deposit into) {
        for (i64 band = 0; band < layout.bands; ++band) {
            const i64 line = line_of(layout, report.frequency[t], band);
            into.cell[band] = band * q + mod(line, q);
            into.amount[band] = report.coefficient[t] * gain_of(layout, line, band);
            add_within_team(tenants + into.cell[band], 1);
        }
    });
    i64 most = 0;
    EACH(h, layout.bands * q) most = larger(most, tenants[h]);
    EACH(t, count) {
        const i64 band = home_band(layout, report.frequency[t]);
        if (tenants[band * q + mod(line_of(layout, report.frequency[t], band), q)] > 1)
            count_up(report.crowded + t);
    }

    const double fullest = team_max((double)most);
    double peak = team_extent(bins, layout.bands * q), noise = 0;
    if (peak < LARGEST) {
        const double unit = unit_for(peak);
        VECTOR
        EACH(h, layout.bands * q) work[h] = power(bins[h] * unit);
        peak = sqrt(team_largest(work, layout.bands * q)) / unit;
        if (count == 0 || peak > precision * extent(report.coefficient[0])) {
            for (i64 band = 0; band < layout.bands; ++band)
                noise = larger(noise, team_median(work + band * q, q));
            noise = sqrt(noise / 0.693147) / unit;  // the median of an exponential variable is ln 2
        }
    }
    if (LANE == 0) {
        double* levels = report.grids + 4 * (first + g);
        levels[0] = peak, levels[1] = noise, levels[2] = fullest, levels[3] = 0;
    }
}
