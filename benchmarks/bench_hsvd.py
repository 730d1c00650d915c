"""Water removal beside hlsvdpropy: the same FIDs of 1,024 points, 30 components, one thread."""

import json
import os
import subprocess
import sys

import numpy as np
from harness import Figure, peer, show

MHZ, DWELL_S, POINTS, COUNT = 123.25, 5e-4, 1024, 20
SINGLETS = {2.008: 36, 2.35: 12, 3.027: 24, 3.208: 14, 3.56: 12, 3.75: 12, 3.913: 16}

TIMED = """
import json, sys, time
import numpy as np
MHZ, DWELL_S, fids = float(sys.argv[1]), float(sys.argv[2]), np.load("wet.npy")
{}
remove(fids[0])
start = time.process_time()
dry = [remove(fid) for fid in fids]
print(json.dumps((time.process_time() - start) / len(fids)))
np.save("result.npy", dry)
"""
OURS = """
from mrs_cli.processing.hsvd import remove_band
from mrs_cli.spectra import Acquisition, Spectra
def remove(fid):
    return remove_band(Spectra(fid, Acquisition(DWELL_S, MHZ))).samples
"""
THEIRS = """
import hlsvdpropy
def remove(fid):
    found = hlsvdpropy.hlsvdpro(fid, 30, m=len(fid) // 2, sparse={})
    found = hlsvdpropy.convert_hlsvd_result(found, 1000 * DWELL_S)
    is_water = abs(1000 * found[2]) < 0.45 * MHZ
    water = (0, 0, *(column[is_water] for column in found[2:6]))
    return fid - hlsvdpropy.create_hlsvd_fids(water, len(fid), 1000 * DWELL_S, True, False)
"""


def brain_with_water(rng):
    """(with water, without it), on a macromolecule background."""
    time = np.arange(POINTS) * DWELL_S

    def line(ppm, lorentz):
        return np.exp((2j * (4.65 - ppm) * MHZ - lorentz) * np.pi * time)

    shim = np.exp(-3.56 * (rng.uniform(2, 8) * time) ** 2)
    dry = sum(size * line(ppm, 3) for ppm, size in SINGLETS.items())
    dry = shim * (dry + sum(30 * line(ppm, 25) for ppm in (0.9, 1.3, 2.05, 3.0, 3.8)))
    dry += 0.7 * (rng.normal(size=POINTS) + 1j * rng.normal(size=POINTS))
    sizes = rng.uniform(0, 1000, 3) * np.exp(2j * np.pi * rng.random(3))
    water = sum(size * line(rng.normal(4.65, 0.05), rng.uniform(3, 10)) for size in sizes)
    return dry + shim * water, dry


def run(python, code, folder, truth):
    """CPU milliseconds for a FID, and the median rms error in 0.2-4.2 ppm, in % of the spectrum."""
    done = subprocess.run(
        [python, "-c", TIMED.format(code), str(MHZ), str(DWELL_S)],
        cwd=folder,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        check=True,
    )
    ppm = 4.65 - np.fft.fftfreq(POINTS, DWELL_S) / MHZ
    error, signal = (
        np.linalg.norm(np.fft.fft(fids)[:, (ppm > 0.2) & (ppm < 4.2)], axis=1)
        for fids in (np.load(folder / "result.npy") - truth, truth)
    )
    return 1000 * json.loads(done.stdout), 100 * np.median(error / signal)


def measure(folder):
    rng = np.random.default_rng(1)
    wet, dry = np.transpose([brain_with_water(rng) for _ in range(COUNT)], (1, 0, 2))
    np.save(folder / "wet.npy", wet)
    python = peer("hlsvdpropy", "hlsvdpropy", "numpy", "scipy", "setuptools<80") / "python"
    ours, our_error = run(sys.executable, OURS, folder, dry)
    for name, sparse in (("its default full SVD", False), ("its truncated SVD", True)):
        theirs, their_error = run(python, THEIRS.format(sparse), folder, dry)
        yield Figure(
            f"Water removal from one FID, beside hlsvdpropy with {name}",
            f"{theirs / ours:.1f} times as fast ({ours:.0f} ms against {theirs:.0f} ms); "
            f"error in 0.2-4.2 ppm {our_error:.1f}% against {their_error:.1f}%",
            "2 times as fast",
            theirs >= 2 * ours,
        )


if __name__ == "__main__":
    show(measure)
