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
using Pack = cmplx<Wide>;

constexpr i64 AHEAD = 8;  // rows; a column's stride is too long for the processor to predict
constexpr i64 WIDEST_KEPT = 1 << 16;

INLINE Pack load(const cplx* values, i64 count) {
    double re[WIDE] = {}, im[WIDE] = {};
    if (count == WIDE) {
        VECTOR
        for (int l = 0; l < WIDE; ++l) re[l] = values[l].re, im[l] = values[l].im;
    } else {
        for (int l = 0; l < count; ++l) re[l] = values[l].re, im[l] = values[l].im;
    }
    Pack pack;
    memcpy(&pack.r, re, sizeof re), memcpy(&pack.i, im, sizeof im);
    return pack;
}

INLINE void store(const Pack& pack, cplx* values, i64 count) {
    double* parts = (double*)values;
    if (count == WIDE) {
        VECTOR
        for (int l = 0; l < WIDE; ++l) parts[2 * l] = pack.r[l], parts[2 * l + 1] = pack.i[l];
    } else {
        for (int l = 0; l < count; ++l) values[l] = {pack.r[l], pack.i[l]};
    }
}

INLINE void prefetch_pack(const cplx* values) {
    PREFETCH(values), PREFETCH(values + WIDE / 2), PREFETCH(values + WIDE - 1);
}

inline void gather(const cplx* top, i64 rows, i64 stride, i64 count, Pack* column) {
    for (i64 j = 0; j < rows; ++j) {
        prefetch_pack(top + smaller(j + AHEAD, rows - 1) * stride);
        column[j] = load(top + j * stride, count);
    }
}

struct Tables {
    const i64 height, width, length;
    const pocketfft_c<double> down, across;
    const pocketfft::detail::sincos_2pibyn<double> roots;  // of twice the length, for `untangle`
    arr<Pack> turns;  // of each lane's column, relative to the first of its pack

    size_t bytes() const { return (height + width) * (sizeof(Pack) + 4 * sizeof(cplx)); }

    explicit Tables(std::pair<i64, i64> shape)
        : height(shape.first),
          width(shape.second),
          length(height * width),
          down(height),
          across(width),
          roots(2 * length),
          turns(height) {
        for (i64 j = 0; j < height; ++j)
            for (int l = 0; l < WIDE; ++l) {
                const auto root = roots[2 * (j * l % length)];
                lane(turns[j].r, l) = root.r, lane(turns[j].i, l) = root.i;
            }
    }

    void first_pass(const cplx* samples, cplx* bins, i64 first, double scale) const {
        const i64 count = smaller((i64)WIDE, width - first);
        arr<Pack> column(height);
        gather(samples + first, height, width, count, column.data());
        down.exec(column.data(), 1., true);
        for (i64 begin = 0; begin < height; begin += 32) {
            const i64 end = smaller(begin + 32, height);
            for (i64 j = begin; j < end; ++j)
                column[j] = column[j].special_mul<true>(turns[j] * (roots[2 * j * first] * scale));
            for (int l = 0; l < count; ++l)
                for (i64 j = begin; j < end; ++j)
                    bins[(first + l) * height + j] = {lane(column[j].r, l), lane(column[j].i, l)};
        }
    }

    void second_pass(cplx* bins, i64 first) const {
        const i64 count = smaller((i64)WIDE, height - first);
        arr<Pack> column(width);
        gather(bins + first, width, height, count, column.data());
        across.exec(column.data(), 1., true);
        for (i64 j = 0; j < width; ++j) {
            prefetch_pack(bins + first + smaller(j + AHEAD, width - 1) * height);
            store(column[j], bins + first + j * height, count);
        }
    }

    // From the FFT of a real signal's pairs of samples, taken as complex numbers, to its own.
    void untangle(cplx* bins, i64 first, i64 end) const {
        for (i64 j = first; j < end; ++j) {
            const cplx low = bins[j], high = conjugate(bins[j ? length - j : 0]);
            const auto root = roots[j];
            const cplx even = low + high, odd = (low - high) * cplx{-root.i, -root.r};
            bins[j] = even + odd, bins[length - j] = conjugate(even - odd);
        }
    }
};

// A `real` signal has twice `height * width` samples, and gives its non-negative frequencies.
inline void transform(i64 signals, i64 workers, const cplx* samples, cplx* bins, i64 height,
                      i64 width, i64 real) {
    const auto tables = tables_for<Tables>(std::pair(height, width), width <= WIDEST_KEPT);
    const i64 length = height * width, stored = length + real;
    const auto in_parts = [&](i64 count, i64 part, auto work) {
        const i64 parts = (count + part - 1) / part;
        parallel_for(signals * parts, workers,
                     [&](i64 task) { work(task / parts, task % parts * part); });
    };
    in_parts(width, WIDE, [&](i64 signal, i64 first) {
        tables->first_pass(samples + signal * length, bins + signal * stored, first,
                           (real ? 0.25 : 1) / (double)length);
    });
    in_parts(height, WIDE,
             [&](i64 signal, i64 first) { tables->second_pass(bins + signal * stored, first); });
    if (real)
        in_parts(length / 2 + 1, 4096, [&](i64 signal, i64 first) {
            tables->untangle(bins + signal * stored, first, smaller(first + 4096, length / 2 + 1));
        });
}

}  // namespace dense_fft
