// What CuPy links against in place of CUDA's libraries. Each entry point hands its arguments, which
// are all integers or pointers, to a function in Python. linking.py lists them in entries.inc.

#define WORDS(type) \
    type a, type b, type c, type d, type e, type f, type g, type h, type i, type j, type k

extern "C" {

// Set as Python ends, after which nothing may call into it.
__attribute__((weak)) bool is_closed;

#define ENTRY(name)                        \
    long (*name##_in_python)(WORDS(long)); \
    long name(WORDS(long)) { return is_closed ? 0 : name##_in_python(WORDS()); }

#include "entries.inc"

// CuPy calls these for every array and launch. In Python they would swell the host's time.
static thread_local int current;
int cudaGetDevice(int* device) { return *device = current, 0; }
int cudaSetDevice(int device) { return current = device, 0; }
}
