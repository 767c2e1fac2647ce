// Tones at uneven instants: what a fit leaves of the samples, and an even record that is like them.
//
// An instant is a place on that record, which has `length` samples. A line turns `at` times over
// it, and its phase is taken at the middle.

constexpr int INSTANT_TILE = 1024;  // as in tones/_uneven_fit.py
constexpr int SINC_REACH = 8;  // places to either side; the passband is flat to 0.4 of the rate
constexpr double OFF_PLACE =
    1e-9;  // an instant on a whole place is moved off it, where sinc is 0/0

// Followed by each `Wave`.
struct Instants {
    i64 count, length, lines, real;
};

struct Wave {
    cplx size;  // a real record is the real part of the sum
    double at, unused;
};

INLINE double turns_at_place(const Instants& head, double place) {
    return (place - 0.5 * (double)(head.length - 1)) / (double)head.length;
}

// Adds `sign` times every line to a tile. Each lane changes its own.
INLINE void add_waves(const Instants& head, double sign, const double* __restrict__ time, int count,
                      double* __restrict__ re, double* __restrict__ im) {
    for (i64 line = 0; line < head.lines; ++line) {
        const Wave wave = ((const Wave*)(&head + 1))[line];
        if (is_zero(wave.size)) continue;
        const cplx size = wave.size * sign;
        VECTOR
        for (int j = (int)LANE; j < count; j += LANES) {
            const cplx value = size * cis(wave.at * time[j]);
            re[j] += value.re;
            im[j] += value.im;
        }
    }
}

// One item for each tile of samples. Writes the weighted residual; and to `sums` its power, and for
// each line its sums against that line and against that line times the time.
KERNEL(fit_instants, const double* table, const double* places, const double* weights,
       const double* samples, cplx* left, double* sums) {
    SHARED double time[INSTANT_TILE], re[INSTANT_TILE], im[INSTANT_TILE];
    const Instants& head = *(const Instants*)table;
    const i64 first = ITEM * INSTANT_TILE, parts = 2 - head.real;
    const int count = (int)smaller(head.count - first, (i64)INSTANT_TILE);
    EACH(j, count) {
        time[j] = turns_at_place(head, places[first + j]);
        re[j] = samples[parts * (first + j)];
        im[j] = samples[parts * (first + j) + parts - 1];
    }
    add_waves(head, -1, time, count, re, im);
    double squares = 0;
    EACH(j, count) {
        const cplx value = {re[j], head.real ? 0 : im[j]};
        squares += weights[first + j] * power(value);
        left[first + j] = value * weights[first + j];
        re[j] = left[first + j].re;
        im[j] = left[first + j].im;
    }
    sums += ITEM * (2 + 4 * head.lines);
    squares = team_sum(squares);
    if (LANE == 0) sums[0] = squares, sums[1] = 0;
    for (i64 line = 0; line < head.lines; ++line) {
        const double at = ((const Wave*)(&head + 1))[line].at;
        double a = 0, b = 0, c = 0, d = 0;
        VECTOR_SUMS(a, b, c, d)
        for (int j = (int)LANE; j < count; j += LANES) {
            const cplx value = cplx{re[j], im[j]} * cis(-at * time[j]);
            a += value.re;
            b += value.im;
            c += value.re * time[j];
            d += value.im * time[j];
        }
        const double totals[4] = {team_sum(a), team_sum(b), team_sum(c), team_sum(d)};
        UNROLL
        for (int i = 0; i < 4; ++i)
            if (LANE == 0) sums[2 + 4 * line + i] = totals[i];
    }
}

// One item for each tile of samples. Multiplies the residual by the numerator of its sinc, which is
// the same at every place but for its sign, and moves the instants off whole places.
KERNEL(lift_residual, const double* table, const double* places, cplx* left, double* moved,
       double scale) {
    const i64 first = ITEM * INSTANT_TILE;
    EACH(j, smaller(((const Instants*)table)->count - first, (i64)INSTANT_TILE)) {
        const double place = places[first + j], whole = nearest(place);
        const double off = fabs(place - whole) < OFF_PLACE * (1 + 1e-6 * whole)
                               ? whole + OFF_PLACE * (1 + 1e-6 * whole)
                               : place;
        const double sine = cis(0.5 * (off - whole)).im * ((i64)whole & 1 ? -1 : 1);
        moved[first + j] = off;
        left[first + j] = left[first + j] * (sine * scale * 2 / TWO_PI);
    }
}

// One item for each tile of the even record: the lines, and the residual through a windowed sinc.
// So a sample on a whole place stays as it is, and the lines fill each gap.
KERNEL(spread_residual, const double* table, const double* places, const cplx* left, double* even) {
    SHARED double time[INSTANT_TILE], re[INSTANT_TILE], im[INSTANT_TILE];
    const Instants& head = *(const Instants*)table;
    const i64 first = ITEM * INSTANT_TILE, parts = 2 - head.real;
    const int count = (int)smaller(head.length - first, (i64)INSTANT_TILE);
    const Share share = share_of(count);
    i64 begin = 0;
    for (i64 end = head.count; begin < end;) {
        const i64 middle = (begin + end) / 2;
        if (places[middle] > (double)(first + share.begin - SINC_REACH)) end = middle;
        else begin = middle + 1;
    }
    for (i64 j = share.begin, end = begin; j < share.end; ++j) {
        const double here = (double)(first + j);
        while (begin < head.count && places[begin] <= here - SINC_REACH) ++begin;
        while (end < head.count && places[end] < here + SINC_REACH) ++end;
        double a = 0, b = 0;
        VECTOR_SUMS(a, b)
        for (i64 i = begin; i < end; ++i) {
            const double gap = places[i] - here, taper = 1 - gap * gap / (SINC_REACH * SINC_REACH);
            a += left[i].re * (taper * taper / gap);
            b += left[i].im * (taper * taper / gap);
        }
        time[j] = turns_at_place(head, here);
        re[j] = (first + j) & 1 ? -a : a;
        im[j] = (first + j) & 1 ? -b : b;
    }
    SYNC();
    add_waves(head, 1, time, count, re, im);
    EACH(j, count) {
        even[parts * (first + j) + parts - 1] = im[j];
        even[parts * (first + j)] = re[j];
    }
}
