/* Smooths a phase that wanders about a straight line. Exponential filters with several memories
 * each predict every symbol from the others, and are weighted by how well they do. The twin is
 * `smooth_phase` of estimate/tracking/reference.py. */

/* `work` holds (memories + 1) * symbols + memories values. */
static void smooth_wander(const Wander *w, const Phasors *measured, Floats frequency, Phasors *work,
                          Phasors *phase) {
    const int64_t symbols = w->symbols;
    Phasors *steady = work + w->memories * symbols;
    Floats *scores = (Floats *)(steady + symbols);
    EACH(t, symbols) {
        phase[t] = rotation(frequency * w->times[t]);
        steady[t] = times_conjugate(measured[t], phase[t]);
    }
    EACH(m, w->memories) {
        const float *decay = w->decays + m * (symbols - 1);
        Phasors *others = work + m * symbols, later = others[0] = (Phasors){0};
        EACH(t, symbols - 1) others[t + 1] = scaled(plus(others[t], steady[t]), splat(decay[t]));
        for (int64_t t = symbols - 1; t--;) {
            later = scaled(plus(later, steady[t + 1]), splat(decay[t]));
            others[t] = plus(others[t], later);
        }
        Floats fit = {0};
        for (int64_t t = w->training; t < symbols; t++)
            fit += times_conjugate(steady[t], unit(others[t])).re;
        scores[m] = 2 * fit + w->prior[m];
    }
    softmax(scores, w->memories);
    EACH(t, symbols) {
        Phasors sum = {0};
        EACH(m, w->memories)
            sum = plus(sum, scaled(unit(plus(work[m * symbols + t], steady[t])), scores[m]));
        phase[t] = times(unit(sum), phase[t]);
    }
}
