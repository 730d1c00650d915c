"""A value that no scan can have is refused: a negative TR would give negative concentrations."""

import numpy as np
import pytest
from quant_fits import make_fit, out_bytes
from synthetic import dat_bytes, singlets

from mrs_cli.spectra import stack

FID = singlets(points=16)


@pytest.mark.parametrize(
    ("header", "word"),
    [
        ({"tr_ms": -1}, "TR"),
        ({"tr_ms": 0}, "TR"),
        ({"te_ms": np.nan}, "TE"),
        ({"te_ms": 10**400}, "TE"),
        ({"averages": -4, "summed": True}, "averages"),
        ({"scale": 0}, "ConvS"),
        ({"gain_db": 1e308}, "gain"),
    ],
)
def test_in_a_fit(run, header, word):
    assert run("quant", stdin=out_bytes(make_fit(header=header)), check=False).refused(
        word, "cannot be"
    )


def test_in_a_header_that_an_option_can_override(run):
    data = dat_bytes(FID).replace(b"TR=2.000", b"TR=-1.000")
    assert run("convert", stdin=data, check=False).refused("TR in ms cannot be -1000", "--tr")
    assert b"TR=1.500" in run("convert", "--tr", 1500, stdin=data).bytes


def test_in_one_fid_of_a_series(run):
    data = dat_bytes(stack([FID, FID.with_acquisition(te_ms=-30)]))
    assert run("convert", stdin=data, check=False).refused("TE in ms cannot be -30")
