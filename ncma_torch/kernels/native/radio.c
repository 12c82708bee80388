/* The module's functions for the waveform link. */
#include "binding.h"

PyObject *gaussian(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    GaussianJob job = {0};
    PyObject *keys, *out;
    if (!PyArg_ParseTuple(args, "siOO", &name, &threads,
                          &keys, &out))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(out, OUTPUT, "Zf", ANY, ANY);
    const Py_ssize_t rows = job.queue.items = view->shape[0];
    job.out = view->buf, job.count = view->shape[1];
    job.keys = BORROW(keys, INPUT, "q", rows, 2)->buf;
    if (!run(kernels->gaussian, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *amplify(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    AmplifyJob job = {0};
    PyObject *x, *q, *out, *linear;
    if (!PyArg_ParseTuple(args, "sidOOOO", &name, &threads,
                          &job.drive, &x, &q, &out, &linear))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(out, OUTPUT, "Zf", ANY, ANY);
    const Py_ssize_t rows = job.queue.items = view->shape[0];
    job.out = view->buf, job.count = view->shape[1];
    job.x = BORROW(x, INPUT, "Zf", rows, job.count)->buf;
    job.q = BORROW(q, INPUT, "Zf", rows)->buf;
    job.linear = BORROW(linear, OUTPUT, "Zf", rows)->buf;
    if (!run(kernels->amplify, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *oscillate(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    OscillateJob job = {0};
    PyObject *steps, *start, *offset, *out;
    if (!PyArg_ParseTuple(args, "sidOOOO", &name, &threads,
                          &job.deviation, &steps, &start, &offset, &out))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(out, OUTPUT, "Zf", ANY, ANY);
    const Py_ssize_t rows = job.queue.items = view->shape[0];
    job.out = view->buf, job.count = view->shape[1];
    job.steps = BORROW(steps, INPUT, "f", rows, job.count)->buf;
    job.start = BORROW(start, INPUT, "f", rows)->buf;
    job.offset = BORROW(offset, INPUT, "f", rows)->buf;
    if (!run(kernels->oscillate, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *time_powers(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    TimePowersJob job = {0};
    PyObject *x, *carrier, *out;
    if (!PyArg_ParseTuple(args, "siOOO", &name, &threads,
                          &x, &carrier, &out))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(x, INPUT, "Zf", ANY, ANY);
    const Py_ssize_t rows = job.queue.items = view->shape[0];
    job.x = view->buf, job.length = view->shape[1];
    job.carrier = BORROW(carrier, INPUT, "Zf", rows, job.length)->buf;
    view = BORROW(out, OUTPUT, "Zf", rows, ANY, ANY);
    job.out = view->buf, job.terms = view->shape[1], job.count = view->shape[2];
    require(job.terms && job.count >= job.length, "out is too small");
    if (!run(kernels->time_powers, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *superpose(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    SuperposeJob job = {0};
    PyObject *spectra, *response, *error, *delay, *gain, *out;
    if (!PyArg_ParseTuple(args, "siOOOOOO", &name, &threads,
                          &spectra, &response, &error, &delay, &gain, &out))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(spectra, INPUT, "Zf", ANY, ANY, ANY, ANY);
    const Py_ssize_t slots = job.queue.items = view->shape[0];
    job.spectra = view->buf, job.users = view->shape[1];
    job.terms = view->shape[2], job.count = view->shape[3];
    view = BORROW(response, INPUT, "Zf", slots, ANY, job.users, ANY);
    job.response = view->buf, job.antennas = view->shape[1], job.width = view->shape[3];
    require(job.users && job.terms, "an axis is empty");
    require(job.width == 1 || job.width == job.count, "response has the wrong width");
    job.error = BORROW(error, INPUT, "f", slots, job.users)->buf;
    job.delay = BORROW(delay, INPUT, "f", slots, job.users)->buf;
    job.gain = BORROW(gain, INPUT, "f", slots, job.users)->buf;
    job.out = BORROW(out, OUTPUT, "Zf", slots, job.antennas, job.count)->buf;
    if (!run(kernels->superpose, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *digitise(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    DigitiseJob job = {0};
    PyObject *x, *step, *out;
    if (!PyArg_ParseTuple(args, "sidOOO", &name, &threads,
                          &job.top, &x, &step, &out))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(out, OUTPUT, "Zf", ANY, ANY);
    const Py_ssize_t rows = job.queue.items = view->shape[0];
    job.out = view->buf, job.count = view->shape[1];
    job.x = BORROW(x, INPUT, "Zf", rows, job.count)->buf;
    job.step = BORROW(step, INPUT, "f", rows)->buf;
    require(job.top >= 0 && job.top <= 1 << 23, "top is out of range");
    if (!run(kernels->digitise, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}
