/* How the module's functions borrow and check their arrays, and run a job. */
#include <Python.h>

#include "kernels.h"

#define MAX_ARRAYS 32
#define ANY (-1)

enum { STRIDED = PyBUF_STRIDES, INPUT = PyBUF_C_CONTIGUOUS, OUTPUT = INPUT | PyBUF_WRITABLE };

typedef struct {
    Py_buffer views[MAX_ARRAYS];
    int count;
} Arrays;

/* Borrows an array of this numpy type code and shape. After any error it does nothing, and returns
 * an empty view, so that a caller can borrow all its arrays and check once. */
static inline const Py_buffer *borrow(Arrays *arrays, PyObject *object, const char *name,
                                      int access, const char *type, int ndim,
                                      const Py_ssize_t *shape) {
    static Py_ssize_t zeros[5];
    static const Py_buffer empty = {.shape = zeros, .strides = zeros};
    Py_buffer *view = &arrays->views[arrays->count];
    if (PyErr_Occurred() || PyObject_GetBuffer(object, view, access | PyBUF_FORMAT)) return &empty;
    arrays->count++;
    const char *found = view->itemsize == 8 && !strcmp(view->format, "l") ? "q" : view->format;
    int fits = view->ndim == ndim && !strcmp(found, type);
    for (int i = 0; fits && i < ndim; i++) fits = shape[i] == ANY || shape[i] == view->shape[i];
    if (fits) return view;
    PyErr_Format(PyExc_ValueError, "%s has the wrong type or shape for this kernel", name);
    return &empty;
}

#define SHAPE(...) ((Py_ssize_t[]){__VA_ARGS__})
#define BORROW(object, access, type, ...)          \
    borrow(&arrays, object, #object, access, type, \
           (int)(sizeof SHAPE(__VA_ARGS__) / sizeof(Py_ssize_t)), SHAPE(__VA_ARGS__))

static inline void require(int condition, const char *message) {
    if (!condition && !PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, message);
}

static inline Strided strided(const Py_buffer *view) {
    Strided array = {view->buf, {0}};
    for (int i = 0; i < view->ndim; i++)
        array.stride[i] = view->shape[i] > 1 ? view->strides[i] : 0;
    return array;
}

/* Borrows `count` integers, each from `low` to below `high`. */
static inline const Py_buffer *borrow_places(Arrays *arrays, PyObject *object, const char *name,
                                             Py_ssize_t count, int64_t low, int64_t high) {
    const Py_buffer *view = borrow(arrays, object, name, INPUT, "q", 1, SHAPE(count));
    const int64_t *places = view->buf;
    for (Py_ssize_t i = 0; i < view->shape[0]; i++)
        if (places[i] < low || places[i] >= high) {
            PyErr_Format(PyExc_ValueError, "%s is out of range", name);
            break;
        }
    return view;
}

static inline Cells borrow_cells(Arrays *arrays, PyObject *y, PyObject *h, PyObject *noise) {
    const Py_buffer *view = borrow(arrays, h, "h", STRIDED, "Zf", 5, SHAPE(ANY, ANY, ANY, ANY, ANY));
    const Py_ssize_t *shape = view->shape;
    const Strided received = strided(borrow(arrays, y, "y", STRIDED, "Zf", 4, shape));
    const Strided variance = strided(borrow(arrays, noise, "noise", STRIDED, "f", 4, shape));
    require(shape[3] && shape[4], "there must be a user and an antenna");
    return (Cells){received, strided(view), variance, shape[0], shape[1], shape[2], shape[3],
                   shape[4]};
}

/* Fills in a job on the codewords of some slots, and returns the number of slots. */
static inline Py_ssize_t borrow_codewords(Arrays *arrays, PacketsJob *job, PyObject *llr,
                                          PyObject *places, PyObject *wanted, PyObject *bytes) {
    const Py_buffer *view = borrow(arrays, bytes, "bytes", OUTPUT, "B", 3, SHAPE(ANY, ANY, ANY));
    const Py_ssize_t slots = view->shape[0], length = 16 * view->shape[2] + 12;
    job->packets = view->buf, job->rows = view->shape[1], job->bytes = view->shape[2];
    job->queue.items = slots * job->rows;
    view = borrow(arrays, llr, "llr", INPUT, "f", 2, SHAPE(slots, ANY));
    job->llr = view->buf, job->values = view->shape[1];
    job->wanted = borrow(arrays, wanted, "wanted", INPUT, "?", 2, SHAPE(slots, job->rows))->buf;
    job->places = borrow(arrays, places, "places", INPUT, "i", 2, SHAPE(job->rows, length))->buf;
    int32_t last = -1;
    for (int64_t i = PyErr_Occurred() ? 0 : job->rows * length; i--;) {
        const int32_t column = job->places[i] < 0 ? ~job->places[i] : job->places[i];
        last = column > last ? column : last;
    }
    require(last < job->values, "a place is out of range");
    return slots;
}

static inline const Kernels *kernels_named(const char *name) {
    const Kernels *found[3];
    for (int i = supported_kernels(found); i--;)
        if (!strcmp(found[i]->name, name)) return found[i];
    PyErr_Format(PyExc_ValueError, "this processor cannot run the %s kernels", name);
    return NULL;
}

/* Runs a job, which begins with its queue, unless an error is pending. Returns 0 on error. */
static inline int run(Worker worker, Queue *job, int threads, Arrays *arrays) {
    if (!PyErr_Occurred() && job->items) {
        Py_BEGIN_ALLOW_THREADS
        run_threads(worker, job, threads);
        Py_END_ALLOW_THREADS
        if (job->status == STATUS_NO_MEMORY) PyErr_NoMemory();
        if (job->status == STATUS_NAN)
            PyErr_SetString(PyExc_FloatingPointError, "NaN in the input");
    }
    while (arrays->count--) PyBuffer_Release(&arrays->views[arrays->count]);
    return !PyErr_Occurred();
}

/* In list_viterbi.c. */
PyObject *list_viterbi(PyObject *self, PyObject *args);

/* In demap.c. */
PyObject *demap(PyObject *self, PyObject *args);
PyObject *demap_backward(PyObject *self, PyObject *args);

/* In grid.c. */
PyObject *contract(PyObject *self, PyObject *args);
PyObject *moments(PyObject *self, PyObject *args);
PyObject *moments_backward(PyObject *self, PyObject *args);
PyObject *compress(PyObject *self, PyObject *args);

/* In front_end.c. */
PyObject *detect(PyObject *self, PyObject *args);
PyObject *verify(PyObject *self, PyObject *args);
PyObject *estimate(PyObject *self, PyObject *args);

/* In radio.c. */
PyObject *gaussian(PyObject *self, PyObject *args);
PyObject *amplify(PyObject *self, PyObject *args);
PyObject *oscillate(PyObject *self, PyObject *args);
PyObject *time_powers(PyObject *self, PyObject *args);
PyObject *digitise(PyObject *self, PyObject *args);
PyObject *superpose(PyObject *self, PyObject *args);

/* In ldpc.c. */
PyObject *ldpc(PyObject *self, PyObject *args);

/* In noise.c. */
PyObject *whiten(PyObject *self, PyObject *args);
PyObject *equalise(PyObject *self, PyObject *args);
PyObject *distortion(PyObject *self, PyObject *args);
