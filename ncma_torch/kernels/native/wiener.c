/* The module's function for moving users. */
#include "binding.h"

static void borrow_delays(Call *call, FollowJob *job) {
    const Py_buffer *view = BORROW(basis, INPUT, "Zf", ANY, ANY);
    job->basis = view->buf, job->width = view->shape[0], job->size = view->shape[1];
    view = PLACES(edges, ANY, 0, job->used + 1);
    job->edges = view->buf, job->bands = view->shape[0] - 1;
    int fits = job->bands > 0 && job->edges[0] == 0 && job->edges[job->bands] == job->used;
    for (int64_t b = 0; fits && b < job->bands; b++)
        fits =
            job->edges[b] <= job->edges[b + 1] && job->edges[b + 1] - job->edges[b] <= job->width;
    require(fits, "the bands do not cover the subcarriers");
    job->places = PLACES(places, job->used, 0, job->bands * job->width)->buf;
    view = BORROW(paths, INPUT, "f", job->size, ANY);
    job->paths = view->buf, job->delays = view->shape[1];
    job->near = BORROW(near, INPUT, "Zf", job->width, job->delays)->buf;
    view = BORROW(scan, INPUT, "Zf", job->width, ANY);
    job->scan = view->buf, job->scans = view->shape[1];
    job->scanned = BORROW(scanned, INPUT, "f", job->scans)->buf;
    job->windows = BORROW(windows, INPUT, "f", job->scans, job->scans)->buf;
    scalar(call, "f", &job->middle);
    require(job->size >= FOLLOWED_PATHS && job->delays >= job->size && job->scans,
            "there are too few delays");
}

static void borrow_dopplers(Call *call, FollowJob *job) {
    const Py_buffer *view = BORROW(shapes, INPUT, "f", ANY, job->wander.symbols, ANY);
    const Py_ssize_t count = view->shape[0], most = job->most_terms = view->shape[2];
    job->shapes = view->buf;
    job->spreads = BORROW(spreads, INPUT, "f", count)->buf;
    job->ratios = BORROW(ratios, INPUT, "f", count, 2 * DOPPLER_REACH + 1, most)->buf;
    job->wanders = BORROW(wanders, INPUT, "f", count)->buf;
    job->terms = integer(call);
    job->top = integer(call);
    require(job->terms > 0 && job->terms <= most, "terms is out of range");
    require(job->top >= 0 && job->top < count, "top is out of range");
}

PyObject *bind_follow(Call *call) {
    const Py_buffer *view = BORROW(channel, INPUT, "Zf", ANY, ANY, ANY, ANY);
    const Py_ssize_t slots = view->shape[0], users = view->shape[1], antennas = view->shape[2];
    const Py_ssize_t used = view->shape[3];
    FollowJob job = {.channel = view->buf, .users = users, .antennas = antennas, .used = used};
    Wander *w = &job.wander;
    view = BORROW(phase, INPUT, "Zf", slots, users, ANY);
    const Py_ssize_t symbols = w->symbols = view->shape[2];
    job.phase = view->buf;
    job.frequency = BORROW(frequency, INPUT, "f", slots, users)->buf;
    job.drift = BORROW(drift, INPUT, "f", slots, users)->buf;
    job.doppler = BORROW(doppler, INPUT, "f", slots, users)->buf;
    job.floor = BORROW(floor, INPUT, "f", slots, antennas, 1)->buf;
    job.colour = BORROW(colour, INPUT, "f", slots, used)->buf;

    job.fft_size = integer(call);
    const Py_ssize_t training = w->training = integer(call), data = symbols - training;
    require(users && antennas && used && training > 0 && data > 0, "an axis is empty");
    job.numbers = BORROW(numbers, INPUT, "f", used)->buf;
    w->times = BORROW(times, INPUT, "f", symbols)->buf;
    view = BORROW(decays, INPUT, "f", ANY, symbols - 1);
    w->decays = view->buf, w->memories = view->shape[0];
    w->prior = BORROW(prior, INPUT, "f", w->memories)->buf;
    require(w->memories > 0, "a table is too short");
    borrow_delays(call, &job);
    borrow_dopplers(call, &job);
    view = PLACES(slots, ANY, 0, slots);
    job.slots = view->buf, job.queue.items = view->shape[0];

    if (integer(call)) {
        job.matched = BORROW(matched, INPUT, "Zf", slots, users, antennas, symbols, used)->buf;
        job.energy = BORROW(energy, INPUT, "f", slots, users, symbols, used)->buf;
    } else {
        view = PLACES(pilots, ANY, 0, used);
        job.pilot_places = view->buf, job.pilots = view->shape[0];
        for (int64_t i = 1; i < job.pilots; i++)
            require(job.pilot_places[i - 1] < job.pilot_places[i], "the pilots must ascend");
        job.training = BORROW(training, INPUT, "Zf", slots, antennas, training, used)->buf;
        job.tones = BORROW(tones, INPUT, "Zf", slots, antennas, data, job.pilots)->buf;
        job.sent_training = BORROW(sent_training, INPUT, "Zf", users, training, used)->buf;
        job.sent_tones = BORROW(sent_tones, INPUT, "Zf", users, data, job.pilots)->buf;
    }
    job.new_channel = BORROW(new_channel, OUTPUT, "Zf", slots, users, antennas, used)->buf;
    job.new_phase = BORROW(new_phase, OUTPUT, "Zf", slots, users, symbols)->buf;
    job.new_frequency = BORROW(new_frequency, OUTPUT, "f", slots, users)->buf;
    job.variation = BORROW(variation, OUTPUT, "Zf", slots, users, antennas, symbols, used)->buf;
    job.error = BORROW(error, OUTPUT, "f", slots, antennas, data, used)->buf;
    job.new_doppler = BORROW(new_doppler, OUTPUT, "f", slots, users)->buf;
    return run(call, &job.queue);
}
