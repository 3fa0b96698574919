"""Run every notebook at full size and save its outputs, without timings or a bar's old frames."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, coalesce_streams=True, record_timing=False).execute()
    nbformat.write(notebook, path)
