"""From a raw scan to clean FIDs, in the consensus order (Near et al., NMR Biomed 2021)."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError, note, warn
from mrs_cli.processing import mega
from mrs_cli.processing.average import average, check_timings, on_one_scale
from mrs_cli.processing.coils import coil_weights, combine_coils
from mrs_cli.processing.dimensions import concatenate, deinterleave, rename, take
from mrs_cli.processing.edit import apply_with_off, off_spectrum, with_off
from mrs_cli.processing.groups import Grouping, make_groups
from mrs_cli.processing.isis import combine_isis, detect_isis_mode
from mrs_cli.processing.landmarks import Landmark, content, find_landmark
from mrs_cli.processing.noise_floor import coil_covariance
from mrs_cli.processing.phase import rotate, shift
from mrs_cli.processing.registration import Offsets
from mrs_cli.processing.transients import SUB_SPECTRA, CleanedTransients, Cleaning, clean_transients
from mrs_cli.processing.water_reference import combine_water, unedited_water
from mrs_cli.spectra import SPATIAL_DIMS, Spectra


@dataclass(frozen=True)
class Recipe:
    coils: str = "svd"
    cleaning: Cleaning = field(default_factory=Cleaning)
    averaging: str | None = "mean"  # None keeps the transients
    grouping: Grouping | None = None
    interleave: int = 1  # scans that take turns among the transients; they become a series
    isis: str | None = None  # "auto", "add" or "subtract"; default: "auto" with such a dimension
    editing: mega.Editing = field(default_factory=mega.Editing)
    phase: bool = True
    reference: bool = True


@dataclass
class Findings:
    """What was done, for messages, the history and the report."""

    steps: list[str] = field(default_factory=list)
    decided: dict[str, Any] = field(default_factory=dict)
    weights: np.ndarray | None = None
    unaligned: list[Spectra] = field(default_factory=list)  # one for each position of a series
    cleaned: list[CleanedTransients] = field(default_factory=list)

    def say(self, step: str) -> None:
        self.steps.append(step)
        note(step)


@dataclass(frozen=True, eq=False)
class Prepared:
    spectra: Spectra
    water: Spectra | None  # on the same scale, phase and frequency
    findings: Findings


def prepare(
    spectra: Spectra, water: Spectra | None = None, recipe: Recipe | None = None
) -> Prepared:
    """Combine coils, clean and average transients, combine sub-spectra, phase and reference.

    `water` defaults to the water frames inside the scan.
    """
    recipe, findings = recipe or Recipe(), Findings()
    if water is None and spectra.water is not None:
        water = replace(spectra.water, source=spectra.source)
    water = water and water.squeezed()
    spectra = replace(spectra.squeezed(), water=None)
    if not spectra.samples.any():
        raise MrsError("holds nothing but zeros")
    if "off" in spectra.extra and ("transient" in spectra.dims or recipe.grouping):
        warn("the off spectrum that it carries is dropped; prepare the raw scan in one step")
        spectra = with_off(spectra, None)
    spectra = _arrange_cycles(spectra, recipe)
    if "coil" in spectra.dims:
        spectra, water = _combine_coils(spectra, water, recipe, findings)
    spectra = _arrange_editing(spectra, recipe, findings)
    is_series = "series" in spectra.dims
    spectra = _average(spectra, recipe, findings)
    if "isis" in spectra.dims:
        mode = _isis_mode(spectra, recipe)
        spectra = combine_isis(spectra, mode).with_extra(isis=mode)
        findings.decided["isis"] = mode
        findings.say(f"combined the two steps of the ISIS cycle: {mode}")
    spectra = _finish(spectra, is_series, recipe, findings)
    if not findings.steps:
        findings.say("found nothing to do")
    return Prepared(spectra, water and combine_water(water, spectra.extra), findings)


def _is_grid(spectra: Spectra) -> bool:
    return any(dim in spectra.dims for dim in SPATIAL_DIMS)


def _split(spectra: Spectra, new: str, count: int, run: int = 1) -> Spectra:
    """Find a cycle among the transients, or in a series where there are none."""
    if "transient" not in spectra.dims:
        if "series" not in spectra.dims:
            raise MrsError(f"holds {spectra.describe()}, with no transients to sort into {new}")
        spectra = rename(spectra, "series", "transient")
    if rest := spectra.shape["transient"] % (count * run):
        note(f"the last {rest} transients fill no cycle, and are left out")
    return deinterleave(spectra, "transient", new, count, run)


def _arrange_cycles(spectra: Spectra, recipe: Recipe) -> Spectra:
    if recipe.isis and "isis" not in spectra.dims:
        spectra = _split(spectra, "isis", 2)
    return _split(spectra, "series", recipe.interleave) if recipe.interleave > 1 else spectra


def _isis_mode(spectra: Spectra, recipe: Recipe) -> str:
    return detect_isis_mode(spectra) if recipe.isis in (None, "auto") else str(recipe.isis)


def _combine_coils(
    spectra: Spectra, water: Spectra | None, recipe: Recipe, findings: Findings
) -> tuple[Spectra, Spectra | None]:
    count, covariance = spectra.shape["coil"], coil_covariance(spectra)

    def weights_from(scan: Spectra) -> np.ndarray:
        weights = coil_weights(scan, recipe.coils, covariance, scan is water)
        if "isis" not in scan.dims:
            return weights
        # The coils see the voxel otherwise than the column that each step excites.
        mode = _isis_mode(combine_coils(scan, weights), recipe)
        return coil_weights(combine_isis(scan, mode), recipe.coils, covariance, scan is water)

    uses_water = water is not None and "coil" in water.dims and bool(water.samples.any())
    if water is not None and uses_water:
        if (theirs := water.shape["coil"]) != count:
            cause = f"comes from {theirs} coils and the data from {count}; use the scan's own"
            raise MrsError(cause, water.label())
        if recipe.isis and "isis" not in water.dims and "transient" in water.dims:
            water = _split(water, "isis", 2)
        weights = weights_from(water)
        if not _is_grid(spectra) and not _is_grid(water):
            _check_agreement(spectra, weights, weights_from(spectra), covariance)
    else:
        weights = weights_from(spectra)
    record: dict[str, Any] = {"coils": count}
    if weights.ndim == 1:
        record["coil_weights"] = [[weight.real, weight.imag] for weight in weights.tolist()]
    if _is_grid(spectra) != (weights.ndim > 1):
        raise MrsError("and its water reference are not both grids")
    if water is not None and uses_water:
        water = combine_coils(water, weights).with_extra(**record)
    findings.weights = weights
    origin = "the water reference" if uses_water else "the data"
    each = " in each voxel" if weights.ndim > 1 else ""
    findings.say(f"combined {count} coils{each} ({recipe.coils}), with weights from {origin}")
    return combine_coils(spectra, weights).with_extra(**record), water


def _check_agreement(
    spectra: Spectra, used: np.ndarray, own: np.ndarray, covariance: np.ndarray
) -> None:
    products = np.abs(np.array([used, own]) @ covariance @ np.array([used, own]).conj().T)
    is_apart = products[0, 1] < 0.75 * np.sqrt(products[0, 0] * products[1, 1])
    if is_apart and content(combine_coils(spectra, own).samples, spectra.acquisition) != "other":
        warn("the coils see the water reference otherwise than the data; is it of the same voxel?")


def _arrange_editing(spectra: Spectra, recipe: Recipe, findings: Findings) -> Spectra:
    wanted, done = recipe.editing.result, spectra.acquisition.edit
    if "edit" in spectra.dims:
        return spectra
    if done is not None and not any("edit" in own for own in spectra.coordinates.values()):
        if wanted not in (None, done):
            raise MrsError(f"is already the {done} spectrum; give the on and off spectra together")
        return spectra
    run = None
    if "transient" in spectra.dims and not _is_grid(spectra) and "series" not in spectra.dims:
        fids = spectra.at(isis=0) if "isis" in spectra.dims else spectra
        run = mega.alternation(fids.samples, spectra.acquisition)
    is_mega = (spectra.acquisition.sequence or "").startswith("mega")
    if not (wanted or (run and is_mega)):
        if run:
            warn("NAA comes and goes between transients; give --edit, --interleave or --isis")
        elif is_mega and "transient" in spectra.dims:
            warn("is an edited scan, but on and off are not marked; give --edit to part them")
        return spectra
    if not {"transient", "series"} & set(spectra.dims):
        raise MrsError("holds no on and off spectra; give them as two files, or in one")
    spectra = _split(spectra, "edit", 2, run or 1)
    if spectra.shape["transient"] > 1:
        findings.say(f"took on and off to alternate, {run or 1} at a time")
    return spectra


def _average(spectra: Spectra, recipe: Recipe, findings: Findings) -> Spectra:
    if recipe.grouping and ("series" in spectra.dims or "transient" not in spectra.dims):
        raise MrsError(f"holds {spectra.describe()}; grouping needs transients and no series")
    if "transient" not in spectra.dims:
        if recipe.cleaning.dropped or recipe.cleaning.worst:
            raise MrsError(f"has no transients to drop; it holds {spectra.describe()}")
        return spectra
    if "series" not in spectra.dims:
        return _average_one(spectra, recipe, findings, "")
    parts = [
        _average_one(spectra.at(series=n), recipe, findings, f"series {n}: ")
        for n in range(spectra.shape["series"])
    ]
    joined = concatenate(parts)
    columns = {**spectra.coordinates.get("series", {}), **joined.coordinates.get("series", {})}
    return replace(
        joined, coordinates={**joined.coordinates, **({"series": columns} if columns else {})}
    )


def _average_one(spectra: Spectra, recipe: Recipe, findings: Findings, prefix: str) -> Spectra:
    count, excitations = spectra.shape["transient"], spectra.acquisition.averages or 1
    check_timings(spectra, "transient")
    if _is_grid(spectra):  # a voxel's transients are weak, and need not share an excitation
        if recipe.cleaning.worst or max(recipe.cleaning.dropped, default=0) >= count:
            raise MrsError(f"is a grid, whose transients only --drop 0 to {count - 1} leaves out")
        by_transient = np.moveaxis(spectra.samples, spectra.axis("transient"), 0)
        kept = np.array([n for n in range(count) if by_transient[n].any()])
        kept = kept[~np.isin(kept, recipe.cleaning.dropped)]
        findings.say(f"{prefix}took {len(kept)} of {count} transients as they are")
    else:
        cleaned = clean_transients(spectra, recipe.cleaning)
        findings.unaligned.append(on_one_scale(spectra).transposed(cleaned.spectra.dims))
        findings.cleaned.append(cleaned)
        findings.decided.setdefault("rejected", []).append(cleaned.rejected.tolist())
        if count > 1:
            findings.say(prefix + _describe(cleaned, recipe))
        spectra, kept = cleaned.spectra, cleaned.kept
    method = recipe.averaging
    if method is None:
        return take(spectra, "transient", kept)
    if recipe.grouping is None:
        return average(take(spectra, "transient", kept), "transient", method)
    cycle = int(np.prod([spectra.shape.get(dim, 1) for dim in SUB_SPECTRA]))
    period_s = (spectra.acquisition.tr_ms or 0) / 1000 * cycle * excitations
    groups, columns = make_groups(recipe.grouping, count, kept, cycle, period_s)
    series = concatenate(
        [average(take(spectra, "transient", g), "transient", method) for g in groups]
    )
    findings.say(f"averaged them in {len(groups)} groups")
    columns = {**columns, **series.coordinates.get("series", {})}  # type: ignore[dict-item]
    return replace(series, coordinates={**series.coordinates, "series": columns})


def _describe(cleaned: CleanedTransients, recipe: Recipe) -> str:
    parts, count = [], cleaned.spectra.shape["transient"]
    if len(cleaned.empty):
        parts.append(f"dropped {len(cleaned.empty)} empty transients")
    if cleaned.hz.any() or cleaned.radians.any():
        spread_hz = np.ptp(cleaned.hz[:, cleaned.kept], axis=1).max()
        spread = np.degrees(cleaned.radians[:, cleaned.kept].std())
        parts.append(f"aligned over {spread_hz:.1f} Hz, with phases of {spread:.0f} degrees SD")
    if len(cleaned.rejected):
        listed = ",".join(map(str, cleaned.rejected[:12]))
        parts.append(f"rejected transient {listed}{',...' if len(cleaned.rejected) > 12 else ''}")
    verb = f"took the {recipe.averaging} of" if recipe.averaging else "kept"
    each = " in each sub-spectrum" if len(cleaned.hz) > 1 else ""
    parts.append(f"{verb} {len(cleaned.kept)} of {count} transients{each}")
    return "; ".join(parts).replace("the weighted", "the weighted mean")


def _guide(spectra: Spectra, is_series: bool) -> Spectra:
    """The FID, or on and off pair, that stands for all: they must get one phase and one shift."""
    if "transient" in spectra.dims:
        spectra = average(spectra)
    if "series" not in spectra.dims:
        return spectra
    if not is_series:
        return average(spectra, "series")
    delays = spectra.coordinates.get("series", {}).get("ti_ms")
    if delays is not None:  # the strongest FID of an inversion recovery may point down
        return spectra.at(series=int(np.argmax([delay or np.inf for delay in delays])))
    samples = np.moveaxis(on_one_scale(spectra).samples, spectra.axis("series"), 0)
    return spectra.at(
        series=int(np.linalg.norm(samples.reshape(len(samples), -1), axis=1).argmax())
    )


def _finish(spectra: Spectra, is_series: bool, recipe: Recipe, findings: Findings) -> Spectra:
    """Combine on and off, and correct the phase and frequency by the unedited spectrum."""
    guide = _guide(off_spectrum(spectra) or spectra, is_series)
    if "edit" in spectra.dims and _is_water(guide):
        findings.say("found unsuppressed water, and took the mean of its editing conditions")
        spectra = unedited_water(spectra)
        guide = _guide(spectra, is_series)
    on = None
    if "edit" not in spectra.dims and replace(recipe.editing, result=None) != mega.Editing():
        raise MrsError("holds no on and off spectra for the --edit options to act on")
    if "edit" in spectra.dims:
        on = mega.find_on(guide) if recipe.editing.on is None else recipe.editing.on
    plain = guide if on is None else guide.at(edit=1 - on)
    landmark = None if _is_grid(spectra) else find_landmark(plain.samples, plain.acquisition)
    if on is not None:
        spectra = _combine_edit(spectra, guide, on, landmark, recipe.editing, findings)
    if _is_grid(spectra) or not (recipe.phase or recipe.reference):
        return spectra
    if landmark is None:
        findings.say("found no clear singlet, and left the phase and the ppm axis as they are")
        return spectra
    return _correct(spectra, landmark, recipe, findings)


def _is_water(guide: Spectra) -> bool:
    fids = (guide.at(edit=n).samples for n in range(guide.shape["edit"]))
    return any(content(part, guide.acquisition) == "water" for part in fids)


def _combine_edit(
    spectra: Spectra,
    guide: Spectra,
    on: int,
    landmark: Landmark | None,
    editing: mega.Editing,
    findings: Findings,
) -> Spectra:
    found = mega.align_on_to_off(guide, on, editing, (landmark and landmark.hz) or 0.0)
    offsets = Offsets(found.hz - editing.hz, found.radians - np.radians(editing.degrees))
    hz = round(-float(offsets.hz[0]), 3) + 0.0
    degrees = round(float(np.angle(np.exp(-1j * offsets.radians[0]), deg=True)), 2) + 0.0
    result = editing.result or "diff"
    findings.decided |= {"edit": result, "edit-on": on, "on_hz": hz, "on_degrees": degrees}
    what = {"diff": "on - off", "sum": "on + off"}.get(result, result)
    findings.say(f"edit {on} is on; moved it by {hz:.2f} Hz and {degrees:.1f} degrees; took {what}")
    return mega.combine_edit(spectra, on, result, offsets)


def _correct(spectra: Spectra, landmark: Landmark, recipe: Recipe, findings: Findings) -> Spectra:
    hz = round(-(landmark.hz or 0.0), 3) + 0.0 if recipe.reference else 0.0
    degrees = round(-float(np.degrees(landmark.radians)), 2) + 0.0 if recipe.phase else 0.0
    done = [f"phased by {degrees:.1f} degrees"] if recipe.phase else []
    if recipe.reference and landmark.hz is not None:
        done.append(f"moved by {-hz / spectra.acquisition.mhz + 0.0:+.3f} ppm")
    if done:
        findings.say(f"{' and '.join(done)}, going by {landmark.name}")
    findings.decided |= {"shift_hz": hz, "phase_degrees": degrees}
    earlier = spectra.extra.get("correction") or {"hz": 0.0, "degrees": 0.0}
    corrected = apply_with_off(spectra, lambda part: rotate(shift(part, hz), degrees))
    total = {"hz": earlier["hz"] + hz, "degrees": earlier["degrees"] + degrees}
    return corrected.with_extra(correction=total)
