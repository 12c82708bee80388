/* How a kernel's `bind_` function reads and checks its arguments, and runs its job.
 *
 * It reads them in order, one to a statement. After any error a read does nothing and a borrowed
 * array is empty, so the function carries on to `run`, which reports the first error. */
#include <Python.h>
#include <sys/mman.h>

#include "kernels.h"

#define MAX_ARRAYS 40
#define ANY (-1)

enum { STRIDED = PyBUF_STRIDES, INPUT = PyBUF_C_CONTIGUOUS, OUTPUT = INPUT | PyBUF_WRITABLE };

typedef struct {
    PyObject *const *arguments;
    Py_ssize_t left;
    Worker worker;
    int threads, borrowed;
    Py_buffer views[MAX_ARRAYS];
} Call;

#define DECLARE(name, worker) PyObject *bind_##name(Call *call);
EACH_KERNEL(DECLARE)

static inline void require(int condition, const char *message) {
    if (!condition && !PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, message);
}

static inline PyObject *next(Call *call) {
    require(call->left > 0, "too few arguments for this kernel");
    return call->left-- > 0 ? *call->arguments++ : NULL;
}

/* Reads a number or a string, by one letter of `PyArg_Parse`. */
static inline void scalar(Call *call, const char *letter, void *target) {
    PyObject *object = next(call);
    if (!PyErr_Occurred()) PyArg_Parse(object, letter, target);
}

static inline int integer(Call *call) {
    int value = 0;
    scalar(call, "i", &value);
    return value;
}

/* Faulting in a large, fresh result page by page can take longer than working it out. */
static inline void ask_for_huge_pages(const Py_buffer *view) {
#ifdef MADV_HUGEPAGE
    const uintptr_t page = 2 << 20, begin = (uintptr_t)view->buf;
    const uintptr_t first = (begin + page - 1) / page, end = (begin + (uintptr_t)view->len) / page;
    if (first < end) madvise((void *)(first * page), (end - first) * page, MADV_HUGEPAGE);
#endif
}

/* Borrows an array of this numpy type code and shape, until the end of `run`. */
static inline const Py_buffer *borrow(Call *call, PyObject *object, const char *name, int access,
                                      const char *type, int ndim, const Py_ssize_t *shape) {
    static Py_ssize_t zeros[5];
    static const Py_buffer empty = {.shape = zeros, .strides = zeros};
    Py_buffer *view = &call->views[call->borrowed];
    if (call->borrowed == MAX_ARRAYS) require(0, "too many arrays for a kernel");
    if (PyErr_Occurred() || PyObject_GetBuffer(object, view, access | PyBUF_FORMAT)) return &empty;
    call->borrowed++;
    const char *found = view->itemsize == 8 && !strcmp(view->format, "l") ? "q" : view->format;
    int fits = view->ndim == ndim && !strcmp(found, type);
    for (int i = 0; fits && i < ndim; i++) fits = shape[i] == ANY || shape[i] == view->shape[i];
    if (fits && access == OUTPUT) ask_for_huge_pages(view);
    if (fits) return view;
    PyErr_Format(PyExc_ValueError, "%s has the wrong type or shape for this kernel", name);
    return &empty;
}

/* An array's axes as `borrow` takes them: their number, and their lengths. */
#define AXES(...) \
    (int)(sizeof((Py_ssize_t[]){__VA_ARGS__}) / sizeof(Py_ssize_t)), (Py_ssize_t[]){__VA_ARGS__}

/* These take the next argument. One whose check depends on a later one is held from `next`. */
#define BORROW(name, access, type, ...) \
    borrow(call, next(call), #name, access, type, AXES(__VA_ARGS__))
#define PLACES(name, count, low, high) borrow_places(call, next(call), #name, count, low, high)

static inline Strided strided(const Py_buffer *view) {
    Strided array = {view->buf, {0}};
    for (int i = 0; i < view->ndim; i++)
        array.stride[i] = view->shape[i] > 1 ? view->strides[i] : 0;
    return array;
}

/* Borrows `count` integers, each from `low` to below `high`. */
static inline const Py_buffer *borrow_places(Call *call, PyObject *object, const char *name,
                                             Py_ssize_t count, int64_t low, int64_t high) {
    const Py_buffer *view = borrow(call, object, name, INPUT, "q", AXES(count));
    const int64_t *places = view->buf;
    for (Py_ssize_t i = 0; i < view->shape[0]; i++)
        if (places[i] < low || places[i] >= high) {
            PyErr_Format(PyExc_ValueError, "%s is out of range", name);
            break;
        }
    return view;
}

static inline Cells borrow_cells(Call *call) {
    const Py_buffer *y = BORROW(y, STRIDED, "Zf", ANY, ANY, ANY, ANY);
    const Py_ssize_t *n = y->shape;
    const Py_buffer *h = BORROW(h, STRIDED, "Zf", n[0], n[1], n[2], n[3], ANY);
    const Py_buffer *noise = BORROW(noise, STRIDED, "f", n[0], n[1], n[2], n[3]);
    require(n[3] && h->shape[4], "there must be a user and an antenna");
    return (Cells){strided(y), strided(h), strided(noise), n[0], n[1], n[2], n[3], h->shape[4]};
}

/* Runs a job, which begins with its queue, unless an error is pending. Returns None or NULL. */
static inline PyObject *run(Call *call, Queue *job) {
    require(!call->left, "too many arguments for this kernel");
    if (!PyErr_Occurred() && job->items) {
        Py_BEGIN_ALLOW_THREADS
        run_threads(call->worker, job, call->threads);
        Py_END_ALLOW_THREADS
        if (job->status == STATUS_NO_MEMORY) PyErr_NoMemory();
        if (job->status == STATUS_NAN)
            PyErr_SetString(PyExc_FloatingPointError, "NaN in the input");
    }
    while (call->borrowed--) PyBuffer_Release(&call->views[call->borrowed]);
    return PyErr_Occurred() ? NULL : Py_BuildValue("");
}
