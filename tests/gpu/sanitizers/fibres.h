// The threads of a block, as fibres that take turns on one thread of the host. The thread sanitizer
// is told that each is a thread, and that only their meetings order them.
#pragma once

#include <cstdio>
#include <cstdlib>

#ifdef THREAD_SANITIZER
#include <sanitizer/tsan_interface.h>
#define TELL_SANITIZER(call) call
#else
#define TELL_SANITIZER(call)
#endif

#define UNWATCHED static __attribute__((noinline, no_sanitize("thread", "address", "undefined")))

constexpr unsigned MOST_THREADS = 128, WARP_THREADS = 32, SCHEDULER = MOST_THREADS;

struct Fibre {
    void *stack_pointer, *identity;
    const void* waits_at;
};

// Where a warp or the block meets. Sides take turns, since some go on before the rest have woken.
struct Meeting {
    unsigned arrived, side;
    char sides[2];
};

static Fibre fibres[MOST_THREADS + 1];
static Meeting meetings[1 + MOST_THREADS / WARP_THREADS];
static unsigned current_fibre;
static void (*work)();
static char started, ended;

// Saves the registers that a call must keep, and changes stacks.
__attribute__((naked)) UNWATCHED void swap_stacks(void** /*old*/, void* /*new*/) {
    asm("push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15;"
        "mov %rsp, (%rdi); mov %rsi, %rsp;"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");
}

UNWATCHED unsigned running() { return current_fibre; }

UNWATCHED void switch_to(unsigned next) {
    Fibre& own = fibres[current_fibre];
    current_fibre = next;
    TELL_SANITIZER(__tsan_switch_to_fiber(fibres[next].identity, __tsan_switch_to_fiber_no_sync));
    swap_stacks(&own.stack_pointer, fibres[next].stack_pointer);
}

// Waits for the `count` fibres from `first` on.
UNWATCHED void meet(unsigned first, unsigned count) {
    Meeting& meeting = meetings[count == WARP_THREADS ? 1 + first / WARP_THREADS : 0];
    char* side = meeting.sides + meeting.side;
    TELL_SANITIZER(__tsan_release(side));
    fibres[current_fibre].waits_at = side;
    if (++meeting.arrived == count) {
        meeting.arrived = 0, meeting.side ^= 1;
        for (unsigned n = first; n < first + count; ++n) fibres[n].waits_at = nullptr;
    }
    switch_to(SCHEDULER);
    TELL_SANITIZER(__tsan_acquire(side));
}

UNWATCHED void fibre() {
    for (;;) {
        TELL_SANITIZER(__tsan_acquire(&started));
        work();
        TELL_SANITIZER(__tsan_release(&ended));
        fibres[current_fibre].waits_at = &ended;
        switch_to(SCHEDULER);
    }
}

UNWATCHED void make_fibre(unsigned number) {
    constexpr unsigned WORDS = 1 << 16, SAVED = 6;
    alignas(16) static void* stacks[MOST_THREADS][WORDS];
    void** top = stacks[number] + WORDS - SAVED - 2;
    top[SAVED] = (void*)fibre;  // which swap_stacks returns to
    fibres[number].stack_pointer = top;
    TELL_SANITIZER(fibres[number].identity = __tsan_create_fiber(0));
}

// Fibres are kept from one block to the next, since the sanitizer is slow to make them.
UNWATCHED void run_fibres(unsigned count, void (*each)()) {
    for (unsigned n = 0; n < count; ++n) {
        if (!fibres[n].stack_pointer) make_fibre(n);
        fibres[n].waits_at = nullptr;
    }
    work = each, current_fibre = SCHEDULER;
    TELL_SANITIZER(fibres[SCHEDULER].identity = __tsan_get_current_fiber());
    TELL_SANITIZER(__tsan_release(&started));
    for (bool has_run = true; has_run;) {
        has_run = false;
        for (unsigned n = 0; n < count; ++n)
            if (!fibres[n].waits_at) switch_to(n), has_run = true;
    }
    for (unsigned n = 0; n < count; ++n)
        if (fibres[n].waits_at != &ended)
            fputs("a barrier was not reached by all\n", stderr), abort();
    TELL_SANITIZER(__tsan_acquire(&ended));
}
