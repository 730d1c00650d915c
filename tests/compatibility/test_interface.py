"""The first promise: what was written against a release works with every later one."""

import json

import click
import pytest
from compatibility.interface import (
    STORED,
    accepts_old_calls,
    describe_command,
    describe_object,
    describe_programs,
    library_breaks,
    program_breaks,
)


def test_every_released_option_still_stands():
    stored = json.loads(STORED.read_text())["programs"]
    assert "mrs-csi map --metabolite" in stored
    assert list(program_breaks(stored, describe_programs())) == []


def test_every_released_function_and_class_still_takes_its_calls():
    stored = json.loads(STORED.read_text())["library"]
    assert stored["mrs_cli.formats.registry:read_spectra"]
    assert list(library_breaks(stored)) == []


def test_a_removed_name_is_a_break():
    gone = ["mrs_cli.spectra:nothing", "mrs_cli.nothing:f", "mrs_cli.spectra:Spectra.nothing"]
    assert list(library_breaks(dict.fromkeys(gone))) == [f"{name} is gone" for name in gone]


@pytest.mark.parametrize(
    ("new", "is_compatible"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, d=3, c=2, **more: 0, True),
        (lambda a, b=1: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (3, False),
    ],
)
def test_signatures_may_only_grow(new, is_compatible):
    old = describe_object(lambda a, b=1, *, c=2: 0)
    assert accepts_old_calls(old, describe_object(new)) == is_compatible


def method(flags="-m --method", choices="ab", **settings):
    return click.Option(flags.split(), type=click.Choice(choices), **{"default": "a"} | settings)


@pytest.mark.parametrize(
    ("params", "is_compatible"),
    [
        ([method(choices="abc"), click.Option(["--new"])], True),
        ([], False),
        ([method("--method")], False),
        ([method(choices="a")], False),
        ([method(default="b")], False),
        ([method(required=True)], False),
        ([method(nargs=2, default=None)], False),
        ([method(), click.Option(["--new"], required=True)], False),
        ([method(), click.Argument(["new"])], False),
    ],
)
def test_options_may_only_grow(params, is_compatible):
    old = describe_command(click.Command("x", params=[method()]), "x")
    new = describe_command(click.Command("x", params=params), "x")
    assert (list(program_breaks(old, new)) == []) == is_compatible
