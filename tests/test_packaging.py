"""The wheel carries its data and notebooks, and works away from the checkout."""

import site
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_renders_the_report_from_an_empty_folder(tmp_path, monkeypatch):
    def run(*command):
        return subprocess.run(
            command, cwd=tmp_path / "empty", capture_output=True, text=True, check=True
        ).stdout.strip()

    (tmp_path / "empty").mkdir()
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env" / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"))
    # The dependencies are borrowed from this environment, whose own path files are not read.
    packages = Path(run(python, "-c", "import site; print(site.getsitepackages()[0])"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    monkeypatch.setenv("JUPYTER_PATH", str(Path(sys.prefix, "share", "jupyter")))
    assert run(python, "-c", "import glate_nb; print(glate_nb.__file__)").startswith(str(packages))
    run(python.with_name("glate"), "report", "card")
    page = (tmp_path / "empty" / "reports" / "card.html").read_text()
    assert "The public extract has no such column" in page
    assert "6.7927" in page
