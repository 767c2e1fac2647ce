"""What CUDA's functions return when they fail."""

# The driver and the runtime number these alike.
OUT_OF_MEMORY, OLD_DRIVER, NO_DEVICE, NO_BINARY, NEWER_PTX = 2, 35, 100, 209, 222
NOT_FOUND, NOT_READY, ILLEGAL_ADDRESS, NOT_SUPPORTED, NOT_IN_CAPTURE = 500, 600, 700, 801, 900
_NAMES = {
    OUT_OF_MEMORY: (b"CUDA_ERROR_OUT_OF_MEMORY", b"cudaErrorMemoryAllocation"),
    OLD_DRIVER: (b"CUDA_ERROR_UNKNOWN", b"cudaErrorInsufficientDriver"),
    NO_DEVICE: (b"CUDA_ERROR_NO_DEVICE", b"cudaErrorNoDevice"),
    NO_BINARY: (b"CUDA_ERROR_NO_BINARY_FOR_GPU", b"cudaErrorNoKernelImageForDevice"),
    NEWER_PTX: (b"CUDA_ERROR_UNSUPPORTED_PTX_VERSION", b"cudaErrorUnsupportedPtxVersion"),
    NOT_FOUND: (b"CUDA_ERROR_NOT_FOUND", b"cudaErrorSymbolNotFound"),
    ILLEGAL_ADDRESS: (b"CUDA_ERROR_ILLEGAL_ADDRESS", b"cudaErrorIllegalAddress"),
    NOT_SUPPORTED: (b"CUDA_ERROR_NOT_SUPPORTED", b"cudaErrorNotSupported"),
    NOT_IN_CAPTURE: (
        b"CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED",
        b"cudaErrorStreamCaptureUnsupported",
    ),
}
CUFFT_ALLOC_FAILED, CUFFT_INVALID_VALUE, CUFFT_INTERNAL_ERROR, CUFFT_INVALID_SIZE = 2, 4, 5, 8
# Each call that can fail for want of memory, with its statuses. CuPy tries some again by itself.
SHORTAGES = [
    ("cudaMalloc", [OUT_OF_MEMORY] * 3),
    ("cudaHostAlloc", [OUT_OF_MEMORY] * 2),
    ("cuLaunchKernel", [OUT_OF_MEMORY]),
    ("cufftMakePlan1d", [CUFFT_ALLOC_FAILED] * 2),
    ("cufftMakePlan1d", [CUFFT_INVALID_SIZE]),
    ("cufftMakePlan1d", [CUFFT_INTERNAL_ERROR]),
]


def names_of(status):
    """The driver's, and the runtime's."""
    return _NAMES.get(status, (b"CUDA_ERROR_UNKNOWN", b"cudaErrorUnknown"))
