// Enough of CUDA for the kernels' GPU branch to compile unchanged on the host. The including file
// supplies threadIdx, blockIdx, __syncthreads and __syncwarp, and then includes host_warp.h.
#pragma once

#include <cmath>
#include <cstring>
#include <tuple>

#define __device__
#define __global__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)
#define __align__(bytes) alignas(bytes)
#define __shared__ static

constexpr int BLOCK = 128;

struct Index {
    unsigned x;
};

inline auto atomicAdd(unsigned long long* counter, unsigned long long amount) {
    return __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED);
}

inline int atomicCAS(int* place, int expected, int value) {
    __atomic_compare_exchange_n(place, &expected, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return expected;
}

// Where lanes leave values for each other. Two sides are used in turn, so one wait is enough.
struct Board {
    unsigned long long words[2][BLOCK];
    bool side[BLOCK];

    template <class T>
    const unsigned long long* post(unsigned lane, T value) {
        unsigned long long* posted = words[side[lane] ^= true];
        posted[lane] = 0;
        memcpy(posted + lane, &value, sizeof value);
        return posted;
    }
};

struct Boards {
    Board warp, block;
};

// Calls a kernel with arguments of eight bytes each, as a driver would pass them.
template <class... Types>
void call_with(void (*kernel)(Types...), const char* words) {
    std::tuple<Types...> values;
    std::apply([&](auto&... value) { ((memcpy(&value, words, 8), words += 8), ...); }, values);
    std::apply(kernel, values);
}

struct Kernel {
    const char* name;
    void (*run)(const char* words);
};

#define KERNEL_ENTRY(name) {#name, [](const char* words) { call_with(name, words); }},

inline const Kernel* kernel_named(const Kernel* kernels, const char* name) {
    while (strcmp(kernels->name, name)) ++kernels;
    return kernels;
}
