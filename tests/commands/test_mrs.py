import shutil
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import click
import pytest
from synthetic import dat_bytes, singlets, table

from mrs_cli.commands import PROGRAMS
from mrs_cli.commands.common.program import command, group
from mrs_cli.errors import note


def test_the_list_gives_each_program_in_its_own_words(run):
    listed = [tuple(line.split(None, 1)) for line in run("mrs").stdout.splitlines()]
    programs = [import_module(f"mrs_cli.commands.{name}").main for name in PROGRAMS]
    assert listed == [(program.name, program.get_short_help_str(200)) for program in programs]


def test_every_program_is_installed():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    assert set(project["project"]["scripts"]) == {"mrs", *(f"mrs-{name}" for name in PROGRAMS)}


@pytest.mark.parametrize("arguments", [[], ["--help"], ["--completion", "zsh"]])
def test_the_list_imports_no_program(shell, arguments):
    code = f"""if True:
        import sys
        from mrs_cli.commands.mrs import main
        assert main.run({arguments}) == 0
        print(*sys.modules)"""
    loaded = shell(f'{sys.executable} -c "{code}"').stdout.splitlines()[-1].split()
    assert "mrs_cli.commands.mrs" in loaded
    assert not {f"mrs_cli.commands.{name}" for name in PROGRAMS} & set(loaded)


@pytest.mark.parametrize(
    ("name", "arguments", "status"),
    [
        ("proc", ["scale", "2"], 0),
        ("rf", ["hard", "--duration", "1"], 0),
        ("fit", ["--help"], 0),
        ("hsvd", ["missing.dat"], 1),
        ("fit", ["--nonsense"], 2),
    ],
)
def test_mrs_runs_a_program_with_the_same_bytes_and_status(run, name, arguments, status):
    data = dat_bytes(singlets(points=64))
    direct = run(name, *arguments, stdin=data, check=False)
    assert direct.status == status
    assert run("mrs", name, *arguments, stdin=data, check=False) == direct
    assert run("mrs", "-q", name, *arguments, stdin=data, check=False) == direct


def test_a_misspelt_program_gets_a_suggestion(run):
    assert run("mrs", "qaunt", check=False).refused("did you mean quant", status=2)


@pytest.mark.parametrize(
    "line",
    [
        "rf --preset p.yaml info a.pta",
        "rf info --preset p.yaml a.pta",
        "rf info a.pta --preset=p.yaml",
        "mrs --preset p.yaml rf info a.pta",
    ],
)
def test_a_preset_counts_wherever_it_stands(run, line):
    run("rf", "hard", "--duration", 1, "-o", "a.pta")
    Path("p.yaml").write_text("mrs-rf:\n  info: {flip: 45, duration: 2}\n")
    expected = run("rf", "info", "a.pta", "--flip", 45, "--duration", 2).stdout
    assert table(expected) != table(run("rf", "info", "a.pta", "--duration", 1).stdout)
    assert run(*line.split()).stdout == expected


def test_a_preset_without_a_file_does_not_swallow_the_subcommand(run):
    assert run("rf", "hard", "--preset", check=False).refused("--preset needs a file", status=2)


@pytest.mark.parametrize(
    ("line", "printed", "noted"),
    [
        ("-q say", "None None", False),
        ("say -q", "None None", False),
        ("say word --quiet", "None word", False),
        ("say --title -q", "-q None", True),
        ("say -- -q", "None -q", True),
    ],
)
def test_quiet_counts_anywhere_but_as_a_value(capsys, line, printed, noted):
    @group("mrs-test", "")
    def main():
        pass

    @main.command()
    @click.option("--title")
    @click.argument("word", required=False)
    def say(title, word):
        note("a note")
        print(title, word)

    assert main.run(line.split()) == 0
    assert capsys.readouterr() == (printed + "\n", "mrs-test: a note\n" * noted)


def test_headings_divide_the_help(capsys):
    @command("mrs-test", "", headings={"--second": "More"})
    @click.option("--first")
    @click.option("--second")
    @click.option("--third")
    def main(**options):
        pass

    assert main.run(["--help"]) == 0
    text = capsys.readouterr().out
    order = ["Options:", "--first", "More:", "--second", "--third", "General:", "--preset"]
    assert sorted(order, key=text.index) == order


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("mrs qu", "quant"),
        ("mrs fit --list-t", "--list-templates"),
        ("mrs-ecc --method qual", "quality"),
        ("mrs-csi map --max-c", "--max-crlb"),
        ("mrs-proc scale 2 apod", "apodize"),
    ],
)
def test_bash_completes(shell, typed, offered):
    program = typed.split()[0]
    script = f"""
        eval "$(mrs --completion bash)"
        COMP_WORDS=({typed}) COMP_CWORD={typed.count(" ")}
        $(complete -p {program} | awk '{{print $(NF-1)}}') {program}
        echo "${{COMPREPLY[@]}}"
    """
    assert shell(script).stdout.split() == [offered]


@pytest.mark.skipif(not shutil.which("fish"), reason="needs fish")
def test_fish_completes(shell):
    script = 'mrs --completion fish | source; complete -C "mrs-ecc --method qual"'
    assert shell(f"HOME=$PWD fish --no-config -c '{script}'").stdout.split() == ["quality"]


@pytest.mark.skipif(not shutil.which("zsh"), reason="needs zsh")
def test_zsh_registers_every_program(shell):
    script = """autoload -U compinit; compinit -uD; eval "$(mrs --completion zsh)"
        print -l ${(k)_comps}"""
    registered = set(shell(f"zsh -fc '{script}'").stdout.split())
    assert registered >= {"mrs", *(f"mrs-{name}" for name in PROGRAMS)}
