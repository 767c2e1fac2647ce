// The FFTs of a layout's rows, in place and divided by their length.
//
// Bluestein's algorithm runs over pocketfft with one row in each SIMD lane. Rows of different
// lengths can share a pack because they share its padded size. That size depends on a row's length
// alone, and lanes never mix, so a row's bits do not depend on what it is transformed with.
#pragma once

#include <array>

#include "lanes.h"
#include "parallel.h"
#include "table_cache.h"

namespace batched_fft {

using pocketfft::detail::cfftp;

// Past this size a pack no longer fits in cache, and rows go one at a time.
constexpr i64 LARGEST_PACKED = 1 << 16;

// The least of 4, 5 or 6 times a power of two that holds a row's convolution.
inline i64 padded_size(i64 length) {
    for (i64 unit = 1;; unit *= 2)
        for (i64 factor = 4; factor <= 6; ++factor)
            if (factor * unit >= 2 * length - 1) return factor * unit;
}

using Lengths = std::array<i64, WIDE>;

// What packs with these lengths need: the chirps, and the half of the filters' spectra that
// symmetry leaves.
template <class Lanes>
struct Tables {
    static constexpr int COUNT = sizeof(Lanes) / sizeof(double);
    const i64 size, longest;
    const cfftp<double> fft;
    arr<cmplx<Lanes>> chirps, filter;

    size_t bytes() const { return size * (sizeof(cmplx<Lanes>) + sizeof(cplx)); }

    explicit Tables(const Lengths& lengths)
        : size(padded_size(lengths[0])),
          longest(*std::max_element(lengths.begin(), lengths.end())),
          fft(size),
          chirps(longest),
          filter(size / 2 + 1) {
        arr<cmplx<Lanes>> padded(size);
        memset((void*)padded.data(), 0, size * sizeof(cmplx<Lanes>));
        Lanes scale;
        for (int l = 0; l < COUNT; ++l)
            lane(scale, l) = 1 / ((double)size * (double)std::max(1LL, lengths[l]));
        for (i64 j = 0; j < longest; ++j) {
            double re[COUNT], im[COUNT];
            VECTOR
            for (int l = 0; l < COUNT; ++l) {
                const cplx value =
                    chirp(j, larger(longest * (lengths[l] == 0), lengths[l])) * (j < lengths[l]);
                re[l] = value.re, im[l] = value.im;
            }
            memcpy(&chirps[j].r, re, sizeof re), memcpy(&chirps[j].i, im, sizeof im);
            padded[j] = padded[j ? size - j : 0] = {chirps[j].r * scale, -chirps[j].i * scale};
        }
        fft.exec(padded.data(), 1., true);
        std::copy_n(padded.data(), filter.size(), filter.data());
    }

    void transform(cplx* const* rows, const Lengths& lengths, cmplx<Lanes>* padded) const {
        const i64 shortest = *std::min_element(lengths.begin(), lengths.begin() + COUNT);
        memset((void*)(padded + shortest), 0, (size - shortest) * sizeof(cmplx<Lanes>));
        exchange(lengths, [&](int l, i64 j) {
            lane(padded[j].r, l) = rows[l][j].re, lane(padded[j].i, l) = rows[l][j].im;
        });
        for (i64 j = 0; j < longest; ++j) padded[j] *= chirps[j];
        fft.exec(padded, 1., true);
        for (i64 j = 0; j < size; ++j) padded[j] *= filter[std::min(j, size - j)];
        fft.exec(padded, 1., false);
        for (i64 j = 0; j < longest; ++j) padded[j] *= chirps[j];
        exchange(lengths,
                 [&](int l, i64 j) { rows[l][j] = {lane(padded[j].r, l), lane(padded[j].i, l)}; });
    }

    // Visits every lane of every element, in blocks that stay in the first-level cache.
    template <class Move>
    void exchange(const Lengths& lengths, Move move) const {
        for (i64 first = 0; first < longest; first += 64)
            for (int l = 0; l < COUNT; ++l)
                for (i64 j = first, end = std::min(first + 64, lengths[l]); j < end; ++j)
                    move(l, j);
    }
};

// Consecutive packs with the same lengths, in one signal. Rows follow each other in memory.
struct Run {
    Lengths lengths;
    i64 start, packs;
};

inline std::vector<Run> runs_of(const Layout& layout, i64 most_packs) {
    const i64 rows = layout.bands * layout.offsets, total = layout.moduli * rows;
    std::vector<Run> runs;
    runs.reserve(layout.moduli);
    for (i64 row = 0, g = 0, left = rows, start = 0; row < total;) {
        const i64 size = padded_size(layout.modulus[g]), first = start;
        Lengths lengths{};
        for (int l = 0; l < (size > LARGEST_PACKED ? 1 : WIDE) && row < total; ++l, ++row) {
            if (left == rows && l > 0 && padded_size(layout.modulus[g]) != size) break;
            start += lengths[l] = layout.modulus[g];
            if (--left == 0) ++g, left = rows;
        }
        if (!runs.empty() && runs.back().lengths == lengths && runs.back().packs < most_packs)
            ++runs.back().packs;
        else runs.push_back({lengths, first, 1});
    }
    return runs;
}

template <class Lanes>
void transform_run(const Run& run, cplx* next, bool keep) {
    const auto tables = tables_for<Tables<Lanes>>(run.lengths, keep);
    arr<cmplx<Lanes>> padded(tables->size);
    for (i64 pack = 0; pack < run.packs; ++pack) {
        cplx* rows[WIDE];
        for (int l = 0; l < WIDE; ++l) rows[l] = next, next += run.lengths[l];
        tables->transform(rows, run.lengths, padded.data());
    }
}

// `keep` says that the same layout is likely to come again and that its tables are small.
inline void transform(i64 signals, i64 workers, const i64* table, cplx* bins, bool keep) {
    const Layout layout = layout_of(table);
    const std::vector<Run> runs = runs_of(layout, 32);
    const i64 count = (i64)runs.size();
    parallel_for(signals * count, workers, [&](i64 task) {
        const Run& run = runs[count - 1 - task % count];  // longest first, to end together
        cplx* first = bins + row_start(layout, task / count, 0, 0, 0) + run.start;
        if (padded_size(run.lengths[0]) > LARGEST_PACKED) transform_run<double>(run, first, false);
        else transform_run<Wide>(run, first, keep);
    });
}

}  // namespace batched_fft
