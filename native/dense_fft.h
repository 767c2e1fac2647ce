// The FFT of a whole signal, divided by its length.
//
// The samples are taken as a matrix, so that pocketfft can have one column in each SIMD lane and
// threads can share the columns. Each column's FFT is turned and stored as a row; the FFTs of the
// columns of that matrix are then the bins, in order.
#pragma once

#include <utility>

#include "lanes.h"
#include "parallel.h"
#include "table_cache.h"

namespace dense_fft {

using pocketfft::detail::pocketfft_c;

// Columns that are moved together: a row's part is then four cache lines, for one miss of the TLB.
constexpr int STRIP = 16, PACKS = STRIP / WIDE;
constexpr i64 AHEAD = 4;        // rows; a column's stride is too long for the processor to predict
constexpr i64 UNTANGLED = 512;  // pairs of bins in one task
constexpr i64 WIDEST_KEPT = 1 << 16;

// Which of a pack's values a lane holds. In this order no shuffle crosses 128 bits.
constexpr int held_in(int lane) { return lane / 2 + lane % 2 * (WIDE / 2); }

template <size_t... L>
INLINE Pack shuffled(Wide a, Wide b, std::index_sequence<L...>) {
    return {Wide{(L % 2 ? b : a)[L / 2 * 2]...}, Wide{(L % 2 ? b : a)[L / 2 * 2 + 1]...}};
}

// From complex numbers to their parts, and back.
INLINE Pack shuffled(Wide a, Wide b) { return shuffled(a, b, std::make_index_sequence<WIDE>()); }

template <size_t... L>
INLINE Pack mirrored(const Pack& pack, std::index_sequence<L...>) {
    return {Wide{pack.r[WIDE - 1 - L]...}, -Wide{pack.i[WIDE - 1 - L]...}};
}

// The conjugates, in reverse order.
INLINE Pack mirrored(const Pack& pack) { return mirrored(pack, std::make_index_sequence<WIDE>()); }

INLINE Pack load(const cplx* values) {
    return shuffled(((const Unaligned*)values)[0], ((const Unaligned*)values)[1]);
}

INLINE void store(const Pack& pack, cplx* values) {
    const Pack pairs = shuffled(pack.r, pack.i);
    ((Unaligned*)values)[0] = pairs.r, ((Unaligned*)values)[1] = pairs.i;
}

INLINE void prefetch_strip(const cplx* values) {
    for (int column = 0; column < STRIP; column += 4) PREFETCH(values + column);
    PREFETCH(values + STRIP - 1);
}

// The FFTs of `count` neighbouring columns. Pack `p` of row `j` is at `p * rows + j`.
inline arr<Pack> transform_strip(const pocketfft_c<double>& fft, const cplx* top, i64 stride,
                                 i64 count) {
    const i64 rows = (i64)fft.length();
    arr<Pack> strip(PACKS * rows);
    cplx padded[STRIP] = {};
    for (i64 j = 0; j < rows; ++j) {
        prefetch_strip(top + smaller(j + AHEAD, rows - 1) * stride);
        const cplx* row = top + j * stride;
        if (count < STRIP) row = (const cplx*)memcpy(padded, row, count * sizeof(cplx));
        for (int p = 0; p < PACKS; ++p) strip[p * rows + j] = load(row + p * WIDE);
    }
    for (int p = 0; p * WIDE < count; ++p) fft.exec(&strip[p * rows], 1., true);
    return strip;
}

struct Tables {
    const i64 height, width, length;
    const pocketfft_c<double> down, across;
    const pocketfft::detail::sincos_2pibyn<double> roots;  // of twice the length, for `untangle`
    arr<Pack> turns;        // of each column, relative to the first of its strip
    arr<Pack> first_roots;  // in packs

    size_t bytes() const { return (height * PACKS + UNTANGLED) * sizeof(Pack) + 64 * width; }

    explicit Tables(std::pair<i64, i64> shape)
        : height(shape.first),
          width(shape.second),
          length(height * width),
          down(height),
          across(width),
          roots(2 * length),
          turns(PACKS * height),
          first_roots(UNTANGLED / WIDE) {
        for (int p = 0; p < PACKS; ++p)
            for (i64 j = 0; j < height; ++j) turns[p * height + j] = root_pack(p * WIDE, 2 * j);
        for (i64 p = 0; p < UNTANGLED / WIDE; ++p) first_roots[p] = root_pack(p * WIDE, 1);
    }

    Pack root_pack(i64 first, i64 step) const {
        Pack pack;
        for (int l = 0; l < WIDE; ++l) {
            const auto root = roots[(first + held_in(l)) * step % (2 * length)];
            lane(pack.r, l) = root.r, lane(pack.i, l) = root.i;
        }
        return pack;
    }

    void first_pass(const cplx* samples, cplx* bins, i64 first, double scale) const {
        const i64 count = smaller((i64)STRIP, width - first), rows = height;
        const arr<Pack> strip = transform_strip(down, samples + first, width, count);
        arr<cmplx<double>> common(rows);
        for (i64 j = 0; j < rows; ++j) common[j] = roots[2 * j * first] * scale;
        for (int p = 0; p * WIDE < count; ++p) {
            const Pack *column = &strip[p * rows], *turn = &turns[p * rows];
            const int lanes = (int)smaller((i64)WIDE, count - p * WIDE);
            cplx* out = bins + (first + p * WIDE) * rows;
            for (i64 j = 0; j < rows; ++j) {
                cplx values[WIDE];
                store(column[j].special_mul<true>(turn[j] * common[j]), values);
                UNROLL
                for (int l = 0; l < WIDE; ++l)
                    if (l < lanes) memcpy(out + l * rows + j, values + l, sizeof(cplx));
            }
        }
    }

    void second_pass(cplx* bins, i64 first) const {
        const i64 count = smaller((i64)STRIP, height - first), rows = width, stride = height;
        const arr<Pack> strip = transform_strip(across, bins + first, stride, count);
        const Pack* packs = strip.data();
        cplx padded[STRIP];
        for (i64 j = 0; j < rows; ++j) {
            cplx* row = bins + first + j * stride;
            prefetch_strip(row + smaller(AHEAD, rows - 1 - j) * stride);
            for (int p = 0; p < PACKS; ++p)
                store(packs[p * rows + j], (count < STRIP ? padded : row) + p * WIDE);
            if (count < STRIP) memcpy(row, padded, count * sizeof(cplx));
        }
    }

    // From the FFT of a real signal's pairs of samples, taken as complex numbers, to its own.
    void untangle(cplx* bins, i64 first) const {
        const i64 last = length, end = smaller(first + UNTANGLED, last / 2 + 1);
        const auto start = roots[first];
        if (first == 0) bins[last] = bins[0];
        i64 j = first;
        for (const Pack* turn = first_roots.data(); j + WIDE <= end; j += WIDE, ++turn) {
            cplx* opposite = bins + last - j - (WIDE - 1);
            const Pack low = load(bins + j), high = mirrored(load(opposite)), root = *turn * start;
            const Pack even = low + high, odd = (low - high) * Pack{-root.i, -root.r};
            store(even + odd, bins + j), store(mirrored(even - odd), opposite);
        }
        for (; j < end; ++j) {
            const cplx low = bins[j], high = conjugate(bins[last - j]);
            const auto root = roots[j];
            const cplx even = low + high, odd = (low - high) * cplx{-root.i, -root.r};
            bins[j] = even + odd, bins[last - j] = conjugate(even - odd);
        }
    }
};

// A `real` signal has twice `height * width` samples, and gives its non-negative frequencies.
inline void transform(i64 signals, i64 workers, const cplx* samples, cplx* bins, i64 height,
                      i64 width, i64 real) {
    const auto tables = tables_for<Tables>(std::pair(height, width), width <= WIDEST_KEPT);
    const i64 length = height * width;
    const double scale = (real ? 0.25 : 1) / (double)length;
    // Where there are signals enough, each stays with one thread, and in its cache.
    const bool by_signal = signals >= 4 * workers;
    parallel_for(signals, by_signal ? workers : 1, [&](i64 signal) {
        const auto in_parts = [&](i64 count, i64 part, auto work) {
            parallel_for((count + part - 1) / part, by_signal ? 1 : workers,
                         [&](i64 task) { work(task * part); });
        };
        const cplx* in = samples + signal * length;
        cplx* out = bins + signal * (length + real);
        in_parts(width, STRIP, [&](i64 first) { tables->first_pass(in, out, first, scale); });
        in_parts(height, STRIP, [&](i64 first) { tables->second_pass(out, first); });
        if (real)
            in_parts(length / 2 + 1, UNTANGLED, [&](i64 first) { tables->untangle(out, first); });
    });
}

}  // namespace dense_fft
