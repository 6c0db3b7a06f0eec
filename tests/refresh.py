"""Run chapters and store their outputs: `make refresh`, or `make refresh CHAPTERS=a.ipynb`."""

import base64
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

CHAPTERS = Path(__file__).parents[1] / "chapters"
HEADLINE = CHAPTERS / "_static/headline.png"  # the front page's first figure, for the README
METADATA = {  # nothing that ties a notebook to the machine it last ran on
    "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3", "file_extension": ".py"},
}


def first_figure(notebook):
    data = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    return base64.b64decode(next(entry["image/png"] for entry in data if "image/png" in entry))


def execute(notebook):
    """Run All. A check that fails does not stop it; returns what each such check says."""
    client = NotebookClient(
        notebook, kernel_name="python3", record_timing=False, coalesce_streams=True
    )
    client.execute(cwd=CHAPTERS)
    return [
        f"[{cell.execution_count}] {cell.source.splitlines()[0]}\n{output.evalue}"
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if output.output_type == "error"
    ]


def refresh(path):
    notebook = nbformat.read(path, 4)
    failures = execute(notebook)
    notebook.metadata = nbformat.from_dict(METADATA)
    nbformat.write(notebook, path)
    if path.stem == "index":
        HEADLINE.write_bytes(first_figure(notebook))
    return [f"{path.name} {failure}" for failure in failures]


def main(names):
    failures = []
    for path in [CHAPTERS / Path(name).name for name in names] or sorted(CHAPTERS.glob("*.ipynb")):
        print(path.name, flush=True)
        failures += refresh(path)
    if failures:
        sys.exit("\n\n".join([*failures, "The outputs are stored, but the checks above FAILED."]))


if __name__ == "__main__":
    main(sys.argv[1:])
