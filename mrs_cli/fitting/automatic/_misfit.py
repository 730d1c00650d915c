"""Where a fit misses the data, and what may lie there."""

import numpy as np

from mrs_cli.fitting.automatic.problem import BasisFit
from mrs_cli.lines import voigt_decay

_SIGNIFICANT = 5.0  # SDs of the noise, which chance does not reach in a few hundred bins
_MATERIAL = 0.07  # of the tallest metabolite; no model of a brain is right to much better
_MOST_NAMED, _APART_PPM = 3, 0.2
_WATER_PPM, _FAT_PPM = 4.05, (0.75, 1.75)
_SINGLETS_PPM = (2.01, 3.03, 3.21)
# What is often there and not fitted: its shift, its name, and its name in our library.
_SUSPECTS = (
    (1.14, "propylene glycol", ""),
    (1.19, "ethanol or β-hydroxybutyrate", "EtOH,bHB"),
    (1.91, "acetate", "Ace"),
    (2.22, "acetone or 2-hydroxyglutarate", "2HG"),
    (2.40, "succinate or pyruvate", ""),
    (2.60, "citrate", "Cit"),
)


def local_misfits(fit: BasisFit, quality: dict[str, float]) -> list[str]:
    """The residual is smoothed to the width of a line, and compared with the tallest metabolite."""
    band, view, acquisition = fit.view.band, fit.view, fit.data.acquisition
    used, residual = view.weights > 0, fit.residual()
    residual = (residual - fit.background) * used
    noise = max(fit.noise_between_lines, fit.noise_floor)
    time = np.arange(len(used)) * band.length * band.dwell_s / len(used)
    lasts = time < band.points * band.dwell_s
    fids = np.fft.ifft([residual, fit.metabolite_spectrum[::2]])

    def heights(window: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Of the residual, of the tallest metabolite, and of the noise."""
        smoothed = abs(np.fft.fft(fids * window))
        return (
            smoothed[0] * used,
            smoothed[1].max(),
            noise * np.sqrt(band.length * (window @ window) / len(window)),
        )

    early, tallest, early_noise = heights(voigt_decay(time, 0.5 * quality["linewidth_hz"]) * lasts)
    whole, _, whole_noise = heights(1.0 * lasts)
    # A spurious echo comes late, where the first window no longer looks.
    sizes = np.maximum(
        early * (early > _SIGNIFICANT * early_noise),
        0.5 * whole * (whole > _SIGNIFICANT * whole_noise),
    )
    ppm = acquisition.to_ppm(band.hz)
    found: list[str] = []
    while len(found) < _MOST_NAMED and sizes.max() > _MATERIAL * tallest:
        top = int(sizes.argmax())
        near = abs(ppm - ppm[top]) < max(_APART_PPM, 4 * quality["linewidth_ppm"])
        power = abs(np.fft.ifft(residual * near)) ** 2 * lasts
        power = np.convolve(power, np.hanning(max(len(power) // 12, 3)), "same")
        is_late = (
            time[power.argmax()] * quality["linewidth_hz"] > 1
            and power.max() > 4 * power[: len(power) // 16 + 1].max()
        )
        cause = (
            likely_cause(float(ppm[top]), bool(is_late))
            if acquisition.nucleus == "1H"
            else "a signal is missing from the basis"
        )
        size = f"{sizes[top] / tallest:.0%} of the tallest metabolite"
        found.append(f"poor fit near {ppm[top]:.2f} ppm, by {size}: {cause}")
        sizes = sizes * ~near
    return found


def likely_cause(ppm: float, is_late: bool = False) -> str:
    leave_out = f"--weight {ppm - 0.1:.2f} {ppm + 0.1:.2f} 0"
    if is_late:
        return f"likely a spurious echo; reject the spoilt transients, or give {leave_out}"
    if ppm > _WATER_PPM:
        return "likely residual water; run mrs-hsvd, or give --band 0.2 4"
    if min(abs(ppm - singlet) for singlet in _SINGLETS_PPM) < 0.06:
        return "likely a distorted lineshape; run mrs-ecc, and check the shim and the alignment"
    for shift, name, ours in _SUSPECTS:
        if abs(ppm - shift) < 0.045:
            remedy = f"--add {ours}" if ours else f"--spin-systems with --add, or {leave_out}"
            return f"likely an unfitted signal, such as {name}; try {remedy}"
    if _FAT_PPM[0] < ppm < _FAT_PPM[1]:
        return "likely lipid from outside the voxel, or an unfitted signal; try --band 1.8 4.2"
    return f"likely an unfitted signal or a wrong sequence; see --add, or give {leave_out}"
