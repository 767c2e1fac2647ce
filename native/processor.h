// Which instruction sets this processor runs. It asks the processor itself, because
// __builtin_cpu_supports depends on start-up code that some toolchains leave out of a shared
// library, and then answers no to everything.

#pragma once

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace processor {

enum class InstructionSet { baseline, avx2, avx512 };

#if defined(__x86_64__)

// The bits of XCR0 that say which registers the operating system saves when it switches threads.
constexpr unsigned YMM_SAVED = 0x06, ZMM_SAVED = 0xe6;

inline unsigned saved_registers() {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}

inline bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

// The features asked for here are those that CMakeLists.txt lets the compiler use.
inline InstructionSet best() {
    unsigned eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA))
        return InstructionSet::baseline;
    const unsigned saved = saved_registers();  // xgetbv exists only where OSXSAVE is set
    if (!has_all(saved, YMM_SAVED) || !__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) ||
        !has_all(ebx, bit_AVX2))
        return InstructionSet::baseline;
    const bool wide = has_all(saved, ZMM_SAVED) &&
                      has_all(ebx, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW);
    return wide ? InstructionSet::avx512 : InstructionSet::avx2;
}

#else

inline InstructionSet best() { return InstructionSet::baseline; }

#endif

}  // namespace processor
