// The FFT of a signal that is short, or real and of odd length, divided by its length.
#pragma once

#include "lanes.h"
#include "parallel.h"
#include "table_cache.h"

namespace whole_fft {

template <class Fft>
struct Tables {
    const Fft fft;

    size_t bytes() const { return fft.length() * sizeof(cplx); }

    explicit Tables(i64 length) : fft(length) {}
};

// A `real` signal gives its non-negative frequencies.
inline void transform(i64 signals, i64 workers, const double* samples, cplx* bins, i64 length,
                      i64 real) {
    const double scale = 1 / (double)length;
    if (!real) {
        const auto tables =
            tables_for<Tables<pocketfft::detail::pocketfft_c<double>>>(length, true);
        return parallel_for(signals, workers, [&](i64 signal) {
            cplx* out = bins + signal * length;
            memcpy(out, samples + 2 * signal * length, length * sizeof(cplx));
            tables->fft.exec((cmplx<double>*)out, scale, true);
        });
    }
    const auto tables = tables_for<Tables<pocketfft::detail::pocketfft_r<double>>>(length, true);
    parallel_for(signals, workers, [&](i64 signal) {
        // pocketfft leaves out the imaginary parts that are always zero.
        double* out = (double*)(bins + signal * (length / 2 + 1));
        memcpy(out + 1, samples + signal * length, length * sizeof(double));
        tables->fft.exec(out + 1, scale, true);
        out[0] = out[1], out[1] = 0;
        if (length % 2 == 0) out[length + 1] = 0;
    });
}

}  // namespace whole_fft
