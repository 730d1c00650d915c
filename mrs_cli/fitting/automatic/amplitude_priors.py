"""What is known of a brain's minor signals before the fit, relative to its major ones.

Each prior is wide and heavy-tailed, so clear data overrule it. Expectation propagation (Minka
2001) stands a Gaussian in for each, which the solver can use, such that the fit is the posterior
mean and the covariance the posterior's.
"""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache

import numpy as np

from mrs_cli.fitting._algebra import marginal
from mrs_cli.fitting.automatic._samples import ADULT, SampleKind
from mrs_cli.fitting.automatic._stand_ins import matched_stand_ins
from mrs_cli.fitting.automatic.components import CREATINE_CH2, LIPID, Component
from mrs_cli.fitting.problem import Priors
from mrs_cli.metabolites.spellings import canonical_name

MAJOR_MM, MINOR_MM = ADULT.major_mm, ADULT.minor_mm
_CHOLINE_WEIGHT = 3.0  # its singlet has nine protons
_TAIL = 1.3  # the SD of the natural logarithm, in a prior's tail
_USUAL_TAIL_SHARE, _ABSENT_SHARE = 0.15, 0.05
_SPLITS = (("Cr", "PCr", 0.53, 0.12), ("GPC", "PCho", 0.6, 0.17))  # the first's share, and its SD
_MACROMOLECULE_SD = 0.08
_LIPID_MM, _LIPID_SPREAD = 5.0, 3.0
# Of the 1.3 ppm signal. Without these, a narrow Lip20 could stand in for NAA.
_LIPID_SHARES = {
    "Lip09": (0.25, 0.2),
    "Lip16": (0.06, 0.06),
    "Lip20": (0.15, 0.08),
    "Lip23": (0.08, 0.12),
}
_CH2_SD, _CH2_SLOPE_MS = 0.05, 600.0
_SWEEPS, _DAMPING, _MATCHED = 6, 0.8, 0.25
_LOG_RATIOS, _STEPS = np.linspace(-16, 16, 641), np.linspace(0, 1, 80)


def major_scale(
    components: Sequence[Component], amplitudes: np.ndarray, sample: SampleKind = ADULT
) -> float:
    """The amplitude of 1 mM, if the major metabolites together were as is usual."""
    return float(_scale_weights(tuple(components), sample) @ amplitudes)


@lru_cache(16)
def _scale_weights(components: tuple[Component, ...], sample: SampleKind) -> np.ndarray:
    weights, typical = np.zeros(len(components)), 0.0
    for at, component in enumerate(components):
        parts = [canonical_name(part) for part in component.name.split("+")]
        if all(part in sample.major_mm for part in parts):
            weights[at] = _CHOLINE_WEIGHT if parts[0] in ("GPC", "PCho") else 1.0
            typical += weights[at] * sum(sample.major_mm[part] for part in parts)
    return weights / typical if typical > 0.38 * sum(sample.major_mm.values()) else 0 * weights


def ratio_priors(
    components: Sequence[Component],
    amplitudes: np.ndarray,
    floors: np.ndarray,
    metabolites: bool,
    te_ms: float,
) -> np.ndarray:
    """Rows over the amplitudes, for the patterns of the background and for look-alike pairs.

    Each SD is a share of the present amplitudes, plus a floor from the noise.
    """
    departures, wholes = _ratios(tuple(components), metabolites, te_ms)
    return departures / (wholes @ (abs(amplitudes) + floors))[:, None]


@lru_cache(16)
def _ratios(
    components: tuple[Component, ...], metabolites: bool, te_ms: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each prior, its row for a whole of 1, and the weights of the amplitudes in that whole."""
    places = {canonical_name(component.name): at for at, component in enumerate(components)}
    rows, wholes = [], []

    def expect(name: str, share: float, deviation: float, of: Mapping[str, float]) -> None:
        """The amplitude of `name` is `share` of a weighted sum of others, give or take."""
        whole = np.zeros(len(components))
        for other, weight in of.items():
            if other in places:
                whole[places[other]] = weight
        if name in places and (np.flatnonzero(whole) != places[name]).any():
            own = np.arange(len(components)) == places[name]
            rows.append((own - share * whole) / deviation)
            wholes.append(whole)

    for first, second, share, deviation in _SPLITS if metabolites else ():
        expect(first, share, deviation, {first: 1, second: 1})
    simulated = {c.name: c.usual for c in components if c.family == "MM" and c.usual}
    for name, protons in simulated.items():
        share = protons / sum(simulated.values())
        expect(name, share, _MACROMOLECULE_SD * share, dict.fromkeys(simulated, 1.0))
    for name, (share, deviation) in _LIPID_SHARES.items():
        expect(name, share, deviation, {"Lip13": 1, "Lip13a": 1, "Lip13b": 1})
    expect(
        CREATINE_CH2,
        0,
        _CH2_SD + te_ms / _CH2_SLOPE_MS,
        {"Cr": 1, "PCr": 1, "Cr+PCr": 1, "PCr+Cr": 1},
    )
    return np.reshape(rows, (-1, len(components))), np.reshape(wholes, (-1, len(components)))


def gaussian_stand_ins(
    components: Sequence[Component],
    scale: float,
    precision: np.ndarray,
    pull: np.ndarray,
    sample: SampleKind = ADULT,
) -> Priors:
    """Priors over the amplitudes, whose likelihood is exp(−½·aᵀ·precision·a + pullᵀ·a)."""
    medians, sites, tables = _sites(tuple(components), sample)
    # In units of each prior's median, and with the other amplitudes eliminated.
    unit, others = scale * medians[sites], medians == 0
    vague = precision + np.diag(others * (1e-8 / scale**2))
    precision, pull = marginal(vague, pull, ~others, others, 0.0)
    likelihood = precision * unit[:, None] * unit, pull * unit
    squares, pulls = matched_stand_ins(
        *likelihood, tables, _LOG_RATIOS, _STEPS, _SWEEPS, _DAMPING, _MATCHED
    )
    root, rows = np.sqrt(squares), np.zeros((len(sites), len(medians)))
    rows[np.arange(len(sites)), sites] = root / unit
    return Priors(rows, pulls / root)


@lru_cache(16)
def _sites(
    components: tuple[Component, ...], sample: SampleKind
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each amplitude's median in mM or 0, the places of those that have one, and their priors."""
    names = [canonical_name(c.name) if c.has_prior and not c.signed else "" for c in components]
    is_lipid = np.array([component.freedom is LIPID for component in components])
    medians = np.where(is_lipid, _LIPID_MM, [sample.minor_mm.get(name, 0) for name in names])
    sites = np.flatnonzero(medians)
    tables = [_log_density(None if is_lipid[at] else names[at], sample) for at in sites]
    return medians, sites, np.reshape(tables, (-1, len(_LOG_RATIOS)))


@cache
def _log_density(name: str | None, sample: SampleKind) -> np.ndarray:
    """The prior of ln(amplitude / median) at _LOG_RATIOS, for a minor metabolite or a lipid."""

    def normal(deviation: float) -> np.ndarray:
        return np.exp(-0.5 * (_LOG_RATIOS / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))

    if name is None:
        return np.log(normal(_LIPID_SPREAD))
    tail, quarter = sample.tail_shares.get(name, _USUAL_TAIL_SHARE), 4 * np.exp(_LOG_RATIOS)
    present = (1 - _ABSENT_SHARE - tail) * normal(sample.spread) + tail * normal(_TAIL)
    return np.log(present + _ABSENT_SHARE * quarter * np.exp(-quarter))
