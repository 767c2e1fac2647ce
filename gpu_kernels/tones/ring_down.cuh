// Whether an unsteady line is a ring-down.
//
// The correlation of its bins at a lag l is the Fourier transform of its power over time. For a
// decay d that begins at t, that is exp(-2 pi i l t) / (1 + i pi l / d), wherever the record ends.
// So one lag tells d and t, and two more test them.

// A lag says nothing of the shape where its correlation is near 1, or near what noise gives.
constexpr double LEAST_CORRELATION = 0.08, MOST_CORRELATION = 0.8;
constexpr double RING_MISMATCH = 0.25;  // a burst or a fade is out by more at either further lag

OUTLINE cplx correlation_at(const Envelope& envelope, i64 lag) {
    const i64 count = (i64)envelope.count;
    const double *re = bins_of(envelope), *im = re + count;
    double along = 0, across = 0;
    VECTOR_SUMS(along, across)
    EACH(j, count - lag) {
        along += re[j + lag] * re[j] + im[j + lag] * im[j];
        across += im[j + lag] * re[j] - re[j + lag] * im[j];
    }
    return {team_sum(along), team_sum(across)};
}

OUTLINE bool rings_down(const Envelope& envelope) {
    const double all = correlation_at(envelope, 0).re;
    for (i64 lag = 1; 8 * lag <= (i64)envelope.count && all > 0; lag *= 2) {
        const cplx one = correlation_at(envelope, lag) * (1 / all);
        const double size = sqrt(power(one));
        if (size < LEAST_CORRELATION) break;
        if (size > MOST_CORRELATION) continue;
        const double ratio = sqrt(1 / (size * size) - 1);  // pi l / d
        const cplx delay = one * cplx{1, ratio};
        cplx expected = delay;
        bool agrees = true;
        for (int times = 2; times <= 3 && agrees; ++times) {
            expected = expected * delay;
            const cplx seen = correlation_at(envelope, times * lag);
            const cplx error = seen * cplx{1 / all, times * ratio / all} - expected;
            agrees = power(error) < RING_MISMATCH * RING_MISMATCH * (times - 1);
        }
        if (agrees) return true;
    }
    return false;
}
