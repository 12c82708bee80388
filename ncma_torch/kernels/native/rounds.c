/* The module's functions for PHY bridging and for the iterative receiver's rounds. */
#include "binding.h"

/* Returns the number of slots that were given. */
static Py_ssize_t borrow_solving(Call *call, Solving *job, int access) {
    const Py_buffer *view = BORROW(payload, access, "B", ANY, ANY, ANY);
    const Py_ssize_t slots = view->shape[0];
    job->payload = view->buf, job->equations = view->shape[1], job->bytes = view->shape[2];
    job->decoded = BORROW(decoded, access, "?", slots, job->equations)->buf;
    job->masks = BORROW(masks, INPUT, "q", job->equations)->buf;
    view = BORROW(basis, OUTPUT, "q", ANY, ANY);
    job->basis = view->buf, job->queue.items = view->shape[0], job->streams = view->shape[1];
    job->solved = BORROW(solved, OUTPUT, "B", job->queue.items, job->streams, job->bytes)->buf;
    require(job->streams <= MAX_BRIDGED, "too many streams");
    return slots;
}

PyObject *bind_bridge(Call *call) {
    BridgeJob job = {0};
    const Solving *s = &job.solving;
    const Py_ssize_t slots = borrow_solving(call, &job.solving, INPUT);
    require(slots == s->queue.items, "each slot needs a basis");
    job.known = BORROW(known, OUTPUT, "B", slots, s->streams, s->bytes)->buf;
    job.guess = BORROW(guess, OUTPUT, "B", slots, s->streams, s->bytes)->buf;
    job.valid = BORROW(valid, OUTPUT, "?", slots, s->streams)->buf;
    job.direct = BORROW(direct, OUTPUT, "?", slots, s->streams)->buf;
    job.sources = BORROW(sources, OUTPUT, "?", slots, s->streams, s->equations)->buf;
    return run(call, &job.solving.queue);
}

PyObject *bind_settle(Call *call) {
    SettleJob job = {0};
    const Solving *s = &job.solving;
    const Py_ssize_t slots = borrow_solving(call, &job.solving, OUTPUT), open = s->queue.items;
    require(s->streams <= s->equations, "each stream needs an equation");
    job.slot = PLACES(slot, open, 0, slots)->buf;
    job.paired = (uint64_t)integer(call);
    scalar(call, "p", &job.patient);
    scalar(call, "p", &job.all_soft);
    job.going = BORROW(going, OUTPUT, "?", open)->buf;
    job.wanted = BORROW(wanted, OUTPUT, "?", open, s->equations)->buf;
    job.soft = BORROW(soft, OUTPUT, "?", open, s->streams)->buf;
    job.prior = BORROW(prior, OUTPUT, "q", open, 2 * s->streams)->buf;
    const Py_buffer *more = BORROW(more, INPUT, "B", ANY, s->equations, s->bytes);
    require(!more->shape[0] || more->shape[0] == open, "a round covers all open slots, or none");
    job.more = more->buf;
    job.passed = BORROW(passed, INPUT, "?", more->shape[0], s->equations)->buf;
    const Py_buffer *tried = BORROW(tried, INPUT, "?", more->shape[0], s->equations);
    job.tried = more->shape[0] ? tried->buf : NULL;
    return run(call, &job.solving.queue);
}

PyObject *bind_means(Call *call) {
    MeansJob job = {0};
    const Py_buffer *view = BORROW(llr, INPUT, "f", ANY, ANY, ANY);
    const Py_ssize_t slots = job.queue.items = view->shape[0];
    job.llr = view->buf, job.streams = view->shape[1], job.cells = view->shape[2];
    view = PLACES(user_streams, ANY, 1, MAX_STREAMS + 1);
    job.user_streams = view->buf, job.users = view->shape[0];
    int64_t streams = 0, points = 0;
    for (int64_t user = PyErr_Occurred() ? 0 : job.users; user--;) {
        const int64_t own = INT64_C(1) << job.user_streams[user];
        streams += job.user_streams[user], points += own;
        job.most_points = own > job.most_points ? own : job.most_points;
    }
    require(streams == job.streams, "the users must share the streams");
    job.points = BORROW(points, INPUT, "Zf", points)->buf;
    job.mean = BORROW(mean, OUTPUT, "Zf", slots, job.users, job.cells)->buf;
    job.variance = BORROW(variance, OUTPUT, "f", slots, job.users, job.cells)->buf;
    return run(call, &job.queue);
}

PyObject *bind_still_scores(Call *call) {
    StillJob job = {0};
    const Py_buffer *y = BORROW(y, INPUT, "Zf", ANY, ANY, ANY, ANY);
    const Py_ssize_t slots = y->shape[0], antennas = y->shape[1], rows = y->shape[2];
    const Py_buffer *training = BORROW(training, INPUT, "Zf", slots, antennas, ANY, ANY);
    const Py_ssize_t data = y->shape[3], used = training->shape[3];
    const Py_ssize_t symbols = training->shape[2] + rows;
    require(data <= used, "the data subcarriers must be among the used ones");
    job.tones = BORROW(tones, INPUT, "Zf", slots, antennas, rows, used - data)->buf;
    const Py_buffer *mean = BORROW(mean, INPUT, "Zf", slots, ANY, rows, data);
    const Py_ssize_t users = mean->shape[1];
    job.y = y->buf, job.training = training->buf, job.mean = mean->buf;
    job.queue.items = slots, job.users = users, job.antennas = antennas, job.symbols = symbols;
    job.data_symbols = rows, job.used = used, job.data = data;
    job.variance = BORROW(variance, INPUT, "f", slots, users, rows, data)->buf;
    job.channel = BORROW(channel, INPUT, "Zf", slots, users, antennas, used)->buf;
    job.phase = BORROW(phase, INPUT, "Zf", slots, users, symbols)->buf;
    job.drift = BORROW(drift, INPUT, "f", slots, users)->buf;
    job.noise = BORROW(noise, INPUT, "f", slots, antennas, used)->buf;
    job.known = BORROW(known, INPUT, "Zf", users, symbols, used)->buf;
    job.times = BORROW(times, INPUT, "f", symbols)->buf;
    job.subcarriers = BORROW(subcarriers, INPUT, "f", used)->buf;
    job.order = PLACES(order, used, 0, used)->buf;
    scalar(call, "f", &job.drift_scale);
    job.measured = BORROW(measured, OUTPUT, "Zf", slots, users, symbols)->buf;
    job.score = BORROW(score, OUTPUT, "Zf", slots, users, antennas, used)->buf;
    job.information = BORROW(information, OUTPUT, "f", slots, users, antennas, used)->buf;
    job.errors = BORROW(errors, OUTPUT, "f", slots, antennas, used)->buf;
    job.level = BORROW(level, OUTPUT, "f", slots)->buf;
    return run(call, &job.queue);
}
