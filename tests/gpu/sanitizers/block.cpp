// The kernels' GPU branch, compiled unchanged for the host, with a fibre for each CUDA thread.
// Shared memory is static, so a copy of this library runs one block at a time.

#include <cmath>
#include <cstring>
#include <tuple>

#include "fibres.h"

#define __device__
#define __global__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)
#define __align__(bytes) alignas(bytes)
#define __shared__ static

// Where lanes leave values for each other. Two sides are used in turn, so one wait is enough.
struct Board {
    unsigned long long words[2][MOST_THREADS];
    bool side[MOST_THREADS];

    template <class T>
    const unsigned long long* post(unsigned lane, T value) {
        unsigned long long* posted = words[side[lane] ^= true];
        posted[lane] = 0;
        memcpy(posted + lane, &value, sizeof value);
        return posted;
    }
};

static struct {
    unsigned x;
} blockIdx, blockDim;

static Board warp_board, block_board;

#define threadIdx (Thread{running()})
struct Thread {
    unsigned x;
};

static void __syncthreads() { meet(0, blockDim.x); }
static void __syncwarp() { meet(running() - running() % WARP_THREADS, WARP_THREADS); }

static bool __syncthreads_or(bool value) {
    const unsigned long long* posted = block_board.post(threadIdx.x, value);
    __syncthreads();
    unsigned long long any = 0;
    for (unsigned lane = 0; lane < blockDim.x; ++lane) any |= posted[lane];
    return any;
}

template <class T>
static T __shfl_sync(unsigned, T value, unsigned source) {
    const unsigned long long* posted = warp_board.post(threadIdx.x, value);
    __syncwarp();
    const unsigned first = threadIdx.x - threadIdx.x % WARP_THREADS;
    if (source < WARP_THREADS) memcpy(&value, posted + first + source, sizeof value);
    return value;
}

template <class T>
static T __shfl_down_sync(unsigned lanes, T value, unsigned gap) {
    return __shfl_sync(lanes, value, threadIdx.x % WARP_THREADS + gap);
}

template <class T>
static T __shfl_up_sync(unsigned lanes, T value, unsigned gap) {
    return __shfl_sync(lanes, value, threadIdx.x % WARP_THREADS - gap);
}

template <class T>
static T __shfl_xor_sync(unsigned lanes, T value, unsigned bits) {
    return __shfl_sync(lanes, value, threadIdx.x % WARP_THREADS ^ bits);
}

static auto atomicAdd(unsigned long long* counter, unsigned long long amount) {
    return __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED);
}

static int atomicCAS(int* place, int expected, int value) {
    __atomic_compare_exchange_n(place, &expected, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return expected;
}

#include "kernels.inc"

// With arguments of eight bytes each, as a driver would pass them.
template <class... Types>
static void call_with(void (*kernel)(Types...), const char* words) {
    std::tuple<Types...> values;
    std::apply([&](auto&... value) { ((memcpy(&value, words, 8), words += 8), ...); }, values);
    std::apply(kernel, values);
}

static const char *launched, *arguments;

static void run_thread() {
#define CALL_IF_NAMED(kernel) \
    if (!strcmp(launched, #kernel)) call_with(kernel, arguments);
    KERNEL_NAMES(CALL_IF_NAMED)
}

extern "C" __attribute__((visibility("default"))) void run_block(const char* name, unsigned block,
                                                                 unsigned size, const void* words) {
    launched = name, arguments = (const char*)words;
    blockIdx.x = block, blockDim.x = size, warp_board = block_board = {};
    run_fibres(size, run_thread);
}
