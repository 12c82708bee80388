/* The module's functions for noise that is not white. */
#include "binding.h"

PyObject *bind_whiten(Call *call) {
    const Cells c = borrow_cells(call);
    WhitenJob job = {.queue.items = c.slots, .cells = c};
    job.level = BORROW(level, INPUT, "f", c.slots, c.users)->buf;
    job.gain = BORROW(gain, INPUT, "f", c.slots, c.users)->buf;
    job.y = BORROW(white_y, OUTPUT, "Zf", c.slots, c.antennas, c.symbols, c.subcarriers)->buf;
    job.h =
        BORROW(white_h, OUTPUT, "Zf", c.slots, c.users, c.antennas, c.symbols, c.subcarriers)->buf;
    return run(call, &job.queue);
}

PyObject *bind_equalise(Call *call) {
    EqualiseJob job = {0};
    const Cells c = job.cells = borrow_cells(call);
    const Py_buffer *view = PLACES(slots, ANY, 0, c.slots);
    const Py_ssize_t chosen = job.queue.items = view->shape[0];
    job.slots = view->buf;
    job.others = BORROW(others, INPUT, "?", chosen, c.users)->buf;
    job.user = integer(call);
    scalar(call, "p", &job.forcing);
    require(job.user >= 0 && job.user < c.users && c.users <= MAX_USERS, "no such user");
    job.y = BORROW(output, OUTPUT, "Zf", chosen, c.symbols, c.subcarriers)->buf;
    job.h = BORROW(gain, OUTPUT, "Zf", chosen, c.symbols, c.subcarriers)->buf;
    return run(call, &job.queue);
}

PyObject *bind_distortion(Call *call) {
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
    return run(call, &job.queue);
}
