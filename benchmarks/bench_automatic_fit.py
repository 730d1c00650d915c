"""Accuracy on spectra of known concentration, and the speed of the automatic fit.

python benchmarks/bench_automatic_fit.py [SEED]
"""

import re
import shlex
import subprocess
import sys

from harness import ENVIRONMENT, SHARED, Figure, cost, cost_in_n, show

COUNT = 100
BASIS = "--basis " + shlex.quote(str(SHARED / "data/challenge/press3T_30ms.BASIS"))
SIMULATED = "--sequence press --te 11 19"
TARGETS = {
    "major_percent": (0, 6.0),
    "all_mM": (0, 0.42),
    "scale": (0.97, 1.03),
    "within_2sd": (0.92, 0.98),
}


def known_truth(folder, *arguments):
    command = [sys.executable, SHARED / "tools/known_truth.py", *arguments]
    return subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, check=True, capture_output=True, text=True
    ).stdout


def scores(folder, options):
    waters = " ".join(f"--water {number:03}_water.dat" for number in range(COUNT))
    fit = f"mrs-fit clean/*.dat {options} -j 0 | mrs-quant {waters} --water-conc 35880 -o fits.tsv"
    cost(fit, folder, 1)
    printed = known_truth(folder, "score", ".", "fits.tsv")
    return {name: float(value) for name, value in re.findall(r"(\w+) ([\d.]+)", printed)}


def measure(folder, seed=1):
    known_truth(folder, "make", ".", "--seed", str(seed), "--count", str(COUNT))
    (folder / "clean").mkdir()
    clean = "mrs-ecc {}.dat --water {}_water.dat | mrs-hsvd -o clean/{}.dat"
    cost(f"seq -f %03g 0 {COUNT - 1} | xargs -I{{}} bash -o pipefail -c '{clean}'", folder, 1)
    for name, value in scores(folder, BASIS).items():
        low, high = TARGETS[name]
        target = f"{low} to {high}" if low else str(high)
        yield Figure(
            f"known truth, its own basis: {name}", f"{value:.3f}", target, low <= value <= high
        )
    for what, options in (
        ("without priors", f"{BASIS} --no-priors"),
        ("simulated basis", SIMULATED),
        ("no options at all", ""),
    ):
        found = ", ".join(f"{name} {value:.3f}" for name, value in scores(folder, options).items())
        yield Figure(f"known truth, {what}", found)
    for what, options in (("automatic fit", SIMULATED), ("--basis fit", BASIS)):
        n = cost_in_n(f"mrs-fit clean/000.dat {options}", folder)[0]
        yield Figure(f"{what}, whole process", f"{n:.2f} N", "4 N", n <= 4)
        n = cost_in_n(f"mrs-fit clean/*.dat {options}", folder, 1)[0] / COUNT
        yield Figure(f"{what}, a fit in a batch of {COUNT}", f"{n:.2f} N", "1 N", n <= 1)


if __name__ == "__main__":
    show(lambda folder: measure(folder, *map(int, sys.argv[1:])))
