"""What scanners call sequences, nuclei and unknown values, in our terms."""

import re
from math import isfinite

# The first match wins, so a name that contains another comes before it.
_SEQUENCES = (
    ("hercules", r"herc"),
    ("hermes", r"hermes|svs_herm"),
    ("mega-semi-laser", r"mslaser|mega.?s(emi)?.?laser|slaser.?edit"),
    ("mega-special", r"mega.?special"),
    ("mega-press", r"mega(?![a-oq-z])|mpress|svs_ed|edit_[58][25]9|wip_859"),
    ("special", r"special"),
    ("semi-laser", r"slaser|semi.?laser|probe-sl"),
    ("laser", r"laser"),
    ("steam", r"steam|(svs|csi)_st(?![a-z])|probe-s"),
    ("press", r"(?<!sup)(?<!com)press|(svs|csi)_se(?![a-z])|probe-p|^prime$"),
    ("isis", r"(?<![a-z])isis"),
    ("pulse-acquire", r"(?<![a-z])fid(?![a-z])|fidcsi|singlepulse|^nspect|^zg"),
)
# MHz per tesla.
_GYROMAGNETIC = {
    "1H": 42.577,
    "19F": 40.078,
    "3He": 32.434,
    "31P": 17.235,
    "7Li": 16.546,
    "129Xe": 11.777,
    "23Na": 11.262,
    "13C": 10.708,
    "2H": 6.536,
    "17O": 5.772,
}


def sequence_name(*names: str) -> str | None:
    """The kind of sequence meant by the first of a scanner's names that tells. Folders do not."""
    for name in names:
        program = re.split(r"[\\/]", name.strip().lower())[-1]
        for kind, pattern in _SEQUENCES:
            if re.search(pattern, program):
                return kind
    return None


def is_edited(sequence: str | None) -> bool:
    return (sequence or "").startswith(("mega", "herc", "hermes"))


def nucleus_name(text: str) -> str:
    """'P31' and '<31p>' as '31P'. No name means protons."""
    mass, element = re.search(r"\d+", text), re.search(r"[A-Za-z]+", text)
    return mass[0] + element[0].upper() if mass and element else "1H"


def nucleus_at(mhz: float, tesla: float) -> str | None:
    """The nucleus that resonates within 2% of this frequency."""
    near = (name for name, ratio in _GYROMAGNETIC.items() if abs(ratio * tesla - mhz) < 0.02 * mhz)
    return next((nucleus_name(name) for name in near), None)


def positive(value: float | None, factor: float = 1.0) -> float | None:
    """`value` in another unit. Scanners write 0 or less for what they do not know."""
    if value is None or not isfinite(value) or value <= 0:
        return None
    return float(f"{value * factor:.12g}")


def whole(value: float | None) -> int | None:
    """A count, or None where it is absent or below 1."""
    return round(value) if value is not None and 0.5 < value < 2**53 else None


def reciprocal(bandwidth_hz: float | None) -> float:
    """The dwell time, or NaN where the bandwidth is unknown."""
    return 1 / (positive(bandwidth_hz) or float("nan"))
