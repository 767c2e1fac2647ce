// A warp of the simulated GPU: its registers, its lanes' paths through the code, and its memory.
#pragma once

#include <algorithm>
#include <climits>
#include <cstdint>
#include <cstdio>
#include <stdexcept>
#include <vector>

using u32 = uint32_t;
using u64 = uint64_t;
using i64 = int64_t;

constexpr int LANES = 32;
#define EACH_LANE _Pragma("GCC ivdep") for (u64 lane = 0; lane < LANES; ++lane)

// A value of any type takes 64 bits in each lane. Constants are registers too.
using Register = u64[LANES];

struct Warp;
struct Instruction;
using Handler = void (*)(Warp&, const Instruction&);

// The next four structures are filled in by program.py.
struct Instruction {
    Handler handler;
    i64 number;  // an offset in memory, or a place in the code
    int count;
    int operands[5];
};

// Addresses under 2^32 name a variable by their upper half, and a byte of it by their lower half.
struct Variable {
    u64 data, size;
    u64 stride;      // from one thread's copy to the next; 0 if the threads share it
    u64 is_scratch;  // shared or local, and so undefined when a block starts
};

struct Cost {
    u64 fp64, fp64_lanes, instructions, longest_path, barriers;
};

struct Launch {
    const Instruction* code;
    Register* registers;
    const Variable* variables;
    const u64 (*allocations)[2];  // where each begins and ends, in order
    Cost* costs;                  // of each block of threads
    u64* runs;                    // of each basic block, by warps
    i64 register_count, variable_count, allocation_count, basic_blocks, blocks, threads, backwards;
};

// Lanes that are not running wait on paths. The earliest path in the code runs first, so that
// lanes that have parted meet again.
struct Path {
    enum Wait { NOTHING, OTHER_PATHS, ALL_LANES } waits_for;
    int place;
    u32 lanes;

    bool operator<(const Path& other) const {
        return waits_for != other.waits_for ? waits_for < other.waits_for : place < other.place;
    }
};

struct Call {
    int return_place;
    u32 lanes;
    size_t first_path;
};

// How often each lane has run each basic block without the whole warp, since the warp last met.
struct Tally {
    struct Runs {
        u32 by_lane[LANES];
        bool is_listed;
    };
    std::vector<Runs> runs;
    std::vector<const Instruction*> listed;
};

struct Warp {
    const Launch* launch;
    Tally* tally;
    Cost* cost;
    Register* registers;
    u64 first_thread, path_length;
    u32 present, active;
    int place, next_path;
    enum { RUNNING, AT_BARRIER, ENDED } state;
    std::vector<Path> paths;
    std::vector<Call> calls;
    alignas(64) Register spare;

    // The complaint starts with the instruction's place in the code.
    [[noreturn]] void fault(const char* what, u64 number) const {
        char text[200];
        snprintf(text, sizeof text, "%d %s %#lx, in block %lu", place - 1, what, number,
                 *registers[0]);
        throw std::runtime_error(text);
    }

    const u64* read(const Instruction& at, int operand) { return registers[at.operands[operand]]; }

    // A result is written to `target`, and then committed, which leaves idle lanes as they were.
    u64* target(int number) { return active == ~0u ? registers[number] : spare; }

    void commit(int number) {
        if (active != ~0u) blend(registers[number]);
    }

    __attribute__((noinline)) void blend(u64* out) {
        const u64 lanes = active;
        EACH_LANE out[lane] ^= (out[lane] ^ spare[lane]) & -(lanes >> lane & 1);
    }

    u32 where_true(const u64* predicate) const {
        u64 lanes = 0;
        EACH_LANE lanes |= (predicate[lane] & 1) << lane;
        return lanes & active;
    }

    template <class Visit>
    void each_active(Visit visit) const {
        for (u32 left = active; left;) {
            const int lane = launch->backwards ? 31 - __builtin_clz(left) : __builtin_ctz(left);
            left ^= 1u << lane;
            visit(lane);
        }
    }

    // Takes up the next path of this call, or returns from the call if it has none.
    void switch_path() {
        auto own = paths.begin() + calls.back().first_path;
        if (own == paths.end()) {
            place = calls.back().return_place, active = calls.back().lanes;
            calls.pop_back();
            if (calls.empty()) return void(state = ENDED);
        } else {
            const Path first = *std::min_element(own, paths.end());
            if (first.waits_for == Path::ALL_LANES)
                fault("a barrier or shuffle was reached only by lanes", first.lanes);
            place = first.place, active = take_lanes_at(first.place);
        }
        next_path = INT_MAX;
        for (size_t n = calls.back().first_path; n < paths.size(); ++n)
            if (!paths[n].waits_for) next_path = std::min(next_path, paths[n].place);
    }

    u32 take_lanes_at(int where) {
        u32 lanes = 0;
        for (size_t n = paths.size(); n-- > calls.back().first_path;)
            if (paths[n].place == where)
                lanes |= paths[n].lanes, paths[n] = paths.back(), paths.pop_back();
        return lanes;
    }

    void wait(Path::Wait reason, int where) {
        paths.push_back({reason, where, active});
        switch_path();
    }

    // Whether the whole warp is at this instruction. If not, those who are wait for the rest.
    bool has_met() {
        if (active != present) active |= take_lanes_at(place - 1);
        if (active != present) return wait(Path::ALL_LANES, place - 1), false;
        settle();
        return true;
    }

    void charge(const Instruction& block, u64 times) {
        launch->runs[block.number] += times;
        cost->fp64 += times * block.operands[0];
        cost->instructions += times * block.operands[1];
        path_length += times * block.operands[1];
    }

    // Between two meetings, a warp pays for a basic block as often as its busiest lane ran it.
    void settle() {
        for (const Instruction* block : tally->listed) {
            Tally::Runs& runs = tally->runs[block->number];
            u32 most = 0;
            EACH_LANE most = std::max(most, runs.by_lane[lane]);
            charge(*block, most);
            runs = {};
        }
        tally->listed.clear();
    }

    // What to add to addresses from `begin` to `end` to find them on the host, if they all lie in
    // one variable or allocation.
    bool find(u64 begin, u64 end, u64& shift, u64& stride) const {
        if (end < begin) return false;
        if (const u64 number = begin >> 16; number < (u64)launch->variable_count) {
            const Variable& variable = launch->variables[number];
            shift = variable.data - (number << 16), stride = variable.stride;
            return end - (number << 16) <= variable.size;
        }
        const auto first = launch->allocations, last = first + launch->allocation_count;
        const auto after =
            std::partition_point(first, last, [&](auto& a) { return a[0] <= begin; });
        shift = stride = 0;
        return after != first && end <= after[-1][1];
    }

    // The host's address for each lane's access. Says whether it is the same for all.
    bool locate(const Instruction& at, u64 size, u64* places) {
        // An address in shared memory may be held in 32 bits, and wrap around as an offset is
        // added.
        const u64 *base = read(at, 0), kept = at.count < 0 ? UINT32_MAX : UINT64_MAX;
        const u64 lanes = active, first = base[__builtin_ctz(active)], offset = at.number;
        u64 least = UINT64_MAX, most = 0, bits = 0, shift, stride;
        EACH_LANE {
            const u64 own = first ^ ((first ^ base[lane]) & -(lanes >> lane & 1));
            const u64 address = places[lane] = (own + offset) & kept;
            least = std::min(least, address), most = std::max(most, address), bits |= address;
        }
        if (bits & (size - 1)) fault("misaligned address near", least);
        if (most + size > most && find(least, most + size, shift, stride)) {
            shift += stride * first_thread;
            EACH_LANE places[lane] += shift + stride * lane;
            return least == most && !stride;
        }
        for (u64 lane = 0; lane < LANES; ++lane) {
            if (!find(places[lane], places[lane] + size, shift, stride))
                fault("illegal address", places[lane]);
            places[lane] += shift + stride * (first_thread + lane);
        }
        return false;
    }
};
