/* The module's function for the LDPC decoder. */
#include "binding.h"

PyObject *bind_ldpc(Call *call) {
    LdpcJob job = {0};
    scalar(call, "f", &job.scale);
    job.iterations = integer(call);
    job.retries = integer(call);
    scalar(call, "f", &job.promising);
    const Py_buffer *view = BORROW(llr, INPUT, "f", ANY, ANY, ANY);
    const Py_ssize_t frames = view->shape[0], columns = view->shape[1], z = view->shape[2];
    job.llr = view->buf;
    view = PLACES(shifts, ANY, -1, z);
    const Py_ssize_t rows = columns ? view->shape[0] / columns : 0;
    require(rows && rows * columns == view->shape[0], "shifts must hold whole rows");
    require(rows <= LDPC_ROWS && columns <= LDPC_COLUMNS && z && z <= LDPC_LIFTING,
            "the graph is empty, or larger than 5G's");
    const int64_t *table = view->buf;
    job.extrinsic = BORROW(extrinsic, OUTPUT, "f", frames, columns, z)->buf;
    job.queue.items = frames, job.rows = (int)rows, job.columns = (int)columns, job.z = (int)z;
    for (int row = 0, count = 0; row < rows && !PyErr_Occurred(); row++) {
        for (int column = 0; column < columns; column++, table++)
            if (*table >= 0) job.edges[count++] = (LdpcEdge){column, (int32_t)*table};
        job.starts[row + 1] = count;
    }
    return run(call, &job.queue);
}
