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
#include "../whiten/whiten.h"
#include "../equalise/equalise.h"
#include "../distortion/distortion.h"
#include "../viterbi/viterbi.h"
#include "../packets/packets.h"
#include "../crc/crc.h"
#include "../detect/detect.h"
#include "../verify/verify.h"
#include "../estimate/estimate.h"

const Kernels KERNELS = {KERNELS_NAME, viterbi_worker, packets_worker, demap_worker,
                         bcjr_worker,  detect_worker,  verify_worker,  estimate_worker,
                         crc_worker,   whiten_worker,  equalise_worker, distortion_worker,
                         .ldpc = ldpc_worker};
