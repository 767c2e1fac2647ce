// Every kernel and FFT behind one signature, so that a launch can be kept as plain numbers.
#pragma once

#include <type_traits>
#include <utility>

#include "batched_fft.h"
#include "chirp_fft.h"
#include "dense_fft.h"
#include "gather.h"
#include "link_tracks.h"
#include "parallel.h"
#include "whole_fft.h"

union Word {
    i64 integer;
    double real;
    void* address;
};

constexpr int MOST_ARGUMENTS = 24;

struct Routine {
    const char* name;
    // A letter for each argument: i and d for numbers, r and w for memory that is read or written.
    const char* kinds;
    void (*run)(i64 items, i64 workers, const Word* arguments);
};

template <class... Types>
struct Signature {
    static_assert(sizeof...(Types) <= MOST_ARGUMENTS);

    template <class T>
    static constexpr char kind_of() {
        if (!std::is_pointer_v<T>) return std::is_integral_v<T> ? 'i' : 'd';
        return std::is_const_v<std::remove_pointer_t<T>> ? 'r' : 'w';
    }
    static constexpr char kinds[] = {kind_of<Types>()..., 0};

    template <class T>
    static T value_of(Word word) {
        if constexpr (std::is_pointer_v<T>) return (T)word.address;
        else if constexpr (std::is_integral_v<T>) return word.integer;
        else return word.real;
    }

    template <class Body, size_t... N>
    static void apply(Body body, const Word* words, std::index_sequence<N...>) {
        body(value_of<Types>(words[N])...);
    }

    template <class Body>
    static void apply(Body body, const Word* words) {
        apply(body, words, std::index_sequence_for<Types...>());
    }
};

// A kernel takes one item, and the threads share the items.
template <auto kernel, class... Types>
constexpr Routine kernel_routine(const char* name, void (*)(i64, Types...)) {
    return {name, Signature<Types...>::kinds, [](i64 items, i64 workers, const Word* words) {
                parallel_for(items, workers, [words](i64 item) {
                    Signature<Types...>::apply([item](Types... values) { kernel(item, values...); },
                                               words);
                });
            }};
}

// Any other function shares out its items itself.
template <auto function, class... Types>
constexpr Routine own_routine(const char* name, void (*)(i64, i64, Types...)) {
    return {name, Signature<Types...>::kinds, [](i64 items, i64 workers, const Word* words) {
                Signature<Types...>::apply(
                    [=](Types... values) { function(items, workers, values...); }, words);
            }};
}

#define KERNEL_ROUTINE(name) kernel_routine<name>(#name, name),
#define OWN_ROUTINE(name, function) own_routine<function>(name, function)

static const Routine ROUTINES[] = {
    KERNEL_NAMES(KERNEL_ROUTINE)  // each with its comma
    OWN_ROUTINE("fft", batched_fft::transform),
    OWN_ROUTINE("dense_fft", dense_fft::transform),
    OWN_ROUTINE("chirp_fft", chirp_fft::transform),
    OWN_ROUTINE("whole_fft", whole_fft::transform),
    OWN_ROUTINE("gather", gather_runs),
    OWN_ROUTINE("link_tracks", tracks::link),
};
