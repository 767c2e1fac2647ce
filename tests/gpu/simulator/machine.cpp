// Runs a launch: block after block, and in each block warp after warp, from barrier to barrier.
// Forwards or backwards, so that a missing barrier shows as a different answer.

#include <cfenv>

#include "arithmetic.h"
#include "warp.h"

// Operands: its FP64 instructions, and all its instructions.
static void begin_basic_block(Warp& warp, const Instruction& at) {
    if (warp.next_path < warp.place) return warp.wait(Path::NOTHING, warp.place - 1);
    warp.cost->fp64_lanes += (u64)__builtin_popcount(warp.active) * at.operands[0];
    if (warp.active == warp.present) return warp.charge(at, 1);
    Tally::Runs& runs = warp.tally->runs[at.number];
    if (!runs.is_listed) runs.is_listed = true, warp.tally->listed.push_back(&at);
    const u32 lanes = warp.active;
    for (u32 lane = 0; lane < LANES; ++lane) runs.by_lane[lane] += lanes >> lane & 1;
}

// Taken where the predicate is `count`.
static void branch(Warp& warp, const Instruction& at) {
    const u32 taken = warp.where_true(warp.read(at, 0)) ^ (at.count ? 0 : warp.active);
    if (taken == warp.active) warp.place = at.number;
    else if (taken) {
        warp.paths.push_back({Path::NOTHING, (int)at.number, taken});
        warp.active ^= taken, warp.next_path = std::min(warp.next_path, (int)at.number);
    }
}

static void call(Warp& warp, const Instruction& at) {
    warp.calls.push_back({warp.place, warp.active, warp.paths.size()});
    warp.place = at.number, warp.next_path = INT_MAX;
}

// Before a call that may reach a barrier, as many lanes as can come together.
static void gather(Warp& warp, const Instruction&) {
    if (warp.active != warp.present) warp.wait(Path::OTHER_PATHS, warp.place);
}

// Operands: where the count goes of the block's threads whose predicate holds, and the predicate.
static void barrier(Warp& warp, const Instruction&) {
    if (warp.has_met()) warp.state = Warp::AT_BARRIER;
}

static void ballot(Warp& warp, const Instruction& at) {
    if (warp.has_met())
        std::fill_n(warp.registers[at.operands[0]], LANES, warp.where_true(warp.read(at, 1)));
}

// Operands: the result, the value, the distance, and PTX's packed width and bound.
enum Shuffle { UP, DOWN, BUTTERFLY, INDEXED };

template <Shuffle KIND>
static void shuffle(Warp& warp, const Instruction& at) {
    if (!warp.has_met()) return;
    const u64 *values = warp.read(at, 1), *gaps = warp.read(at, 2), packed = *warp.read(at, 3);
    const i64 segment = packed >> 8 & 31, bound = packed & 31 & ~segment;
    EACH_LANE {
        const i64 own = lane, gap = gaps[lane] & 31, first = own & segment;
        const i64 from = KIND == UP          ? own - gap
                         : KIND == DOWN      ? own + gap
                         : KIND == BUTTERFLY ? own ^ gap
                                             : first | (gap & ~segment);
        const bool is_within = KIND == UP ? from >= (first | bound) : from <= (first | bound);
        warp.spare[lane] = values[is_within ? from : own];
    }
    memcpy(warp.registers[at.operands[0]], warp.spare, sizeof warp.spare);
}

// Operands: the address, and `count` values. The count is negated for shared memory.
template <class T>
static void load(Warp& warp, const Instruction& at) {
    alignas(64) Register places;
    const bool is_uniform = warp.locate(at, sizeof(T) * abs(at.count), places);
    for (int n = 0; n < abs(at.count); ++n) {
        u64* out = warp.target(at.operands[1 + n]);
        if (is_uniform) std::fill_n(out, LANES, (u64)((const T*)places[0])[n]);
        else EACH_LANE out[lane] = ((const T*)places[lane])[n];
        warp.commit(at.operands[1 + n]);
    }
}

template <class T>
static void store(Warp& warp, const Instruction& at) {
    alignas(64) Register places;
    warp.locate(at, sizeof(T) * abs(at.count), places);
    for (int n = 0; n < abs(at.count); ++n) {
        const u64* values = warp.read(at, 1 + n);
        warp.each_active([&](int lane) { ((T*)places[lane])[n] = values[lane]; });
    }
}

// Runs the next `count` instructions for one lane at a time, which makes them atomic.
static void lane_by_lane(Warp& warp, const Instruction& at) {
    const u32 lanes = warp.active;
    warp.each_active([&](int lane) {
        warp.active = 1u << lane;
        for (const Instruction* next = &at + 1; next <= &at + at.count; ++next)
            next->handler(warp, *next);
    });
    warp.active = lanes, warp.place += at.count;
}

template <class... Types>
static void define_accesses() {
    ((handlers["ld" + suffix<Types>()] = load<Types>), ...);
    ((handlers["st" + suffix<Types>()] = store<Types>), ...);
}

static void define_handlers() {
    handlers = {
        {"block", begin_basic_block},
        {"bra", branch},
        {"jump", [](Warp& warp, const Instruction& at) { warp.place = at.number; }},
        {"call", call},
        {"gather", gather},
        {"ret", [](Warp& warp, const Instruction&) { warp.switch_path(); }},
        {"unknown",
         [](Warp& warp, const Instruction&) { warp.fault("not simulated; lanes", warp.active); }},
        {"bar", barrier},
        {"bar.warp", [](Warp& warp, const Instruction&) { warp.has_met(); }},
        {"ballot", ballot},
        {"shfl.up", shuffle<UP>},
        {"shfl.down", shuffle<DOWN>},
        {"shfl.bfly", shuffle<BUTTERFLY>},
        {"shfl.idx", shuffle<INDEXED>},
        {"lane_by_lane", lane_by_lane},
        {"rn", [](Warp&, const Instruction&) { fesetround(FE_TONEAREST); }},
        {"rz", [](Warp&, const Instruction&) { fesetround(FE_TOWARDZERO); }},
        {"rm", [](Warp&, const Instruction&) { fesetround(FE_DOWNWARD); }},
        {"rp", [](Warp&, const Instruction&) { fesetround(FE_UPWARD); }},
    };
    define_accesses<int8_t, uint8_t, int16_t, uint16_t, int32_t, u32, i64, u64>();
    define_arithmetic();
}

static void start_block(const Launch& launch, i64 block, std::vector<Warp>& warps) {
    for (const Variable* v = launch.variables; v < launch.variables + launch.variable_count; ++v)
        if (v->is_scratch)  // it reads as NaN, or as -1
            memset((void*)v->data, 0xff, v->stride ? v->stride * launch.threads : v->size);
    for (Warp& warp : warps) {
        std::fill_n(warp.registers[0], LANES, block);
        warp.cost = launch.costs + block, warp.active = warp.present;
        warp.place = 0, warp.next_path = INT_MAX, warp.state = Warp::RUNNING;
        warp.calls = {{0, warp.present, 0}};
    }
}

// Says whether the block goes on.
static bool run_to_barrier(const Launch& launch, std::vector<Warp>& warps) {
    u64 longest = 0, votes = 0;
    for (Warp& warp : warps) {
        for (warp.path_length = 0; warp.state == Warp::RUNNING;) {
            const Instruction& next = launch.code[warp.place++];
            next.handler(warp, next);
        }
        warp.settle();
        longest = std::max(longest, warp.path_length);
        if (warp.state != warps[0].state || warp.place != warps[0].place)
            warp.fault("another barrier was reached by the warp of thread", warp.first_thread);
    }
    warps[0].cost->longest_path += longest;
    if (warps[0].state == Warp::ENDED) return false;
    ++warps[0].cost->barriers;
    const Instruction& at = launch.code[warps[0].place - 1];
    for (Warp& warp : warps) votes += __builtin_popcount(warp.where_true(warp.read(at, 1)));
    for (Warp& warp : warps)
        std::fill_n(warp.registers[at.operands[0]], LANES, votes), warp.state = Warp::RUNNING;
    return true;
}

extern "C" Handler handler_named(const char* name) {
    if (handlers.empty()) define_handlers();
    return handlers.count(name) ? handlers[name] : nullptr;
}

// Gives null, or what went wrong.
extern "C" const char* run(const Launch& launch) {
    static std::string complaint;
    Tally tally = {std::vector<Tally::Runs>(launch.basic_blocks), {}};
    std::vector<Warp> warps((launch.threads + LANES - 1) / LANES);
    for (size_t n = 0; n < warps.size(); ++n) {
        Warp& warp = warps[launch.backwards ? warps.size() - 1 - n : n];
        warp.launch = &launch, warp.tally = &tally, warp.first_thread = n * LANES;
        warp.registers = launch.registers + n * launch.register_count;
        warp.present = low_bits(launch.threads - n * LANES);
    }
    for (i64 n = 0; n < launch.blocks; ++n) {
        const i64 block = launch.backwards ? launch.blocks - 1 - n : n;
        try {
            start_block(launch, block, warps);
            while (run_to_barrier(launch, warps)) continue;
        } catch (const std::runtime_error& error) {
            complaint = error.what();
            return complaint.c_str();
        }
    }
    return nullptr;
}
