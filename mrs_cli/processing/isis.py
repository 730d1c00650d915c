"""The add-subtract cycle of SPECIAL and one-dimensional ISIS."""

import numpy as np

from mrs_cli.errors import MrsError, warn
from mrs_cli.processing.average import average
from mrs_cli.processing.band_view import METABOLITE_BAND, BandView, without
from mrs_cli.processing.landmarks import content
from mrs_cli.processing.noise_floor import noise_power
from mrs_cli.spectra import Spectra

MODES = ("auto", "add", "subtract")


def combine_isis(spectra: Spectra, mode: str) -> Spectra:
    """Half the sum or half the difference: the voxel's signal in one excitation."""
    _require_pair(spectra)
    if mode == "auto":
        mode = detect_isis_mode(spectra)
    if mode == "subtract":
        signs = np.array([1, -1], np.int8).reshape(
            2, *[1] * (len(spectra.dims) - spectra.axis("isis"))
        )
        spectra = spectra.with_samples(spectra.samples * signs)
    return average(spectra, "isis")


def detect_isis_mode(spectra: Spectra) -> str:
    """ "add" or "subtract", as the receiver may or may not have been inverted with the slab.

    The voxel is shimmed and the rest of the column is not, so its signal lasts longer.
    """
    _require_pair(spectra)
    first, second = (spectra.at(isis=n).samples.reshape(-1, spectra.points) for n in (0, 1))
    choices = {"add": first + second, "subtract": first - second}
    acquisition, noise = spectra.acquisition, noise_power(choices["add"])
    kinds = [content(fids, acquisition) for fids in choices.values()]
    band = METABOLITE_BAND if "metabolites" in kinds and "water" not in kinds else None
    view = BandView(acquisition, spectra.points, band, 0.3 * np.sqrt(123 / acquisition.mhz))
    baseline = view.baseline() if band else view.baseline(0, ())
    energies, lifetimes = {}, {}
    for mode, fids in choices.items():
        power = np.mean(np.abs(np.fft.ifft(without(view(fids), baseline), norm="ortho")) ** 2, 0)
        time = np.linspace(0, view.size * acquisition.dwell_s, len(power), endpoint=False)
        lasting = time < view.duration_s
        excess = (power - noise * np.interp(time, view.time_s, view.fade) ** 2)[lasting]
        energies[mode] = excess.sum()
        is_seen = energies[mode] > 10 * noise * np.sqrt(lasting.sum() / len(fids))
        lifetimes[mode] = excess @ time[lasting] / energies[mode] if is_seen else 0.0
    weaker, stronger = sorted(choices, key=energies.__getitem__)
    if not lifetimes[weaker] or energies[weaker] < 1e-3 * energies[stronger]:
        return stronger  # nothing but the voxel was excited
    shorter, longer = sorted(choices, key=lifetimes.__getitem__)
    if lifetimes[longer] > 1.3 * lifetimes[shorter]:
        return longer
    warn(f"the ISIS cycle's sign is unclear, and {weaker} is assumed; check it, and give --isis")
    return weaker


def _require_pair(spectra: Spectra) -> None:
    if spectra.samples.shape[spectra.axis("isis")] != 2:
        raise MrsError(f"has an ISIS cycle of {spectra.shape['isis']} steps; only 2 are supported")
