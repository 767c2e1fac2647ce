// The DFT of a short row, by its definition, in place and divided by its length.
//
// Values j and length - j share their cosines and sines, and so do bins k and length - k. That
// leaves length^2 real products, with one bin in each SIMD lane. Up to about a hundred values this
// is several times quicker than the two padded FFTs that a prime length would need.
#pragma once

#include "lanes.h"

namespace short_dft {

constexpr i64 SHORTEST = WIDE + 1, LONGEST = 32 + 12 * WIDE;
// Packs of bins that are summed together. Their sums stay in registers.
constexpr int ABREAST = WIDE == 8 ? 4 : 2;

struct Roots {
    Wide cos, sin;
};

struct Tables {
    const i64 length, half, packs;
    arr<Roots> roots;  // for value j from 1 to `half`, and for each pack of bins from 1 on

    size_t bytes() const { return half * packs * sizeof(Roots); }

    explicit Tables(i64 length)
        : length(length), half(length / 2), packs((half + WIDE - 1) / WIDE), roots(half * packs) {
        cplx turns[LONGEST];
        for (i64 j = 0; j < length; ++j) turns[j] = cis((double)j / length) * (1. / length);
        for (i64 j = 1; j <= half; ++j) {
            for (i64 k = 0, at = j; k < packs * WIDE; ++k, at = wrap_from(0, at + j, length)) {
                Roots& pack = roots[(j - 1) * packs + k / WIDE];
                lane(pack.cos, k % WIDE) = turns[at].re, lane(pack.sin, k % WIDE) = turns[at].im;
            }
        }
    }

    // Writes the bins of COUNT packs, and their opposites. The last pack may pass the middle, where
    // its bins are right as well.
    template <int COUNT>
    void sum_packs(i64 first, cplx start, const cplx* sums, const cplx* gaps, cplx* row) const {
        Wide even_re[COUNT], even_im[COUNT], odd_re[COUNT] = {}, odd_im[COUNT] = {};
        for (int p = 0; p < COUNT; ++p)
            even_re[p] = Wide{} + start.re, even_im[p] = Wide{} + start.im;
        for (i64 j = 0; j < half; ++j) {
            const Roots* own = &roots[j * packs + first];
            UNROLL
            for (int p = 0; p < COUNT; ++p) {
                even_re[p] += own[p].cos * sums[j].re, even_im[p] += own[p].cos * sums[j].im;
                odd_re[p] += own[p].sin * gaps[j].im, odd_im[p] -= own[p].sin * gaps[j].re;
            }
        }
        UNROLL
        for (int p = 0; p < COUNT; ++p) {
            const i64 k = 1 + (first + p) * WIDE;
            store_in_order({even_re[p] + odd_re[p], even_im[p] + odd_im[p]}, row + k);
            store_reversed({even_re[p] - odd_re[p], even_im[p] - odd_im[p]},
                           row + length - k - (WIDE - 1));
        }
    }

    template <int COUNT = ABREAST>
    void sum_from(i64 first, cplx start, const cplx* sums, const cplx* gaps, cplx* row) const {
        for (; first + COUNT <= packs; first += COUNT)
            sum_packs<COUNT>(first, start, sums, gaps, row);
        if constexpr (COUNT > 1) sum_from<COUNT - 1>(first, start, sums, gaps, row);
    }

    void transform(cplx* row) const {
        cplx sums[LONGEST / 2], gaps[LONGEST / 2], total = row[0];
        for (i64 j = 1; j <= half; ++j) {
            const cplx opposite = 2 * j < length ? row[length - j] : cplx{0, 0};
            sums[j - 1] = row[j] + opposite, gaps[j - 1] = row[j] - opposite;
            total = total + sums[j - 1];
        }
        sum_from(0, row[0] * (1. / length), sums, gaps, row);
        row[0] = total * (1. / length);
    }
};

}  // namespace short_dft
