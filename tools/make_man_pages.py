"""Write man/man1 from the programs' own definitions: make_man_pages.py [--check] [NAME...]."""

import inspect
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import click

from mrs_cli import __version__
from mrs_cli.commands import PROGRAMS
from mrs_cli.commands.common.program import Program, Subcommand

FOLDER = Path(__file__).resolve().parents[1] / "man/man1"
EXIT_STATUS = (
    "0 done; 1 bad input or failure; 2 wrong usage; 3 a batch finished but some items failed."
)


def escape(text: str) -> str:
    text = text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq").replace("`", r"\(ga")
    text = "".join(char if char.isascii() else rf"\[u{ord(char):04X}]" for char in text)
    return "\n".join(r"\&" + line if line.startswith(".") else line for line in text.splitlines())


def paragraphs(text: str | None) -> Iterator[str]:
    for block in inspect.cleandoc(text or "").split("\n\n"):
        verbatim = block.startswith("\b")
        body = escape(block.lstrip("\b\n"))
        yield f".PP\n.nf\n{body}\n.fi" if verbatim else f".PP\n{body}"


def usage(ctx: click.Context) -> str:
    return escape(" ".join([ctx.command_path, *ctx.command.collect_usage_pieces(ctx)]))


def options(ctx: click.Context) -> Iterator[str]:
    for title, records in ctx.command.option_sections(ctx).items():
        if title != "Options":
            yield f'.SS "{escape(title)}"'
        for flags, text in records:
            if not (ctx.parent and flags.endswith("--help")):
                yield f".TP\n\\fB{escape(flags)}\\fR\n{escape(text)}"


def example(command: Subcommand) -> str:
    return f".PP\n.EX\n{escape(command.example)}\n.EE"


def subcommands(ctx: click.Context) -> Iterator[str]:
    for name, command in getattr(ctx.command, "commands", {}).items():
        inner = click.Context(command, ctx, name)
        yield f'.SS "{usage(inner)}"'
        yield from paragraphs(command.help)
        yield from options(inner)
        if getattr(command, "example", ""):
            yield example(command)
        yield from subcommands(inner)


def page(program: Program) -> str:
    ctx = click.Context(program, info_name=program.name, **program.context_settings)
    related = [f"mrs-{name}(1)" for name in PROGRAMS if f"mrs-{name}" != program.name]
    related += [f"mrs-{name}(5)" for name in ("dat", "ges", "cst", "out")]
    commands = list(subcommands(ctx))
    parts = [
        f'.TH {escape(program.name.upper())} 1 "" "mrs\\-cli {__version__}" "User Commands"',
        ".SH NAME",
        f"{escape(program.name)} \\- {escape(program.get_short_help_str(200))}",
        ".SH SYNOPSIS",
        usage(ctx),
        ".SH DESCRIPTION",
        *paragraphs(program.help),
        ".SH OPTIONS",
        *options(ctx),
        *(paragraphs(program.epilog) if program.epilog else []),
        *([".SH COMMANDS", *commands] if commands else []),
        ".SH EXAMPLE",
        example(program),
        '.SH "EXIT STATUS"',
        EXIT_STATUS,
        '.SH "SEE ALSO"',
        ".ad l\n.nh",
        escape(", ".join(related)),
    ]
    return "\n".join(parts) + "\n"


def main(arguments: list[str]) -> str | int:
    stale = []
    for name in [word for word in arguments if word != "--check"] or [*PROGRAMS, "mrs"]:
        program = import_module(f"mrs_cli.commands.{name}").main
        path, text = FOLDER / f"{program.name}.1", page(program)
        if "--check" not in arguments:
            path.write_text(text)
        elif not path.exists() or path.read_text() != text:
            stale.append(path.name)
    return f"stale man pages, run `make man`: {', '.join(stale)}" if stale else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
