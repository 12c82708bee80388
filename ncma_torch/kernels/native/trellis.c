/* The module's functions for the convolutional code and the packet check. */
#include "binding.h"

/* Borrows `[frames, 2 steps]` LLRs of a terminated code. */
static const Py_buffer *borrow_trellis(Call *call) {
    const Py_buffer *llr = BORROW(llr, INPUT, "f", ANY, ANY);
    require(llr->shape[1] % 2 == 0 && llr->shape[1] >= 12, "llr must hold 2 (k + 6) values");
    return llr;
}

static int64_t share_of(const Call *call, const Queue *queue) {
    return queue->items / (call->threads > 1 ? call->threads : 1);
}

/* Returns how many frames needed float metrics. */
PyObject *bind_viterbi(Call *call) {
    const Py_buffer *llr = borrow_trellis(call);
    ViterbiJob job = {.queue.items = llr->shape[0], .llr = llr->buf, .steps = llr->shape[1] / 2};
    job.bits = BORROW(bits, OUTPUT, "B", job.queue.items, job.steps - 6)->buf;
    job.share = share_of(call, &job.queue);
    PyObject *done = run(call, &job.queue);
    if (!done) return NULL;
    Py_CLEAR(done);
    return PyLong_FromLongLong(job.wide_frames);
}

/* Fills in the inputs of a job on the codewords of some slots, and returns the number of slots. */
static Py_ssize_t borrow_codewords(Call *call, PacketsJob *job) {
    const Py_buffer *llr = BORROW(llr, INPUT, "f", ANY, ANY);
    const Py_buffer *places = BORROW(places, INPUT, "i", ANY, ANY);
    const Py_ssize_t slots = llr->shape[0], length = places->shape[1];
    require(length % 16 == 12, "a row of places must hold 2 (8 bytes + 6) values");
    job->llr = llr->buf, job->values = llr->shape[1];
    job->places = places->buf, job->rows = places->shape[0], job->bytes = length / 16;
    job->wanted = BORROW(wanted, INPUT, "?", slots, job->rows)->buf;
    job->queue.items = slots * job->rows;
    int32_t last = -1;
    for (int64_t i = PyErr_Occurred() ? 0 : job->rows * length; i--;) {
        const int32_t column = job->places[i] < 0 ? ~job->places[i] : job->places[i];
        last = column > last ? column : last;
    }
    require(last < job->values, "a place is out of range");
    return slots;
}

PyObject *bind_packets(Call *call) {
    PacketsJob job = {0};
    const Py_ssize_t slots = borrow_codewords(call, &job);
    job.packets = BORROW(bytes, OUTPUT, "B", slots, job.rows, job.bytes)->buf;
    job.share = share_of(call, &job.queue);
    return run(call, &job.queue);
}

PyObject *bind_extrinsic(Call *call) {
    ExtrinsicJob job = {0};
    const Py_ssize_t slots = borrow_codewords(call, &job.words);
    job.extrinsic = BORROW(extrinsic, OUTPUT, "f", slots, job.words.values)->buf;
    return run(call, &job.words.queue);
}

PyObject *bind_list_viterbi(Call *call) {
    ListJob job = {0};
    const Py_ssize_t slots = borrow_codewords(call, &job.words);
    job.syndromes = BORROW(syndromes, INPUT, "q", 8 * job.words.bytes)->buf;
    job.targets = BORROW(targets, INPUT, "q", job.words.rows)->buf;
    job.size = integer(call);
    job.words.packets = BORROW(bytes, OUTPUT, "B", slots, job.words.rows, job.words.bytes)->buf;
    job.ranks = BORROW(ranks, OUTPUT, "q", slots, job.words.rows)->buf;
    require(job.size >= 1 && job.size <= MAX_LIST_SIZE, "the size of the list is out of range");
    require(8 * job.words.bytes + 6 <= INT16_MAX, "the frame is too long for a list");
    return run(call, &job.words.queue);
}

PyObject *bind_crc(Call *call) {
    const Py_buffer *view = BORROW(data, INPUT, "B", ANY, ANY);
    CrcJob job = {.queue.items = view->shape[0], .data = view->buf, .bytes = view->shape[1]};
    job.table = BORROW(table, INPUT, "i", job.bytes, 256)->buf;
    job.sums = BORROW(sums, OUTPUT, "i", job.queue.items)->buf;
    return run(call, &job.queue);
}

/* Borrows floats `[frames, width]`, or `[frames, 0]` if they are optional. */
static Matrix borrow_matrix(Call *call, const char *name, int access, Py_ssize_t frames,
                            Py_ssize_t width, int optional) {
    const Py_buffer *view =
        borrow(call, next(call), name, access, "f", AXES(frames, optional ? ANY : width));
    require(view->shape[1] == width || !view->shape[1], "an optional array has the wrong width");
    return (Matrix){view->buf, view->shape[1]};
}

static PyObject *run_bcjr(Call *call, int gradient) {
    BcjrJob job = {.gradient = gradient};
    scalar(call, "p", &job.exact);
    const Py_buffer *view = borrow_trellis(call);
    const Py_ssize_t frames = view->shape[0], length = view->shape[1], bits = length / 2 - 6;
    job.queue.items = frames, job.steps = length / 2;
#define MATRIX(name, ...) borrow_matrix(call, #name, __VA_ARGS__)
    job.llr = (StepMatrices){{view->buf, length}, MATRIX(prior, INPUT, frames, bits, 1)};
    StepMatrices *decisions = gradient ? &job.outer : &job.result;
    decisions->input = MATRIX(posterior, gradient ? INPUT : OUTPUT, frames, bits, 0);
    decisions->coded = MATRIX(extrinsic, gradient ? INPUT : OUTPUT, frames, length, 1);
    if (gradient) {
        job.result.coded = MATRIX(to_llr, OUTPUT, frames, length, 0);
        job.result.input = MATRIX(to_prior, OUTPUT, frames, job.llr.input.width, 0);
    }
    return run(call, &job.queue);
}

PyObject *bind_bcjr(Call *call) { return run_bcjr(call, 0); }
PyObject *bind_bcjr_backward(Call *call) { return run_bcjr(call, 1); }
