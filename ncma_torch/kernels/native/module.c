/* The Python module. It takes buffers rather than tensors, so it is not tied to a torch version,
 * and it checks every type and shape before a kernel sees the memory. */
#include "binding.h"

static PyObject *instruction_sets(PyObject *self, PyObject *unused) {
    const Kernels *found[3];
    int count = supported_kernels(found);
    PyObject *names = PyTuple_New(count);
    for (int i = 0; names && i < count; i++) {
        PyObject *name = PyUnicode_FromString(found[i]->name);
        if (!name || PyTuple_SetItem(names, i, name)) Py_CLEAR(names);
    }
    return names;
}

/* Every kernel's first two arguments are the instruction set and the number of threads. */
static PyObject *enter(int kernel, PyObject *(*bind)(Call *), PyObject *const *arguments,
                       Py_ssize_t count) {
    Call call = {.arguments = arguments, .left = count};
    const char *name = NULL;
    scalar(&call, "s", &name);
    scalar(&call, "i", &call.threads);
    if (PyErr_Occurred()) return NULL;
    const Kernels *found[3];
    for (int i = supported_kernels(found); i--;)
        if (!strcmp(found[i]->name, name)) call.worker = found[i]->workers[kernel];
    if (call.worker) return bind(&call);
    return PyErr_Format(PyExc_ValueError, "this processor cannot run the %s kernels", name);
}

#define FUNCTION(name, worker)                                                                   \
    static PyObject *call_##name(PyObject *self, PyObject *const *arguments, Py_ssize_t count) { \
        return enter(KERNEL_##name, bind_##name, arguments, count);                              \
    }
EACH_KERNEL(FUNCTION)

#define METHOD(name, worker) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL},
static PyMethodDef methods[] = {
    {"instruction_sets", instruction_sets, METH_NOARGS, "Those this processor runs, best first."},
    EACH_KERNEL(METHOD)
    {NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernels", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernels(void) { return PyModuleDef_Init(&module); }
