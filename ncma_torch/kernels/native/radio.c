/* The module's functions for the waveform link. */
#include "binding.h"

PyObject *bind_gaussian(Call *call) {
    GaussianJob job = {0};
    const Py_buffer *view = BORROW(keys, INPUT, "q", ANY, 2);
    job.keys = view->buf, job.queue.items = view->shape[0];
    view = BORROW(out, OUTPUT, "Zf", job.queue.items, ANY);
    job.out = view->buf, job.count = view->shape[1];
    return run(call, &job.queue);
}

PyObject *bind_amplify(Call *call) {
    AmplifyJob job = {0};
    scalar(call, "d", &job.drive);
    const Py_buffer *view = BORROW(x, INPUT, "Zf", ANY, ANY);
    const Py_ssize_t rows = job.queue.items = view->shape[0];
    job.x = view->buf, job.count = view->shape[1];
    job.q = BORROW(q, INPUT, "Zf", rows)->buf;
    job.out = BORROW(out, OUTPUT, "Zf", rows, job.count)->buf;
    job.linear = BORROW(linear, OUTPUT, "Zf", rows)->buf;
    return run(call, &job.queue);
}

PyObject *bind_oscillate(Call *call) {
    OscillateJob job = {0};
    scalar(call, "d", &job.deviation);
    const Py_buffer *view = BORROW(steps, INPUT, "f", ANY, ANY);
    const Py_ssize_t rows = job.queue.items = view->shape[0];
    job.steps = view->buf, job.count = view->shape[1];
    job.start = BORROW(start, INPUT, "f", rows)->buf;
    job.offset = BORROW(offset, INPUT, "f", rows)->buf;
    job.out = BORROW(out, OUTPUT, "Zf", rows, job.count)->buf;
    return run(call, &job.queue);
}

PyObject *bind_time_powers(Call *call) {
    TimePowersJob job = {0};
    const Py_buffer *view = BORROW(x, INPUT, "Zf", ANY, ANY);
    const Py_ssize_t rows = job.queue.items = view->shape[0];
    job.x = view->buf, job.length = view->shape[1];
    job.carrier = BORROW(carrier, INPUT, "Zf", rows, job.length)->buf;
    view = BORROW(out, OUTPUT, "Zf", rows, ANY, ANY);
    job.out = view->buf, job.terms = view->shape[1], job.count = view->shape[2];
    require(job.terms && job.count >= job.length, "out is too small");
    return run(call, &job.queue);
}

PyObject *bind_superpose(Call *call) {
    SuperposeJob job = {0};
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
    return run(call, &job.queue);
}

PyObject *bind_digitise(Call *call) {
    DigitiseJob job = {0};
    scalar(call, "d", &job.top);
    const Py_buffer *view = BORROW(x, INPUT, "Zf", ANY, ANY);
    const Py_ssize_t rows = job.queue.items = view->shape[0];
    job.x = view->buf, job.count = view->shape[1];
    job.step = BORROW(step, INPUT, "f", rows)->buf;
    job.out = BORROW(out, OUTPUT, "Zf", rows, job.count)->buf;
    require(job.top >= 0 && job.top <= 1 << 23, "top is out of range");
    return run(call, &job.queue);
}
