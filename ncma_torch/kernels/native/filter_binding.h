/* Reads the tables of a `Filters`, for the whole estimate and for its single steps. */
#include "binding.h"

/* Those of the filter across subcarriers. The job must know how many are used. */
static void borrow_channel_filter(Call *call, EstimateJob *job) {
    const Py_ssize_t used = job->frames.used;
    const Py_buffer *view = BORROW(bases, INPUT, "f", 2, ANY, ANY, ANY);
    job->bases = view->buf, job->bands = view->shape[1], job->width = view->shape[2];
    require(job->width == view->shape[3] && job->width, "the bases are unsuitable");
    job->band_firsts = PLACES(band_firsts, job->bands, 0, used - job->width + 1)->buf;
    view = BORROW(shapes, INPUT, "f", ANY, job->width);
    job->shapes = view->buf, job->spreads = view->shape[0];
    job->beyond = BORROW(beyond, INPUT, "f", job->width)->buf;
    job->outer = BORROW(outer, INPUT, "f", job->width)->buf;
    job->middle = BORROW(middle, INPUT, "Zf", used)->buf;
    require(job->bands && job->spreads, "a table is too short");
}

/* Those of the search for a frequency and of the phase filter. The job must know its symbols. */
static void borrow_phase_filter(Call *call, EstimateJob *job) {
    const Py_ssize_t symbols = job->frames.symbols;
    const Py_buffer *view = BORROW(trial_tones, INPUT, "Zf", ANY, symbols);
    job->trial_tones = view->buf, job->trials = view->shape[0];
    scalar(call, "f", &job->step);
    view = BORROW(decays, INPUT, "f", ANY, symbols - 1);
    job->decays = view->buf, job->memories = view->shape[0];
    job->prior = BORROW(prior, INPUT, "f", job->memories)->buf;
    require(job->memories > 0, "a table is too short");
    require(job->trials >= 3 && job->trials % 2, "no trial is the middle");
}
