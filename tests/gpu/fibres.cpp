// Runs a launch with one fibre for each CUDA thread. Between barriers the lanes run one after
// another, forwards or backwards, so a missing barrier shows as a different answer.

#undef _FORTIFY_SOURCE  // its longjmp refuses to change stacks
#include <setjmp.h>
#include <ucontext.h>

#include "host_cuda.h"

static Index threadIdx, blockIdx;
static jmp_buf scheduler, lanes[BLOCK];

static Boards boards[1];
static long long barriers;

// Every lane of a block reaches the same waits, so a warp's can be the block's.
static __attribute__((noinline)) void __syncwarp() {
    if (!_setjmp(lanes[threadIdx.x])) _longjmp(scheduler, 1);
}

static void __syncthreads() {
    barriers += threadIdx.x == 0;
    __syncwarp();
}

#include "host_warp.h"
#include "kernels.inc"

static const Kernel kernels[] = {KERNEL_NAMES(KERNEL_ENTRY)};
static const Kernel* current;
static const char* arguments;
static int finished;

static void lane() {
    for (;; ++finished) {
        __syncwarp();
        current->run(arguments);
    }
}

static __attribute__((noinline)) void start(unsigned number) {
    static char stacks[BLOCK][1 << 16];
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {};
    context.uc_stack.ss_sp = stacks[number], context.uc_stack.ss_size = sizeof stacks[number];
    makecontext(&context, lane, 0);
    threadIdx.x = number;
    if (!_setjmp(scheduler)) setcontext(&context);
}

static __attribute__((noinline)) void resume(unsigned number) {
    threadIdx.x = number;
    if (!_setjmp(scheduler)) _longjmp(lanes[number], 1);
}

// The barriers that the blocks passed, or -1 if some lanes ended while others waited at one.
extern "C" long long launch(const char* name, unsigned blocks, const char* words, bool backwards) {
    barriers = 0;
    for (unsigned number = 0; number < BLOCK; ++number) start(number);
    current = kernel_named(kernels, name), arguments = words;
    for (unsigned block = 0; block < blocks; ++block) {
        blockIdx.x = backwards ? blocks - 1 - block : block;
        for (finished = 0; !finished;)
            for (unsigned number = 0; number < BLOCK; ++number)
                resume(backwards ? BLOCK - 1 - number : number);
        if (finished != BLOCK) return -1;
    }
    return barriers;
}
