"""Runs a notebook with papermill, on the interpreter that we are running in."""

import logging
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

from glate_nb.bundled import bundled
from glate_nb.errors import GlateError, InputError, did_you_mean


class _ThisInterpreter(AsyncKernelManager):
    """Ignores the installed kernels, which may be many, none, or in other environments."""

    @property
    def kernel_spec(self) -> KernelSpec:
        # `-P` keeps files in the working folder from shadowing modules.
        command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=CRITICAL"]
        backend = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        return KernelSpec(argv=command, language="python", env=backend)


def bundled_notebooks() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("notebooks").glob("*.ipynb"))}


def locate_notebook(name: str) -> Path:
    """A bundled notebook by name, or a file."""
    path = bundled_notebooks().get(name, Path(name))
    if path.suffix != ".ipynb" or not path.is_file():
        raise InputError(f"There is no notebook `{name}`. {did_you_mean(name, bundled_notebooks())}")
    return path


def execute(path: Path, parameters: Mapping[str, Any]) -> nbformat.NotebookNode:
    """The executed notebook. A failure in a cell is raised with its own message."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        # papermill reads braces in a path as a template, so it gets a copy with a plain name.
        source, result = Path(folder, "source.ipynb"), Path(folder, "result.ipynb")
        source.write_bytes(path.read_bytes())
        known = papermill.inspect_notebook(str(source))
        for name in parameters.keys() - known.keys():
            raise InputError(f"The notebook `{path.stem}` has no parameter `{name}`. {did_you_mean(name, known)}")
        try:
            papermill.execute_notebook(
                str(source),
                str(result),
                dict(parameters),
                kernel_name="python3",
                kernel_manager_class=_ThisInterpreter,
                progress_bar=sys.stderr.isatty(),
                request_save_on_cell_execute=False,
            )
        except papermill.PapermillExecutionError as error:
            ours = any(error.ename == kind.__name__ for kind in _descendants(GlateError))
            message = f"The notebook `{path.stem}` failed in cell {error.cell_index + 1}: {error.ename}: {error.evalue}"
            raise GlateError(error.evalue if ours else message) from error
        notebook = nbformat.read(result, as_version=4)
    # papermill survives an interrupt and returns what it has.
    if any(cell.metadata["papermill"]["status"] != "completed" for cell in notebook.cells):
        raise KeyboardInterrupt
    del notebook.metadata["papermill"]
    return notebook


def _descendants(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [kind, *(descendant for child in children for descendant in _descendants(child))]
