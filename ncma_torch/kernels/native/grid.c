/* The module's functions for the grid demapper. */
#include "binding.h"

PyObject *contract(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    ContractJob job = {0};
    PyObject *a, *b, *out;
    if (!PyArg_ParseTuple(args, "siOpOpOpp", &name, &threads, &a, &job.a.real, &b, &job.b.real, &out,
                          &job.real, &job.conjugate))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
#define FIVE_AXES(object, access, real) \
    BORROW(object, access, real ? "f" : "Zf", ANY, ANY, ANY, ANY, ANY)
    const Py_buffer *views[] = {FIVE_AXES(a, STRIDED, job.a.real), FIVE_AXES(b, STRIDED, job.b.real),
                                FIVE_AXES(out, OUTPUT, job.real)};
    for (int i = 0; i < 5; i++) {
        job.shape[i] = views[views[0]->shape[i] == 1]->shape[i], job.kept[i] = views[2]->shape[i];
        for (int j = 0; j < 3; j++)
            require(job.shape[i] && (views[j]->shape[i] == 1 || views[j]->shape[i] == job.shape[i]),
                    "the arrays are empty, or do not broadcast");
    }
    job.a.array = strided(views[0]), job.b.array = strided(views[1]), job.out = views[2]->buf;
    job.queue.items = job.kept[0] * job.kept[1];
    if (!run(kernels->contract, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

static PyObject *run_moments(PyObject *args, int gradient) {
    const char *name;
    int threads;
    MomentsJob job = {.gradient = gradient};
    PyObject *matched, *gram, *prior, *masks, *points, *mean, *covariance;
    PyObject *to_matched, *to_gram, *to_prior;
    if (!PyArg_ParseTuple(args, gradient ? "siOOOOOOOOOO" : "siOOOOOOO", &name, &threads, &matched,
                          &gram, &prior, &masks, &points, &mean, &covariance, &to_matched, &to_gram,
                          &to_prior))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(matched, INPUT, "Zf", ANY, ANY, ANY);
    const Py_ssize_t slots = view->shape[0], users = view->shape[1], cells = view->shape[2];
    job.matched = view->buf, job.queue.items = slots, job.users = users, job.cells = cells;
    job.gram = BORROW(gram, INPUT, "Zf", slots, users, users, cells)->buf;
    view = BORROW(prior, INPUT, "f", slots, ANY, cells);
    job.prior = view->buf, job.rows = view->shape[1];
    job.prior_masks = BORROW(masks, INPUT, "q", slots, job.rows)->buf;
    view = BORROW(points, INPUT, "Zf", users, ANY);
    job.points = view->buf, job.count = view->shape[1];
    require(job.count && job.count % 4 == 0, "the points must come in fours");
    job.mean = BORROW(mean, gradient ? INPUT : OUTPUT, "Zf", slots, users, cells)->buf;
    job.covariance =
        BORROW(covariance, gradient ? INPUT : OUTPUT, "Zf", slots, users, users, cells)->buf;
    if (gradient) {
        job.to_matched = BORROW(to_matched, OUTPUT, "Zf", slots, users, cells)->buf;
        job.to_gram = BORROW(to_gram, OUTPUT, "Zf", slots, users, users, cells)->buf;
        job.to_prior = BORROW(to_prior, OUTPUT, "f", slots, job.rows, cells)->buf;
    }
    if (!run(kernels->moments, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *moments(PyObject *self, PyObject *args) { return run_moments(args, 0); }
PyObject *moments_backward(PyObject *self, PyObject *args) { return run_moments(args, 1); }

PyObject *compress(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    CompressJob job = {0};
    PyObject *sent, *variance, *curve, *bins, *twiddles, *bent;
    if (!PyArg_ParseTuple(args, "siOOOOOO", &name, &threads, &sent, &variance, &curve, &bins,
                          &twiddles, &bent))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(sent, INPUT, "Zf", ANY, ANY);
    job.sent = view->buf, job.queue.items = view->shape[0], job.used = view->shape[1];
    job.variance = BORROW(variance, INPUT, "f", job.queue.items)->buf;
    job.curve = BORROW(curve, INPUT, "f", 3)->buf;
    view = BORROW(twiddles, INPUT, "Zf", ANY);
    job.twiddles = view->buf, job.size = view->shape[0];
    require(job.size && !(job.size & (job.size - 1)), "the FFT size must be a power of two");
    job.bins = borrow_places(&arrays, bins, "bins", job.used, 0, job.size)->buf;
    job.bent = BORROW(bent, OUTPUT, "Zf", job.queue.items, job.used)->buf;
    if (!run(kernels->compress, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}
