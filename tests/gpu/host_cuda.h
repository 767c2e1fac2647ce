// Enough of CUDA for the kernels' GPU branch to compile unchanged on the host. The including file
// supplies threadIdx, blockIdx and __syncthreads.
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

inline void atomicAdd(unsigned long long* counter, unsigned long long amount) {
    __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED);
}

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
