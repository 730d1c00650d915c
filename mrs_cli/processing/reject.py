"""Find transients that motion or interference has spoilt."""

from dataclasses import replace

import numpy as np

from mrs_cli.processing.average import complex_median
from mrs_cli.processing.band_view import METABOLITE_BAND, BandView, covers, without
from mrs_cli.processing.landmarks import content
from mrs_cli.processing.noise_floor import noise_power
from mrs_cli.spectra import WATER_PPM, Acquisition

FEWEST_TRANSIENTS = 5  # fewer say too little of what is usual
_LIPID_BAND = (0.4, 1.8)
_HARMLESS = 0.015  # of the signal: the least spread assumed, however quiet the scan


def deviations(fids: np.ndarray, acquisition: Acquisition) -> np.ndarray:
    """How unusual each of these aligned FIDs is, in robust standard deviations.

    The greatest of several scores counts: for its amplitude, and for its distance from the median
    while the signal lasts, over the whole FID, and for 1H among the lipids. Residual water, which
    varies in good scans too, is left out.
    """
    if not fids.any():
        return np.zeros(len(fids))
    noise = noise_power(fids)
    has_metabolites = content(fids, acquisition) == "metabolites"
    whole = BandView(acquisition, fids.shape[-1], METABOLITE_BAND if has_metabolites else None)
    early = whole.fitted_to(fids, noise)
    views = [early, whole]
    if has_metabolites and covers(acquisition, _LIPID_BAND):
        views.append(replace(early, band=_LIPID_BAND, duration_s=0.06))
    peaks = without(early(fids), early.baseline() if has_metabolites else early.baseline(0, ()))
    typical = complex_median(peaks)
    size = max(float(np.linalg.norm(typical)), np.sqrt(noise))
    # A FID's own noise is part of the median, which matters little beside a real change.
    amplitudes = (peaks @ typical.conj()).real / size
    scores = [np.abs(_robust_score(amplitudes, max(np.sqrt(noise / 2), _HARMLESS * size)))]
    for view in views:
        tails = (WATER_PPM,) * {None: 0, _LIPID_BAND: 2}.get(view.band, 4)
        vectors = without(view(fids), view.baseline(0, tails))
        distances = np.linalg.norm(vectors - complex_median(vectors), axis=1)
        scores.append(_robust_score(distances, max(np.sqrt(noise) / 2, 2 * _HARMLESS * size)))
    return np.max(scores, axis=0)


def _robust_score(values: np.ndarray, least_spread: float) -> np.ndarray:
    centred = values - np.median(values)
    return centred / max(1.4826 * float(np.median(np.abs(centred))), least_spread)
