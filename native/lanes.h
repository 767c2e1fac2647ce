// pocketfft, and the SIMD type on which it transforms several sequences at once.
#pragma once

#include <utility>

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

using Pack = cmplx<Wide>;
typedef double Unaligned __attribute__((vector_size(sizeof(Wide)), aligned(8)));

// Lanes `from`, `from + step`, ... of a pack, as complex numbers.
template <int FROM, int STEP, size_t... L>
INLINE Wide paired(const Pack& pack, std::index_sequence<L...>) {
    return Wide{(L % 2 ? pack.i : pack.r)[FROM + STEP * (int)(L / 2)]...};
}

template <int FROM, int STEP>
INLINE void store_lanes(const Pack& pack, cplx* values) {
    constexpr auto lanes = std::make_index_sequence<WIDE>();
    ((Unaligned*)values)[0] = paired<FROM, STEP>(pack, lanes);
    ((Unaligned*)values)[1] = paired<FROM + STEP * WIDE / 2, STEP>(pack, lanes);
}

INLINE void store_in_order(const Pack& pack, cplx* values) { store_lanes<0, 1>(pack, values); }
INLINE void store_reversed(const Pack& pack, cplx* values) {
    store_lanes<WIDE - 1, -1>(pack, values);
}
