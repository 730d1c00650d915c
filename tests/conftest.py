import io
import os
import subprocess
import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pytest

import mrs_cli.commands  # noqa: F401  (sets one BLAS thread before NumPy loads)

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real files; the test is skipped where it is absent."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real files in ../shared/data")
    return SHARED / "data"


@pytest.fixture(scope="session", autouse=True)
def environment(tmp_path_factory):
    """The installed programs on PATH, and a cache that is not the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        patch.setenv("MRS_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@dataclass
class Run:
    status: int
    bytes: bytes
    stderr: str

    @property
    def stdout(self):
        return self.bytes.decode()

    def refused(self, *words, status=1):
        """Whether it gave one line with these words, this status and no output."""
        assert (self.status, self.bytes) == (status, b""), self.stderr
        assert self.stderr.count("\n") == 1 and "internal error" not in self.stderr, self.stderr
        assert all(str(word) in self.stderr for word in words), self.stderr
        return True


@pytest.fixture
def run(tmp_path, monkeypatch):
    """run("fit", "a.dat", stdin=b"") runs mrs-fit in this process, inside tmp_path.

    It must succeed unless check=False.
    """
    monkeypatch.chdir(tmp_path)

    def call(program, *arguments, stdin=b"", check=True):
        out, err = io.BytesIO(), io.StringIO()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
            patch.setattr(sys, "stdout", io.TextIOWrapper(out, "utf-8", write_through=True))
            patch.setattr(sys, "stderr", err)
            main = import_module(f"mrs_cli.commands.{program}").main
            result = Run(
                main.run([str(word) for word in arguments]), out.getvalue(), err.getvalue()
            )
        assert result.status == 0 or not check, result.stderr
        return result

    return call


@pytest.fixture
def shell(tmp_path):
    """shell("mrs-a x | mrs-b") runs the installed programs under bash, inside tmp_path."""

    def call(line, check=True):
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", line], cwd=tmp_path, capture_output=True, input=b""
        )
        result = Run(done.returncode, done.stdout, done.stderr.decode())
        assert result.status == 0 or not check, result.stderr
        return result

    return call
