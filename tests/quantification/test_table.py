import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from quant_fits import BRAIN, by_name, make_fit, out_bytes, typed, write_water

from mrs_cli.fitting.result import Group
from mrs_cli.quantification.table import rows


def quant(run, *arguments, fit=None, **settings):
    return run("quant", *arguments, stdin=out_bytes(fit or make_fit()), **settings)


def test_amplitudes_are_plain_and_ratios_are_for_each_proton(run):
    result = quant(run)
    found = by_name(result)
    assert result.stdout.startswith("file\tmetabolite\tamplitude\tcrlb_percent\tratio\tmM\tsd_mM\t")
    assert list(found) == [*BRAIN, "tNAA", "tCr", "tCho"]
    assert (found["tNAA"]["amplitude"], found["tNAA"]["ratio"]) == (36, 1.5)
    assert (found["tCho"]["amplitude"], found["tCho"]["ratio"]) == (18, 0.25)
    assert (found["tCr"]["file"], found["tCr"]["mM"]) == ("brain.dat", None)


def test_sums_and_ratios_scatter_as_the_covariance_says():
    mixing = np.random.default_rng(1).normal(size=(5, 5)) * 0.05
    covariance = mixing @ mixing.T
    found = {row["metabolite"]: row for row in rows(make_fit(covariance=covariance))}
    means = [amplitude for amplitude, _ in BRAIN.values()]
    naa, naag, cr, pcr, _ = np.random.default_rng(2).multivariate_normal(means, covariance, 40000).T
    assert found["tCr"]["crlb_percent"] == approx(100 * np.std(cr + pcr) / 8, rel=0.02)
    assert found["tNAA"]["sd_ratio"] == approx(np.std((naa + naag) / 3 / (cr + pcr)), rel=0.02)
    assert found["Cr"]["sd_ratio"] == approx(np.std(cr / (cr + pcr)), rel=0.02)
    assert found["tCr"]["sd_ratio"] == 0


def test_aliases_make_sums_and_names_stay_as_written(run):
    names = ["naa", "CRE", "pch", "Cho", "glutamate", "GLN", "myo"]
    found = by_name(quant(run, fit=make_fit(dict.fromkeys(names, (2, 1)))))
    assert list(found) == [*names, "tNAA", "tCr", "tCho", "Glx"]
    assert [found[name]["amplitude"] for name in ("tNAA", "tCr", "tCho", "Glx")] == [2, 2, 4, 4]


def test_glutamate_alone_is_no_glx(run):
    assert "Glx" not in by_name(quant(run, fit=make_fit({"Glu": (1, 1), "Cr": (1, 1)})))


def test_no_count_of_protons_is_ever_assumed(run):
    fit = make_fit({"NAA": (33, None), "Cr": (24, 3)})
    result = quant(run, "--water", write_water(), fit=fit)
    naa = by_name(result)["tNAA"]
    assert (naa["amplitude"], naa["ratio"], naa["mM"]) == (33, None, None)
    assert "warning: NAA: no count of protons" in result.stderr
    assert by_name(quant(run, "--set", "naa.protons=3", fit=fit))["tNAA"]["ratio"] == 11 / 8


def test_methyl_singlets_are_counted_from_their_names_and_that_is_said(run):
    names = ["naa_acetyl", "naa_aspartate", "creatine_N(CH3)", "creatine_X"]
    names += ["choline_N(CH3)3_a", "choline_N(CH3)3_b"]
    fit = make_fit({name: (size, None) for name, size in zip(names, [36, 20, 24, 9, 6, 12])})  # noqa: B905
    result = quant(run, fit=fit)
    assert (by_name(result)["tNAA"]["ratio"], by_name(result)["tCho"]["ratio"]) == (1.5, 0.25)
    assert "as 9 protons" in result.stderr and "naa_acetyl as 3 protons" in result.stderr


def test_zero_keeps_its_deviation_and_undetermined_says_so(run):
    fit = make_fit({"Cr": (8, 1), "Lac": (0, 1), "Ala": (1, 1)}, np.diag([0.01, 0.04, np.inf]))
    found = by_name(quant(run, "--water", write_water(), "--water-conc", 35000, fit=fit))
    assert (found["Lac"]["mM"], found["Lac"]["crlb_percent"]) == (0, None)
    assert found["Lac"]["sd_mM"] == approx(0.2, rel=1e-4)
    assert (found["Ala"]["sd_mM"], found["Ala"]["flags"]) == (None, "undetermined")


def test_a_missing_denominator_gives_no_ratios(run):
    naa = by_name(quant(run, fit=make_fit({"NAA": (9, 1), "Cr": (0, 1)})))["NAA"]
    assert naa["ratio"] is None and "no tCr was found" in naa["flags"]


def test_chosen_denominator_sums_and_metabolites(run):
    options = ["--ratio-to", "naa", "--sum", "both=Cr+gpc", "--metabolites", "both,tcr"]
    found = by_name(quant(run, *options))
    assert list(found) == ["tCr", "both"]
    assert (found["both"]["amplitude"], found["both"]["ratio"]) == (22, approx(6 / 11))
    assert quant(run, "--ratio-to", "NAAA", check=False).refused("brain.dat", "did you mean NAA")
    assert quant(run, "--metabolites", "tNA", check=False).refused("did you mean tNAA")


def test_gaba_plus_is_only_for_edited_fits_and_macromolecules_have_no_mm(run):
    groups = {"GABA": (1.2, 1), "MM30": (1.0, 1), "Cr": (8, 1)}
    assert "GABA+" not in by_name(quant(run, fit=make_fit(groups)))
    fit = make_fit(groups, header={"edit": "diff", "te_ms": 68})
    found = by_name(quant(run, "--water", write_water(te_ms=68), fit=fit))
    assert found["GABA+"]["ratio"] == approx(2.2 / 8)
    assert found["GABA+"]["mM"] == approx(found["GABA"]["mM"] * 2.2 / 1.2)
    assert found["MM30"]["mM"] is None


def test_flags_quality_intervals_and_relaxation_travel(run):
    fit = make_fit(
        flags=("did not converge",),
        quality={"snr": 40.0, "linewidth_hz": 6.5},
        intervals={"NAAG": (0.0, 7.5)},
        relaxation={"NAA": {"t2_ms": 250.0, "sd_t2_ms": 9.0}},
    )
    found = by_name(quant(run, "--water", write_water(), "--water-conc", 35000, fit=fit))
    naa = found["NAA"]
    assert (naa["snr"], naa["linewidth_hz"], naa["flags"]) == (40, 6.5, "did not converge")
    assert (naa["t2_ms"], naa["sd_t2_ms"], found["Cr"]["t2_ms"]) == (250, 9, None)
    assert (found["NAAG"]["mM_low"], found["NAAG"]["mM_high"]) == (0, approx(2.5, rel=1e-4))


def test_shifts_and_phases_are_referenced_to_a_peak(run):
    fit = make_fit({"NAA": (3, 3), "Cr": (3, 3)}, ppm=[1.96, 2.98])
    fit.peaks[:, 3] = np.radians([170, 200])
    for reference in ("naa=2.01", "1=2,01"):
        cr = by_name(quant(run, "--reference", reference, fit=fit))["Cr"]
        assert (cr["ppm"], cr["phase_deg"], cr["lorentz_hz"]) == approx((3.03, 30, 5), abs=1e-4)
    assert by_name(quant(run, "--shifts", fit=fit))["Cr"]["ppm"] == approx(2.98)


def phosphorus(pi_ppm, amplitude=2, sd_hz=1.2):
    groups = {"PCr": (10, 1), "Pi": (amplitude, 1), "GPC": (3, 1)}
    fit = make_fit(groups, ppm=[0.1, pi_ppm + 0.1, 3], header={"nucleus": "31P"})
    fit.deviations[1, 0] = sd_hz
    return fit


def test_ph_comes_from_the_distance_of_pi_from_pcr(run):
    found = by_name(quant(run, fit=phosphorus(4.48)))  # half way along the titration curve
    assert list(found) == ["PCr", "Pi", "GPC"]
    assert (found["Pi"]["pH"], found["Pi"]["ratio"]) == approx((6.75, 0.2))
    shifted = by_name(quant(run, fit=phosphorus(4.48 + np.hypot(0.5, 1.2) / 123.25)))
    assert found["Pi"]["sd_pH"] == approx(shifted["Pi"]["pH"] - 6.75, rel=1e-3)
    assert by_name(quant(run, fit=phosphorus(4.88)))["Pi"]["pH"] == approx(7.048, abs=1e-3)


@pytest.mark.parametrize(
    "fit", [phosphorus(5.9), phosphorus(4.9, amplitude=0.1), phosphorus(4.9, sd_hz=0.5)]
)
def test_no_ph_is_made_up(run, fit):
    pi = by_name(quant(run, fit=fit))["Pi"]
    assert "pH" not in pi and pi["flags"]


def test_an_acid_ph_comes_from_a_template_and_none_from_a_basis(run):
    Path("acid.yaml").write_text("Pi: {parts: [{spins: {P: 4.7}}]}")
    scan = ("--nucleus", "31P", "--linewidth", 12, "--snr", 60, "--spin-systems", "acid.yaml")
    run("sim", *scan, "--metabolites", "ATP=3,PCr=4,Pi", "-o", "p.dat")

    def phosphate(*options):
        return by_name(run("quant", stdin=run("fit", "p.dat", *options).bytes))["Pi"]

    assert phosphate("--template", "p31-brain")["pH"] == approx(6.91, abs=0.02)
    held = phosphate("--metabolites", "ATP,PCr,Pi")
    assert "pH" not in held and "no pH" in held["flags"]


def test_wide_json_and_csv(run):
    (wide,) = typed(quant(run, "--wide"))
    assert (wide["file"], wide["tNAA_ratio"], wide["tCr_amplitude"]) == ("brain.dat", 1.5, 8)
    quant(run, "-o", "table.json")
    assert json.loads(Path("table.json").read_text())[0]["mM"] is None
    fit = make_fit({"=1+1": (1, 1)})
    assert "brain.dat,'=1+1,1," in quant(run, "--format", "csv", fit=fit).stdout


def test_groups_from_yaml(run):
    Path("g.yaml").write_text(
        "Acetyl: {peaks: 1 - 2, protons: 3}\ncre: {peaks: [3, 4], protons: 1}"
    )
    unnamed = make_fit(groups={f"peak{n}": (n, None) for n in range(1, 5)})
    found = by_name(quant(run, "--groups", "g.yaml", fit=unnamed))
    assert (found["Acetyl"]["amplitude"], found["Acetyl"]["ratio"]) == (3, approx(1 / 7))
    Path("g.yaml").write_text("a: 1\nb: 3-9\n")
    assert quant(run, "--groups", "g.yaml", check=False).refused("5 peaks", "b")
    Path("g.yaml").write_text("a: 1\nb: 3-2\n")
    assert quant(run, "--groups", "g.yaml", check=False).refused("g.yaml: line 2")


def test_linked_peaks_are_one_uncertainty():
    links = {"amplitude_links": np.array([0, 0]), "amplitude_factors": np.array([1.0, 2.0])}
    fit = make_fit({"a": (1, 1), "b": (2, 1)}, **links)
    fit = type(fit)(**vars(fit) | {"groups": (Group("Lac", (0, 1), 3),)})
    assert rows(fit)[0]["crlb_percent"] == approx(10)


@pytest.mark.parametrize("cut", [0, 200, -30])
def test_half_a_stream_gives_no_table(run, cut):
    stream = out_bytes(make_fit(), make_fit())[:cut]
    assert run("quant", "-o", "t.tsv", stdin=stream, check=False).refused("stdin")
    assert not Path("t.tsv").exists()


def test_a_spectrum_is_sent_to_mrs_fit(run):
    assert run("quant", write_water(), check=False).refused("water.dat", "run mrs-fit first")


def test_a_redefined_name_takes_nothing_that_the_fit_found_for_other_peaks(run):
    fit = make_fit(
        intervals={"tNAA": (35, 37), "NAA": (32, 34), "Cr": (3, 5)},
        relaxation={"tNAA": {"t2_ms": 250}},
    )

    def lower_limits(*options):
        found = by_name(run("quant", *options, stdin=out_bytes(fit)))
        assert bool(found["tNAA"].get("t2_ms")) == bool(found["tNAA"]["amplitude_low"])
        return [found[name]["amplitude_low"] for name in ("tNAA", "NAA", "Cr")]

    Path("g.yaml").write_text("NAA: {peaks: 1-2, protons: 3}\nCr: {peaks: 3, protons: 1}\n")
    assert lower_limits() == [35, 32, 3]
    assert lower_limits("--sum", "tNAA=NAA+NAAG+GPC") == [None, 32, 3]
    assert lower_limits("--groups", "g.yaml") == [None, None, 3]
