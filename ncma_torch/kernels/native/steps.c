/* The module's functions for the estimate's single steps. Given further arrays, each fills them
 * with its gradients. */
#include "filter_binding.h"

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
    require(antennas > 0, "there must be an antenna");
    borrow_channel_filter(call, job);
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
    require(symbols && job->frames.training >= 0, "there are too few symbols");
    borrow_phase_filter(call, job);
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
