// Copies the runs of an array that a GPU will need into the buffer that crosses the bus.
#pragma once

#include "parallel.h"

constexpr i64 GATHER_TASK = 1 << 14;  // elements
constexpr i64 GATHER_AHEAD = 16;      // runs; fewer leave a recent core waiting on memory

template <int WIDTH>
void copy_strided(byte* out, const byte* first, i64 stride, i64 count) {
    for (i64 i = 0; i < count; ++i) memcpy(out + i * WIDTH, first + i * stride, WIDTH);
}

inline void copy_elements(byte* out, const byte* first, i64 stride, i64 width, i64 count) {
    if (stride == width) return (void)memcpy(out, first, count * width);
    switch (width) {
        case 1: return copy_strided<1>(out, first, stride, count);
        case 2: return copy_strided<2>(out, first, stride, count);
        case 4: return copy_strided<4>(out, first, stride, count);
        case 8: return copy_strided<8>(out, first, stride, count);
        default: return copy_strided<16>(out, first, stride, count);
    }
}

// Some runs of `taps` elements, which wrap round their array's end. An element has `width` bytes.
// Null `starts` stand for one run from the first element.
struct Gathered {
    const i64* starts;
    i64 runs, taps;
    const byte* data;
    i64 stride, length, width, position;  // where the runs go, end to end
};

inline void gather_source(const Gathered& source, i64 workers, byte* out) {
    const i64 *starts = source.starts, runs = source.runs, taps = source.taps;
    const i64 stride = source.stride, length = source.length, width = source.width;
    const byte* data = source.data;
    const i64 total = runs * taps;
    const i64 reach = stride > 0 && stride <= 64 ? smaller(taps, 16LL) * stride + 47 : 0;
    parallel_for((total + GATHER_TASK - 1) / GATHER_TASK, workers, [&](i64 task) {
        i64 done = task * GATHER_TASK, run = done / taps, skipped = done % taps;
        for (const i64 end = smaller(done + GATHER_TASK, total); done < end; ++run, skipped = 0) {
            for (i64 line = 0; line <= reach && run + GATHER_AHEAD < runs; line += 64)
                PREFETCH(data + starts[run + GATHER_AHEAD] * stride + line);
            i64 at = (starts ? starts[run] : 0) + skipped;
            for (i64 left = smaller(taps - skipped, end - done); left > 0; at = 0) {
                if (at >= length) at %= length;
                const i64 count = smaller(left, length - at);
                copy_elements(out + done * width, data + at * stride, stride, width, count);
                done += count;
                left -= count;
            }
        }
    });
}

inline void gather_runs(i64 count, i64 workers, const Gathered* sources, byte* out) {
    const bool by_source = count >= 4 * workers;
    parallel_for(count, by_source ? workers : 1, [&](i64 n) {
        gather_source(sources[n], by_source ? 1 : workers, out + sources[n].position);
    });
}
