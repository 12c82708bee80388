/* The module's functions for the LDPC decoder. */
#include "binding.h"

static void read_code(Call *call, LdpcJob *job, Py_ssize_t columns, Py_ssize_t z, int backwards) {
    const Py_buffer *view = PLACES(shifts, ANY, -1, z);
    scalar(call, "f", &job->scale);
    job->iterations = integer(call);
    job->retries = integer(call);
    scalar(call, "f", &job->promising);
    const Py_ssize_t rows = columns ? view->shape[0] / columns : 0;
    require(rows && rows * columns == view->shape[0], "shifts must hold whole rows");
    require(rows <= LDPC_ROWS && columns <= LDPC_COLUMNS && z && z <= LDPC_LIFTING,
            "the graph is empty, or larger than 5G's");
    job->rows = (int)rows, job->columns = (int)columns, job->z = (int)z;
    for (int row = 0, count = 0; row < rows && !PyErr_Occurred(); row++) {
        const int64_t *table = (const int64_t *)view->buf;
        table += (backwards ? rows - 1 - row : row) * columns;
        for (int column = 0; column < columns; column++, table++)
            if (*table >= 0) job->edges[count++] = (LdpcEdge){column, (int32_t)*table};
        job->starts[row + 1] = count;
    }
}

PyObject *bind_ldpc(Call *call) {
    const Py_buffer *view = BORROW(llr, INPUT, "f", ANY, ANY, ANY);
    const Py_ssize_t frames = view->shape[0], columns = view->shape[1], z = view->shape[2];
    LdpcJob job = {.queue.items = frames, .llr = view->buf};
    read_code(call, &job, columns, z, 0);
    job.extrinsic = BORROW(extrinsic, OUTPUT, "f", frames, columns, z)->buf;
    return run(call, &job.queue);
}

/* Reads all but the result, and returns the number of slots. */
static Py_ssize_t read_placed(Call *call, PlacedLdpcJob *job) {
    const Py_buffer *llr = BORROW(llr, INPUT, "f", ANY, ANY);
    const Py_buffer *places = BORROW(places, INPUT, "i", ANY, ANY, ANY);
    const Py_ssize_t slots = llr->shape[0], *n = places->shape;
    job->wanted = BORROW(wanted, INPUT, "?", slots, n[0])->buf;
    job->k = integer(call);
    read_code(call, &job->code, n[1], n[2], 1);
    require(llr->shape[1] && llr->shape[1] < INT32_MAX, "a slot has no LLRs, or too many");
    require(job->k > 0 && job->k <= n[1] * n[2], "k is out of range");
    require(job->code.iterations > 0, "there must be an iteration");
    job->code.llr = llr->buf, job->places = places->buf, job->code.queue.items = slots * n[0];
    job->values = (int32_t)llr->shape[1], job->words = (int32_t)n[0];
    int outside = 0;
    for (Py_ssize_t i = 0; i < n[0] * n[1] * n[2]; i++)
        outside |= (job->places[i] ^ job->places[i] >> 31) > job->values;
    require(!outside, "places is out of range");
    return slots;
}

PyObject *bind_ldpc_bits(Call *call) {
    PlacedLdpcJob job = {0};
    const Py_ssize_t slots = read_placed(call, &job);
    job.bits = BORROW(bits, OUTPUT, "B", slots, job.words, job.k)->buf;
    return run(call, &job.code.queue);
}

PyObject *bind_ldpc_extrinsic(Call *call) {
    PlacedLdpcJob job = {0};
    const Py_ssize_t slots = read_placed(call, &job);
    job.code.extrinsic = BORROW(extrinsic, OUTPUT, "f", slots, job.values)->buf;
    return run(call, &job.code.queue);
}
