// The CPU extension: the kernels of gpu_kernels/, looped over their work items with the GIL
// released. It is built once for each instruction set, as separate modules so that no code
// compiled for one can be linked into another.

#include <Python.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <tuple>
#include <utility>

#define PRIMETONE_CPU
#include "kernels.inc"  // generated from gpu_kernels/sources.txt; also defines KERNEL_NAMES

#include "batched_fft.h"
#include "dense_fft.h"
#include "gather.h"
#include "processor.h"

namespace {

// The address of an array's first element; None is the null pointer. The caller's reference keeps
// the memory alive.
bool convert(PyObject* object, void*& address, int flags) {
    address = nullptr;
    if (object == Py_None) return true;
    Py_buffer view;
    if (PyObject_GetBuffer(object, &view, flags) < 0) return false;
    address = view.buf;
    PyBuffer_Release(&view);
    return true;
}

bool convert(PyObject* object, i64& value) {
    value = PyLong_AsLongLong(object);
    return value != -1 || !PyErr_Occurred();
}

bool convert(PyObject* object, double& value) {
    value = PyFloat_AsDouble(object);
    return value != -1 || !PyErr_Occurred();
}

template <class T>
bool convert(PyObject* object, T*& pointer) {
    void* address;
    if (!convert(object, address, std::is_const_v<T> ? PyBUF_SIMPLE : PyBUF_WRITABLE)) return false;
    pointer = (T*)address;
    return true;
}

// Converts the arguments to `Types` and calls `body` with them. The second is a number of threads,
// where 0 marks work too brief to repay handing over the GIL.
template <class... Types, class Body>
PyObject* call(PyObject* const* arguments, Py_ssize_t count, Body body) {
    if (count != sizeof...(Types))
        return PyErr_Format(PyExc_TypeError, "expected %d arguments, got %zd",
                            (int)sizeof...(Types), count);
    std::tuple<Types...> values;
    if (!std::apply([&](auto&... value) { return (convert(*arguments++, value) && ...); }, values))
        return nullptr;
    bool out_of_memory = false;
    PyThreadState* released = std::get<1>(values) ? PyEval_SaveThread() : nullptr;
    try {
        std::apply(body, values);
    } catch (const std::bad_alloc&) {
        out_of_memory = true;
    }
    if (released) PyEval_RestoreThread(released);
    if (out_of_memory) return PyErr_NoMemory();
    Py_IncRef(Py_None);
    return Py_None;
}

// kernel(items, workers, *arguments)
template <class... Types>
PyObject* launch(void (*kernel)(i64, Types...), PyObject* const* arguments, Py_ssize_t count) {
    return call<i64, i64, Types...>(
        arguments, count, [kernel](i64 items, i64 workers, Types... values) {
            parallel_for(items, workers, [&](i64 item) { kernel(item, values...); });
        });
}

template <auto kernel>
PyObject* launcher(PyObject*, PyObject* const* arguments, Py_ssize_t count) {
    return launch(kernel, arguments, count);
}

// fft(signals, workers, table, bins, keep)
PyObject* fft(PyObject*, PyObject* const* arguments, Py_ssize_t count) {
    return call<i64, i64, const i64*, cplx*, i64>(arguments, count, batched_fft::transform);
}

// dense_fft(signals, workers, samples, bins, height, width, real)
PyObject* dense(PyObject*, PyObject* const* arguments, Py_ssize_t count) {
    return call<i64, i64, const cplx*, cplx*, i64, i64, i64>(arguments, count,
                                                             dense_fft::transform);
}

// gather(runs, workers, starts, taps, address, stride, length, width, out)
PyObject* gather(PyObject*, PyObject* const* arguments, Py_ssize_t count) {
    return call<i64, i64, const i64*, i64, i64, i64, i64, i64, byte*>(arguments, count,
                                                                      gather_runs);
}

PyObject* address(PyObject*, PyObject* array) {
    void* first;
    return convert(array, first, PyBUF_STRIDES) ? PyLong_FromVoidPtr(first) : nullptr;
}

// The instruction sets that this processor runs, best first.
PyObject* supported(PyObject*, PyObject*) {
    using processor::InstructionSet;
    const InstructionSet best = processor::best();
    if (best == InstructionSet::avx512) return Py_BuildValue("(sss)", "avx512", "avx2", "baseline");
    if (best == InstructionSet::avx2) return Py_BuildValue("(ss)", "avx2", "baseline");
    return Py_BuildValue("(s)", "baseline");
}

#define FAST_METHOD(name, function) \
    {name, (PyCFunction)(void (*)())function, METH_FASTCALL, nullptr}
#define KERNEL_METHOD(name) FAST_METHOD(#name, launcher<name>),

PyMethodDef methods[] = {
    KERNEL_NAMES(KERNEL_METHOD)  // each with its comma
    FAST_METHOD("fft", fft),
    FAST_METHOD("dense_fft", dense),
    FAST_METHOD("gather", gather),
    {"address", address, METH_O, nullptr},
    {"supported", supported, METH_NOARGS, nullptr},
    {nullptr, nullptr, 0, nullptr},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, MODULE_NAME, nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC MODULE_INIT() { return PyModule_Create(&definition); }
