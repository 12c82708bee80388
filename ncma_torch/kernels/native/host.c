/* The module's functions for files, text and reports. */
#include "binding.h"

PyObject *bind_digest(Call *call) {
    const Py_buffer *view = BORROW(data, INPUT, "B", ANY, ANY);
    DigestJob job = {.queue.items = view->shape[0], .data = view->buf, .bytes = view->shape[1]};
    job.digests = BORROW(digests, OUTPUT, "B", view->shape[0], 32)->buf;
    return run(call, &job.queue);
}

PyObject *bind_channels(Call *call) {
    const Py_buffer *view = BORROW(frames, INPUT, "Zf", ANY, ANY);
    const Py_ssize_t count = view->shape[0];
    ChannelsJob job = {.queue.items = count, .frames = view->buf, .channels = view->shape[1]};
    view = BORROW(rows, STRIDED | PyBUF_WRITABLE, "Zf", job.channels, count);
    require(count < 2 || view->strides[1] == 8, "each row must be contiguous");
    require(job.channels > 1, "there must be several channels");
    job.rows = view->buf, job.pitch = view->strides[0];
    return run(call, &job.queue);
}

PyObject *bind_snr(Call *call) {
    const Py_buffer *view = BORROW(channel, INPUT, "Zf", ANY, ANY, ANY, ANY);
    const Py_ssize_t *n = view->shape;
    SnrJob job = {.queue.items = n[0] * n[1], .channel = view->buf, .users = n[1],
                  .antennas = n[2], .used = n[3]};
    job.noise = BORROW(noise, INPUT, "f", n[0], n[2], n[3])->buf;
    view = PLACES(data, ANY, 0, n[3]);
    job.data = view->buf, job.count = view->shape[0];
    job.mean = BORROW(mean, OUTPUT, "f", n[0], n[1])->buf;
    job.effective = BORROW(effective, OUTPUT, "f", n[0], n[1])->buf;
    return run(call, &job.queue);
}
