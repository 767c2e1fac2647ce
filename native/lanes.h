// pocketfft, and the SIMD type on which it transforms several sequences at once.
#pragma once

#define POCKETFFT_NO_MULTITHREADING
#include <pocketfft_hdronly.h>

using pocketfft::detail::arr;
using pocketfft::detail::cmplx;

#if defined(__AVX512F__)
constexpr int WIDE = 8;
#elif defined(__AVX__)
constexpr int WIDE = 4;
#else
constexpr int WIDE = 2;
#endif
typedef double Wide __attribute__((vector_size(8 * WIDE)));

template <class Lanes>
double& lane(Lanes& lanes, int index) {
    return ((double*)&lanes)[index];
}
