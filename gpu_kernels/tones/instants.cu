// Tones at uneven instants: a fit's residual, spread over the even record that spans them.

constexpr int INSTANT_TILE = 1024;  // as in tones/_stand_in.py
constexpr int SINC_REACH = 8;  // places to either side; the passband is flat to 0.4 of the rate
// An instant on a whole place is moved off it, where sinc is 0 / 0.
constexpr double OFF_PLACE = 1e-9;

// One item for each tile of samples, which have one or two `parts`. Multiplies the residual by the
// numerator of its sinc, which is the same at every place but for its sign, and moves the instants
// off whole places.
KERNEL(lift_residual, i64 count, i64 parts, const double* places, const double* left, cplx* lifted,
       double* moved, double scale) {
    const i64 first = ITEM * INSTANT_TILE;
    EACH(j, smaller(count - first, (i64)INSTANT_TILE)) {
        const double place = places[first + j], whole = nearest(place);
        const double off = fabs(place - whole) < OFF_PLACE * (1 + 1e-6 * whole)
                               ? whole + OFF_PLACE * (1 + 1e-6 * whole)
                               : place;
        const double sine = cis(0.5 * (off - whole)).im * ((i64)whole & 1 ? -1 : 1);
        const double* own = left + parts * (first + j);
        moved[first + j] = off;
        lifted[first + j] = cplx{own[0], own[parts - 1]} * (sine * scale * 2 / TWO_PI);
    }
}

// One item for each tile of the even record: the residual through a windowed sinc. So a sample on a
// whole place stays as it is, and each gap is left empty.
KERNEL(spread_residual, i64 count, i64 parts, const double* places, const cplx* lifted, i64 length,
       double* even) {
    const i64 first = ITEM * INSTANT_TILE;
    const Share share = share_of(smaller(length - first, (i64)INSTANT_TILE));
    i64 begin = 0;
    for (i64 end = count; begin < end;) {
        const i64 middle = (begin + end) / 2;
        if (places[middle] > (double)(first + share.begin - SINC_REACH)) end = middle;
        else begin = middle + 1;
    }
    for (i64 j = first + share.begin, end = begin; j < first + share.end; ++j) {
        const double here = (double)j;
        while (begin < count && places[begin] <= here - SINC_REACH) ++begin;
        while (end < count && places[end] < here + SINC_REACH) ++end;
        double a = 0, b = 0;
        VECTOR_SUMS(a, b)
        for (i64 i = begin; i < end; ++i) {
            const double gap = places[i] - here, taper = 1 - gap * gap / (SINC_REACH * SINC_REACH);
            a += lifted[i].re * (taper * taper / gap);
            b += lifted[i].im * (taper * taper / gap);
        }
        even[parts * j + parts - 1] = j & 1 ? -b : b;
        even[parts * j] = j & 1 ? -a : a;
    }
}
