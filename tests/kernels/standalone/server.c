/* Runs calls of the kernel module that arrive on standard input, and sends their arrays back.
 * It is small enough for the sanitizers and for an emulator, and gives each array an allocation
 * of exactly its size. */
#include <Python.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct PyObject {
    int64_t integer, size;
    double real;
    char text[32];
    Py_ssize_t ndim, shape[8], strides[8];
    char *data;
};

typedef PyObject *(*FastCall)(PyObject *, PyObject *const *, Py_ssize_t);

PyObject *PyInit__kernels(void);
static const char *error;

PyObject *PyErr_SetString(PyObject *kind, const char *message) {
    error = message;
    return NULL;
}

int PyErr_Occurred(void) { return error != NULL; }

int PyArg_Parse(PyObject *argument, const char *letter, void *target) {
    if (*letter == 's') *(const char **)target = argument->text;
    else if (strchr("ip", *letter)) *(int *)target = (int)argument->integer;
    else if (*letter == 'f') *(float *)target = (float)argument->real;
    else if (*letter == 'd') *(double *)target = argument->real;
    else abort();
    return 1;
}

int PyObject_GetBuffer(PyObject *array, Py_buffer *view, int flags) {
    *view = (Py_buffer){array->data, array->size, array->integer, (int)array->ndim, array->text,
                        array->shape, array->strides};
    return 0;
}

int main(void) {
    PyMethodDef *methods = ((struct PyModuleDef *)PyInit__kernels())->methods;
    PyObject call, arguments[48], *pointers[48];
    for (int i = 0; i < 48; i++) pointers[i] = &arguments[i];
    while (fread(&call, sizeof call, 1, stdin)) {
        PyObject *const end = arguments + call.integer;
        for (PyObject *a = arguments; a < end; a++) {
            if (!fread(a, sizeof *a, 1, stdin)) return 1;
            a->data = malloc((size_t)a->size);
            if (a->size && !fread(a->data, (size_t)a->size, 1, stdin)) return 1;
        }
        for (PyMethodDef *method = methods; method->ml_name; method++)
            if (!strcmp(method->ml_name, call.text))
                ((FastCall)method->ml_meth)(NULL, pointers, call.integer);
        putchar(error != NULL);
        error = NULL;
        for (PyObject *a = arguments; a < end; a++) {
            if (a->size) fwrite(a->data, (size_t)a->size, 1, stdout);
            free(a->data);
        }
        fflush(stdout);
    }
    return 0;
}
