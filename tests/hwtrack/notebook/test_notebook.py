"""The example notebook runs in a real kernel, and comes to the right answers."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[3] / "examples" / "samples-to-null.ipynb"


@pytest.mark.slow
def test_from_samples_to_a_null(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, timeout=280, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    assert "Findings: []" in printed
    assert float(re.search(r"q1 = (\S+)", printed)[1]) == pytest.approx(2e-21, rel=0.05, abs=0)
    null_db, forecast_db = map(float, re.findall(r"null (-[\d.]+) dB", printed))
    assert null_db == pytest.approx(forecast_db, abs=1.5)
    assert null_db < -30
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert all(len(output.get("data", {}).get("text/plain", "")) < 1000 for output in outputs)
