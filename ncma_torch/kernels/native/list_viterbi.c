/* The module's function for list decoding. */
#include "binding.h"

PyObject *list_viterbi(PyObject *self, PyObject *args) {
    const char *name;
    int threads;
    ListJob job = {0};
    PyObject *llr, *places, *wanted, *syndromes, *targets, *bytes, *ranks;
    if (!PyArg_ParseTuple(args, "siOOOOOiOO", &name, &threads, &llr, &places, &wanted, &syndromes,
                          &targets, &job.size, &bytes, &ranks))
        return NULL;
    const Kernels *kernels = kernels_named(name);
    if (!kernels) return NULL;
    Arrays arrays = {0};
    const Py_ssize_t slots = borrow_codewords(&arrays, &job.words, llr, places, wanted, bytes);
    job.syndromes = BORROW(syndromes, INPUT, "q", 8 * job.words.bytes)->buf;
    job.targets = BORROW(targets, INPUT, "q", job.words.rows)->buf;
    job.ranks = BORROW(ranks, OUTPUT, "q", slots, job.words.rows)->buf;
    require(job.size >= 1 && job.size <= MAX_LIST_SIZE, "the size of the list is out of range");
    require(8 * job.words.bytes + 6 <= INT16_MAX, "the frame is too long for a list");
    if (!run(kernels->list_viterbi, &job.words.queue, threads, &arrays)) return NULL;
    return Py_BuildValue("");
}
