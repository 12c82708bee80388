/* A small convolutional network and its gradient, one of the batch to a vector lane.
 *
 * A layer's values are [channels, pitch]: each channel has zeros on either side.
 */

typedef struct {
    const float *first;
    int64_t output, input, tap; /* the strides */
} Taps;

/* `in` starts with the zeros before its first channel, and `out` after them. */
static void convolve(const NetworkJob *job, Taps taps, const float *bias, const Floats *in,
                     int64_t inputs, Floats *out, int64_t outputs, int64_t pitch) {
    for (int64_t first = 0; first < outputs; first += 4) {
        int64_t own[4];
        UNROLL for (int i = 0; i < 4; i++) own[i] = first + i < outputs ? first + i : first;
        for (int64_t place = 0; place < job->length; place += 3) {
            Floats sums[12];
            UNROLL for (int i = 0; i < 12; i++) sums[i] = splat(bias ? bias[own[i / 3]] : 0);
            EACH(tap, job->kernel) EACH(c, inputs) {
                const Floats *x = in + c * pitch + place + tap;
                const float *weight = taps.first + c * taps.input + tap * taps.tap;
                UNROLL for (int i = 0; i < 12; i++)
                    sums[i] += x[i % 3] * weight[own[i / 3] * taps.output];
            }
            UNROLL for (int i = 0; i < 12; i++)
                if (place + i % 3 < job->length) out[own[i / 3] * pitch + place + i % 3] = sums[i];
        }
    }
}

/* Adds to the gradients of a layer's weights and biases. `pulled` starts after its zeros. */
static void pull_weights(const NetworkJob *job, const Floats *in, int64_t inputs,
                         const Floats *pulled, int64_t outputs, int64_t pitch, float *share) {
    const int64_t each = inputs * job->kernel;
    for (int64_t first = 0; first < outputs; first += 8) {
        const Floats *own[8];
        UNROLL for (int i = 0; i < 8; i++)
            own[i] = pulled + (first + i < outputs ? first + i : first) * pitch;
        EACH(j, each) {
            const Floats *x = in + j / job->kernel * pitch + j % job->kernel;
            Floats sums[8] = {0};
            EACH(place, job->length)
                UNROLL for (int i = 0; i < 8; i++) sums[i] += own[i][place] * x[place];
            UNROLL for (int i = 0; i < 8; i++)
                if (first + i < outputs) share[(first + i) * each + j] += add_lanes(sums[i])[0];
        }
    }
    EACH(o, outputs) {
        Floats sum = {0};
        EACH(place, job->length) sum += pulled[o * pitch + place];
        share[outputs * each + o] += add_lanes(sum)[0];
    }
}

/* Between `[batch, channels, length]` and a layer's values. */
static void move_channels(const NetworkJob *job, const float *array, int64_t channels,
                          int64_t first, Floats *values, int64_t pitch, int write) {
    const int64_t width = channels * job->length, left = job->queue.items - first;
    const Rows rows = {(float *)array + first * width, width, left < LANES ? left : LANES};
    EACH(c, channels) {
        if (write) write_lanes(rows, c * job->length, job->length, values + c * pitch);
        else read_lanes(rows, c * job->length, job->length, values + c * pitch);
    }
}

/* `values` has each layer's input in turn. For a gradient, `slopes` takes those of the curves
 * that they went through, and then their own gradients. */
static void run_network(const NetworkJob *job, int64_t first, Floats *values, Floats *slopes,
                        int64_t pitch) {
    const int64_t *sizes = job->sizes, kernel = job->kernel, edge = kernel / 2;
    const float *weights = job->packed;
    int64_t start = 0;
    move_channels(job, job->features, sizes[0], first, values + edge, pitch, 0);
    EACH(layer, job->layers) {
        const int64_t inputs = sizes[layer], outputs = sizes[layer + 1], each = inputs * kernel;
        EACH(c, inputs) EACH(place, job->length) {
            const int64_t i = start + c * pitch + edge + place;
            const Floats x = values[i];
            const Floats y = layer ? sigmoid_floats(x) : tanh_floats(x * (1 / job->limit));
            values[i] = layer ? x * y : job->limit * y;
            if (slopes) slopes[i] = layer ? y + x * y * (1 - y) : 1 - y * y;
        }
        convolve(job, (Taps){weights, each, kernel, 1}, weights + outputs * each, values + start,
                 inputs, values + start + inputs * pitch + edge, outputs, pitch);
        start += inputs * pitch, weights += outputs * (each + 1);
    }
    Floats *last = (slopes ? slopes : values) + start + edge;
    move_channels(job, job->outputs, sizes[job->layers], first, last, pitch, !slopes);
    if (!slopes) return;
    for (int64_t layer = job->layers; layer--;) {
        const int64_t inputs = sizes[layer], outputs = sizes[layer + 1], each = inputs * kernel;
        const Floats *pulled = slopes + start;
        start -= inputs * pitch, weights -= outputs * (each + 1);
        float *share = job->shares + first / NETWORK_GROUP * job->count + (weights - job->packed);
        pull_weights(job, values + start, inputs, pulled + edge, outputs, pitch, share);
        convolve(job, (Taps){weights + kernel - 1, kernel, each, -1}, NULL, pulled, outputs,
                 values + start + edge, inputs, pitch);
        EACH(i, inputs * pitch) slopes[start + i] *= values[start + i];
    }
    move_channels(job, job->pulled, sizes[0], first, slopes + edge, pitch, 1);
}

static void network_worker(void *argument) {
    NetworkJob *job = argument;
    const int64_t pitch = (job->length + job->kernel + 1) | 1; /* Odd, to spread over the cache. */
    int64_t count = 0;
    EACH(layer, job->layers + 1) count += job->sizes[layer] * pitch;
    const size_t bytes = (size_t)((job->shares ? 2 : 1) * count) * WIDTH;
    Floats *values = scratch(&job->queue, bytes);
    if (!values) return;
    memset(values, 0, bytes);
    for (int64_t first, many; (many = claim(&job->queue, NETWORK_GROUP, &first));)
        for (int64_t done = 0; done < many; done += LANES)
            run_network(job, first + done, values, job->shares ? values + count : NULL, pitch);
    free(values);
}
