/* The module's functions for the grid demapper. */
#include "binding.h"

/* Borrows an array of five axes, which is followed by whether it is real. */
static const Py_buffer *borrow_factor(Call *call, const char *name, int access, int *real) {
    PyObject *array = next(call);
    scalar(call, "p", real);
    return borrow(call, array, name, access, *real ? "f" : "Zf", AXES(ANY, ANY, ANY, ANY, ANY));
}

PyObject *bind_contract(Call *call) {
    ContractJob job = {0};
    const Py_buffer *views[3];
    views[0] = borrow_factor(call, "a", STRIDED, &job.a.real);
    views[1] = borrow_factor(call, "b", STRIDED, &job.b.real);
    views[2] = borrow_factor(call, "out", OUTPUT, &job.real);
    scalar(call, "p", &job.conjugate);
    for (int i = 0; i < 5; i++) {
        job.shape[i] = views[views[0]->shape[i] == 1]->shape[i], job.kept[i] = views[2]->shape[i];
        for (int j = 0; j < 3; j++)
            require(job.shape[i] && (views[j]->shape[i] == 1 || views[j]->shape[i] == job.shape[i]),
                    "the arrays are empty, or do not broadcast");
    }
    job.a.array = strided(views[0]), job.b.array = strided(views[1]), job.out = views[2]->buf;
    job.queue.items = job.kept[0] * job.kept[1];
    return run(call, &job.queue);
}

static PyObject *run_moments(Call *call, int gradient) {
    MomentsJob job = {.gradient = gradient};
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
    return run(call, &job.queue);
}

PyObject *bind_moments(Call *call) { return run_moments(call, 0); }
PyObject *bind_moments_backward(Call *call) { return run_moments(call, 1); }

PyObject *bind_compress(Call *call) {
    CompressJob job = {0};
    const Py_buffer *view = BORROW(sent, INPUT, "Zf", ANY, ANY);
    job.sent = view->buf, job.queue.items = view->shape[0], job.used = view->shape[1];
    job.variance = BORROW(variance, INPUT, "f", job.queue.items)->buf;
    job.curve = BORROW(curve, INPUT, "f", 3)->buf;
    PyObject *bins = next(call);
    view = BORROW(twiddles, INPUT, "Zf", ANY);
    job.twiddles = view->buf, job.size = view->shape[0];
    require(job.size && !(job.size & (job.size - 1)), "the FFT size must be a power of two");
    job.bins = borrow_places(call, bins, "bins", job.used, 0, job.size)->buf;
    job.bent = BORROW(bent, OUTPUT, "Zf", job.queue.items, job.used)->buf;
    return run(call, &job.queue);
}
