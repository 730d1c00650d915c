"""Whether a water reference suits the data, and whether correcting with it helps."""

import numpy as np

from mrs_cli.errors import MrsError, warn
from mrs_cli.processing.noise import noise_deviation
from mrs_cli.processing.water_decay import WaterDecay
from mrs_cli.spectra import WATER_PPM, Spectra, to_spectrum

_SINGLETS_PPM = (1.8, 3.5)
_CREATINE_PPM = (2.9, 3.35)  # with choline; fat has next to nothing here
_NAA_PPM, _FAT_PPM = (1.9, 2.15), (1.1, 1.55)
_SUPPRESSED, _PERHAPS_SUPPRESSED = 0.02, 0.004  # of water's height; unsuppressed, about 0.001
_SIDEBAND = 0.05
_WATER_LOSS_PER_MS = 0.01  # how much faster than the metabolites water relaxes
_ONSET_S = 0.012  # broad signals and the wings of water are over by then
_SIGNIFICANT_SNR = 6.0
_LOWER, _HIGHER = 0.05, 0.02  # changes of height that count
_IN_PHASE_DEG, _TURNED_DEG = 35.0, 30.0


def check_pair(spectra: Spectra, water: Spectra) -> None:
    """Refuse water of another nucleus or field, or that cannot be matched FID by FID."""
    data, reference = spectra.acquisition, water.acquisition
    if abs(reference.mhz / data.mhz - 1) > 0.01:
        raise MrsError(
            f"was taken at {reference.mhz:.2f} MHz, but {spectra.label()} at {data.mhz:.2f} MHz; "
            "use the water reference of the same scan",
            water.label(),
        )
    if any(spectra.shape.get(dim) != size for dim, size in water.shape.items()):
        raise MrsError(
            f"holds {water.describe()}, but {spectra.label()} holds {spectra.describe()}; "
            "take the matching water with mrs-proc select",
            water.label(),
        )


def check_is_water(water: Spectra, water_hz: float) -> None:
    """Refuse a reference in which metabolites stand out, as they do only after suppression."""
    acquisition = water.acquisition
    if acquisition.nucleus != "1H":
        return
    ppm, spectrum, noise = _narrow_lines(water, water.samples)
    heights, main_ppm = abs(spectrum), acquisition.to_ppm(water_hz)
    is_alone = heights[abs(ppm - main_ppm) > 0.5].max(initial=0) < 0.01 * heights.max()
    if is_alone or abs(main_ppm - WATER_PPM) < 0.5:
        ppm = ppm - main_ppm + WATER_PPM

    def tallest(low: float, high: float) -> float:
        return float(heights[(ppm >= low) & (ppm <= high)].max(initial=0))

    def stands_out(low: float, high: float) -> float:
        """Vibration gives water small sidebands, but on both of its sides."""
        height, mirrored = tallest(low, high), tallest(2 * WATER_PPM - high, 2 * WATER_PPM - low)
        sideband = min(2 * mirrored, _SIDEBAND * heights.max())
        return height if height > max(_SIGNIFICANT_SNR * noise, sideband) else 0.0

    fat, creatine, naa = tallest(*_FAT_PPM), stands_out(*_CREATINE_PPM), stands_out(*_NAA_PPM)
    metabolite = max(creatine * (creatine > 0.1 * fat), naa * (naa > fat))
    share = metabolite / max(tallest(4.15, 5.15), metabolite / 99, 1e-300)
    allowance = np.exp(_WATER_LOSS_PER_MS * np.clip((acquisition.te_ms or 0) - 30, 0, 300))
    seen = f"its metabolite lines are {share:.1%} as tall as its water"
    if share > _SUPPRESSED * allowance:
        raise MrsError(f"is water-suppressed: {seen}; give the unsuppressed scan", water.label())
    if share > _PERHAPS_SUPPRESSED * allowance:
        warn(f"{water.label()}: may be water-suppressed: {seen}")


def harm_done(fid: Spectra, decay: WaterDecay) -> str | None:
    """How taking the water's phase from a FID would spoil its singlets; None if it would not."""
    if fid.acquisition.nucleus != "1H":
        return None
    ppm, before, noise = _narrow_lines(fid, fid.samples)
    _, after, _ = _narrow_lines(fid, fid.samples * np.exp(-1j * decay.phase))
    band = (ppm >= _SINGLETS_PPM[0]) & (ppm <= _SINGLETS_PPM[1])
    top = abs(before[band]).max(initial=0)
    wing = abs(before[band][-1:]).sum() + abs(before[band][:1]).sum()  # of water or fat
    mirrored = (2 * WATER_PPM - ppm >= _SINGLETS_PPM[0]) & (2 * WATER_PPM - ppm <= _SINGLETS_PPM[1])
    sideband = 2 * abs(before[mirrored]).max(initial=0)  # which the correction rightly lowers
    if top <= max(_SIGNIFICANT_SNR * noise, 1e-3 * abs(before).max(), wing, sideband):
        return None
    # The eighth power weighs the tops of the tallest few lines.
    before, after = before[band] / top, after[band] / top
    loss = 1 - np.linalg.norm(after, 8) / np.linalg.norm(before, 8)
    if loss > _LOWER + 1.5 * noise / top:
        return f"they are {loss:.0%} lower"
    was, now = (abs(np.angle(lines @ abs(lines) ** 7, deg=True)) for lines in (before, after))
    turned = _TURNED_DEG + np.degrees(noise / top)
    if was < _IN_PHASE_DEG and now > was + turned and loss > -_HIGHER:
        return f"they were in phase, and are turned {now:.0f} degrees out of it"
    return None


def _narrow_lines(fid: Spectra, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """ppm, the spectrum of a FID that is faded in and out, and the noise in that."""
    time_s = fid.time_s
    window = -np.expm1(-((time_s / _ONSET_S) ** 4)) * np.cos(np.pi / 2 * time_s / time_s[-1]) ** 2
    window *= np.exp(-np.pi * time_s)
    noise = noise_deviation(samples) * float(np.linalg.norm(window))
    return fid.ppm(2 * fid.points), to_spectrum(samples * window, 2 * fid.points), noise
