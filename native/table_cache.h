// The tables of an FFT, kept between calls.
#pragma once

#include <map>
#include <memory>
#include <mutex>

constexpr size_t CACHE_BYTES = 48 << 20;

// When CACHE_BYTES of one kind are held, their cache starts afresh. A thread that finds the cache
// busy does without it, so none can be left waiting after a fork.
template <class Tables, class Key>
std::shared_ptr<const Tables> tables_for(const Key& key, bool keep) {
    static std::mutex guard;
    static std::map<Key, std::shared_ptr<const Tables>> cache;
    static size_t held = 0;
    if (const std::unique_lock<std::mutex> lock(guard, std::try_to_lock); lock) {
        const auto found = cache.find(key);
        if (found != cache.end()) return found->second;
    }
    auto tables = std::make_shared<const Tables>(key);
    if (const std::unique_lock<std::mutex> lock(guard, std::try_to_lock); lock && keep) {
        if (held > CACHE_BYTES) cache.clear(), held = 0;
        if (cache.emplace(key, tables).second) held += tables->bytes();
    }
    return tables;
}
