"""A program written against a release keeps working, and what it stored still opens."""

import hashlib
import json
from pathlib import Path

import pytest
import surface
import xarray as xr

import mse_lib as mse

TESTS = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in sorted(TESTS.glob("releases/*.json"))}


def accepts(now, then):
    """Whether every call that fitted the signature `then` fits `now`."""
    (old_placed, old_named), (new_placed, new_named) = (split(text) for text in (then, now))
    old, new = (
        {word.rstrip("="): word for word in words} for words in (old_placed + old_named, new_placed + new_named)
    )
    in_order = [word.rstrip("=") for word in new_placed[: len(old_placed)]] == [w.rstrip("=") for w in old_placed]
    kept = all(name in new and new[name].count("=") >= word.count("=") for name, word in old.items())
    return in_order and kept and all(word.endswith("=") or "*" in word for name, word in new.items() if name not in old)


def split(signature):
    placed, _, named = f"{signature} ".partition("* ")
    return placed.split(), named.split()


def broken(now, then):
    """The parts of a recorded shape that today's does not honour."""
    if isinstance(then, dict):
        return [name for name, shape in then.items() if name not in now or broken(now[name], shape)]
    return [] if then is None or (isinstance(now, str) and accepts(now, then)) else [f"({then}) is now ({now})"]


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        ("a b= * c=", True),
        ("a= b= d= * c= e=", True),
        ("a b= c=", True),
        ("a b * c=", False),
        ("a d= b= * c=", False),
        ("a * b= c=", False),
        ("a b= * c= d", False),
        ("a b=", False),
    ],
)
def test_the_check_of_arguments_tells_a_break_from_an_addition(now, fits):
    assert accepts(now, "a b= * c=") == fits


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_name_and_argument_is_there(version):
    names, classes = RELEASES[version]["names"], surface.classes()
    faults = {path: broken(surface.shape(surface.resolve(path)), then) for path, then in names.items()}
    faults |= {
        name: broken(surface.members(classes[name]), then) for name, then in RELEASES[version]["results"].items()
    }
    assert {path: fault for path, fault in faults.items() if fault} == {}


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_option_and_notebook_parameter_is_there(version):
    for part, now in (("commands", surface.commands()), ("notebooks", surface.notebook_parameters(TESTS.parent))):
        assert {name: lost for name, then in RELEASES[version][part].items() if (lost := {*then} - {*now[name]})} == {}


@pytest.mark.parametrize("version", RELEASES)
def test_the_samples_of_stored_files_are_those_of_the_release_and_open_whole(version):
    for name, checksum in RELEASES[version]["samples"].items():
        path = TESTS / "samples" / name
        assert hashlib.sha256(path.read_bytes()).hexdigest()[:16] == checksum, name
        if path.suffix == ".nc":
            stored, opened = xr.load_dataset(path, engine="h5netcdf"), mse.load(path)
            assert len(opened.data_vars) >= len(stored.data_vars)
            assert all(any(values.equals(found) for found in opened.values()) for values in stored.values()), name
