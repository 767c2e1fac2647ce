"""The functions of CUDA's driver and its runtime that CuPy calls for us.

Each takes the `Simulator` and then CUDA's own arguments, whose annotations give their C types. It
returns CUDA's status, or nothing for success.
"""

import ctypes
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_uint, c_void_p
from functools import partial

import numpy as np

from .program import programs_in
from .queues import Stream
from .statuses import NOT_FOUND, NOT_IN_CAPTURE, NOT_READY, NOT_SUPPORTED, OUT_OF_MEMORY, names_of

Int, Size, Handle = POINTER(c_int), POINTER(c_size_t), POINTER(c_void_p)

_WORDS = b"in the simulator"
_MULTIPROCESSORS, _MAJOR, _MINOR = 16, 75, 76  # attributes of a device
_MEMORY_IN_PROPERTIES = 288  # the place of totalGlobalMem, which follows the name


def _address(text):
    return ctypes.cast(c_char_p(text), c_void_p).value


def cudaNotSimulated(gpu):
    return NOT_SUPPORTED


def cudaGetLastError(gpu):
    pass


def cudaGetErrorName(gpu, status: c_int):
    return _address(names_of(status)[1])


def cudaGetErrorString(gpu, status: c_int):
    return _address(_WORDS)


def cuGetErrorName(gpu, status: c_int, name: Handle):
    name[0] = _address(names_of(status)[0])


def cuGetErrorString(gpu, status: c_int, words: Handle):
    words[0] = _address(_WORDS)


def cudaDriverGetVersion(gpu, version: Int):
    version[0] = gpu.driver_version


def cudaRuntimeGetVersion(gpu, version: Int):
    version[0] = gpu.runtime_version


def cudaGetDeviceCount(gpu, count: Int):
    count[0] = gpu.devices


def cudaDeviceGetAttribute(gpu, value: Int, attribute: c_int):
    known = {_MULTIPROCESSORS: 128, _MAJOR: gpu.capability // 10, _MINOR: gpu.capability % 10}
    value[0] = known.get(attribute, 0)


def cudaGetDeviceProperties(gpu, properties: c_void_p):
    ctypes.memmove(properties, b"simulator\0", 10)
    c_size_t.from_address(properties + _MEMORY_IN_PROPERTIES).value = gpu.capacity


def cudaDeviceSynchronize(gpu):
    gpu.finish()


# Memory


def cudaMemGetInfo(gpu, free: Size, total: Size):
    free[0], total[0] = gpu.capacity - gpu.memory.held, gpu.capacity


def cudaMalloc(gpu, address: Handle, size: c_size_t):
    if size > gpu.largest_allocation or gpu.memory.held + size > gpu.capacity:
        return OUT_OF_MEMORY
    address[0] = gpu.memory.allocate(size, gpu.current_device)


def cudaHostAlloc(gpu, address: Handle, size: c_size_t):
    address[0] = gpu.memory.allocate(size, None)


def cudaFree(gpu, address: c_void_p):
    gpu.finish()
    if address:
        gpu.memory.free(address)


cudaFreeHost = cudaFree


def cudaPointerGetAttributes(gpu, attributes: Int, address: c_void_p):
    found = gpu.memory.find(address or 0)
    kind, device = (0, -2) if not found else (1, 0) if found[1] is None else (2, found[1])
    attributes[0], attributes[1] = kind, device


def cudaMemcpyAsync(
    gpu, to: c_void_p, source: c_void_p, size: c_size_t, kind: c_int, stream: c_void_p
):
    """Pageable memory is read, or written, before the call returns."""
    queue, memory = gpu.stream(stream), gpu.memory
    out, given = memory.view(to, size), memory.view(source, size)
    if queue.captured is not None and not (memory.find(to) and memory.find(source)):
        return NOT_IN_CAPTURE
    if not memory.is_on_device(to):
        queue.put(partial(gpu.download, out, given))
    elif not memory.is_on_device(source):
        queue.put(partial(gpu.upload, out, given if memory.find(source) else given.copy()))
    else:
        queue.put(partial(gpu.work, "copy", np.copyto, out, given))
    if not memory.find(to):
        queue.finish()


def cudaMemcpy(gpu, to: c_void_p, source: c_void_p, size: c_size_t, kind: c_int):
    cudaMemcpyAsync(gpu, to, source, size, kind, None)
    gpu.stream(None).finish()


def cudaMemsetAsync(gpu, to: c_void_p, value: c_int, size: c_size_t, stream: c_void_p):
    gpu.stream(stream).put(partial(gpu.work, "fill", gpu.memory.view(to, size).fill, value))


# Streams, events and graphs


def cudaStreamCreateWithPriority(gpu, stream: Handle):
    stream[0] = gpu.keep(Stream(gpu.current_device))


cudaStreamCreateWithFlags = cudaStreamCreate = cudaStreamCreateWithPriority


def cudaStreamDestroy(gpu, stream: c_void_p):
    gpu.objects.pop(stream).finish()


def cudaStreamSynchronize(gpu, stream: c_void_p):
    if gpu.stream(stream).captured is not None:
        return NOT_IN_CAPTURE
    gpu.stream(stream).finish()


def cudaEventCreateWithFlags(gpu, event: Handle):
    """An event is a stream, and how much of its work came before."""
    event[0] = gpu.keep((gpu.stream(None), 0))


def cudaEventDestroy(gpu, handle: c_void_p):
    del gpu.objects[handle]


cudaGraphDestroy = cudaGraphExecDestroy = cudaEventDestroy


def cudaEventRecord(gpu, event: c_void_p, stream: c_void_p):
    if (queue := gpu.stream(stream)).captured is not None:
        return NOT_IN_CAPTURE
    gpu.objects[event] = queue, queue.given


def cudaEventQuery(gpu, event: c_void_p):
    return None if Stream.has_run(*gpu.objects[event]) else NOT_READY


def cudaEventSynchronize(gpu, event: c_void_p):
    Stream.run_to(*gpu.objects[event])


def cudaStreamWaitEvent(gpu, stream: c_void_p, event: c_void_p):
    if gpu.stream(stream).captured is not None:
        return NOT_IN_CAPTURE
    gpu.stream(stream).put(partial(Stream.run_to, *gpu.objects[event]))


def cudaStreamBeginCapture(gpu, stream: c_void_p):
    gpu.stream(stream).captured = []


def cudaStreamIsCapturing(gpu, stream: c_void_p, status: Int):
    status[0] = gpu.stream(stream).captured is not None


def cudaStreamEndCapture(gpu, stream: c_void_p, graph: Handle):
    graph[0], gpu.stream(stream).captured = gpu.keep(gpu.stream(stream).captured), None


def cudaGraphInstantiate(gpu, instance: Handle, graph: c_void_p):
    instance[0] = gpu.keep(gpu.objects[graph])


cudaGraphInstantiateWithFlags = cudaGraphInstantiate


def cudaGraphUpload(gpu):
    pass


def cudaGraphLaunch(gpu, instance: c_void_p, stream: c_void_p):
    gpu.counts["graph"] += 1
    for work in gpu.objects[instance]:
        gpu.stream(stream).put(work)


# Kernels


def cuModuleLoadData(gpu, module: Handle, image: c_char_p):
    gpu.counts["module"] += 1
    module[0] = gpu.keep(programs_in(image))


def cuModuleUnload(gpu, module: c_void_p):
    del gpu.objects[module]


def cuModuleGetFunction(gpu, function: Handle, module: c_void_p, name: c_char_p):
    if name.decode() not in gpu.objects[module]:
        return NOT_FOUND
    function[0] = gpu.keep(gpu.objects[module][name.decode()])


def cuLaunchKernel(
    gpu,
    function: c_void_p,
    blocks: c_uint,
    grid_y: c_uint,
    grid_z: c_uint,
    threads: c_uint,
    block_y: c_uint,
    block_z: c_uint,
    dynamic_shared: c_uint,
    stream: c_void_p,
    pointers: Handle,
):
    if grid_y * grid_z * block_y * block_z != 1 or dynamic_shared:
        return NOT_SUPPORTED
    program, queue = gpu.objects[function], gpu.stream(stream)
    assert queue.device == gpu.current_device, "the stream is another GPU's"
    given = [ctypes.string_at(pointers[n], p.size) for n, p in enumerate(program.parameters)]
    gpu.used_streams.add((queue.device, stream))
    queue.put(partial(gpu.work, "launch", gpu.run, program, blocks, threads, given, queue.device))
