// The one place where the two targets differ.
//
// A kernel is launched over work items, and each item is handled by a team: a block of CUDA
// threads, or one CPU thread. EACH shares a loop among the team's lanes. Every team_* function
// must be called by all lanes, gives all lanes the same value, and is a barrier. A SHARED variable
// is one for the whole team.
//
// A team has TEAM lanes, and at most LANES. The back end gives a single warp to the kernels that
// fit a few bins, where further warps could only repeat its work.
//
// Kernels take pointers, i64 and double only, which is what RawKernel makes of Python's values.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned char byte;

#define PRAGMA(text) _Pragma(#text)

struct Scan {
    i64 before, total;  // sums over the lanes before this one, and over all
};

#ifdef PRIMETONE_CPU

#define DEVICE static inline
#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline))
#define KERNEL(name, ...) static void name(const i64 ITEM, __VA_ARGS__)
#define ALIGNED(bytes)
#define LANE 0
#define LANES 1
#define TEAM 1
#define SYNC() ((void)0)
#define VECTOR PRAGMA(omp simd)
#define VECTOR_REDUCE(op, variable) PRAGMA(omp simd reduction(op : variable))
#define VECTOR_SUMS(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#define SHARED
#define UNROLL PRAGMA(GCC unroll 32)
#define CPU_UNROLL UNROLL
#define SHORT_VECTOR VECTOR
#define PREFETCH(address) __builtin_prefetch(address)

template <class T, class Combine>
DEVICE T team_reduce(T value, Combine) {
    return value;
}

DEVICE bool team_any(bool value) { return value; }
DEVICE Scan team_scan(i64 count) { return {0, count}; }
DEVICE bool claim(int* place, int value) { return *place < 0 && (*place = value, true); }
DEVICE i64 count_up(i64* counter) { return __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED); }
DEVICE void add_within_team(i64* sum, i64 amount) { *sum += amount; }

template <class Before>
DEVICE void team_sort(i64* order, i64 count, Before before) {
    std::sort(order, order + count, before);
}

#else

#define LANES 128
#define TEAM ((int)blockDim.x)
#define DEVICE static __device__
#define INLINE static __device__ __forceinline__
#define OUTLINE static __device__ __noinline__
// The back end cuts a long launch into several, and tells each where it begins.
#define KERNEL(name, ...) \
    extern "C" __global__ void __launch_bounds__(LANES, 1) name(i64 FIRST_ITEM, __VA_ARGS__)
#define ALIGNED(bytes) __align__(bytes)
#define ITEM (FIRST_ITEM + (i64)blockIdx.x)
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

constexpr int WARP = 32, WARPS = LANES / WARP;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

// Combines the lanes' values in a fixed order, so that sums are reproducible.
template <class T, class Combine>
DEVICE T team_reduce(T value, Combine combine) {
    __shared__ T partial[WARPS];
    for (int gap = WARP / 2; gap > 0; gap /= 2)
        value = combine(value, __shfl_down_sync(WHOLE_WARP, value, gap));
    if (LANE % WARP == 0) partial[LANE / WARP] = value;
    SYNC();
    value = partial[0];
    VECTOR
    for (int warp = 1; warp < TEAM / WARP; ++warp) value = combine(value, partial[warp]);
    SYNC();
    return value;
}

DEVICE bool team_any(bool value) { return __syncthreads_or(value); }

DEVICE Scan team_scan(i64 count) {
    __shared__ i64 partial[WARPS];
    i64 through = count;
    for (int gap = 1; gap < WARP; gap *= 2) {
        const i64 lower = __shfl_up_sync(WHOLE_WARP, through, gap);
        if (LANE % WARP >= gap) through += lower;
    }
    if (LANE % WARP == WARP - 1) partial[LANE / WARP] = through;
    SYNC();
    Scan scan = {through - count, 0};
    VECTOR
    for (int warp = 0; warp < TEAM / WARP; ++warp) {
        scan.before += warp < LANE / WARP ? partial[warp] : 0;
        scan.total += partial[warp];
    }
    SYNC();
    return scan;
}

// Writes to a place that holds -1, unless another lane is there first.
DEVICE bool claim(int* place, int value) { return atomicCAS(place, -1, value) == -1; }
DEVICE i64 count_up(i64* counter) { return (i64)atomicAdd((u64*)counter, 1ULL); }
DEVICE void add_within_team(i64* sum, i64 amount) { atomicAdd((u64*)sum, (u64)amount); }

// A bitonic network whose comparisons all point one way, so `count` need not be a power of two.
template <class Before>
DEVICE void team_sort(i64* order, i64 count, Before before) {
    SYNC();
    for (i64 run = 1; run < count; run *= 2) {
        for (i64 gap = run; gap > 0; gap /= 2) {
            for (i64 i = LANE; i < count; i += TEAM) {
                const i64 j = i ^ (gap == run ? 2 * run - 1 : gap);
                if (j > i && j < count && before(order[j], order[i])) {
                    const i64 swapped = order[i];
                    order[i] = order[j];
                    order[j] = swapped;
                }
            }
            // Over a gap under the warp's width, a warp meets only places of its own.
            const i64 next = gap > 1 ? gap / 2 : 2 * run;
            if (gap < WARP && next < WARP) __syncwarp();
            else SYNC();
        }
    }
    SYNC();
}

#endif

#define EACH(index, count) for (i64 index = LANE; index < (count); index += TEAM)
// As EACH, for a loop that is short and that the CPU should vectorise.
#define ACROSS(index, count) \
    VECTOR                   \
    for (int index = (int)LANE; index < (count); index += TEAM)

template <class T>
DEVICE T team_sum(T value) {
    return team_reduce(value, [](T a, T b) { return a + b; });
}

template <class T>
DEVICE T team_max(T value) {
    return team_reduce(value, [](T a, T b) { return a > b ? a : b; });
}

// A run of indices for each lane, in the lanes' order.
struct Share {
    i64 begin, end;
};

INLINE Share share_of(i64 count) {
    const i64 each = (count + TEAM - 1) / TEAM;
    return {LANE * each, (LANE + 1) * each < count ? (LANE + 1) * each : count};
}

// Visits those of first, first + step, ... that are wanted. Each lane goes on to its next before
// any visits, so that a warp's visits coincide.
template <class Wanted, class Visit>
INLINE void each_wanted(i64 first, i64 step, i64 count, Wanted wanted, Visit visit) {
    for (i64 i = first;; i += step) {
        while (i < count && !wanted(i)) i += step;
        if (i >= count) return;
        visit(i);
    }
}
