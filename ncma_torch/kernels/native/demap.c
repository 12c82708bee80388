/* The module's functions for the joint demapper. */
#include "binding.h"

static PyObject *run_demap(Call *call, int gradient, int least_streams) {
    DemapGradientJob whole = {0};
    DemapJob *job = &whole.forward;
    job->cells = borrow_cells(call);
    const Py_ssize_t slots = job->cells.slots, symbols = job->cells.symbols;
    const Py_ssize_t width = job->cells.subcarriers, users = job->cells.users;
    PyObject *points = next(call);
    job->user_streams = BORROW(user_streams, INPUT, "q", users)->buf;
    Py_ssize_t user_points = 0;
    for (int64_t user = 0; user < users && !PyErr_Occurred(); user++) {
        int64_t streams = job->user_streams[user];
        require(streams >= 1 && streams <= MAX_STREAMS - job->streams, "too many streams");
        if (PyErr_Occurred()) break;
        job->streams += streams;
        user_points += 1 << streams;
    }
    require(job->streams >= least_streams, "too few streams for this kernel");
    job->points = borrow(call, points, "points", INPUT, "Zf", AXES(user_points))->buf;

    const Py_buffer *view = BORROW(masks, INPUT, "q", ANY);
    job->masks = view->buf;
    job->equations = view->shape[0];
    for (int64_t e = 0; e < job->equations; e++)
        require(job->masks[e] > 0 && job->masks[e] < 1 << job->streams,
                "an equation is out of range");
    view = BORROW(prior, INPUT, "f", slots, ANY, symbols, width);
    job->prior = view->buf, job->prior_rows = view->shape[1];
    job->prior_masks = BORROW(prior_masks, INPUT, "q", slots, job->prior_rows)->buf;
    scalar(call, "p", &job->exact);
    job->llr =
        BORROW(llr, gradient ? INPUT : OUTPUT, "f", slots, job->equations, symbols, width)->buf;
    if (gradient) {
        const Py_ssize_t antennas = job->cells.antennas;
        whole.to_y = BORROW(to_y, OUTPUT, "Zf", slots, symbols, width, antennas)->buf;
        view = BORROW(to_h, OUTPUT, "Zf", slots, ANY, width, antennas, users);
        whole.to_h = view->buf, whole.h_symbols = view->shape[1];
        view = BORROW(to_noise, OUTPUT, "f", slots, ANY, width, antennas);
        whole.to_noise = view->buf, whole.noise_symbols = view->shape[1];
        require((whole.h_symbols == 1 || whole.h_symbols == symbols) &&
                    (whole.noise_symbols == 1 || whole.noise_symbols == symbols),
                "a gradient must have one symbol, or all");
        whole.to_points = BORROW(to_points, OUTPUT, "Zf", slots, user_points, width)->buf;
        whole.to_prior = BORROW(to_prior, OUTPUT, "f", slots, job->prior_rows, symbols, width)->buf;
    } else if (call->left) { /* A distortion may follow. */
        job->gain = BORROW(gain, INPUT, "f", slots, users)->buf;
        job->level = BORROW(level, INPUT, "f", slots, users)->buf;
        job->rest = strided(BORROW(rest, STRIDED, "f", slots, symbols, width, job->cells.antennas));
    }

    job->queue.items = symbols ? slots * ((width + DEMAP_SPAN - 1) / DEMAP_SPAN) : 0;
    return run(call, &job->queue);
}

PyObject *bind_demap(Call *call) { return run_demap(call, 0, 1); }
PyObject *bind_demap_search(Call *call) { return run_demap(call, 0, 4); }
PyObject *bind_demap_backward(Call *call) { return run_demap(call, 1, 1); }
