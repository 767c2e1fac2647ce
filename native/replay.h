// Runs the launches of a step, as backends/_native.py wrote them down.
#pragma once

#include "routines.h"

namespace replay {

// An argument is `value` plus the address of one of the replay's bases: none, the scratch memory,
// each buffer, and the `where` of each sampling.
struct Argument {
    i64 base, value;
};

constexpr int FIRST_BUFFER = 2, MOST_BUFFERS = 24, MOST_SAMPLINGS = 4;

struct Launch {
    i64 routine;  // or for sampling number n, -1 - n, since the signals name its kernel
    i64 items;
    double threads;  // that it would repay; for a sampling, at an effort of 1
    i64 count;       // of arguments, which follow
};

struct Need {
    i64 bytes, is_written;
};

// Followed by a `Need` for each buffer, and by the launches.
struct Program {
    i64 launches, buffers, samplings;
    double threads;  // that all but the samplings would repay together

    const Need* needs() const { return (const Need*)(this + 1); }
};

struct Bindings {
    u64 bases[FIRST_BUFFER + MOST_BUFFERS + MOST_SAMPLINGS];
    const Routine* samplers[MOST_SAMPLINGS];
    double effort;
};

inline void run(const Program& program, const Bindings& bindings, i64 workers) {
    const Launch* launch = (const Launch*)(program.needs() + program.buffers);
    for (i64 n = 0; n < program.launches; ++n) {
        const Argument* arguments = (const Argument*)(launch + 1);
        Word words[MOST_ARGUMENTS];
        for (i64 i = 0; i < launch->count; ++i)
            words[i].integer = (i64)(bindings.bases[arguments[i].base] + (u64)arguments[i].value);
        const bool samples = launch->routine < 0;
        const Routine& routine =
            samples ? *bindings.samplers[-1 - launch->routine] : ROUTINES[launch->routine];
        const double threads = launch->threads * (samples ? bindings.effort : 1);
        routine.run(launch->items, (i64)smaller(threads, (double)workers), words);
        launch = (const Launch*)(arguments + launch->count);
    }
}

}  // namespace replay
