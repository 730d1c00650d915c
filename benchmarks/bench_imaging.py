"""A real 12 x 12 x 3 grid from the scanner's file to a map, and 10,000 voxels likewise.

`bench_imaging.py 1000` measures only the large grid, with that many voxels.
"""

import shlex
import sys
from dataclasses import replace

import numpy as np
from harness import SHARED, Figure, cost, cost_in_n, cpu_seconds, show

from mrs_cli.formats.nifti import nifti_mrs
from mrs_cli.formats.registry import read_spectra
from mrs_cli.imaging.grid import excited_mask

CASE = SHARED / "data/scanners/philips-mrsi"
TARGET_VOXELS, TARGET_N = 10_000, 1200
N = "python -c 'import numpy'"


def to_map(data, mask="--mask all"):
    # Status 3 says that some voxels failed, as those that hold only noise may.
    return (
        f"(mrs-hsvd {data} {mask} -j 2 | mrs-fit -j 2 > fits.out || [ $? = 3 ]) && "
        "(mrs-csi map fits.out --metabolite tNAA -o tNAA.nii.gz || [ $? = 3 ])"
    )


def measure(folder):
    if not CASE.is_dir():
        yield Figure("Spectroscopic imaging", "not measured: needs ../shared/data")
        return
    data, t1 = (shlex.quote(str(CASE / name)) for name in ("mrsi_act.SDAT", "t1.nii.gz"))
    units, _ = cost_in_n(f"mrs-voxel resample {t1} --like {data} -o t1.nii", folder, 3)
    yield Figure("A T1 of 12 million voxels averaged over each of 432", f"{units:.1f} N")

    cost(f"mrs-csi select {data} --voxel 5 7 1 | mrs-hsvd | mrs-fit", folder, 1)  # fills the cache
    units, usual = cost_in_n(to_map(data), folder, 3)
    yield Figure(
        "432 voxels: mrs-hsvd, mrs-fit and a map, on two cores",
        f"{usual.seconds:.1f} s, {units:.0f} N, {usual.megabytes:.0f} MB",
        "under 30 s",
        usual.seconds < 30,
    )

    boxed = cost(to_map(data, mask=""), folder, 1)
    yield Figure("The same with no --mask, which fits the excited box", f"{boxed.seconds:.1f} s")

    yield whole_brain(folder, TARGET_VOXELS)


def whole_brain(folder, voxels):
    """The real grid's excited voxels, over and over, in slices of 10 x 10."""
    grid = read_spectra(CASE / "mrsi_act.SDAT")
    fids = grid.samples[excited_mask(grid.geometry, grid.samples.shape[:3])]
    samples = np.resize(fids.astype(np.complex64), (10, 10, voxels // 100, grid.points))
    large = replace(grid, samples=samples, geometry=replace(grid.geometry, excited=None))
    (folder / "large.nii").write_bytes(b"".join(nifti_mrs.write(large)))
    steps = {
        "mrs-hsvd": "mrs-hsvd large.nii -j 2 -o dry.nii",
        "learning": "mrs-fit dry.nii -j 2 --learn protocol.json",
        "mrs-fit": "mrs-fit dry.nii -j 2 --protocol protocol.json -o fits.out || [ $? = 3 ]",
        "two maps": "printf '%s\\n' tNAA tCho | xargs -P 2 -I @ sh -c "
        "'mrs-csi map fits.out --metabolite @ -o @.nii.gz || [ $? = 3 ]'",
    }
    # The machine's speed drifts within minutes, so N is taken before and after each step.
    spent, ns = {}, [cpu_seconds(N, repeats=15)]
    for name, line in steps.items():
        spent[name] = cpu_seconds(line, folder)
        ns.append(cpu_seconds(N, repeats=15))
    unit_cpu = np.median([cpu for cpu, _ in ns])
    seconds = sum(own.seconds for _, own in spent.values())
    units = seconds / np.median([own.seconds for _, own in ns])
    megabytes = max(own.megabytes for _, own in spent.values())
    parts = ", ".join(f"{name} {cpu / unit_cpu:.0f}" for name, (cpu, _) in spent.items())
    is_target = voxels == TARGET_VOXELS
    return Figure(
        f"{large.count:,} voxels from NIfTI-MRS to maps, with learning, on two cores",
        f"{seconds:.0f} s, {units:.0f} N, {megabytes:.0f} MB in the largest process; "
        f"CPU time in N: {parts}",
        f"{TARGET_N:,} N, in 1 GB" if is_target else "",
        units <= TARGET_N and megabytes <= 1024 if is_target else None,
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        show(lambda folder: [whole_brain(folder, int(word)) for word in sys.argv[1:]])
    else:
        show(measure)
