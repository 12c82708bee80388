/* The module's functions for the transmitter and the waveform link. */
#include "binding.h"

#define BANDS 16 /* A spectrum has a band in each lane of the widest vector. */

PyObject *bind_gaussian(Call *call) {
    GaussianJob job = {0};
    const Py_buffer *view = BORROW(keys, INPUT, "q", ANY, 2);
    job.keys = view->buf, job.queue.items = view->shape[0];
    view = BORROW(out, OUTPUT, "Zf", job.queue.items, ANY);
    job.out = view->buf, job.count = view->shape[1];
    return run(call, &job.queue);
}

/* An array without rows stands for one that is absent. */
static float *if_any(const Py_buffer *view, Py_ssize_t rows) {
    require(!view->shape[0] || view->shape[0] == rows, "an array has the wrong number of rows");
    return view->shape[0] ? view->buf : NULL;
}

static void require_bins(int64_t count, int64_t length) {
    require(length > 0 && length <= count && count % BANDS == 0 && count < 1 << 30,
            "the number of bins does not suit this kernel");
}

PyObject *bind_arrive(Call *call) {
    ArriveJob job = {0};
    double *settings[] = {&job.offset, &job.deviation, &job.iq_db, &job.iq_degrees, &job.drive};
    for (int i = 0; i < 5; i++) scalar(call, "d", settings[i]);
    job.terms = integer(call);
    const Py_buffer *view = BORROW(x, INPUT, "Zf", ANY, ANY, ANY);
    const Py_ssize_t slots = job.queue.items = view->shape[0];
    job.x = view->buf, job.users = view->shape[1], job.length = view->shape[2];
    job.rows = slots * job.users;
    job.carrier = BORROW(carrier, OUTPUT, "Zf", slots, job.users, job.length)->buf;
    view = BORROW(out, OUTPUT, "Zf", slots, ANY, ANY);
    job.out = view->buf, job.antennas = view->shape[1], job.count = view->shape[2];
    require_bins(job.count, job.length);
    view = BORROW(channel, INPUT, "Zf", slots, job.antennas, ANY, job.users, ANY);
    job.channel = view->buf, job.nodes = view->shape[2], job.width = view->shape[4];
    view = BORROW(across, INPUT, "f", ANY, ANY);
    job.band = view->shape[0], job.points = view->shape[1], job.across = if_any(view, job.band);
    require(!job.band || (job.points && job.count % (BANDS * job.band) == 0),
            "across does not fit");
    const Py_ssize_t knots = job.band ? job.count / job.band * job.points : job.count;
    view = BORROW(paths, INPUT, "Zf", ANY, ANY);
    job.paths = if_any(view, job.width);
    require(job.paths ? view->shape[1] == knots : job.width == 1 || job.width == knots,
            "the response has the wrong width");
    job.weights = if_any(BORROW(weights, INPUT, "f", ANY, job.count), job.nodes);
    job.error = BORROW(error, INPUT, "f", slots, job.users)->buf;
    job.delay = BORROW(delay, INPUT, "f", slots, job.users)->buf;
    job.gain = BORROW(gain, INPUT, "f", slots, job.users)->buf;
    view = BORROW(shares, INPUT, "f", ANY, job.rows);
    job.shares = view->buf, job.draws = view->shape[0];
    job.steps = if_any(BORROW(steps, INPUT, "f", ANY, job.length), job.rows);
    job.earlier = if_any(BORROW(earlier, INPUT, "f", ANY), job.rows);
    require(job.users && job.draws && job.terms > 0, "an axis is empty");
    require(job.weights || job.nodes == 1, "several nodes need weights");
    return run(call, &job.queue);
}

PyObject *bind_sample(Call *call) {
    SampleJob job = {0};
    scalar(call, "d", &job.top);
    job.length = integer(call);
    const Py_buffer *view = BORROW(spectrum, INPUT, "Zf", ANY, ANY, ANY);
    const Py_ssize_t slots = view->shape[0];
    job.spectrum = view->buf, job.antennas = view->shape[1], job.count = view->shape[2];
    job.queue.items = slots * job.antennas;
    job.noise = BORROW(noise, INPUT, "Zf", slots, job.antennas, job.count)->buf;
    job.dc = BORROW(dc, INPUT, "Zf", slots, job.antennas, 1)->buf;
    job.start = PLACES(start, slots, 0, job.count)->buf;
    view = BORROW(out, OUTPUT, "Zf", slots, job.antennas, ANY);
    job.out = view->buf, job.kept = view->shape[2];
    require_bins(job.count, job.length);
    require(job.kept <= job.count, "out is too long");
    require(job.top >= 0 && job.top <= 1 << 23, "top is out of range");
    return run(call, &job.queue);
}

PyObject *bind_map_bits(Call *call) {
    MapBitsJob job = {0};
    const Py_buffer *view = PLACES(user_streams, ANY, 1, MAX_STREAMS + 1);
    job.user_streams = view->buf, job.users = PyErr_Occurred() ? 0 : view->shape[0];
    Py_ssize_t points = 0;
    for (int64_t user = 0; user < job.users; user++)
        job.streams += job.user_streams[user], points += 1 << job.user_streams[user];
    job.points = BORROW(points, INPUT, "Zf", points)->buf;
    view = BORROW(bits, INPUT, "B", ANY, job.streams, ANY);
    job.bits = view->buf, job.queue.items = view->shape[0], job.count = view->shape[2];
    job.out = BORROW(out, OUTPUT, "Zf", job.queue.items, job.users, job.count)->buf;
    return run(call, &job.queue);
}

PyObject *bind_build_frames(Call *call) {
    BuildFramesJob job = {0};
    job.fft_size = integer(call);
    job.prefix = integer(call);
    const Py_buffer *view = BORROW(symbols, INPUT, "Zf", ANY, ANY, ANY, ANY);
    const Py_ssize_t slots = view->shape[0];
    job.values = view->buf, job.users = view->shape[1];
    job.symbols = view->shape[2], job.data = view->shape[3];
    job.queue.items = slots * job.users * job.symbols;
    view = BORROW(tones, INPUT, "Zf", job.users, job.symbols, ANY);
    job.tones = view->buf, job.pilots = view->shape[2];
    view = BORROW(training, INPUT, "Zf", job.users, ANY);
    job.training = view->buf, job.head = view->shape[1];
    job.bins = PLACES(bins, job.data + job.pilots, 0, job.fft_size)->buf;
    require(job.data && job.data + job.pilots <= job.fft_size, "the subcarriers do not fit");
    require(job.prefix >= 0 && job.prefix <= job.fft_size, "prefix is out of range");
    const Py_ssize_t length = job.head + job.symbols * (job.prefix + job.fft_size);
    job.out = BORROW(out, OUTPUT, "Zf", slots, job.users, length)->buf;
    return run(call, &job.queue);
}
