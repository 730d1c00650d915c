"""What is known of a brain's minor signals before the fit, relative to its major ones.

Each prior is wide and heavy-tailed, so clear data overrule it. Expectation propagation (Minka
2001) stands a Gaussian in for each, which the solver can use, such that the fit is the posterior
mean and the covariance the posterior's.
"""

from collections.abc import Sequence

import numpy as np

from mrs_cli.fitting.components import LIPID, Component
from mrs_cli.fitting.problem import Priors
from mrs_cli.simulation.macromolecules import MACROMOLECULES
from mrs_cli.simulation.names import canonical_name

# mM in adult brain, from within the ranges of Govindaraju, Young and Maudsley (NMR Biomed 2000)
# and de Graaf (In Vivo NMR Spectroscopy, chapter 2).
MAJOR_MM = {"NAA": 11.0, "Cr": 4.5, "PCr": 3.5, "GPC": 1.0, "PCho": 0.6, "Glu": 9.5, "Ins": 6.0}
MINOR_MM = {
    **{"Ala": 0.5, "Asc": 1.0, "Asp": 2.0, "GABA": 1.3, "Glc": 1.2, "Gln": 3.0, "Gly": 0.7},
    **{"GSH": 1.8, "Lac": 0.7, "NAAG": 1.3, "PE": 1.5, "sIns": 0.35, "Tau": 1.6},
}
_CHOLINE_WEIGHT = 3.0  # its singlet has nine protons
_CORE, _TAIL = 0.45, 1.3  # SDs of the natural logarithm
_TAIL_SHARE = {"Lac": 0.5, "Ala": 0.3, "Gly": 0.3}  # these rise most in disease
_USUAL_TAIL_SHARE, _ABSENT_SHARE = 0.15, 0.05
_SPLITS = (("Cr", "PCr", 0.53, 0.12), ("GPC", "PCho", 0.6, 0.17))  # the first's share, and its SD
_MACROMOLECULE_SD = 0.25
_LIPID_MM = 1.0
_SWEEPS = 12


def major_scale(components: Sequence[Component], amplitudes: np.ndarray) -> float:
    """The amplitude of 1 mM, if the major metabolites together were as in a healthy adult."""
    found = typical = 0.0
    for component, amplitude in zip(components, amplitudes, strict=True):
        parts = [canonical_name(part) for part in component.name.split("+")]
        if all(part in MAJOR_MM for part in parts):
            weight = _CHOLINE_WEIGHT if parts[0] in ("GPC", "PCho") else 1.0
            found += weight * amplitude
            typical += weight * sum(MAJOR_MM[part] for part in parts)
    return found / typical if typical > 15 else 0.0


def ratio_priors(
    components: Sequence[Component],
    amplitudes: np.ndarray,
    deviations: np.ndarray,
    metabolites: bool,
) -> np.ndarray:
    """Rows over the amplitudes: how look-alike pairs divide, and the macromolecules' pattern."""
    places = {canonical_name(component.name): at for at, component in enumerate(components)}
    rows = []
    for first, second, share, deviation in _SPLITS if metabolites else ():
        if first in places and second in places:
            pair, row = [places[first], places[second]], np.zeros(len(components))
            row[pair] = 1 - share, -share
            rows.append(row / (deviation * (amplitudes[pair].sum() + deviations[pair].min())))
    pattern = np.array(
        [MACROMOLECULES[c.name].protons if c.family == "MM" else 0 for c in components]
    )
    members = np.flatnonzero(pattern)
    if len(members) > 1:
        mean = (pattern > 0) / pattern.sum()
        size = mean @ amplitudes + 3 * deviations[members].min()
        for member in members:
            row = np.eye(len(components))[member] / pattern[member] - mean
            rows.append(row / (_MACROMOLECULE_SD * size))
    return np.reshape(rows, (-1, len(components)))


def gaussian_stand_ins(
    components: Sequence[Component], scale: float, precision: np.ndarray, pull: np.ndarray
) -> Priors:
    """Priors over the amplitudes, whose likelihood is exp(−½·aᵀ·precision·a + pullᵀ·a)."""
    names = [canonical_name(c.name) if c.has_prior and not c.signed else "" for c in components]
    is_lipid = np.array([component.freedom is LIPID for component in components])
    medians = np.where(is_lipid, _LIPID_MM, [MINOR_MM.get(name, 0) for name in names])
    sites = np.flatnonzero(medians)
    tails = np.array([_TAIL_SHARE.get(names[site], _USUAL_TAIL_SHARE) for site in sites])[:, None]
    # In units of each prior's median.
    unit = scale * np.where(medians > 0, medians, 1)
    precision, pull = precision * np.outer(unit, unit), pull * unit
    site_precision, site_pull = np.where(medians > 0, 1.0, 1e-8), 1.0 * (medians > 0)
    wide = np.tile(np.geomspace(0.02, 3000, 60), (len(sites), 1))
    for _ in range(_SWEEPS):
        covariance = np.linalg.inv(precision + np.diag(site_precision))
        variances, means = covariance.diagonal()[sites], (covariance @ (pull + site_pull))[sites]
        others = np.maximum(1 / variances - site_precision[sites], 1e-6)
        centre = (means / variances - site_pull[sites]) / others
        reach = 6 / np.sqrt(others)
        near = np.linspace(
            np.maximum(centre - reach, 1e-4 * reach.clip(max=1)),
            np.maximum(centre + reach, reach / 2),
            48,
            axis=1,
        )
        grid = np.sort(np.hstack([near, wide]), axis=1)
        exponent = -0.5 * others[:, None] * (grid - centre[:, None]) ** 2
        density = np.where(
            is_lipid[sites, None], _log_normal(grid, 3.0), _minor_density(grid, tails)
        )
        mass = (
            np.exp(exponent - exponent.max(axis=1, keepdims=True))
            * density
            * np.gradient(grid, axis=1)
        )
        mass /= mass.sum(axis=1, keepdims=True)
        mean = (mass * grid).sum(axis=1)
        variance = (mass * (grid - mean[:, None]) ** 2).sum(axis=1) + 1e-6 / others.clip(min=1)
        # A heavy tail can widen the likelihood, which no Gaussian prior does; the mean is kept.
        own = np.maximum(1 / variance - others, 0.01 * others)
        site_precision[sites] += 0.6 * (own - site_precision[sites])
        site_pull[sites] += 0.6 * (mean * (others + own) - centre * others - site_pull[sites])
    root = np.sqrt(site_precision[sites])
    return Priors(np.eye(len(unit))[sites] * (root / unit[sites])[:, None], site_pull[sites] / root)


def _log_normal(ratio: np.ndarray, deviation: float) -> np.ndarray:
    return np.exp(-0.5 * (np.log(ratio) / deviation) ** 2) / (
        ratio * deviation * np.sqrt(2 * np.pi)
    )


def _minor_density(ratio: np.ndarray, tail_share: np.ndarray) -> np.ndarray:
    core = (1 - _ABSENT_SHARE - tail_share) * _log_normal(ratio, _CORE)
    return core + tail_share * _log_normal(ratio, _TAIL) + _ABSENT_SHARE * 4 * np.exp(-4 * ratio)
