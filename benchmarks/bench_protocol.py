"""Accuracy and speed with a protocol that was learnt from the scans themselves.

python benchmarks/bench_protocol.py [SEED]
"""

import csv
import sys

import numpy as np
from harness import SHARED, Figure, cost, cost_in_n, show
from truth import COVERED, PROTOCOLS, clean, figure, python, scores, unaware_of

import mrs_cli as mrs
from mrs_cli.fitting.result import AMPLITUDE
from mrs_cli.formats.fitman.out import read_fits

BATCH = 200
LEARN, USE = "mrs-fit --learn protocol.json clean/* -j 0", "--protocol protocol.json"
# Two groups of healthy brains that are alike, scan by scan, but for Glu.
GROUPS = """
import pathlib, sys
sys.path.insert(0, sys.argv[1])
import scanner_truth as s
_, *protocol = next(iter(s.protocols()))
for name, factor in (("usual", 1.0), ("raised", 1.1)):
    def draw(rng, kind):
        mm = s.k.concentrations(rng, "healthy")
        return mm | {"Glu": factor * mm["Glu"]}
    s.make(pathlib.Path(name), *protocol, [int(sys.argv[2]), 9], 30, draw)
"""


def glutamate(folder, before):
    scores(folder, "scanner_truth.py", "--protocol ../protocol.json", before)
    with (folder / "fits.tsv").open() as table:
        rows = csv.DictReader(table, delimiter="\t")
        return np.mean([float(row["mM"]) for row in rows if row["metabolite"] == "Glu"])


def measure(folder, seed=1):
    python(folder, SHARED / "tools/scanner_truth.py", "make", ".", "--seed", seed)
    unaware = unaware_of(folder, "human_3t_te8")
    for name in PROTOCOLS:
        clean(folder / name, ".nii.gz")
        seconds = cost(f"{unaware} {LEARN}", folder / name, 1).seconds
        yield figure(
            f"scanner truth, {name}, learnt, its macromolecules left out of our model",
            scores(folder / name, "scanner_truth.py", USE, unaware),
            {"major_percent": (0, 6.5)} | COVERED,
        )
    yield Figure("Learning from 40 scans, on all cores", f"{seconds:.1f} s")
    python(folder, "-c", GROUPS, SHARED / "tools", seed)
    for name in ("usual", "raised"):
        clean(folder / name, ".nii.gz")
    cost(f"{unaware} mrs-fit --learn protocol.json usual/clean/* raised/clean/* -j 0", folder, 1)
    rise = glutamate(folder / "raised", unaware) / glutamate(folder / "usual", unaware) - 1
    job = "10% more Glu in one of two groups, with a protocol learnt from both"
    yield Figure(job, f"{rise:.1%}", "9 to 11%", 0.09 <= rise <= 0.11)
    yield from in_a_batch(folder / PROTOCOLS[0])


def in_a_batch(folder):
    """As in a real study, each scan has a frequency of its own."""
    (folder / "batch").mkdir()
    scans, rng = list(map(mrs.read, sorted(folder.glob("clean/*")))), np.random.default_rng(0)
    for number in range(BATCH):
        scan = scans[number % len(scans)]
        scan = scan.with_acquisition(mhz=scan.acquisition.mhz + rng.normal(0, 3e-4))
        mrs.write(scan, folder / f"batch/{number}.nii.gz")
    n, spent = cost_in_n(f"mrs-fit batch/* {USE} -o with.out", folder, 5)
    yield Figure(
        f"A fit with a protocol in a batch of {BATCH}, on one core",
        f"{n / BATCH:.3f} N, {1000 * spent.seconds / BATCH:.0f} ms",
        "0.10 N, and at most 0.15",
        n / BATCH <= 0.15,
    )
    n, spent = cost_in_n(f"MRS_NO_KERNEL=1 mrs-fit batch/* {USE} -o without.out", folder, 3)
    job = "The same without the compiled kernel"
    yield Figure(job, f"{n / BATCH:.2f} N, {1000 * spent.seconds / BATCH:.0f} ms")
    pairs = zip(read_fits(folder / "with.out"), read_fits(folder / "without.out"), strict=True)
    apart = max((abs(a.peaks - b.peaks) / a.deviations)[:, AMPLITUDE].max() for a, b in pairs)
    job = "The largest difference of an amplitude with and without the kernel"
    yield Figure(job, f"{apart:.1g} SD", "0.001 SD", apart <= 1e-3)


if __name__ == "__main__":
    show(lambda folder: measure(folder, *map(int, sys.argv[1:])))
