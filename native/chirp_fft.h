// The FFT of a signal whose length has a large prime factor, divided by its length.
//
// By Bluestein's algorithm it is a convolution, which goes through dense_fft.h at a size that makes
// a good matrix. A real signal needs only half its bins, and so a quarter less padding.
#pragma once

#include <array>

#include "dense_fft.h"

namespace chirp_fft {

using Shape = std::array<i64, 4>;  // the signal's length, its bins, and the matrix's sides

struct Tables {
    const i64 length, stored, height, width, size;
    arr<cplx> chirps, filter;

    size_t bytes() const { return (length + size) * sizeof(cplx); }

    explicit Tables(const Shape& shape)
        : length(shape[0]),
          stored(shape[1]),
          height(shape[2]),
          width(shape[3]),
          size(height * width),
          chirps(length),
          filter(size) {
        // Three FFTs divide by the size, where a convolution would do so once.
        const double scale = (double)size * (double)size / (double)length;
        arr<cplx> lags(size);
        std::fill_n(lags.data(), size, cplx{0, 0});
        for (i64 j = 0; j < length; ++j) {
            chirps[j] = chirp(j, length);
            lags[j ? size - j : 0] = conjugate(chirps[j]) * scale;
            if (j < stored) lags[j] = conjugate(chirps[j]) * scale;
        }
        dense_fft::transform(1, 1, lags.data(), filter.data(), height, width, false);
    }

    void transform(const double* samples, cplx* __restrict__ bins, bool real, i64 workers) const {
        arr<cplx> memory(2 * size);
        cplx* __restrict__ padded = memory.data(), * __restrict__ spectrum = padded + size;
        const cplx *turns = chirps.data(), *gains = filter.data(), *pairs = (const cplx*)samples;
        for (i64 j = 0; real && j < length; ++j) padded[j] = turns[j] * samples[j];
        for (i64 j = 0; !real && j < length; ++j) padded[j] = turns[j] * pairs[j];
        std::fill(padded + length, padded + size, cplx{0, 0});
        dense_fft::transform(1, workers, padded, spectrum, height, width, false);
        // The inverse is the conjugate of the FFT of the conjugate.
        for (i64 j = 0; j < size; ++j) spectrum[j] = conjugate(spectrum[j] * gains[j]);
        dense_fft::transform(1, workers, spectrum, padded, height, width, false);
        for (i64 j = 0; j < stored; ++j) bins[j] = conjugate(padded[j]) * turns[j];
        if (real) bins[0].im = 0;
        if (real && length % 2 == 0) bins[stored - 1].im = 0;
    }
};

// A `real` signal gives its non-negative frequencies. `height * width` is at least the number of
// samples and bins together.
inline void transform(i64 signals, i64 workers, const double* samples, cplx* bins, i64 length,
                      i64 height, i64 width, i64 real) {
    const i64 stored = real ? length / 2 + 1 : length;
    const auto tables = tables_for<Tables>(Shape{length, stored, height, width}, true);
    const bool by_signal = signals >= workers;
    parallel_for(signals, by_signal ? workers : 1, [&](i64 signal) {
        tables->transform(samples + signal * length * (2 - real), bins + signal * stored, real,
                          by_signal ? 1 : workers);
    });
}

}  // namespace chirp_fft
