/* Just enough of Python's C API to run the kernel module without Python: see server.c. */
#include <stddef.h>
#include <stdint.h>

typedef ptrdiff_t Py_ssize_t;
typedef struct PyObject PyObject;

typedef struct {
    void *buf;
    Py_ssize_t len, itemsize;
    int ndim;
    char *format;
    Py_ssize_t *shape, *strides;
} Py_buffer;

typedef PyObject *(*PyCFunction)(PyObject *, PyObject *);

typedef struct {
    const char *ml_name;
    PyCFunction ml_meth;
    int ml_flags;
    const char *ml_doc;
} PyMethodDef;

struct PyModuleDef {
    int head;
    const char *name, *doc;
    Py_ssize_t size;
    PyMethodDef *methods;
};

enum { PyBUF_WRITABLE = 1, PyBUF_FORMAT = 2, PyBUF_STRIDES = 4, PyBUF_C_CONTIGUOUS = 8 };
enum { METH_NOARGS, METH_FASTCALL, PyModuleDef_HEAD_INIT };

#define PyMODINIT_FUNC PyObject *
#define Py_BEGIN_ALLOW_THREADS {
#define Py_END_ALLOW_THREADS }
#define Py_CLEAR(object) (object = NULL)
#define SOMETHING ((PyObject *)"")
#define PyExc_ValueError SOMETHING
#define PyExc_FloatingPointError SOMETHING
#define PyModuleDef_Init(module) ((PyObject *)(module))
#define PyBuffer_Release(view) ((void)(view))
#define PyErr_Format(kind, message, ...) PyErr_SetString(kind, message)
#define PyErr_NoMemory() PyErr_SetString(SOMETHING, "no memory")
#define PyLong_FromLongLong(value) SOMETHING
#define PyUnicode_FromString(text) SOMETHING
#define PyTuple_New(size) SOMETHING
#define PyTuple_SetItem(tuple, place, item) 0
#define Py_BuildValue(...) SOMETHING

PyObject *PyErr_SetString(PyObject *kind, const char *message);
int PyErr_Occurred(void);
int PyArg_Parse(PyObject *argument, const char *letter, void *target);
int PyObject_GetBuffer(PyObject *object, Py_buffer *view, int flags);
