/* The Python module. It takes buffers rather than tensors, so it is not tied to a torch version,
 * and it checks every type and shape before a kernel sees the memory. */
#include "binding.h"

static PyObject *instruction_sets(PyObject *self, PyObject *unused) {
    const Kernels *found[3];
    int count = supported_kernels(found);
    PyObject *names = PyTuple_New(count);
    for (int i = 0; names && i < count; i++) {
        PyObject *name = PyUnicode_FromString(found[i]->name);
        if (!name || PyTuple_SetItem(names, i, name)) Py_CLEAR(names);
    }
    return names;
}

static PyObject *viterbi(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    PyObject *llr, *bits;
    if (!PyArg_ParseTuple(args, "siOO", &name, &threads, &llr, &bits)) return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *out = BORROW(bits, OUTPUT, "B", ANY, ANY);
    ViterbiJob job = {.queue.items = out->shape[0], .bits = out->buf, .steps = out->shape[1] + 6};
    job.llr = BORROW(llr, INPUT, "f", out->shape[0], 2 * job.steps)->buf;
    if (!run(kernels->viterbi, &job.queue, threads, &arrays)) return NULL;
    return PyLong_FromLongLong(job.wide_frames);
}

static PyObject *packets(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    PyObject *llr, *places, *wanted, *bytes;
    if (!PyArg_ParseTuple(args, "siOOOO", &name, &threads, &llr, &places, &wanted, &bytes))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    PacketsJob job = {0};
    borrow_codewords(&arrays, &job, llr, places, wanted, bytes);
    if (!run(kernels->packets, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

static PyObject *crc(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    PyObject *data, *table, *sums;
    if (!PyArg_ParseTuple(args, "siOOO", &name, &threads, &data, &table, &sums)) return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(data, INPUT, "B", ANY, ANY);
    CrcJob job = {.queue.items = view->shape[0], .data = view->buf, .bytes = view->shape[1]};
    job.table = BORROW(table, INPUT, "i", job.bytes, 256)->buf;
    job.sums = BORROW(sums, OUTPUT, "i", job.queue.items)->buf;
    if (!run(kernels->crc, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

/* Borrows floats `[frames, width]`, or `[frames, 0]` if they are optional. */
static Matrix borrow_matrix(Arrays *arrays, PyObject *object, const char *name, int access,
                            Py_ssize_t frames, Py_ssize_t width, int optional) {
    const Py_buffer *view =
        borrow(arrays, object, name, access, "f", 2, SHAPE(frames, optional ? ANY : width));
    require(view->shape[1] == width || !view->shape[1], "an optional array has the wrong width");
    return (Matrix){view->buf, view->shape[1]};
}

static PyObject *run_bcjr(PyObject *args, int gradient) {
    const char *name;
    int threads;
    BcjrJob job = {.gradient = gradient};
    PyObject *llr, *prior, *posterior, *extrinsic, *to_llr, *to_prior;
    if (!PyArg_ParseTuple(args, gradient ? "sipOOOOOO" : "sipOOOO", &name, &threads, &job.exact,
                          &llr, &prior, &posterior, &extrinsic, &to_llr, &to_prior))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_buffer *view = BORROW(llr, INPUT, "f", ANY, ANY);
    const Py_ssize_t frames = view->shape[0], length = view->shape[1], bits = length / 2 - 6;
    require(length % 2 == 0 && bits >= 0, "llr must hold 2 (k + 6) values");
    job.queue.items = frames;
    job.steps = length / 2;
#define MATRIX(object, access, ...) borrow_matrix(&arrays, object, #object, access, __VA_ARGS__)
    job.llr = (StepMatrices){{view->buf, length}, MATRIX(prior, INPUT, frames, bits, 1)};
    StepMatrices *decisions = gradient ? &job.outer : &job.result;
    decisions->input = MATRIX(posterior, gradient ? INPUT : OUTPUT, frames, bits, 0);
    decisions->coded = MATRIX(extrinsic, gradient ? INPUT : OUTPUT, frames, length, 1);
    if (gradient) {
        job.result.coded = MATRIX(to_llr, OUTPUT, frames, length, 0);
        job.result.input = MATRIX(to_prior, OUTPUT, frames, job.llr.input.width, 0);
    }
    if (!run(kernels->bcjr, &job.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}

static PyObject *bcjr(PyObject *self, PyObject *args) { return run_bcjr(args, 0); }
static PyObject *bcjr_backward(PyObject *self, PyObject *args) { return run_bcjr(args, 1); }

static PyMethodDef methods[] = {
    {"instruction_sets", instruction_sets, METH_NOARGS, "Those this processor runs, best first."},
    {"viterbi", viterbi, METH_VARARGS, "Decodes; returns how many frames needed float metrics."},
    {"packets", packets, METH_VARARGS, "Collects codewords, and decodes them into bytes."},
    {"list_viterbi", list_viterbi, METH_VARARGS, "Writes the first path that passes a check."},
    {"crc", crc, METH_VARARGS, "Writes the XOR of one table entry for each byte."},
    {"demap", demap, METH_VARARGS, "Writes the LLRs of each equation."},
    {"demap_backward", demap_backward, METH_VARARGS, "Writes the gradients of demap's inputs."},
    {"contract", contract, METH_VARARGS, "Writes sums of products."},
    {"moments", moments, METH_VARARGS, "Writes the mean and covariance of the symbols."},
    {"moments_backward", moments_backward, METH_VARARGS, "Writes the gradients of its inputs."},
    {"compress", compress, METH_VARARGS, "Writes what a compression curve adds to OFDM symbols."},
    {"whiten", whiten, METH_VARARGS, "Writes y and h as they would be in white noise."},
    {"equalise", equalise, METH_VARARGS, "Writes a linear filter's output and gain."},
    {"distortion", distortion, METH_VARARGS, "Writes the make-up of each frame's noise."},
    {"bcjr", bcjr, METH_VARARGS, "Writes posterior and extrinsic LLRs."},
    {"bcjr_backward", bcjr_backward, METH_VARARGS, "Writes the gradients of bcjr's inputs."},
    {"ldpc", ldpc, METH_VARARGS, "Writes the extrinsic LLRs of layered min-sum."},
    {"detect", detect, METH_VARARGS, "Writes how much each place looks like a frame's start."},
    {"verify", verify, METH_VARARGS, "Writes each candidate's evidence and centre."},
    {"estimate", estimate, METH_VARARGS, "Writes the observation of each slot."},
    {"gaussian", gaussian, METH_VARARGS, "Writes the complex Gaussian values of each key."},
    {"amplify", amplify, METH_VARARGS, "Writes signals after IQ imbalance and an amplifier."},
    {"oscillate", oscillate, METH_VARARGS, "Writes carriers with an offset and phase noise."},
    {"time_powers", time_powers, METH_VARARGS, "Writes padded signals times the powers of time."},
    {"superpose", superpose, METH_VARARGS, "Writes the spectrum at each antenna."},
    {"digitise", digitise, METH_VARARGS, "Writes signals as a converter rounds them."},
    {NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernels", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernels(void) { return PyModuleDef_Init(&module); }
