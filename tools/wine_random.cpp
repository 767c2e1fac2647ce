// The one function of Windows' bcryptprimitives.dll that extensions written in Rust call. Wine 8
// lacks it. This is for `make check-wheels`, and is in no wheel.

extern "C" {
unsigned char SystemFunction036(void* buffer, unsigned long size);  // RtlGenRandom

__declspec(dllexport) int ProcessPrng(unsigned char* buffer, unsigned long long size) {
    return SystemFunction036(buffer, (unsigned long)size);
}
}
