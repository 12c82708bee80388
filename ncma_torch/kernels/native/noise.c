/* The module's functions for noise that is not white. */
#include "binding.h"

PyObject *whiten(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    PyObject *y, *h, *noise, *level, *gain, *white_y, *white_h;
    if (!PyArg_ParseTuple(args, "siOOOOOOO", &name, &threads, &y, &h, &noise, &level, &gain,
                          &white_y, &white_h))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Cells c = borrow_cells(&arrays, y, h, noise);
    WhitenJob job = {.queue.items = c.slots, .cells = c};
    job.level = BORROW(level, INPUT, "f", c.slots, c.users)->buf;
    job.gain = BORROW(gain, INPUT, "f", c.slots, c.users)->buf;
    job.y = BORROW(white_y, OUTPUT, "Zf", c.slots, c.antennas, c.symbols, c.subcarriers)->buf;
    job.h =
        BORROW(white_h, OUTPUT, "Zf", c.slots, c.users, c.antennas, c.symbols, c.subcarriers)->buf;
    if (!run(kernels->whiten, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *equalise(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    EqualiseJob job = {0};
    PyObject *y, *h, *noise, *slots, *others, *output, *gain;
    if (!PyArg_ParseTuple(args, "siOOOOOipOO", &name, &threads, &y, &h, &noise, &slots, &others,
                          &job.user, &job.forcing, &output, &gain))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Cells c = job.cells = borrow_cells(&arrays, y, h, noise);
    const Py_buffer *view = borrow_places(&arrays, slots, "slots", ANY, 0, c.slots);
    const Py_ssize_t chosen = job.queue.items = view->shape[0];
    job.slots = view->buf;
    require(job.user >= 0 && job.user < c.users && c.users <= MAX_STREAMS, "no such user");
    job.others = BORROW(others, INPUT, "?", chosen, c.users)->buf;
    job.y = BORROW(output, OUTPUT, "Zf", chosen, c.symbols, c.subcarriers)->buf;
    job.h = BORROW(gain, OUTPUT, "Zf", chosen, c.symbols, c.subcarriers)->buf;
    if (!run(kernels->equalise, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *distortion(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    PyObject *tones, *sent, *channel, *noise, *gain, *level, *rest;
    if (!PyArg_ParseTuple(args, "siOOOOOOO", &name, &threads, &tones, &sent, &channel, &noise,
                          &gain, &level, &rest))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(tones, INPUT, "Zf", ANY, ANY, ANY, ANY);
    const Py_ssize_t frames = view->shape[0];
    DistortionJob job = {.queue.items = frames, .tones = view->buf, .antennas = view->shape[1],
                         .symbols = view->shape[2], .pilots = view->shape[3]};
    view = BORROW(sent, INPUT, "Zf", frames, ANY, job.symbols, job.pilots);
    job.sent = view->buf, job.users = view->shape[1];
    require(job.users && job.antennas && job.symbols && job.pilots, "an axis is empty");
    job.channel = BORROW(channel, INPUT, "Zf", frames, job.users, job.antennas, job.pilots)->buf;
    job.noise = BORROW(noise, INPUT, "f", frames, job.antennas, job.pilots)->buf;
    job.gain = BORROW(gain, OUTPUT, "f", frames, job.users)->buf;
    job.level = BORROW(level, OUTPUT, "f", frames, job.users)->buf;
    job.rest = BORROW(rest, OUTPUT, "f", frames, job.antennas, job.symbols)->buf;
    if (!run(kernels->distortion, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}
