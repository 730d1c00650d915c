"""Write the generated templates into share/: make_templates.py [--check]."""

import sys
import tempfile
from pathlib import Path

from mrs_cli.commands import sim

SHARE = Path(__file__).resolve().parents[1] / "share"
COMMON = "--metabolites brain --macromolecules --prune 3 --to template --quiet"
PROTOCOLS = {
    "press-1.5t-te30": "--sequence press --te 12 18 --mhz 63.87 --linewidth 3 --gauss 2",
    "press-3t-te30": "--sequence press --te 12 18 --mhz 123.25 --linewidth 4 --gauss 3",
    "press-3t-te35": "--sequence press --te 15 20 --mhz 127.75 --linewidth 4 --gauss 3",
    "steam-3t-te20": "--sequence steam --te 20 --tm 10 --mhz 123.25 --linewidth 4 --gauss 3",
    "steam-7t-te8": "--sequence steam --te 8 --tm 32 --mhz 297.2 --linewidth 7 --gauss 6",
}


def main(arguments: list[str]) -> str | int:
    stale = []
    for name, options in PROTOCOLS.items():
        with tempfile.TemporaryDirectory() as folder:
            if status := sim.main.run([*f"{options} {COMMON}".split(), "-o", f"{folder}/{name}"]):
                return status
            for place, suffix in (("guess_templates", ".ges"), ("constraints", ".cst")):
                text, path = (
                    Path(folder, name + suffix).read_text(),
                    SHARE / place / (name + suffix),
                )
                if "--check" not in arguments:
                    path.parent.mkdir(exist_ok=True)
                    path.write_text(text)
                elif not path.exists() or path.read_text() != text:
                    stale.append(path.name)
    return f"stale templates, run `make templates`: {', '.join(stale)}" if stale else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
