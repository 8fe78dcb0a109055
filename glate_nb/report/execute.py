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
from nbclient.exceptions import DeadKernelError

from glate_nb.bundled import bundled
from glate_nb.errors import GlateError, InputError, did_you_mean
from glate_nb.report.parameters import INJECTED, inject

_EXITED = "the cell exits, so the rest cannot run. Remove the call to `exit`."


class _ThisInterpreter(AsyncKernelManager):
    """Ignores the installed kernels, which may be many, none, or in other environments."""

    #: The notebook's folder, in hexadecimal so that it needs no quoting. Its
    #: modules are found last, so that none can shadow an installed one.
    beside = ""

    @property
    def kernel_spec(self) -> KernelSpec:
        # `-P` keeps files in the working folder from shadowing modules.
        command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=CRITICAL"]
        command.append(
            f"--IPKernelApp.exec_lines=__import__('sys').path.append(bytes.fromhex('{self.beside}').decode())"
        )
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
        nbformat.write(inject(_read(path), parameters, path.stem), source)
        kernel = type("_Kernel", (_ThisInterpreter,), {"beside": str(path.resolve().parent).encode().hex()})
        started = [0]
        try:
            papermill.execute_notebook(
                str(source),
                str(result),
                kernel_name="python3",
                language="python",
                kernel_manager_class=kernel,
                progress_bar=sys.stderr.isatty(),
                on_cell_start=lambda cell, cell_index: started.append(cell_index),
                request_save_on_cell_execute=False,
            )
        except papermill.PapermillExecutionError as error:
            if any(error.ename == ours.__name__ for ours in _descendants(GlateError)):
                raise GlateError(error.evalue) from error
            cause = " ".join(error.evalue.split())
            raise _failure(path, _read(source), error.cell_index, f"{error.ename}: {cause}") from error
        except DeadKernelError as error:
            cause = "the kernel died, as it does when memory runs out or a cell ends the process."
            raise _failure(path, _read(source), started[-1], cause) from error
        notebook = _read(result)
    # papermill survives an interrupt or an exit, and returns what it has.
    if (stop := _stopped_at(notebook)) < len(notebook.cells):
        if any(output.get("ename") == "SystemExit" for output in notebook.cells[stop].get("outputs", ())):
            raise _failure(path, notebook, stop, f"SystemExit: {_EXITED}")
        raise KeyboardInterrupt
    del notebook.metadata["papermill"]
    return notebook


def _read(path: Path) -> nbformat.NotebookNode:
    return nbformat.read(path, as_version=4)


def _stopped_at(notebook: nbformat.NotebookNode) -> int:
    """The position of the first cell that did not finish, or the number of cells."""
    finished = [cell.metadata["papermill"]["status"] == "completed" for cell in notebook.cells]
    return [*finished, False].index(False)


def _failure(path: Path, notebook: nbformat.NotebookNode, position: int, cause: str) -> GlateError:
    """Jupyter shows a cell's place among all the cells, and beside it its place among those that ran."""
    own = [cell for cell in notebook.cells[: position + 1] if INJECTED not in cell.metadata.get("tags", ())]
    ran = sum(cell.cell_type == "code" and bool(cell.source.strip()) for cell in own)
    return GlateError(f"The notebook `{path.stem}` failed in cell {len(own)} (In [{ran}]): {cause}")


def _descendants(parent: type) -> list[type]:
    children: list[type] = parent.__subclasses__()
    return [parent, *(descendant for child in children for descendant in _descendants(child))]
