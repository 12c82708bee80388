/* The job of the estimate's steps. Items are rows, each of one user in one frame.
 *
 * Only the filters and the sizes of `tables` are set. With `pulled`, which takes the gradients of
 * the inputs, `result` holds its own gradient. */
typedef struct {
    EstimateJob tables;
    float *inputs[3], *result, *pulled[3];
    int smooth; /* the phase, and not the frequency */
} StepJob;
