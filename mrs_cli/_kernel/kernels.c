/* All numerical code, as one unit. The build names the table after the processor that it is for. */

#include "kernel.h"

#include "matrices.h"
#include "waves.h"

#include "algebra.h"
#include "band.h"
#include "hankel.h"
#include "stand_ins.h"

#define KERNEL(name, signature) {#name, signature, name}

const Kernel TABLE[] = {
    KERNEL(boxed_step, "dnn dn dn dn > dn"),
    KERNEL(damped_trial, "dnn dn dn dn dn dn d > dn d"),
    KERNEL(plus_priors, "dnn dn drp dr dp bp > dnn dn"),
    KERNEL(free_inverse, "dnn bn d > dnn"),
    KERNEL(explained, "dnn bn dnw d > dww"),
    KERNEL(reduced, "dnn dmn dmm d > dnn"),
    KERNEL(inverse_of_sum, "dnn dknn dk > dnn"),
    KERNEL(variance_slopes, "dnn dknn dk dn > dk dk"),
    KERNEL(spectra_of, BAND_ARGUMENTS " > zrb"),
    KERNEL(products_of, BAND_ARGUMENTS " in zn zb db dmhb > dnn dm2n"),
    KERNEL(misfit_of, "zb zb db dmhb dqq > d"),
    KERNEL(through_curves, "zb db dmhb dqq > zb"),
    KERNEL(matched_stand_ins, "dnn dn dne de dg d d d > dn dn"),
    KERNEL(lanczos_on_gram, "zp zn zn #s > zsn ds ds"),
    {NULL, NULL, NULL},
};
