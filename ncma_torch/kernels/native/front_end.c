/* The module's functions for the front end. */
#include "binding.h"

#define LARGEST_PLACE ((int64_t)1 << 60)

static Signal borrow_signal(Arrays *arrays, PyObject *samples, PyObject *offset) {
    const Py_buffer *view =
        borrow(arrays, samples, "samples", INPUT, "Zf", 3, SHAPE(ANY, ANY, ANY));
    Signal signal = {view->buf, NULL, view->shape[0], view->shape[1], view->shape[2]};
    signal.offset = borrow(arrays, offset, "offset", INPUT, "Zf", 2, view->shape)->buf;
    require(signal.antennas > 0, "there must be an antenna");
    return signal;
}

static void require_size(int64_t size, Signal signal) {
    require(size >= 32 && size <= 1 << 16 && !(size & (size - 1)), "the FFT size is unsuitable");
    require(size <= signal.count, "the samples are shorter than a window");
}

/* The arguments that make up `Frames`, which come first. */
typedef struct {
    PyObject *samples, *offset, *row, *start, *common;
    PyObject *firsts, *times, *twiddles, *bins, *owner, *sent, *repeats;
    int senders, users;
} FrameArguments;

#define FRAME_FORMAT "OOOOOOOOOOOOii"
#define FRAME_TARGETS(a)                                                                 \
    &a.samples, &a.offset, &a.row, &a.start, &a.common, &a.firsts, &a.times, &a.twiddles, \
        &a.bins, &a.owner, &a.sent, &a.repeats, &a.senders, &a.users

/* Returns the number of frames. */
static Py_ssize_t borrow_frames(Arrays *arrays, const FrameArguments *a, Frames *f) {
#define TABLE(name, type, ndim, ...) \
    borrow(arrays, a->name, #name, INPUT, type, ndim, SHAPE(__VA_ARGS__))
#define PLACES(name, ...) borrow_places(arrays, a->name, #name, __VA_ARGS__)
    f->signal = borrow_signal(arrays, a->samples, a->offset);
    f->senders = a->senders;
    f->users = a->users;
    require(f->users >= 1 && f->users <= f->senders, "the number of users is out of range");
    const Py_buffer *view = PLACES(row, ANY, 0, f->signal.rows);
    const Py_ssize_t frames = view->shape[0];
    f->row = view->buf;
    f->start = PLACES(start, frames, -LARGEST_PLACE, LARGEST_PLACE)->buf;
    f->common = TABLE(common, "f", 1, frames)->buf;
    view = PLACES(firsts, ANY, -LARGEST_PLACE, LARGEST_PLACE);
    f->firsts = view->buf, f->symbols = view->shape[0];
    f->times = TABLE(times, "f", 1, f->symbols)->buf;
    view = TABLE(twiddles, "Zf", 1, ANY);
    f->twiddles = view->buf, f->size = view->shape[0];
    require_size(f->size, f->signal);
    view = PLACES(bins, ANY, 0, f->size);
    f->bins = view->buf, f->used = view->shape[0];
    view = TABLE(sent, "Zf", 2, ANY, f->used);
    f->sent = view->buf, f->training = view->shape[0];
    f->owner = PLACES(owner, f->training * f->used, -1, f->senders)->buf;
    view = PLACES(repeats, ANY, 0, f->training - 1);
    f->repeats = view->buf, f->repeat_count = view->shape[0];
    require(f->used >= 4 && f->repeat_count && f->training <= f->symbols, "too little training");
    return frames;
#undef TABLE
#undef PLACES
}

PyObject *detect(PyObject *self, PyObject *args) {
    const char *name;
    int threads, size, lead;
    PyObject *samples, *offset, *weights, *level, *similarity;
    if (!PyArg_ParseTuple(args, "siOOOiiOO", &name, &threads, &samples, &offset, &weights, &size,
                          &lead, &level, &similarity))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    DetectJob job = {.signal = borrow_signal(&arrays, samples, offset), .size = size, .lead = lead};
    require_size(size, job.signal);
    require(lead >= 0, "lead is negative");
    job.blocks = PyErr_Occurred() ? 0 : (job.signal.count - size) / (size / 4);
    job.places = job.blocks + lead + 1;
    const Py_buffer *view = BORROW(weights, INPUT, "f", ANY, ANY);
    job.weights = view->buf, job.template_rows = view->shape[0], job.taps = view->shape[1];
    job.level = BORROW(level, OUTPUT, "f", job.signal.rows, job.places)->buf;
    job.similarity = BORROW(similarity, OUTPUT, "Zf", job.signal.rows, job.places)->buf;
    job.span = 1024 + 16 * job.taps; /* Neighbouring spans both work out `taps` blocks. */
    job.queue.items = job.signal.rows * ((job.places + job.span - 1) / job.span);
    if (!run(kernels->detect, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *verify(PyObject *self, PyObject *args) {
    const char *name;
    int threads, reach, prefix;
    FrameArguments given;
    VerifyJob job = {0};
    PyObject *evidence, *centre;
    if (!PyArg_ParseTuple(args, "si" FRAME_FORMAT "iifOO", &name, &threads, FRAME_TARGETS(given),
                          &reach, &prefix, &job.needed, &evidence, &centre))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_ssize_t frames = job.queue.items = borrow_frames(&arrays, &given, &job.frames);
    require(reach >= 0 && reach < job.frames.size / 2, "reach is out of range");
    job.reach = reach, job.prefix = prefix;
    job.evidence = BORROW(evidence, OUTPUT, "f", frames, job.frames.users)->buf;
    job.centre = BORROW(centre, OUTPUT, "f", frames)->buf;
    if (!run(kernels->verify, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

PyObject *estimate(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    FrameArguments given;
    EstimateJob job = {0};
    PyObject *present, *data, *pilots, *numbers, *energy, *sent_tones, *bases, *shapes;
    PyObject *trial_tones, *filters, *prior;
    PyObject *y, *h, *training, *tones, *channel, *phase, *frequency, *noise;
    if (!PyArg_ParseTuple(args, "si" FRAME_FORMAT "OOOOOOOOOfOOOOOOOOOO", &name, &threads,
                          FRAME_TARGETS(given), &present, &data, &pilots, &numbers, &energy,
                          &sent_tones, &bases, &shapes, &trial_tones, &job.step, &filters, &prior,
                          &y, &h, &training, &tones, &channel, &phase, &frequency, &noise))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Frames *f = &job.frames;
    const Py_ssize_t slots = job.queue.items = borrow_frames(&arrays, &given, &job.frames);
    const Py_ssize_t users = f->users, antennas = f->signal.antennas, used = f->used;
    const Py_ssize_t symbols = PyErr_Occurred() ? 0 : f->symbols - f->training;

    job.present = BORROW(present, INPUT, "?", slots, users)->buf;
    const Py_buffer *view = borrow_places(&arrays, data, "data", ANY, 0, used);
    job.data = view->buf, job.data_count = view->shape[0];
    view = borrow_places(&arrays, pilots, "pilots", used - job.data_count, 0, used);
    job.pilots = view->buf, job.pilot_count = view->shape[0];
    job.numbers = BORROW(numbers, INPUT, "f", used)->buf;
    job.energy = BORROW(energy, INPUT, "f", users, used)->buf;
    job.sent_tones = BORROW(sent_tones, INPUT, "Zf", users, symbols, job.pilot_count)->buf;
    job.bases = BORROW(bases, INPUT, "f", 2, used, used)->buf;
    view = BORROW(shapes, INPUT, "f", ANY, used);
    job.shapes = view->buf, job.spreads = view->shape[0];
    view = BORROW(trial_tones, INPUT, "Zf", ANY, f->symbols);
    job.trial_tones = view->buf, job.trials = view->shape[0];
    view = BORROW(filters, INPUT, "f", ANY, f->symbols, f->symbols);
    job.filters = view->buf, job.memories = view->shape[0];
    job.prior = BORROW(prior, INPUT, "f", job.memories)->buf;
    require(job.data_count <= used, "there are too many data subcarriers");
    require(job.spreads && job.memories && job.trials >= 3, "a table is too short");

    job.y = BORROW(y, OUTPUT, "Zf", slots, antennas, symbols, job.data_count)->buf;
    job.h = BORROW(h, OUTPUT, "Zf", slots, users, antennas, symbols, job.data_count)->buf;
    job.training = BORROW(training, OUTPUT, "Zf", slots, antennas, f->training, used)->buf;
    job.tones = BORROW(tones, OUTPUT, "Zf", slots, antennas, symbols, job.pilot_count)->buf;
    job.channel = BORROW(channel, OUTPUT, "Zf", slots, users, antennas, used)->buf;
    job.phase = BORROW(phase, OUTPUT, "Zf", slots, users, f->symbols)->buf;
    job.frequency = BORROW(frequency, OUTPUT, "f", slots, users)->buf;
    job.noise = BORROW(noise, OUTPUT, "f", slots, antennas, used)->buf;
    if (!run(kernels->estimate, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}
