// Replays recorded launches for the sanitizers, with one OS thread for each CUDA thread.
//
// Two blocks run at once, so that races between blocks show too. The kernels are included twice
// to give each its own shared memory. Of a launch, the first two and the last two blocks run.

#include <barrier>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <thread>
#include <vector>

#include "host_cuda.h"

static thread_local Index threadIdx, blockIdx;
static thread_local std::barrier<>*team, *warp;
static thread_local Boards* boards;

static void __syncthreads() { team->arrive_and_wait(); }
static void __syncwarp() { warp->arrive_and_wait(); }

#include "host_warp.h"

namespace one {
#include "kernels.inc"
const Kernel kernels[] = {KERNEL_NAMES(KERNEL_ENTRY)};
}  // namespace one

namespace other {
#include "kernels.inc"
const Kernel kernels[] = {KERNEL_NAMES(KERNEL_ENTRY)};
}  // namespace other

static void read_bytes(void* into, size_t bytes) {
    if (fread(into, 1, bytes, stdin) != bytes) exit(2);
}

static long long read_word() {
    long long word;
    read_bytes(&word, 8);
    return word;
}

static void run_blocks(const char* name, long long first, long long end, const char* words) {
    std::barrier<> teams[] = {std::barrier<>(BLOCK), std::barrier<>(BLOCK)};
    std::deque<std::barrier<>> warps;
    for (int n = 0; n < 2 * BLOCK / 32; ++n) warps.emplace_back(32);
    Boards posted[2] = {};
    std::vector<std::jthread> threads;
    for (long long block = first; block < end; ++block)
        for (unsigned lane = 0; lane < BLOCK; ++lane)
            threads.emplace_back([&, block, lane] {
                threadIdx.x = lane, blockIdx.x = (unsigned)block, team = teams + block % 2;
                warp = &warps[(block % 2 * BLOCK + lane) / 32], boards = posted + block % 2;
                kernel_named(block % 2 ? other::kernels : one::kernels, name)->run(words);
            });
}

// A launch is its name in 32 bytes, its blocks, its allocations (size, contents), and its
// arguments (the allocation pointed into or -1, and an offset or the value).
int main() {
    for (char name[32]; fread(name, 1, sizeof name, stdin) == sizeof name;) {
        const long long blocks = read_word();
        std::vector<std::vector<char>> memory(read_word());
        for (auto& allocation : memory) {
            allocation.resize(read_word());
            read_bytes(allocation.data(), allocation.size());
        }
        std::vector<long long> words(read_word());
        for (auto& word : words) {
            const long long allocation = read_word();
            word = read_word() + (allocation < 0 ? 0 : (long long)memory[allocation].data());
        }
        run_blocks(name, 0, std::min(2LL, blocks), (const char*)words.data());
        run_blocks(name, std::max(2LL, blocks - 2), blocks, (const char*)words.data());
        puts(name);
    }
}
