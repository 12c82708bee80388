/* The module's functions for files and text. */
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
    job.rows = view->buf, job.pitch = view->strides[0];
    return run(call, &job.queue);
}
