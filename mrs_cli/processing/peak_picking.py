"""Find the peaks of a spectrum."""

import numpy as np

from mrs_cli.limits import check_limit
from mrs_cli.lines import voigt_decay
from mrs_cli.processing.band_view import Band, band_mask
from mrs_cli.processing.line_profile import fade_out, halved_spectrum
from mrs_cli.processing.measures import Peak, peak_at, spectrum_part
from mrs_cli.processing.noise import acquired_points
from mrs_cli.spectra import Spectra

MAX_PICKED_PEAKS = 500
_PROMINENT_SNR = 7.0  # noise alone spans about this, from its deepest trough to its top


def pick_peaks(
    fid: Spectra,
    band: Band | None,
    noise: float,
    threshold: float = 0.1,
    part: str = "real",
    radians: float = 0.0,
    smoothing_hz: float = 0.0,
) -> list[Peak]:
    """The peaks that rise out of the noise, and by `threshold` of the most prominent one.

    They come by falling shift. `radians` is the spectrum's phase, for the part "phased".
    """
    from scipy.signal import find_peaks

    points = 4 * fid.points
    window = fade_out(fid.samples) * voigt_decay(fid.time_s, smoothing_hz)
    noise *= np.sqrt(window @ window / acquired_points(fid.samples))
    values = spectrum_part(halved_spectrum(fid.samples * window, points), part, radians)
    inside = band_mask(fid.acquisition, fid.hz(points), band, least=3)
    tops, found = find_peaks(values[inside], prominence=_PROMINENT_SNR * noise)
    tops = tops[found["prominences"] >= threshold * found["prominences"].max(initial=0)]
    check_limit(len(tops), MAX_PICKED_PEAKS, "peaks above --threshold")
    peaks: list[Peak] = []
    for ppm in fid.ppm(points)[inside][tops]:
        peak = peak_at(fid, ppm, part)
        apart_ppm = min((abs(peak.ppm - other.ppm) for other in peaks), default=np.inf)
        # Noise can put several tops on one broad line.
        if apart_ppm * fid.acquisition.mhz > (peak.lorentz_hz + peak.gauss_hz) / 3:
            peaks.append(peak)
    return peaks
