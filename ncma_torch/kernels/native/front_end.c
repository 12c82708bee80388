/* The module's functions for the front end. */
#include "filter_binding.h"

#define LARGEST_PLACE ((int64_t)1 << 60)

static Signal borrow_signal(Call *call) {
    const Py_buffer *view = BORROW(samples, INPUT, "Zf", ANY, ANY, ANY);
    Signal signal = {view->buf, NULL, view->shape[0], view->shape[1], view->shape[2]};
    signal.offset = BORROW(offset, INPUT, "Zf", signal.rows, signal.antennas)->buf;
    require(signal.antennas > 0, "there must be an antenna");
    return signal;
}

static void require_size(int64_t size, Signal signal) {
    require(size >= 32 && size <= 1 << 16 && !(size & (size - 1)), "the FFT size is unsuitable");
    require(size <= signal.count, "the samples are shorter than a window");
}

/* Returns the number of frames. */
static Py_ssize_t borrow_frames(Call *call, Frames *f) {
    f->signal = borrow_signal(call);
    const Py_buffer *view = PLACES(row, ANY, 0, f->signal.rows);
    const Py_ssize_t frames = view->shape[0];
    f->row = view->buf;
    f->start = PLACES(start, frames, -LARGEST_PLACE, LARGEST_PLACE)->buf;
    f->common = BORROW(common, INPUT, "f", frames)->buf;
    view = PLACES(firsts, ANY, -LARGEST_PLACE, LARGEST_PLACE);
    f->firsts = view->buf, f->symbols = view->shape[0];
    f->times = BORROW(times, INPUT, "f", f->symbols)->buf;
    view = BORROW(twiddles, INPUT, "Zf", ANY);
    f->twiddles = view->buf, f->size = view->shape[0];
    require_size(f->size, f->signal);
    view = PLACES(bins, ANY, 0, f->size);
    f->bins = view->buf, f->used = view->shape[0];
    PyObject *owner = next(call);
    view = BORROW(sent, INPUT, "Zf", ANY, f->used);
    f->sent = view->buf, f->training = view->shape[0];
    view = PLACES(repeats, ANY, 0, f->training - 1);
    f->repeats = view->buf, f->repeat_count = view->shape[0];
    f->senders = integer(call);
    f->users = integer(call);
    require(f->users >= 1 && f->users <= f->senders, "the number of users is out of range");
    f->owner = borrow_places(call, owner, "owner", f->training * f->used, -1, f->senders)->buf;
    require(f->used >= 4 && f->repeat_count && f->training <= f->symbols, "too little training");
    return frames;
}

PyObject *bind_look(Call *call) {
    const Py_buffer *view = BORROW(samples, INPUT, "Zf", ANY, ANY);
    const Py_ssize_t lines = view->shape[0], count = view->shape[1];
    LookJob job = {.queue.items = lines, .samples = view->buf, .count = count};
    view = BORROW(twiddles, INPUT, "Zf", ANY);
    job.twiddles = view->buf, job.size = view->shape[0];
    require(job.size >= 32 && !(job.size & (job.size - 1)), "the FFT size is unsuitable");
    view = PLACES(tone_starts, ANY, 0, count < job.size ? 1 : count - job.size + 1);
    job.tone_starts = view->buf, job.tone_probes = view->shape[0];
    job.click_size = integer(call);
    view = PLACES(click_starts, ANY, 0, count - job.click_size + 1);
    job.click_starts = view->buf, job.click_probes = view->shape[0];
    job.block = integer(call);
    require(job.block > 0 && job.block % 16 == 0 && job.block <= 2 * job.click_size,
            "the block is unsuitable");
    job.windows = integer(call);
    job.window_size = integer(call);
    job.window_step = integer(call);
    require(job.windows >= 0 && job.window_size > 0 && job.window_size % 8 == 0 &&
                job.window_step > 0 &&
                (job.windows - 1) * job.window_step + job.window_size <= count,
            "the windows are unsuitable");
    scalar(call, "f", &job.alone);
    job.shares = BORROW(shares, INPUT, "f", job.size)->buf;
    job.peaked = BORROW(peaked, OUTPUT, "?", lines)->buf;
    job.clicked = BORROW(clicked, OUTPUT, "?", lines)->buf;
    job.dc = BORROW(dc, OUTPUT, "Zf", lines)->buf;
    return run(call, &job.queue);
}

PyObject *bind_detect(Call *call) {
    DetectJob job = {.signal = borrow_signal(call)};
    const Py_buffer *view = BORROW(weights, INPUT, "f", ANY, ANY);
    job.weights = view->buf, job.template_rows = view->shape[0], job.taps = view->shape[1];
    job.size = integer(call);
    job.lead = integer(call);
    require_size(job.size, job.signal);
    require(job.lead >= 0, "lead is negative");
    job.blocks = PyErr_Occurred() ? 0 : (job.signal.count - job.size) / (job.size / 4);
    job.places = job.blocks + job.lead + 1;
    job.level = BORROW(level, OUTPUT, "f", job.signal.rows, job.places)->buf;
    job.similarity = BORROW(similarity, OUTPUT, "Zf", job.signal.rows, job.places)->buf;
    job.span = 1024 + 16 * job.taps; /* Neighbouring spans both work out `taps` blocks. */
    job.queue.items = job.signal.rows * ((job.places + job.span - 1) / job.span);
    return run(call, &job.queue);
}

PyObject *bind_verify(Call *call) {
    VerifyJob job = {0};
    const Py_ssize_t frames = job.queue.items = borrow_frames(call, &job.frames);
    job.taper = BORROW(taper, INPUT, "f", job.frames.users, job.frames.used)->buf;
    job.reach = integer(call);
    job.wide = integer(call);
    job.span = integer(call);
    job.before = integer(call);
    job.after = integer(call);
    scalar(call, "f", &job.needed);
    scalar(call, "f", &job.least);
    require(job.reach >= 0 && job.reach < job.frames.size / 2, "reach is out of range");
    require(job.wide >= 0 && job.wide < job.frames.size / 2, "wide is out of range");
    require(job.before >= 0 && job.before <= job.frames.size && job.after >= 0 &&
                job.after <= job.frames.size,
            "the prefix is out of range");
    job.evidence = BORROW(evidence, OUTPUT, "f", frames, job.frames.users)->buf;
    job.centre = BORROW(centre, OUTPUT, "f", frames)->buf;
    return run(call, &job.queue);
}

PyObject *bind_estimate(Call *call) {
    EstimateJob job = {0};
    const Frames *f = &job.frames;
    const Py_ssize_t slots = job.queue.items = borrow_frames(call, &job.frames);
    const Py_ssize_t users = f->users, antennas = f->signal.antennas, used = f->used;
    const Py_ssize_t symbols = PyErr_Occurred() ? 0 : f->symbols - f->training;

    job.present = BORROW(present, INPUT, "?", slots, users)->buf;
    const Py_buffer *view = PLACES(data, ANY, 0, used);
    job.data = view->buf, job.data_count = view->shape[0];
    view = PLACES(pilots, used - job.data_count, 0, used);
    job.pilots = view->buf, job.pilot_count = view->shape[0];
    job.numbers = BORROW(numbers, INPUT, "f", used)->buf;
    job.energy = BORROW(energy, INPUT, "f", users, used)->buf;
    job.sent_tones = BORROW(sent_tones, INPUT, "Zf", users, symbols, job.pilot_count)->buf;
    borrow_channel_filter(call, &job);
    borrow_phase_filter(call, &job);
    view = BORROW(drifts, INPUT, "f", ANY);
    job.drifts = view->buf, job.drift_count = view->shape[0];
    require(job.data_count <= used, "there are too many data subcarriers");
    require(!job.drift_count || (job.drift_count > 1 && job.drift_count % 2),
            "no drift is the middle");

    job.y = BORROW(y, OUTPUT, "Zf", slots, antennas, symbols, job.data_count)->buf;
    job.h = BORROW(h, OUTPUT, "Zf", slots, users, antennas, symbols, job.data_count)->buf;
    job.training = BORROW(training, OUTPUT, "Zf", slots, antennas, f->training, used)->buf;
    job.tones = BORROW(tones, OUTPUT, "Zf", slots, antennas, symbols, job.pilot_count)->buf;
    job.channel = BORROW(channel, OUTPUT, "Zf", slots, users, antennas, used)->buf;
    job.phase = BORROW(phase, OUTPUT, "Zf", slots, users, f->symbols)->buf;
    job.frequency = BORROW(frequency, OUTPUT, "f", slots, users)->buf;
    job.drift = BORROW(drift, OUTPUT, "f", slots, users)->buf;
    job.noise = BORROW(noise, OUTPUT, "f", slots, antennas, used)->buf;
    return run(call, &job.queue);
}

PyObject *bind_motion(Call *call) {
    const Py_buffer *view = BORROW(tones, INPUT, "Zf", ANY, ANY, ANY, ANY);
    const Py_ssize_t frames = view->shape[0], antennas = view->shape[1], pilots = view->shape[3];
    MotionJob job = {.queue.items = frames, .tones = view->buf, .antennas = antennas,
                     .symbols = view->shape[2], .pilots = pilots};
    view = BORROW(channel, INPUT, "Zf", frames, ANY, antennas, ANY);
    const Py_ssize_t users = job.users = view->shape[1];
    job.channel = view->buf, job.used = view->shape[3];
    view = BORROW(phase, INPUT, "Zf", frames, users, ANY);
    job.phase = view->buf, job.all_symbols = view->shape[2];
    require(antennas && job.used && job.all_symbols >= job.symbols, "an axis is too short");
    job.drift = BORROW(drift, INPUT, "f", frames, users)->buf;
    job.noise = BORROW(noise, INPUT, "f", frames, antennas, job.used)->buf;
    job.places = PLACES(places, pilots, 0, job.used)->buf;
    view = PLACES(symbols, ANY, 0, job.symbols);
    const Py_ssize_t cells = view->shape[0];
    job.visited = view->buf;
    view = BORROW(sent, INPUT, "Zf", users, pilots, ANY);
    job.sent = view->buf, job.visits = view->shape[2];
    require(cells == users * pilots * job.visits, "symbols must have a place for each visit");
    job.slopes = BORROW(slopes, INPUT, "f", users, pilots, job.visits)->buf;
    view = BORROW(basis, INPUT, "f", users, pilots, ANY, job.visits);
    job.basis = view->buf, job.terms = view->shape[2];
    job.counts = BORROW(counts, INPUT, "f", users, job.terms + 1)->buf;
    job.gathered = BORROW(gathered, INPUT, "f", users)->buf;
    job.errors = BORROW(errors, INPUT, "f", users, job.terms)->buf;
    job.still = BORROW(still, INPUT, "f", job.terms)->buf;
    view = BORROW(powers, INPUT, "f", ANY, job.terms);
    job.powers = view->buf, job.spreads = view->shape[0];
    job.fits = BORROW(fits, OUTPUT, "f", frames, users, job.spreads)->buf;
    return run(call, &job.queue);
}
