// The one place where the two targets differ.
//
// A kernel is launched over work items, and each item is handled by a team: a block of CUDA
// threads, or one CPU thread. EACH shares a loop among the team's lanes. Every team_* function
// must be called by all lanes, gives all lanes the same value, and is a barrier. A SHARED variable
// is one for the whole team.
//
// Kernels take pointers, i64 and double only, which is what RawKernel makes of Python's values.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned char byte;

#define PRAGMA(text) _Pragma(#text)

#ifdef PRIMETONE_CPU

#define DEVICE static inline
#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline))
#define KERNEL(name, ...) static void name(const i64 ITEM, __VA_ARGS__)
#define ALIGNED(bytes)
#define LANE 0
#define LANES 1
#define SYNC() ((void)0)
#define VECTOR PRAGMA(omp simd)
#define VECTOR_REDUCE(op, variable) PRAGMA(omp simd reduction(op : variable))
#define VECTOR_SUMS(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#define SHARED
#define UNROLL PRAGMA(GCC unroll 32)
#define CPU_UNROLL UNROLL
#define SHORT_VECTOR VECTOR
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)

DEVICE double team_sum(double value) { return value; }
DEVICE double team_max(double value) { return value; }
DEVICE i64 team_before(i64) { return 0; }
DEVICE void count_up(i64* counter) { __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED); }
DEVICE void add_within_team(i64* sum, i64 amount) { *sum += amount; }

template <class Before>
DEVICE void team_sort(i64* order, i64 count, Before before) {
    std::sort(order, order + count, before);
}

#else

#define LANES 128
#define DEVICE static __device__
#define INLINE static __device__ __forceinline__
#define OUTLINE static __device__ __noinline__
#define KERNEL(name, ...) extern "C" __global__ void __launch_bounds__(LANES, 1) name(__VA_ARGS__)
#define ALIGNED(bytes) __align__(bytes)
#define ITEM ((i64)blockIdx.x)
#define LANE ((i64)threadIdx.x)
#define SYNC() __syncthreads()
// Unrolled, these loops would fill a thread's registers. A SHORT_VECTOR one is over registers.
#define VECTOR PRAGMA(unroll 1)
#define VECTOR_REDUCE(op, variable)
#define VECTOR_SUMS(...) PRAGMA(unroll 1)
#define CPU_UNROLL PRAGMA(unroll 1)
#define SHORT_VECTOR PRAGMA(unroll)
#define SHARED __shared__
#define UNROLL PRAGMA(unroll)
#define PREFETCH(address) ((void)(address))

// Combines the lanes' values in a fixed order, so that sums are reproducible.
template <class Combine>
DEVICE double team_reduce(double value, Combine combine) {
    __shared__ double values[LANES];
    __shared__ double partial[8];
    values[LANE] = value;
    SYNC();
    if (LANE < 8) {
        for (i64 i = LANE + 8; i < LANES; i += 8) value = combine(value, values[i]);
        partial[LANE] = value;
    }
    SYNC();
    value = partial[0];
    for (int i = 1; i < 8; ++i) value = combine(value, partial[i]);
    return value;
}

DEVICE double team_sum(double value) {
    return team_reduce(value, [](double a, double b) { return a + b; });
}

DEVICE double team_max(double value) {
    return team_reduce(value, [](double a, double b) { return a > b ? a : b; });
}

// The sum of `count` over the lanes before this one.
DEVICE i64 team_before(i64 count) {
    __shared__ i64 counts[LANES];
    counts[LANE] = count;
    SYNC();
    i64 total = 0;
    for (i64 i = 0; i < LANE; ++i) total += counts[i];
    SYNC();
    return total;
}

DEVICE void count_up(i64* counter) { atomicAdd((u64*)counter, 1ULL); }
DEVICE void add_within_team(i64* sum, i64 amount) { atomicAdd((u64*)sum, (u64)amount); }

// A bitonic network whose comparisons all point one way, so `count` need not be a power of two.
template <class Before>
DEVICE void team_sort(i64* order, i64 count, Before before) {
    SYNC();
    for (i64 run = 1; run < count; run *= 2) {
        for (i64 gap = run; gap > 0; gap /= 2) {
            for (i64 i = LANE; i < count; i += LANES) {
                const i64 j = i ^ (gap == run ? 2 * run - 1 : gap);
                if (j > i && j < count && before(order[j], order[i])) {
                    const i64 swapped = order[i];
                    order[i] = order[j];
                    order[j] = swapped;
                }
            }
            SYNC();
        }
    }
}

#endif

#define EACH(index, count) for (i64 index = LANE; index < (count); index += LANES)
