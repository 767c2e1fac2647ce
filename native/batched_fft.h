// The FFTs of a layout's rows, in place and divided by their length.
//
// Bluestein's algorithm runs over pocketfft with one row in each SIMD lane. Rows of different
// lengths can share a pack because they share its padded size. That size depends on a row's length
// alone, and lanes never mix, so a row's bits do not depend on what it is transformed with. A long
// row with small factors needs no padding, and shares a pack with its like only. Short rows go one
// at a time through short_dft.h.
#pragma once

#include <array>

#include "lanes.h"
#include "parallel.h"
#include "short_dft.h"
#include "table_cache.h"

namespace batched_fft {

using pocketfft::detail::cfftp;

// Past this size a pack no longer fits in cache, and rows go one at a time.
constexpr i64 LARGEST_PACKED = 1 << 16;

// Shorter rows of several lengths gain more from sharing a pack than they lose by padding.
constexpr i64 SHORTEST_UNPADDED = 128;

inline bool is_short(i64 length) {
    return length >= short_dft::SHORTEST && length <= short_dft::LONGEST;
}

inline bool is_unpadded(i64 length) {
    if (length < SHORTEST_UNPADDED) return false;
    for (const i64 factor : {2, 3, 5, 7, 11})
        while (length % factor == 0) length /= factor;
    return length == 1;
}

// The least of 4, 5 or 6 times a power of two that holds a row's convolution.
inline i64 padded_size(i64 length) {
    if (is_unpadded(length)) return length;
    for (i64 unit = 1;; unit *= 2)
        for (i64 factor = 4; factor <= 6; ++factor)
            if (factor * unit >= 2 * length - 1) return factor * unit;
}

// Long rows without padding come two or three at a time, too few to repay a pack's memory.
inline bool is_packed(i64 length) {
    return padded_size(length) <= (is_unpadded(length) ? LARGEST_PACKED / 8 : LARGEST_PACKED);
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
          chirps(size > longest ? longest : 0),
          filter(size > longest ? size / 2 + 1 : 0) {
        if (size == longest) return;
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
        if (size == longest) fft.exec(padded, 1 / (double)size, true);
        else convolve(padded);
        exchange(lengths,
                 [&](int l, i64 j) { rows[l][j] = {lane(padded[j].r, l), lane(padded[j].i, l)}; });
    }

    void convolve(cmplx<Lanes>* padded) const {
        for (i64 j = 0; j < longest; ++j) padded[j] *= chirps[j];
        fft.exec(padded, 1., true);
        for (i64 j = 0; j < size; ++j) padded[j] *= filter[std::min(j, size - j)];
        fft.exec(padded, 1., false);
        for (i64 j = 0; j < longest; ++j) padded[j] *= chirps[j];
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
        if (is_short(layout.modulus[g])) {
            runs.push_back({{layout.modulus[g]}, start, rows});
            start += rows * layout.modulus[g++], row += rows;
            continue;
        }
        const i64 size = padded_size(layout.modulus[g]), first = start;
        Lengths lengths{};
        const int lanes = is_packed(layout.modulus[g]) ? WIDE : 1;
        for (int l = 0; l < lanes && row < total; ++l, ++row) {
            const i64 length = layout.modulus[g];
            if (l > 0 && length != lengths[0] &&
                (is_short(length) || padded_size(length) != size || length == size ||
                 lengths[0] == size))
                break;
            start += lengths[l] = length;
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

inline void transform_short(const Run& run, cplx* first) {
    const auto tables = tables_for<short_dft::Tables>(run.lengths[0], true);
    for (i64 row = 0; row < run.packs; ++row) tables->transform(first + row * run.lengths[0]);
}

// `keep` says that the same layout is likely to come again and that its tables are small.
inline void transform(i64 signals, i64 workers, const i64* table, cplx* bins, bool keep) {
    const Layout layout = layout_of(table);
    const std::vector<Run> runs = runs_of(layout, 32);
    const i64 count = (i64)runs.size();
    parallel_for(signals * count, workers, [&](i64 task) {
        const Run& run = runs[count - 1 - task % count];  // longest first, to end together
        cplx* first = bins + row_start(layout, task / count, 0, 0, 0) + run.start;
        if (is_short(run.lengths[0])) transform_short(run, first);
        else if (is_packed(run.lengths[0])) transform_run<Wide>(run, first, keep);
        else transform_run<double>(run, first, keep && run.lengths[0] <= LARGEST_PACKED / 2);
    });
}

}  // namespace batched_fft
