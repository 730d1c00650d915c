"""The on and off sub-spectra of MEGA editing: which is which, their alignment and combination.

diff = on − off and sum = on + off, each of the two on the scale of one excitation.
"""

from dataclasses import dataclass, replace

import numpy as np

from mrs_cli.errors import MrsError, note, warn
from mrs_cli.processing.average import average, on_one_scale
from mrs_cli.processing.band_view import Band, BandView, covers, without
from mrs_cli.processing.edit import with_off
from mrs_cli.processing.landmarks import WATER_BAND, sharp_power
from mrs_cli.processing.noise_floor import noise_power
from mrs_cli.processing.registration import Offsets, Registration
from mrs_cli.spectra import Acquisition, Spectra

RESULTS = ("diff", "sum", "on", "off")
CHOLINE_BAND = (3.1, 3.5)
_NAA_BAND = (1.8, 2.2)
_SHARED_BAND = (2.8, 4.1)  # creatine and choline, which editing changes little
_EDITED_PPM = 3.0
_SIGNIFICANT_CHI2 = 13.8  # 99.9% with two degrees of freedom


@dataclass(frozen=True)
class Editing:
    """`hz` and `degrees` move and turn the on spectrum after the automatic alignment."""

    result: str | None = None  # one of RESULTS; default: "diff" where there is an edit dimension
    on: int | None = None  # the position of the on spectrum; default: detected
    align: bool = True
    band: Band = CHOLINE_BAND
    hz: float = 0.0
    degrees: float = 0.0


def alternation(fids: np.ndarray, acquisition: Acquisition) -> int | None:
    """How many transients in a row share their editing, if NAA comes and goes in such a cycle."""
    if len(fids) < 4:
        is_pair = len(fids) > 1 and _weaker(fids[:2, None], acquisition, _NAA_BAND, 2) is not None
        return 1 if is_pair and fids[:2].any(axis=1).all() else None
    if acquisition.nucleus != "1H" or not covers(acquisition, _NAA_BAND):
        return None
    heights = np.sqrt(_peak_powers(fids, acquisition, _NAA_BAND))
    scores = {}
    for run in sorted({1, 2, 4, 8, 16, 32, len(fids) // 2}):
        side = np.arange(len(fids)) // run % 2 == 1
        if min(side.sum(), (~side).sum()) >= max(2, run):
            low, high = sorted([heights[side].mean(), heights[~side].mean()])
            spread = max(0.7, np.sqrt((heights[side].var() + heights[~side].var()) / 2))
            if high > 1.4 * low:
                scores[run] = (high - low) / spread * np.sqrt(len(fids)) / 2
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] > 5 else None


def find_on(spectra: Spectra) -> int:
    """The position of the on spectrum: its pulse has saturated NAA (GABA) or water (GSH)."""
    pairs = _pairs(spectra)
    labels = [str(name).lower() for name in spectra.coordinates.get("edit", {}).get("edit", ())]
    labelled = labels.index("on") if sorted(labels) == ["off", "on"] else None
    shown = _weaker(pairs, spectra.acquisition, _NAA_BAND, 1.4)
    if shown is not None:
        if labelled not in (None, shown):
            warn("the spectrum marked as off has lost its NAA, and is taken as on; see --edit-on")
        return shown
    if labelled is not None:
        return labelled
    shown = _weaker(pairs, spectra.acquisition, WATER_BAND, 2.0)
    why = "no editing at 1.9 ppm shows" + (
        ", but water is weaker there" if shown is not None else ""
    )
    warn(f"edit {shown or 0} is taken as on: {why}; check the sign, and give --edit-on")
    return shown or 0


def align_on_to_off(
    spectra: Spectra, on: int, settings: Editing, offset_hz: float = 0.0
) -> Offsets:
    """How far the on spectrum lies from the off spectrum. Peaks lie `offset_hz` from their place.

    Creatine overlaps the edited signal, so it only finds the polarity and large offsets; choline
    does the rest. An offset that noise explains is left, since correcting it would add error.
    """
    pairs = _pairs(spectra)
    moving, fixed = pairs[on], pairs[1 - on]
    acquisition = spectra.acquisition
    acquisition = replace(
        acquisition, centre_ppm=acquisition.carrier_ppm + offset_hz / acquisition.mhz
    )
    noise = noise_power(pairs)
    is_brain = acquisition.nucleus == "1H" and covers(acquisition, _SHARED_BAND)
    view = BandView(acquisition, spectra.points, _SHARED_BAND if is_brain else None)
    view = view.fitted_to(fixed, noise)
    baseline = view.baseline()
    ours, theirs = without(view(moving), baseline), without(view(fixed), baseline)
    unaligned = _offsets(0, np.pi * (np.vdot(theirs, ours).real < 0))
    if len(moving) > 1 or not settings.align:
        return unaligned
    pair = np.array([moving[0], fixed[0]])
    found, covariance = _register(pair, view, baseline, max(25, 0.15 * acquisition.mhz), noise)
    if covariance[0, 0] > np.radians(25) ** 2:
        warn("on and off share too little signal to be aligned; check the difference for artefacts")
        return unaligned
    polarity = _offsets(0, np.pi * (np.cos(found.radians[0]) < 0))
    if is_brain or settings.band != CHOLINE_BAND:
        pair[:1] = found.removed_from(pair[:1], acquisition.dwell_s)
        view = replace(view, band=settings.band)
        baseline = view.baseline(2, (_EDITED_PPM,))
        rest, fine = _register(pair, view, baseline, 0.03 * acquisition.mhz, noise)
        if fine[0, 0] < np.radians(15) ** 2:
            found, covariance = Offsets(found.hz + rest.hz, found.radians + rest.radians), fine
            _check_sizes(without(view(pair), baseline), noise)
        else:
            note("on and off are compared on creatine, as choline is weak; see --edit-band")
    error = np.array([np.angle(np.exp(1j * (found.radians - polarity.radians)[0])), found.hz[0]])
    return found if error @ np.linalg.pinv(covariance) @ error > _SIGNIFICANT_CHI2 else polarity


def _register(
    pair: np.ndarray, view: BandView, baseline: np.ndarray, reach_hz: float, noise: float
) -> tuple[Offsets, np.ndarray]:
    """The first FID's offsets from the second, and their covariance.

    Whatever else differs between the two, such as lipid, counts as noise.
    """
    registration = Registration(pair[1], view, baseline)
    found = registration(pair[:1], reach_hz)
    ours = without(view(found.removed_from(pair[:1], view.acquisition.dwell_s)[0]), baseline)
    theirs = without(view(pair[1]), baseline)
    size = np.linalg.norm(ours) / (np.linalg.norm(theirs) or 1)
    misfit = np.linalg.norm(ours - size * theirs) ** 2 / max(view.noise_gain - len(baseline), 1)
    return found, registration.covariance(max(2 * noise, float(misfit)))


def combine_edit(spectra: Spectra, on: int, result: str, offsets: Offsets | None = None) -> Spectra:
    """One of RESULTS, after taking `offsets` out of the on spectrum. "diff" carries the off FID."""
    if result not in RESULTS:
        raise MrsError(f"editing has no result {result!r}; use {', '.join(RESULTS)}")
    _pairs(spectra)
    spectra = on_one_scale(spectra)
    edited, off = spectra.at(edit=on), spectra.at(edit=1 - on)
    if offsets is not None:
        single = Offsets(offsets.hz[0], offsets.radians[0])
        edited = edited.with_samples(
            single.removed_from(edited.samples, spectra.acquisition.dwell_s)
        )
    if result in ("on", "off"):
        return (edited if result == "on" else off).with_acquisition(edit=result)
    samples = edited.samples - off.samples if result == "diff" else edited.samples + off.samples
    combined = average(spectra, "edit").with_samples(samples).with_acquisition(edit=result)
    return with_off(combined, off if result == "diff" else None)


def _offsets(hz: float, radians: float) -> Offsets:
    return Offsets(np.array([hz], float), np.array([radians], float))


def _pairs(spectra: Spectra) -> np.ndarray:
    """The samples as [edit, FID, time]."""
    axis = spectra.axis("edit")
    if spectra.shape["edit"] != 2:
        raise MrsError(
            f"has {spectra.shape['edit']} editing conditions, not 2; take two with "
            "mrs-proc select, or use mrs-proc split or combine"
        )
    return np.moveaxis(on_one_scale(spectra).samples, axis, 0).reshape(2, -1, spectra.points)


def _peak_powers(fids: np.ndarray, acquisition: Acquisition, band: Band) -> np.ndarray:
    """Of each FID, where the band's tallest narrow line is on average."""
    hz, power = sharp_power(fids, acquisition)
    distance = np.abs(acquisition.to_ppm(hz) - np.mean(band))
    inside = power[..., distance <= max(np.ptp(band) / 2, distance.min())]
    return inside[..., inside.reshape(-1, inside.shape[-1]).mean(axis=0).argmax()]


def _weaker(pairs: np.ndarray, acquisition: Acquisition, band: Band, ratio: float) -> int | None:
    if acquisition.nucleus != "1H" or not covers(acquisition, band):
        return None
    heights = np.sqrt(_peak_powers(pairs, acquisition, band).mean(axis=1))
    is_clear = (
        np.ptp(heights) > 4 / np.sqrt(pairs.shape[1]) and heights.max() > ratio * heights.min()
    )
    return int(heights.argmin()) if is_clear else None


def _check_sizes(vectors: np.ndarray, noise: float) -> None:
    on, off = np.linalg.norm(vectors, axis=1)
    if abs(on - off) > 0.1 * max(on, off) + 4 * np.sqrt(noise):
        warn(
            f"the unedited signal of on is {on / off:.2f} times that of off, so it will not "
            "cancel; are these the on and off spectra of one scan?"
        )
