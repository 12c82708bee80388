/* The module's functions for the estimate's steps. Each gives gradients if there are arrays left. */
#include "binding.h"

PyObject *bind_renew_channel(Call *call) {
    StepJob step = {0};
    EstimateJob *job = &step.tables;
    const Py_buffer *view = BORROW(channel, INPUT, "Zf", ANY, ANY, ANY);
    const Py_ssize_t rows = view->shape[0], antennas = view->shape[1], used = view->shape[2];
    job->queue.items = rows, job->frames.signal.antennas = antennas, job->frames.used = used;
    step.inputs[0] = view->buf;
    step.inputs[1] = BORROW(score, INPUT, "Zf", rows, antennas, used)->buf;
    step.inputs[2] = BORROW(information, INPUT, "f", rows, antennas, used)->buf;
    job->numbers = BORROW(numbers, INPUT, "f", used)->buf;
    view = BORROW(bases, INPUT, "f", 2, ANY, ANY, ANY);
    job->bases = view->buf, job->bands = view->shape[1], job->width = view->shape[2];
    require(job->width == view->shape[3] && job->width, "the bases are unsuitable");
    job->band_firsts = PLACES(band_firsts, job->bands, 0, used - job->width + 1)->buf;
    view = BORROW(shapes, INPUT, "f", ANY, job->width);
    job->shapes = view->buf, job->spreads = view->shape[0];
    job->beyond = BORROW(beyond, INPUT, "f", job->width)->buf;
    job->outer = BORROW(outer, INPUT, "f", job->width)->buf;
    job->middle = BORROW(middle, INPUT, "Zf", used)->buf;
    require(antennas && job->bands && job->spreads, "a table is too short");
    const int gradient = call->left > 1;
    step.result = BORROW(result, gradient ? INPUT : OUTPUT, "Zf", rows, antennas, used)->buf;
    for (int i = 0; gradient && i < 3; i++)
        step.pulled[i] = BORROW(pulled, OUTPUT, i < 2 ? "Zf" : "f", rows, antennas, used)->buf;
    return run(call, &job->queue);
}

static PyObject *run_retrack(Call *call, int smooth) {
    StepJob step = {.smooth = smooth};
    EstimateJob *job = &step.tables;
    const Py_buffer *view = BORROW(measured, INPUT, "Zf", ANY, ANY);
    const Py_ssize_t rows = job->queue.items = view->shape[0], symbols = view->shape[1];
    step.inputs[0] = view->buf, job->frames.symbols = symbols;
    step.inputs[1] = BORROW(frequency, INPUT, "f", rows)->buf;
    job->frames.times = BORROW(times, INPUT, "f", symbols)->buf;
    job->frames.training = integer(call);
    view = BORROW(trial_tones, INPUT, "Zf", ANY, symbols);
    job->trial_tones = view->buf, job->trials = view->shape[0];
    scalar(call, "f", &job->step);
    view = BORROW(decays, INPUT, "f", ANY, symbols - 1);
    job->decays = view->buf, job->memories = view->shape[0];
    job->prior = BORROW(prior, INPUT, "f", job->memories)->buf;
    require(symbols && job->frames.training >= 0 && job->memories, "a table is too short");
    require(job->trials >= 3 && job->trials % 2, "no trial is the middle");
    const int gradient = call->left > 1, access = gradient ? INPUT : OUTPUT;
    view = smooth ? BORROW(phase, access, "Zf", rows, symbols) : BORROW(found, access, "f", rows);
    step.result = view->buf;
    if (gradient) {
        step.pulled[0] = BORROW(to_measured, OUTPUT, "Zf", rows, symbols)->buf;
        step.pulled[1] = BORROW(to_frequency, OUTPUT, "f", rows)->buf;
    }
    return run(call, &job->queue);
}

PyObject *bind_find_frequency(Call *call) { return run_retrack(call, 0); }
PyObject *bind_smooth_phase(Call *call) { return run_retrack(call, 1); }
