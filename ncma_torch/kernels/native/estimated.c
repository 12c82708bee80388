/* The module's functions that start from a finished estimate. */
#include "binding.h"

#define SLOTS job->queue.items
#define FLOATS(name, type, ...) (job->name = BORROW(name, INPUT, type, __VA_ARGS__)->buf)

static void borrow_channel(Call *call, EstimatedJob *job) {
    const Py_buffer *view = BORROW(channel, INPUT, "Zf", ANY, ANY, ANY, ANY);
    job->channel = view->buf, SLOTS = view->shape[0], job->users = view->shape[1];
    job->antennas = view->shape[2], job->used = view->shape[3];
    FLOATS(numbers, "f", job->used);
    job->fft_size = integer(call);
}

/* A flag goes before each array that may be absent. */
static void borrow_gains(Call *call, EstimatedJob *job) {
    borrow_channel(call, job);
    const Py_buffer *view = BORROW(times, INPUT, "f", ANY);
    job->times = view->buf, job->symbols = view->shape[0], job->trained = integer(call);
    require(job->trained >= 0 && job->trained <= job->symbols, "the training is out of range");
    view = PLACES(data, ANY, 0, job->used);
    job->data_places = view->buf, job->data = view->shape[0];
    require(job->data <= job->used, "there are too many data subcarriers");
    job->pilot_places = PLACES(pilots, job->used - job->data, 0, job->used)->buf;
    FLOATS(phase, "Zf", SLOTS, job->users, job->symbols);
    if (integer(call)) FLOATS(drift, "f", SLOTS, job->users);
    if (integer(call))
        FLOATS(variation, "Zf", SLOTS, job->users, job->antennas, job->symbols, job->used);
}

static void borrow_training(Call *call, EstimatedJob *job) {
    borrow_gains(call, job);
    FLOATS(training, "Zf", SLOTS, job->antennas, job->trained, job->used);
    FLOATS(sent_training, "Zf", job->users, job->trained, job->used);
}

static void borrow_repeats(Call *call, EstimatedJob *job) {
    const Py_buffer *view = PLACES(repeats, ANY, 0, job->trained - 1);
    job->repeats = view->buf, job->repeat_count = view->shape[0];
    FLOATS(frequency, "f", SLOTS, job->users);
}

static void borrow_tones(Call *call, EstimatedJob *job) {
    borrow_training(call, job);
    FLOATS(tones, "Zf", SLOTS, job->antennas, job->symbols - job->trained, job->used - job->data);
    FLOATS(sent_tones, "Zf", job->users, job->symbols - job->trained, job->used - job->data);
    FLOATS(noise, "f", SLOTS, job->antennas, job->used);
}

PyObject *bind_data_channel(Call *call) {
    EstimatedJob *job = &(EstimatedJob){0};
    borrow_gains(call, job);
    const Py_ssize_t later = job->symbols - job->trained;
    job->out = BORROW(h, OUTPUT, "Zf", SLOTS, job->users, job->antennas, later, job->data)->buf;
    return run(call, &job->queue);
}

PyObject *bind_repeat_errors(Call *call) {
    EstimatedJob *job = &(EstimatedJob){0};
    borrow_training(call, job);
    borrow_repeats(call, job);
    job->out = BORROW(errors, OUTPUT, "f", SLOTS, job->antennas, job->used)->buf;
    job->more = BORROW(level, OUTPUT, "f", SLOTS)->buf;
    return run(call, &job->queue);
}

PyObject *bind_training_errors(Call *call) {
    EstimatedJob *job = &(EstimatedJob){0};
    borrow_training(call, job);
    job->out = BORROW(errors, OUTPUT, "f", SLOTS, job->antennas, job->used)->buf;
    return run(call, &job->queue);
}

PyObject *bind_moving_scores(Call *call) {
    EstimatedJob *job = &(EstimatedJob){0};
    borrow_tones(call, job);
    const Py_ssize_t users = job->users, later = job->symbols - job->trained;
    FLOATS(y, "Zf", SLOTS, job->antennas, later, job->data);
    FLOATS(mean, "Zf", SLOTS, users, later, job->data);
    FLOATS(variance, "f", SLOTS, users, later, job->data);
    job->out =
        BORROW(matched, OUTPUT, "Zf", SLOTS, users, job->antennas, job->symbols, job->used)->buf;
    job->more = BORROW(energy, OUTPUT, "f", SLOTS, users, job->symbols, job->used)->buf;
    return run(call, &job->queue);
}

PyObject *bind_unexplained(Call *call) {
    EstimatedJob *job = &(EstimatedJob){0};
    borrow_tones(call, job);
    borrow_repeats(call, job);
    job->wanted = BORROW(wanted, INPUT, "?", SLOTS)->buf;
    job->flags = BORROW(found, OUTPUT, "?", SLOTS)->buf;
    return run(call, &job->queue);
}

PyObject *bind_spread_terms(Call *call) {
    EstimatedJob *job = &(EstimatedJob){0};
    borrow_channel(call, job);
    FLOATS(noise, "f", SLOTS, job->antennas, job->used);
    job->out = BORROW(terms, OUTPUT, "f", 4, SLOTS, job->users)->buf;
    return run(call, &job->queue);
}
