import signal
import subprocess
import sys

import pytest

# Signals itself between two pieces of its output.
PROGRAM = """
import signal, sys
from pathlib import Path
from mrs_cli.commands.common.output import write_output
from mrs_cli.commands.common.program import command

def pieces():
    yield "first"
    signal.raise_signal(signal.SIGHUP)
    yield "second"

signal.signal(signal.SIGHUP, getattr(signal, sys.argv.pop()))
command("mrs-test", "")(lambda: write_output(Path("out"), pieces()))()
"""


@pytest.mark.parametrize(
    ("inherited", "status", "files"), [("SIG_DFL", -signal.SIGHUP, []), ("SIG_IGN", 0, ["out"])]
)
def test_a_closed_terminal_leaves_no_part_of_a_file(tmp_path, inherited, status, files):
    done = subprocess.run([sys.executable, "-c", PROGRAM, inherited], cwd=tmp_path)
    assert (done.returncode, [path.name for path in tmp_path.iterdir()]) == (status, files)


@pytest.mark.parametrize("reaction", ["pass", "raise TypeError"])
def test_a_signal_that_a_library_hides_still_ends_the_program(tmp_path, reaction):
    hiding = f"try: signal.raise_signal(signal.SIGHUP)\n    except BaseException: {reaction}"
    program = PROGRAM.replace("signal.raise_signal(signal.SIGHUP)", hiding)
    command = [sys.executable, "-c", program, "SIG_DFL"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr, list(tmp_path.iterdir())) == (-signal.SIGHUP, b"", [])
