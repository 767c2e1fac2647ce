// Runs numbered tasks on a few threads.
#pragma once

#include <atomic>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

// Calls task(0) ... task(count - 1), each once, on up to `workers` threads, the caller's among
// them. Threads live for one call only, so nothing is left to go wrong after a fork; callers ask
// for more than one only where the work outweighs starting them.
template <class Task>
void parallel_for(long long count, long long workers, const Task& task) {
    if (workers <= 1 || count <= 1) {
        for (long long i = 0; i < count; ++i) task(i);
        return;
    }
    const long long share = std::max(1LL, count / (32 * workers));
    std::atomic<long long> next{0};
    std::exception_ptr failure;
    std::mutex guard;
    const auto drain = [&] {
        try {
            for (long long first; (first = next.fetch_add(share)) < count;)
                for (long long i = first; i < std::min(count, first + share); ++i) task(i);
        } catch (...) {
            const std::lock_guard<std::mutex> lock(guard);
            failure = std::current_exception();
        }
    };
    std::vector<std::thread> helpers;
    helpers.reserve(workers);
    try {
        for (long long i = 1; i < std::min(workers, count); ++i) helpers.emplace_back(drain);
    } catch (const std::system_error&) {
        // The threads that did start, and this one, do the work.
    }
    drain();
    for (auto& helper : helpers) helper.join();
    if (failure) std::rethrow_exception(failure);
}
