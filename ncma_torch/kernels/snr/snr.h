/* Each user's mean SNR over the subcarriers, and its effective SNR, exp(mean of ln(1 + SNR)) -
 * 1. One logarithm of a product stands for those of many factors. */

static void snr_worker(void *argument) {
    SnrJob *job = argument;
    const int64_t antennas = job->antennas, used = job->used;
    float *restrict ratios = scratch(&job->queue, (size_t)used * sizeof(float));
    int64_t first, count;
    while ((count = claim(&job->queue, 64, &first)))
        for (int64_t item = first; item < first + count; item++) {
            memset(ratios, 0, (size_t)used * sizeof(float));
            EACH(a, antennas) {
                const float *h = job->channel + 2 * used * (item * antennas + a);
                const float *noise = job->noise + used * (item / job->users * antennas + a);
                EACH(k, used)
                    ratios[k] += (h[2 * k] * h[2 * k] + h[2 * k + 1] * h[2 * k + 1]) / noise[k];
            }
            const double share = 1.0 / (double)antennas;
            double sum = 0, logs = 0, product = 1;
            EACH(k, job->count) {
                const double ratio = share * ratios[job->data[k]];
                sum += ratio, product *= 1 + ratio;
                if (product > 1e250) logs += log(product), product = 1;
            }
            job->mean[item] = (float)(sum / (double)job->count);
            job->effective[item] = (float)expm1((logs + log(product)) / (double)job->count);
        }
    free(ratios);
}
