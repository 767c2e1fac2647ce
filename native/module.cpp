// The CPU extension: the kernels of gpu_kernels/, looped over their work items with the GIL
// released. It is built once for each instruction set, as separate modules so that no code
// compiled for one can be linked into another.

#include <Python.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <iterator>
#include <vector>

#define PRIMETONE_CPU
#include "kernels.inc"  // generated from gpu_kernels/sources.txt; also defines KERNEL_NAMES

#include "processor.h"
#include "replay.h"

namespace {

// The address of an array's first element; None is the null pointer. The caller's reference keeps
// the memory alive.
bool address_of(PyObject* object, void*& address, int flags, i64 least_bytes = 0) {
    address = nullptr;
    if (object == Py_None) return true;
    Py_buffer view;
    if (PyObject_GetBuffer(object, &view, flags) < 0) return false;
    address = view.buf;
    const i64 bytes = view.len;
    PyBuffer_Release(&view);
    if (bytes >= least_bytes) return true;
    PyErr_Format(PyExc_ValueError, "expected %lld bytes, got %lld", least_bytes, bytes);
    return false;
}

bool convert(PyObject* object, char kind, Word& word) {
    if (kind == 'i') return (word.integer = PyLong_AsLongLong(object)) != -1 || !PyErr_Occurred();
    if (kind == 'd') return (word.real = PyFloat_AsDouble(object)) != -1 || !PyErr_Occurred();
    return address_of(object, word.address, kind == 'w' ? PyBUF_WRITABLE : PyBUF_SIMPLE);
}

PyObject* wrong_count(i64 expected, i64 count) {
    return PyErr_Format(PyExc_TypeError, "expected %lld arguments, got %lld", expected, count);
}

// Other threads may run Python meanwhile, unless the work is too brief to repay handing it over.
template <class Work>
PyObject* perform(bool is_brief, Work work) {
    bool out_of_memory = false;
    PyThreadState* released = is_brief ? nullptr : PyEval_SaveThread();
    try {
        work();
    } catch (const std::bad_alloc&) {
        out_of_memory = true;
    }
    if (released) PyEval_RestoreThread(released);
    if (out_of_memory) return PyErr_NoMemory();
    Py_IncRef(Py_None);
    return Py_None;
}

// launch(routine, items, threads, *arguments), where no threads mark work that is brief.
PyObject* launch(PyObject*, PyObject* const* arguments, Py_ssize_t count) {
    Word words[3 + MOST_ARGUMENTS];
    if (count < 3) return wrong_count(3, count);
    for (int i = 0; i < 3; ++i)
        if (!convert(arguments[i], 'i', words[i])) return nullptr;
    const Routine& routine = ROUTINES[words[0].integer];
    if (const i64 own = (i64)strlen(routine.kinds); count != 3 + own)
        return wrong_count(own, count - 3);
    for (int i = 3; i < count; ++i)
        if (!convert(arguments[i], routine.kinds[i - 3], words[i])) return nullptr;
    const i64 items = words[1].integer, threads = words[2].integer;
    return perform(threads == 0, [&] { routine.run(items, threads, words + 3); });
}

// Appends a sequence of integers, or the addresses of a sequence of arrays.
bool append(std::vector<Word>& where, PyObject* sequence, bool are_arrays) {
    const Py_ssize_t size = sequence ? PySequence_Size(sequence) : -1;
    for (Py_ssize_t i = 0; i < size; ++i) {
        Word& word = where.emplace_back();
        PyObject* item = PySequence_GetItem(sequence, i);
        const bool is_good = item && (are_arrays ? address_of(item, word.address, PyBUF_STRIDES)
                                                 : convert(item, 'i', word));
        Py_DecRef(item);
        if (!is_good) return false;
    }
    return size >= 0;
}

const Routine* routine_named(PyObject* name) {
    const char* text = name ? PyUnicode_AsUTF8AndSize(name, nullptr) : nullptr;
    if (!text) return nullptr;
    for (const Routine& routine : ROUTINES)
        if (strcmp(routine.name, text) == 0) return &routine;
    PyErr_SetObject(PyExc_KeyError, name);
    return nullptr;
}

// `feeds` has a `Feed` of signals/_base.py for each signal, sampling after sampling.
bool bind_feeds(const replay::Program& program, PyObject* feeds, std::vector<Word>& where,
                replay::Bindings& bindings) {
    const i64 signals = PyList_Size(feeds) / program.samplings;
    u64* bases = bindings.bases + replay::FIRST_BUFFER + program.buffers;
    where.reserve(4 * signals * program.samplings);
    for (i64 n = 0; n < program.samplings; ++n) {
        PyObject* first = PyList_GetItem(feeds, n * signals);
        if (!first || !(bindings.samplers[n] = routine_named(PyTuple_GetItem(first, 0))))
            return false;
        bases[n] = where.size() * sizeof(Word);
        for (i64 signal = 0; signal < signals; ++signal) {
            PyObject* feed = PyList_GetItem(feeds, n * signals + signal);
            if (!append(where, PyTuple_GetItem(feed, 1), false) ||
                !append(where, PyTuple_GetItem(feed, 2), true))
                return false;
        }
    }
    for (i64 n = 0; n < program.samplings; ++n) bases[n] += (u64)where.data();
    return true;
}

// Of the work that repays a thread. Under it, taking the GIL back could take far longer.
constexpr double BRIEF = 0.05;
constexpr u64 CACHE_LINE = 64;

// replay(program, workers, effort, feeds, scratch, *buffers)
PyObject* replay_program(PyObject*, PyObject* const* arguments, Py_ssize_t count) try {
    constexpr int FIXED = 5;
    if (count < FIXED) return wrong_count(FIXED, count);
    Word code, workers, effort, scratch;
    if (!convert(arguments[0], 'r', code) || !convert(arguments[1], 'i', workers) ||
        !convert(arguments[2], 'd', effort) || !convert(arguments[4], 'w', scratch))
        return nullptr;
    const replay::Program& program = *(const replay::Program*)code.address;
    if (count != FIXED + program.buffers) return wrong_count(program.buffers, count - FIXED);
    if (program.buffers > replay::MOST_BUFFERS || program.samplings > replay::MOST_SAMPLINGS)
        return PyErr_Format(PyExc_ValueError, "the step has too many buffers or layouts");
    replay::Bindings bindings;
    bindings.effort = effort.real;
    bindings.bases[0] = 0;
    bindings.bases[1] = ((u64)scratch.address + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    for (i64 n = 0; n < program.buffers; ++n) {
        const replay::Need& need = program.needs()[n];
        void* address;
        if (!address_of(arguments[FIXED + n], address,
                        need.is_written ? PyBUF_WRITABLE : PyBUF_SIMPLE, need.bytes))
            return nullptr;
        bindings.bases[replay::FIRST_BUFFER + n] = (u64)address;
    }
    std::vector<Word> where;
    if (program.samplings && !bind_feeds(program, arguments[3], where, bindings)) return nullptr;
    return perform(program.threads < BRIEF,
                   [&] { replay::run(program, bindings, workers.integer); });
} catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
}

// The name and the kinds of each routine, in the order of their numbers.
PyObject* routines(PyObject*, PyObject*) {
    PyObject* listed = PyList_New(std::size(ROUTINES));
    for (size_t n = 0; listed && n < std::size(ROUTINES); ++n) {
        PyObject* entry = Py_BuildValue("(ss)", ROUTINES[n].name, ROUTINES[n].kinds);
        if (!entry) return Py_DecRef(listed), nullptr;
        PyList_SetItem(listed, n, entry);
    }
    return listed;
}

PyObject* address(PyObject*, PyObject* array) {
    void* first;
    return address_of(array, first, PyBUF_STRIDES) ? PyLong_FromVoidPtr(first) : nullptr;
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

PyMethodDef methods[] = {
    FAST_METHOD("launch", launch),
    FAST_METHOD("replay", replay_program),
    {"routines", routines, METH_NOARGS, nullptr},
    {"address", address, METH_O, nullptr},
    {"supported", supported, METH_NOARGS, nullptr},
    {nullptr, nullptr, 0, nullptr},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, MODULE_NAME, nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC MODULE_INIT() { return PyModule_Create(&definition); }
