/* The module's function for the encoder. */
#include "binding.h"

PyObject *bind_encode(Call *call) {
    EncodeJob job = {0};
    scalar(call, "d", &job.known);
    const Py_buffer *view = BORROW(payload, INPUT, "B", ANY, ANY, ANY);
    const Py_ssize_t slots = job.queue.items = view->shape[0];
    job.payload = view->buf, job.rows = view->shape[1], job.bytes = view->shape[2];
    job.equations = BORROW(equations, INPUT, "q", slots, job.rows)->buf;
    view = BORROW(out, OUTPUT, job.known ? "f" : "B", slots, job.rows, ANY);
    job.out = view->buf, job.cells = view->shape[2];
    job.size = integer(call);
    require(job.size > job.rows * 8 * (job.bytes + 4), "size leaves no room for the packets");
    job.crc = BORROW(crc, INPUT, "i", job.bytes, 256)->buf;
    view = BORROW(constants, INPUT, "i", ANY);
    job.constants = view->buf, job.constants_count = view->shape[0];
    view = BORROW(steps, INPUT, "q", ANY, 3);
    job.steps = view->buf, job.steps_count = view->shape[0];
    for (int64_t i = 0; i < job.steps_count; i++) {
        const int64_t *step = job.steps + 3 * i, count = step[2];
        const int64_t low = step[step[0] > step[1]], high = step[step[0] <= step[1]];
        require(low >= 0 && count >= 0 && high <= job.size - count && low <= high - count,
                "a step is out of range, or overlaps itself");
    }
    job.places = PLACES(places, job.rows * job.cells, 0, job.size)->buf;
    view = BORROW(flips, INPUT, "B", ANY, job.cells);
    job.flips = view->buf, job.streams = view->shape[0];
    require(job.streams < 64 && job.constants_count < 64, "there are too many streams");
    return run(call, &job.queue);
}
