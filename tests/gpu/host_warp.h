// CUDA's exchanges between lanes. The including file supplies `boards`, for the running block.
#pragma once

template <class T>
T shuffle(T value, int gap) {
    const unsigned long long* posted = boards->warp.post(threadIdx.x, value);
    __syncwarp();
    const int source = (int)threadIdx.x % 32 + gap;
    if (source >= 0 && source < 32) memcpy(&value, posted + threadIdx.x + gap, sizeof value);
    return value;
}

template <class T>
T __shfl_down_sync(unsigned, T value, int gap) {
    return shuffle(value, gap);
}

template <class T>
T __shfl_up_sync(unsigned, T value, int gap) {
    return shuffle(value, -gap);
}

inline bool __syncthreads_or(bool value) {
    const unsigned long long* posted = boards->block.post(threadIdx.x, value);
    __syncthreads();
    unsigned long long any = 0;
    for (int lane = 0; lane < BLOCK; ++lane) any |= posted[lane];
    return any;
}
