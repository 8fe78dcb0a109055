import io
import json
import subprocess
import sys
import tomllib

import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.cli import main

STUDY = 'data = "card.csv"\noutcome = "lwage"\ntreatment = "ba"\ninstrument = "nearc4"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, card):
    monkeypatch.chdir(tmp_path)
    card.to_csv("card.csv", index=False)
    return tmp_path


def test_estimate_in_each_format(capsys, card_fit):
    expected = card_fit.summary().params.tolist()
    assert main(["estimate", "card", "--format", "csv"]) == 0
    output = capsys.readouterr()
    assert pd.read_csv(io.StringIO(output.out))["estimate"].tolist() == pytest.approx(expected)
    assert "Only 3.1%" in output.err
    main(["estimate", "card", "--format", "json"])
    assert [row["estimate"] for row in json.loads(capsys.readouterr().out)] == expected
    for format, marker in (
        ("text", "robust_set"),
        ("latex", r"\toprule"),
        ("markdown", "| :-- |"),
        ("html", "<table>"),
    ):
        main(["estimate", "card", "--format", format])
        assert marker in capsys.readouterr().out


def test_another_data_file_as_people_save_it(capsys, card, card_fit):
    card["college"] = card["college"].str.upper()
    card.rename(columns={"lwage": " LWage"}).to_csv("saved.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    assert main(["estimate", "card", "--data", "saved.csv", "--format", "json"]) == 0
    assert [row["estimate"] for row in json.loads(capsys.readouterr().out)] == pytest.approx(
        card_fit.summary().params.tolist()
    )


def test_from_init_to_estimates(folder, capsys):
    assert main(["init", "card.csv"]) == 0
    assert tomllib.loads((folder / "card.toml").read_text()) == {"data": "card.csv"}
    assert main(["init", "card.csv", "--outcome", "lwage", "--treatment", "college", "--instrument", "nearc4"]) == 0
    assert main(["estimate", "card.toml"]) == 2
    assert 'preset = "away_from"' in capsys.readouterr().err
    lines = (folder / "card.toml").read_text().split("\n")
    start = lines.index("# [design]  # whoever moves leaves none")
    lines[start : start + 5] = [line.removeprefix("# ") for line in lines[start : start + 5]]
    (folder / "card.toml").write_text("\n".join(lines))
    assert main(["estimate", "card.toml"]) == 0
    assert "6.9208" in capsys.readouterr().out
    assert main(["init", "card.csv"]) == 2
    assert (folder / "card.toml").read_text() == "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY + "covariate = []", "Did you mean `covariates`?"),
        (STUDY.replace("lwage", "lwaeg"), "Did you mean `lwage`?"),
        (STUDY.replace('"ba"', "ba"), "not valid TOML"),
        (STUDY.replace("card.csv", "cart.csv"), "cart.csv"),
        (STUDY + '[design]\npreset = "binery"', "Did you mean `binary`?"),
        (STUDY + '[design]\npreset = "binary"\nlearner = "cells"', "Move it above"),
        (STUDY + "covariates = \"I(__import__('os').getcwd())\"", "formula cannot contain"),
        (STUDY + "version = 2", "format version 2"),
        (STUDY + 'seed = "one"', "whole number"),
        ('outcome = "lwage"', "lacks `data`, `treatment`"),
    ],
)
def test_errors_are_a_sentence(folder, capsys, text, message):
    (folder / "study.toml").write_text(text)
    assert main(["estimate", "study.toml"]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)


def test_a_misspelt_command(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["estimat", "card"])
    assert "Did you mean `estimate`?" in capsys.readouterr().err


def test_notebooks_are_copied_without_replacing_edits(folder):
    assert main(["notebooks", "mine"]) == main(["notebooks", "mine"]) == 0
    (folder / "mine" / "tutorial.ipynb").write_text("edited")
    assert main(["notebooks", "mine"]) == 2
    assert (folder / "mine" / "tutorial.ipynb").read_text() == "edited"


def test_simulate_as_csv_prints_just_the_table(folder, capsys):
    assert main(["simulate", "efficiency", "--replications", "3", "--jobs", "1", "--format", "csv"]) == 0
    assert len(pd.read_csv(io.StringIO(capsys.readouterr().out))) == 12
    assert not (folder / "reports").exists()


@pytest.mark.skipif(gl.r.unavailable() is not None, reason="R is not available")
def test_crosscheck_exits_1_on_a_mismatch(folder, monkeypatch):
    from glate_nb.inference import Sampling

    (folder / "study.toml").write_text(STUDY)
    assert main(["crosscheck", "study.toml"]) == 0
    variance = Sampling.variance
    monkeypatch.setattr(Sampling, "variance", lambda *given, **named: 1.001 * variance(*given, **named))
    assert main(["crosscheck", "study.toml"]) == 1


def test_importing_loads_nothing_heavy_and_fit_stays_a_function():
    script = """
import sys, glate_nb, glate_nb.cli
assert not {"numpy", "pandas"} & set(sys.modules)
from glate_nb.fit import Fit
assert callable(glate_nb.fit)
assert not {"sklearn", "matplotlib", "scipy", "formulaic", "papermill", "rpy2"} & set(sys.modules)
print(len([getattr(glate_nb, name) for name in glate_nb.__all__]))
"""
    assert subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True
    ).stdout.strip() == b"%d" % len(gl.__all__)


@pytest.mark.parametrize("flags", [[], ["--experiment"], ["--blocks", "south", "smsa"]])
def test_init_asks_how_the_instrument_was_assigned(flags, capsys):
    roles = ["--outcome", "lwage", "--treatment", "ba", "--instrument", "nearc4"]
    assert main(["init", "card.csv", *roles, *flags, "--out", "mine.toml"]) == 0
    assert ("How was the instrument assigned?" in capsys.readouterr().out) == (not flags)
    expected = {"--experiment": ", randomised.", "--blocks": "within 4 blocks of `(south, smsa)`"}
    assert expected.get(flags[0] if flags else None, "3,010 rows. Method") in " ".join(
        str(gl.load_study("mine.toml").fit()).split()
    )
