"""Compile the fit's kernel. It is optional: without it, NumPy gives the same results more slowly.

Run this file to build it in the checkout. An installation runs it through hatch_build.py.
"""

import os
import platform
import runpy
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "mrs_cli/_kernel"
LIBRARY = "_compiled.abi3.so"
# These allow vector instructions. They change no result, as -ffast-math would.
FLAGS = ["-std=gnu11", "-O3", "-fPIC", "-fno-math-errno", "-fno-trapping-math"]
X86 = {
    "avx512": ["-mavx512f", "-mfma", "-mprefer-vector-width=512"],
    "avx2": ["-mavx2", "-mfma"],
}


def build(folder: Path, processors: dict[str, list[str]] | None = None) -> Path:
    """The library, in `folder`. `processors` has the flags of each build of the numerical code."""
    if processors is None:
        processors = X86 if platform.machine() == "x86_64" else {"general": []}
    compiler = [*shlex.split(os.environ.get("CC") or "cc"), *FLAGS]
    checksum = runpy.run_path(str(PACKAGE / "sources.py"))["checksum"]()
    with tempfile.TemporaryDirectory(dir=folder) as work:
        objects = [f"{work}/{name}.o" for name in processors]
        for (name, flags), target in zip(processors.items(), objects, strict=True):
            source = PACKAGE / "kernels.c"
            _run([*compiler, *flags, f"-DTABLE={name}_kernels", "-c", source, "-o", target])
        flags = [f"-I{sysconfig.get_path('include')}", f'-DCHECKSUM="{checksum}"', "-shared"]
        flags += ["-DSEVERAL_PROCESSORS"] if len(processors) > 1 else []
        flags += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        _run([*compiler, *flags, PACKAGE / "module.c", *objects, "-lm", "-o", f"{work}/{LIBRARY}"])
        return Path(work, LIBRARY).replace(folder / LIBRARY)


def try_to_build(folder: Path) -> Path | None:
    try:
        return build(folder)
    except (OSError, subprocess.CalledProcessError) as error:
        print(getattr(error, "stderr", None) or error, file=sys.stderr)
        print(
            "The kernel was not built, so automatic fits will be slower. "
            "It needs GCC or Clang, and Python's header files.",
            file=sys.stderr,
        )
        return None


def _run(command: list[str | Path]) -> None:
    subprocess.run(command, check=True, capture_output=True, text=True)


if __name__ == "__main__":
    sys.exit(try_to_build(PACKAGE) is None)
