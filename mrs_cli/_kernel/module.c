/* The Python module: it checks the arguments of each call, and makes the arrays of its results. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

enum { MOST_ARRAYS = 32, MOST_BLOCKS = 64, BLOCK = 1 << 19, LONGEST_AXIS = 1 << 14 };

static PyObject *empty, *as_array; /* NumPy's */

/* Scratch memory. The first block is kept between calls, which never overlap: they hold the GIL. */
static double *blocks[MOST_BLOCKS];
static size_t block_count, used, capacity;
static jmp_buf no_memory;

double *scratch(size_t count) {
    count = (count + 7) / 8 * 8;
    if (!block_count || used + count > capacity) {
        capacity = block_count && count > BLOCK ? count : BLOCK;
        if (block_count == MOST_BLOCKS) longjmp(no_memory, 1);
        if (!(blocks[block_count] = aligned_alloc(64, capacity * sizeof(double))))
            longjmp(no_memory, 1);
        block_count++, used = 0;
        return scratch(count);
    }
    used += count;
    return blocks[block_count - 1] + used - count;
}

void release(double *from) {
    size_t offset = ((uintptr_t)from - (uintptr_t)blocks[block_count - 1]) / sizeof(double);
    if (offset < used) used = offset; /* otherwise it lies in an earlier block */
}

static bool run_with_scratch(const Kernel *kernel, const Array *in, Array *out) {
    volatile bool is_done = false;
    if (!setjmp(no_memory)) is_done = kernel->run(in, out);
    while (block_count > 1) free(blocks[--block_count]);
    used = 0, capacity = BLOCK;
    return is_done;
}

typedef struct {
    const char *word; /* the next one of the signature */
    int lengths[128]; /* of the axes, by letter; -1 until one is seen */
    Array arrays[MOST_ARRAYS];
    Py_buffer buffers[MOST_ARRAYS];
    double numbers[MOST_ARRAYS];
    int count, buffer_count;
    bool is_too_large;
} Call;

static int axes_of(const char *word) { return (int)strcspn(word, " ") - 1; }

static const char *type_of(const char *word) {
    return *word == 'd' ? "f8" : *word == 'z' ? "c16" : *word == 'i' ? "i8" : "?";
}

static bool has_type(const Py_buffer *buffer, const char *word) {
    const char *format = *word == 'd' ? "d" : *word == 'z' ? "Zd" : *word == 'i' ? "l" : "?";
    return !strcmp(buffer->format, format) && (*word != 'i' || buffer->itemsize == 8) &&
           (uintptr_t)buffer->buf % 8 == 0;
}

static bool get_buffer(PyObject *object, const char *word, Py_buffer *buffer) {
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT;
    if (PyObject_GetBuffer(object, buffer, flags) == 0) {
        if (has_type(buffer, word)) return true;
        PyBuffer_Release(buffer);
    }
    PyErr_Clear();
    PyObject *copy = PyObject_CallFunction(as_array, "Os", object, type_of(word));
    bool is_found = copy && PyObject_GetBuffer(copy, buffer, flags) == 0;
    Py_XDECREF(copy);
    return is_found;
}

static bool refuse(void) {
    PyErr_SetString(PyExc_ValueError, "the arguments do not have the shapes that the kernel needs");
    return false;
}

static bool has_length(Call *call, int letter, double length) {
    call->is_too_large = length > LONGEST_AXIS;
    if (call->is_too_large) return false;
    if (!(length >= 0) || (call->lengths[letter] >= 0 && call->lengths[letter] != length))
        return refuse();
    call->lengths[letter] = (int)length;
    return true;
}

/* Take an object for the next word. A tuple stands for its items. */
static bool take(Call *call, PyObject *object) {
    if (PyTuple_Check(object)) {
        for (Py_ssize_t at = 0; at < PyTuple_Size(object); at++)
            if (!take(call, PyTuple_GetItem(object, at))) return false;
        return true;
    }
    const char *word = call->word;
    if (*word == '>') return refuse();
    int axes = axes_of(word);
    Array *array = &call->arrays[call->count];
    call->word += axes + 1 + (word[axes + 1] == ' ');
    if (!axes || *word == '#') {
        array->real = &call->numbers[call->count++];
        *array->real = PyFloat_AsDouble(object);
        if (PyErr_Occurred()) return false;
        return !axes || has_length(call, word[1], *array->real);
    }
    Py_buffer *buffer = &call->buffers[call->buffer_count];
    if (!get_buffer(object, word, buffer)) return false;
    call->buffer_count++, call->count++;
    if (buffer->ndim != axes) return refuse();
    array->real = buffer->buf;
    for (int axis = 0; axis < axes; axis++) {
        if (!has_length(call, word[1 + axis], buffer->shape[axis])) return false;
        array->shape[axis] = (int)buffer->shape[axis];
    }
    return true;
}

/* A new array for the next word, or a number that stands in until the result is known. */
static PyObject *make(Call *call) {
    int axes = axes_of(call->word);
    if (!axes) return PyFloat_FromDouble(0);
    PyObject *shape = PyTuple_New(axes);
    for (int axis = 0; shape && axis < axes; axis++)
        PyTuple_SetItem(shape, axis, PyLong_FromLong(call->lengths[(int)call->word[1 + axis]]));
    return shape ? PyObject_CallFunction(empty, "Ns", shape, type_of(call->word)) : NULL;
}

static bool is_finite(const double *values, size_t count) {
    const uint64_t exponent = 0x7FFULL << 52;
    uint64_t carries = 0, bits;
    for (size_t at = 0; at < count; at++) {
        memcpy(&bits, values + at, sizeof bits);
        carries |= (bits & exponent) + (1ULL << 52);
    }
    return !(carries >> 63);
}

/* The results, or None for what is left to NumPy, which has its own way with all that is odd. */
static PyObject *results_of(const Kernel *kernel, Call *call, PyObject *results) {
    int first = call->count, buffer = call->buffer_count;
    for (call->word += 2; *call->word;) {
        PyObject *result = make(call);
        bool is_kept = result && take(call, result) && PyList_Append(results, result) == 0;
        Py_XDECREF(result);
        if (!is_kept) return NULL;
    }
    if (!run_with_scratch(kernel, call->arrays, call->arrays + first)) Py_RETURN_NONE;
    for (int at = first; at < call->count; at++) {
        double *values = call->arrays[at].real;
        bool is_number = values == &call->numbers[at];
        if (!is_finite(values, is_number ? 1 : call->buffers[buffer++].len / sizeof(double)))
            Py_RETURN_NONE;
        if (is_number) PyList_SetItem(results, at - first, PyFloat_FromDouble(*values));
    }
    return call->count - first > 1 ? PyList_AsTuple(results) : PySequence_GetItem(results, 0);
}

static PyObject *call_kernel(PyObject *capsule, PyObject *arguments) {
    const Kernel *kernel = PyCapsule_GetPointer(capsule, NULL);
    Call call = {.word = kernel->signature};
    memset(call.lengths, -1, sizeof call.lengths);
    call.lengths['2'] = 2;
    PyObject *results = PyList_New(0), *answer = NULL;
    if (results && take(&call, arguments) && (*call.word == '>' || refuse()))
        answer = results_of(kernel, &call, results);
    else if (call.is_too_large)
        answer = Py_NewRef(Py_None);
    while (call.buffer_count) PyBuffer_Release(&call.buffers[--call.buffer_count]);
    Py_XDECREF(results);
    return answer;
}

/* kernels.c is compiled once for each kind of processor, so one build serves a mixed cluster. */
static const Kernel *kernels_for_this_processor(void) {
#ifdef SEVERAL_PROCESSORS
    extern const Kernel avx512_kernels[], avx2_kernels[];
    if (__builtin_cpu_supports("avx512f")) return avx512_kernels;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return avx2_kernels;
    return NULL;
#else
    extern const Kernel general_kernels[];
    return general_kernels;
#endif
}

PyMODINIT_FUNC PyInit__compiled(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_compiled", .m_size = -1};
    static PyMethodDef method = {"kernel", call_kernel, METH_VARARGS, NULL};
    const Kernel *kernel = kernels_for_this_processor();
    if (!kernel) return PyErr_Format(PyExc_ImportError, "the processor lacks AVX2");
    PyObject *numpy = PyImport_ImportModule("numpy");
    bool is_sound = numpy && (empty = PyObject_GetAttrString(numpy, "empty")) &&
                    (as_array = PyObject_GetAttrString(numpy, "ascontiguousarray"));
    Py_XDECREF(numpy);
    PyObject *module = is_sound ? PyModule_Create(&definition) : NULL;
    is_sound = module && PyModule_AddStringConstant(module, "CHECKSUM", CHECKSUM) == 0;
    for (; is_sound && kernel->name; kernel++) {
        PyObject *capsule = PyCapsule_New((void *)kernel, NULL, NULL);
        PyObject *function = capsule ? PyCFunction_New(&method, capsule) : NULL;
        is_sound = function && PyModule_AddObjectRef(module, kernel->name, function) == 0;
        Py_XDECREF(capsule);
        Py_XDECREF(function);
    }
    if (!is_sound) Py_CLEAR(module);
    return module;
}
