"""What users stored with an earlier release must still open."""

import shutil
from pathlib import Path

import pytest

import glate_nb as gl
from glate_nb.simulation import load_checkpoint
from tests.helpers import assert_same, fit_card

STORED = Path(__file__).parent / "stored"


def test_study_version_1(card):
    study = gl.load_study(STORED / "study-v1.toml")
    assert study.report["title"] == "A stored study"
    assert_same(
        study.fit().summary(),
        fit_card(card, "college", covariates=["black", "south"], weights="weight").summary(),
        1e-6,
    )


def test_checkpoint_version_1_opens_and_resumes(tmp_path):
    stored = load_checkpoint(STORED / "checkpoint-v1")
    assert stored.tidy()["draws"].unique().tolist() == [2]
    shutil.copytree(STORED / "checkpoint-v1", tmp_path / "copy")
    (tmp_path / "copy" / "scenario-001-chunk-00000.json").unlink()
    resumed = gl.simulate(STORED / "plan-v1.toml", replications=2, checkpoint=tmp_path / "copy")
    assert resumed.draws["estimate"].tolist() == pytest.approx(stored.draws["estimate"].tolist())
