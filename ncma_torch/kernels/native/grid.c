/* The module's functions for the learned demappers: formulas, moments, compression and networks. */
#include "binding.h"

/* The integers that describe an array: whether it is complex, whether it is written, its shared
 * axes, the number of its axes, and up to six axes. */
#define LAYOUT 10

static void borrow_array(Call *call, const FormulaJob *job, const int32_t *layout,
                         FormulaArray *array) {
    const int32_t count = layout[3], *axes = layout + 4;
    Py_ssize_t shape[LAYOUT - 4];
    *array = (FormulaArray){.pairs = !!layout[0], .written = layout[1], .shared = layout[2]};
    require(count >= 0 && count <= LAYOUT - 4, "an array has too many axes");
    for (int i = 0; !PyErr_Occurred() && i < count; i++) {
        require(axes[i] < FORMULA_AXES, "an array has an unknown axis");
        shape[i] = axes[i] < 0 ? 1 : job->sizes[axes[i] % FORMULA_AXES];
    }
    const Py_buffer *view = borrow(call, next(call), "an array", array->written ? OUTPUT : STRIDED,
                                   array->pairs ? "Zf" : "f", count, shape);
    array->data = view->buf;
    for (int i = 0; !PyErr_Occurred() && i < count; i++)
        if (axes[i] >= 0) array->axes |= 1 << axes[i], array->stride[axes[i]] = view->strides[i];
    const int64_t pitch = array->stride[0]; /* Not of slots that are large, or far apart. */
    if (pitch > 0 && pitch <= 1 << 18 && pitch * job->sizes[0] <= 2 * view->len)
        array->span = pitch;
}

static int step_fits(const FormulaJob *job, FormulaStep step, int64_t places, int64_t arrays) {
    if (step.start < 0 || step.rows < 0 || step.operands < 0 || step.name < 0) return 0;
    if (step.start + step.rows * (1 + (int64_t)step.operands) > places) return 0;
    if (step.name == STEP_PRODUCTS)
        return step.operands % 2 == 0 && step.added >= 0 && step.added <= step.operands / 2;
    if (step.name == STEP_LOAD || step.name == STEP_STORE)
        return step.detail >= 0 && step.detail < arrays &&
               step.operands == job->arrays[step.detail].pairs &&
               (step.name == STEP_LOAD || job->arrays[step.detail].written);
    const int names_axis = step.name == STEP_SIZE || step.name == STEP_BLOCK;
    if (names_axis && (uint32_t)step.detail >= FORMULA_AXES) return 0;
    return step.operands ==
           (step.name >= STEP_EXP) + (step.name >= STEP_DIVIDE) + (step.name > STEP_DIVIDE);
}

PyObject *bind_formula(Call *call) {
    FormulaJob job = {0};
    job.queue.items = job.sizes[0] = integer(call);
    job.lane = integer(call);
    const Py_buffer *sizes = PLACES(sizes, FORMULA_AXES - 1, 1, INT32_MAX);
    const Py_buffer *tiles = BORROW(tiles, INPUT, "i", ANY, sizeof(FormulaTile) / 4);
    const Py_buffer *steps = BORROW(steps, INPUT, "i", ANY, ANY, sizeof(FormulaStep) / 4);
    const Py_buffer *places = BORROW(places, INPUT, "i", ANY);
    const Py_buffer *layouts = BORROW(layouts, INPUT, "i", ANY, LAYOUT);
    const int64_t arrays = job.array_count = layouts->shape[0];
    job.tiles = tiles->buf, job.steps = steps->buf, job.places = places->buf;
    job.tile_count = tiles->shape[0], job.step_count = steps->shape[1];
    int fits =
        job.sizes[0] > 0 && job.lane > 0 && job.lane < FORMULA_AXES && arrays <= FORMULA_ARRAYS;
    for (int i = 0; i < sizes->shape[0]; i++) job.sizes[i + 1] = ((const int64_t *)sizes->buf)[i];
    for (int i = 0; fits && i < arrays; i++)
        borrow_array(call, &job, (const int32_t *)layouts->buf + i * LAYOUT, &job.arrays[i]);
    for (int64_t i = 0; fits && i < steps->shape[0] * job.step_count; i++)
        fits = step_fits(&job, job.steps[i], places->shape[0], arrays);
    int32_t widest = 0, last = 0, bits = 0;
    for (int64_t i = 0; fits && i < job.tile_count; i++) {
        const FormulaTile *tile = &job.tiles[i];
        fits = tile->shape >= 0 && tile->shape < steps->shape[0];
        for (int axis = 1; axis < FORMULA_AXES; axis++)
            fits &= tile->origin[axis] >= 0 && tile->length[axis] > 0 &&
                    tile->origin[axis] <= job.sizes[axis] - tile->length[axis];
        if (tile->length[job.lane] > widest) widest = tile->length[job.lane];
    }
    for (int64_t i = 0; i < places->shape[0]; i++)
        last = job.places[i] > last ? job.places[i] : last, bits |= job.places[i];
    require(fits && bits >= 0 && bits % 64 == 0, "the plan does not fit its arrays");
    job.bytes = last + 4 * (int64_t)widest + 64;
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

static PyObject *run_network(Call *call, int gradient) {
    const Py_buffer *view = PLACES(sizes, ANY, 1, 1 << 16);
    NetworkJob job = {.sizes = view->buf, .layers = view->shape[0] - 1, .kernel = integer(call)};
    scalar(call, "f", &job.limit);
    require(job.layers > 0 && job.kernel % 2 == 1 && job.kernel < 64, "no layer, or no odd kernel");
    if (PyErr_Occurred()) return run(call, &job.queue);
    for (int64_t i = 0; i < job.layers; i++)
        job.count += job.sizes[i + 1] * (job.sizes[i] * job.kernel + 1);
    view = BORROW(features, INPUT, "f", ANY, job.sizes[0], ANY);
    const Py_ssize_t batch = job.queue.items = view->shape[0];
    job.features = view->buf, job.length = view->shape[2];
    job.packed = BORROW(packed, INPUT, "f", job.count)->buf;
    const int access = gradient ? INPUT : OUTPUT;
    job.outputs = BORROW(outputs, access, "f", batch, job.sizes[job.layers], job.length)->buf;
    if (gradient) {
        job.pulled = BORROW(pulled, OUTPUT, "f", batch, job.sizes[0], job.length)->buf;
        const Py_ssize_t groups = (batch + NETWORK_GROUP - 1) / NETWORK_GROUP;
        job.shares = BORROW(shares, OUTPUT, "f", groups, job.count)->buf;
    }
    return run(call, &job.queue);
}

PyObject *bind_network(Call *call) { return run_network(call, 0); }
PyObject *bind_network_backward(Call *call) { return run_network(call, 1); }
