/* Compiles every kernel for the instruction set that the including file has selected. */
#include "simd.h"
#include "simd_math.h"
#include "lanes.h"
#include "phasors.h"
#include "frames.h"
#include "cells.h"

#include "../bcjr/bcjr.h"
#include "../ldpc/ldpc.h"
#include "../demap/demap.h"
#include "../demap/gradient.h"
#include "../contract/contract.h"
#include "../moments/moments.h"
#include "../compress/compress.h"
#include "../whiten/whiten.h"
#include "../equalise/equalise.h"
#include "../distortion/distortion.h"
#include "../viterbi/viterbi.h"
#include "../packets/packets.h"
#include "../list_viterbi/list_viterbi.h"
#include "../crc/crc.h"
#include "../detect/detect.h"
#include "../verify/verify.h"
#include "../estimate/estimate.h"
#include "../radio/radio.h"

#define WORKER(name) .name = name##_worker
const Kernels KERNELS = {
    KERNELS_NAME,   WORKER(viterbi),  WORKER(packets),    WORKER(demap),    WORKER(bcjr),
    WORKER(demap_backward), WORKER(contract), WORKER(moments), WORKER(compress),
    WORKER(detect), WORKER(verify),   WORKER(estimate),   WORKER(crc),      WORKER(ldpc),
    WORKER(whiten), WORKER(equalise), WORKER(distortion), .list_viterbi = list_worker,
    WORKER(gaussian), WORKER(amplify), WORKER(oscillate), WORKER(time_powers), WORKER(superpose),
    WORKER(digitise),
};
