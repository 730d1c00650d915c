"""Write man/man1 from the programs' own definitions: make_man_pages.py [--check] [NAME...]."""

import inspect
import sys
from importlib import import_module
from pathlib import Path

import click

from mrs_cli import __version__
from mrs_cli.commands import PROGRAMS

FOLDER = Path(__file__).resolve().parents[1] / "man/man1"
EXIT_STATUS = (
    "0 done; 1 bad input or failure; 2 wrong usage; 3 a batch finished but some items failed."
)


def escape(text):
    text = text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq").replace("`", r"\(ga")
    text = "".join(char if char.isascii() else rf"\[u{ord(char):04X}]" for char in text)
    return "\n".join(r"\&" + line if line.startswith(".") else line for line in text.splitlines())


def paragraphs(text):
    for block in inspect.cleandoc(text or "").split("\n\n"):
        verbatim = block.startswith("\b")
        body = escape(block.lstrip("\b\n"))
        yield f".PP\n.nf\n{body}\n.fi" if verbatim else f".PP\n{body}"


def usage(ctx):
    return escape(" ".join([ctx.command_path, *ctx.command.collect_usage_pieces(ctx)]))


def options(ctx):
    for param in ctx.command.get_params(ctx):
        record = param.get_help_record(ctx)
        if record and not (ctx.parent and param.name == "help"):
            yield f".TP\n\\fB{escape(record[0])}\\fR\n{escape(record[1])}"


def example(command):
    return f".PP\n.EX\n{escape(command.example)}\n.EE"


def subcommands(ctx):
    for name, command in getattr(ctx.command, "commands", {}).items():
        inner = click.Context(command, ctx, name)
        yield f'.SS "{usage(inner)}"'
        yield from paragraphs(command.help)
        yield from options(inner)
        if getattr(command, "example", ""):
            yield example(command)
        yield from subcommands(inner)


def page(program):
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


def main(arguments):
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
