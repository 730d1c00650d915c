"""suspect's consensus pipeline, as its manual gives it: peer_suspect.py RAW.npy RESULT.npy."""

import sys

import numpy as np
import suspect
from suspect.processing import channel_combination, frequency_correction

data = suspect.MRSData(np.load(sys.argv[1]), 2.5e-4, 123.25)  # transient, coil, time
noise = np.moveaxis(data[:, :, -256:], -2, 0).reshape(data.shape[1], -1)
white = channel_combination.whiten(data, noise)
weights = channel_combination.svd_weighting(np.mean(white, axis=0))
combined = channel_combination.combine_channels(white, weights)
aligned = frequency_correction.correct_frequency_and_phase(combined, combined[0], method="sr")
np.save(sys.argv[2], np.asarray(np.mean(aligned, axis=0)))
