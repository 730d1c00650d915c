"""The compiled kernel gives what its NumPy twins give, in each build that this machine can run."""

import inspect
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import warnings
from collections import defaultdict
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import build_kernel
import numpy as np
import pytest
from commands.fit.test_automatic import brain
from commands.fit.test_protocol import learnt, scan
from synthetic import singlets, table

import mrs_cli as mrs
from mrs_cli import _kernel
from mrs_cli.fitting import _algebra

PACKAGE = Path(mrs.__file__).parent
NAMES = re.findall(r"^ +KERNEL\((\w+),", (PACKAGE / "_kernel/kernels.c").read_text(), re.M)
BUILDS = build_kernel.X86 | {"baseline": []}
NEEDS = {"avx512": "avx512f", "avx2": "avx2"}

pytestmark = pytest.mark.filterwarnings("ignore::mrs_cli.MrsWarning")


@pytest.fixture(scope="module", params=BUILDS)
def kernel(request, tmp_path_factory):
    if not (shutil.which("cc") and Path(sysconfig.get_path("include"), "Python.h").is_file()):
        pytest.skip("needs a C compiler and Python's header files")
    if need := NEEDS.get(request.param):
        facts = Path("/proc/cpuinfo")
        if platform.machine() != "x86_64" or not facts.is_file() or need not in facts.read_text():
            pytest.skip(f"needs a processor with {need}")
    flags = [*BUILDS[request.param], "-Wall", "-Wextra", "-Werror"]
    path = build_kernel.build(tmp_path_factory.mktemp(request.param), {"general": flags})
    return module_from_spec(spec_from_file_location("_compiled", path))


def copied(value):
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value


@pytest.fixture(scope="module")
def calls():
    """By name, the NumPy functions with the arguments that several kinds of job gave them."""
    data = brain().with_acquisition(sub_echoes_ms=None)
    wet = data.with_samples(data.samples + singlets([(4.68, 900)], 6, 0, points=1024).samples)
    protocol = learnt()
    jobs = [
        lambda: mrs.fit(wet),
        lambda: mrs.fit(scan(30)[0], protocol=protocol),
        lambda: mrs.fit(brain(), baseline="none", metabolites="NAA,Cr", no_mm=True, no_lipids=True),
        lambda: mrs.fit(brain(), baseline="variable-knots", weight=[(3.5, 3.7, 0.4), (1, 1.2, 0)]),
        lambda: mrs.fit(brain(), band=(1.8, 3.33), bounds=[("NAA", 0, 5)]),
        lambda: mrs.fit(brain(), template="press-3t-te30"),
    ]
    found, recent = defaultdict(list), defaultdict(list)

    def recording(function):
        def record(*arguments):
            recent[function.__name__].append((inspect.unwrap(function), copied(arguments)))
            return function(*arguments)

        return record

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        for job in jobs:
            job()  # which imports the modules
        for module in [own for name, own in sys.modules.items() if name.startswith("mrs_cli.")]:
            for name in set(NAMES) & set(vars(module)) if module is not _kernel.KERNEL else ():
                patch.setattr(module, name, recording(getattr(module, name)))
        for job in jobs:
            job()
            for name, own in recent.items():
                found[name] += own[:: len(own) // 5 + 1]
            recent.clear()
    return found


def assert_alike(found, expected, tolerance=1e-7):
    found, expected = (own if isinstance(own, tuple) else (own,) for own in (found, expected))
    for ours, theirs in zip(found, expected, strict=True):
        assert np.shape(ours) == np.shape(theirs)
        # Parameters have units of their own, so each entry is judged by its row and column.
        sizes = abs(np.atleast_2d(theirs))
        limits = np.minimum(*(sizes.max(axis, keepdims=True, initial=0) for axis in (-1, -2)))
        limits = limits + 1e-6 * sizes.max(initial=0)
        assert (abs(ours - theirs) <= tolerance * limits).all()


def test_each_marked_function_has_a_twin_and_no_other():
    sources = "".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    assert sorted(re.findall(r"^@compiled\ndef (\w+)", sources, re.M)) == sorted(NAMES)


def test_each_twin_gives_numpy_s_result_for_the_calls_of_real_jobs(kernel, calls):
    for name in NAMES:
        results = [getattr(kernel, name)(*arguments) for _, arguments in calls[name]]
        assert sum(result is not None for result in results) > 0.8 * len(results) > 0, name
        for result, (function, arguments) in zip(results, calls[name], strict=True):
            if result is not None:
                assert_alike(result, function(*arguments))


def test_matrices_of_every_size_about_a_block_s(kernel):
    rng = np.random.default_rng(0)
    for count in range(1, 36):
        jacobian = rng.normal(size=(count, 3 * count + 5)) * 10 ** rng.uniform(-1, 1, (count, 1))
        curvature, slope, free = jacobian @ jacobian.T, jacobian[:, 0], rng.random(count) < 0.7
        room, along = rng.random(count) * 0.02 * free, jacobian[:, : count // 2].T
        for name, *arguments in (
            ("free_inverse", curvature, free, 1e-3),
            ("explained", curvature, free, jacobian, 0.0),
            ("boxed_step", curvature, slope, -room, room),
            ("reduced", curvature, along, 0.5 * np.eye(len(along)), 3.0),
            ("variance_slopes", np.eye(count), curvature[None], np.array([0.3]), slope),
        ):
            expected = inspect.unwrap(getattr(_algebra, name))(*arguments)
            assert_alike(getattr(kernel, name)(*arguments), expected, 1e-9)


def test_it_declines_what_it_cannot_do_soundly(kernel, calls):
    every = np.ones(2, bool)
    for matrix in (np.ones((2, 2)), np.diag([1.0, -1]), np.diag([1, np.nan])):
        assert kernel.free_inverse(matrix, every, 0.0) is None
    parts, bins, rows, parameters = calls["spectra_of"][0][1]
    assert kernel.spectra_of(parts, bins, rows, parameters) is not None
    for changed in (
        (parts, bins, rows, parameters + np.nan),
        (parts, bins, rows, parameters[:3]),
        (parts, bins._replace(first=bins.length), rows, parameters),
        (parts, bins._replace(length=7 * bins.length), rows, parameters),
        (parts, bins, rows._replace(codes=rows.codes + 99), parameters),
    ):
        assert kernel.spectra_of(*changed) is None


def test_arguments_of_the_wrong_shape_or_number_are_refused(kernel):
    matrix, free = np.eye(3), np.ones(3, bool)
    for arguments in ((matrix, free[1:], 0), (free, free, 0), (matrix, free), (matrix, free, 0, 0)):
        with pytest.raises(ValueError, match="shapes"):
            kernel.free_inverse(*arguments)


def test_a_declined_call_goes_to_numpy():
    found = _algebra.free_inverse(np.diag([2.0, 2]) + [[0, 3], [3, 0]], np.ones(2, bool), 0.0)
    np.testing.assert_allclose(found, [[-0.4, 0.6], [0.6, -0.4]])


@pytest.mark.skipif(_kernel.KERNEL is None, reason="the kernel is not built; see make setup")
def test_a_pipe_gives_the_same_table_without_the_kernel(shell, tmp_path):
    mrs.write(learnt(), tmp_path / "protocol.json")
    for seed in range(40, 44):
        mrs.write(scan(seed)[0], tmp_path / f"{seed}.dat")
    line = "cat 4?.dat | mrs-hsvd | mrs-fit --protocol protocol.json | mrs-quant"
    ours, plain = (table(shell(before + line).stdout) for before in ("", "export MRS_NO_KERNEL=1;"))
    assert len(ours) == len(plain) > 100
    for one, other in zip(ours, plain, strict=True):
        assert one["flags"] == other["flags"]
        for column in ("amplitude", "sd_amplitude", "ratio", "snr"):
            assert float(one[column]) == pytest.approx(float(other[column]), rel=2e-5, abs=1e-6)


@pytest.mark.skipif(_kernel.KERNEL is None, reason="the kernel is not built; see make setup")
def test_a_kernel_of_other_sources_is_not_used(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "mrs_cli", ignore=shutil.ignore_patterns("__pycache__"))

    def is_used(**environment):
        code = "from mrs_cli._kernel import KERNEL; exit(KERNEL is None)"
        done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment)
        return done.returncode == 0

    assert is_used() and not is_used(MRS_NO_KERNEL="1")
    with (tmp_path / "mrs_cli/_kernel/band.h").open("a") as source:
        source.write("\n")
    assert not is_used()


def test_without_a_compiler_the_build_goes_on(tmp_path, monkeypatch, capsys):
    for compiler in ("no-such-compiler", "false"):
        monkeypatch.setenv("CC", compiler)
        assert build_kernel.try_to_build(tmp_path) is None
        assert "The kernel was not built" in capsys.readouterr().err
        assert not list(tmp_path.iterdir())
