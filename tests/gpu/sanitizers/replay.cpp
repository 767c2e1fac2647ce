// Replays recorded launches for the sanitizers. Its arguments name two copies of block.cpp's
// library.
//
// Two blocks run at once, so that races between blocks show too. Of a launch, the first two and the
// last two blocks run.

#include <dlfcn.h>

#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

using RunBlock = void (*)(const char* name, unsigned block, unsigned threads, const void* words);

static void read_bytes(void* into, size_t bytes) {
    if (fread(into, 1, bytes, stdin) != bytes) exit(2);
}

static long long read_word() {
    long long word;
    read_bytes(&word, 8);
    return word;
}

// A launch is its name in 32 bytes, its blocks and their threads, its allocations (size, contents),
// and its arguments (the allocation pointed into or -1, and an offset or the value).
int main(int, char** paths) {
    RunBlock copies[2];
    for (int n = 0; n < 2; ++n) {
        void* library = dlopen(paths[1 + n], RTLD_NOW);
        if (!library) return fputs(dlerror(), stderr), 2;
        copies[n] = (RunBlock)dlsym(library, "run_block");
    }
    for (char name[32]; fread(name, 1, sizeof name, stdin) == sizeof name;) {
        const long long blocks = read_word(), threads = read_word();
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
        for (const long long first : {0LL, std::max(2LL, blocks - 2)}) {
            std::vector<std::jthread> pair;
            for (long long block = first; block < std::min(first + 2, blocks); ++block)
                pair.emplace_back(copies[block % 2], name, block, threads, words.data());
        }
        puts(name);
    }
}
