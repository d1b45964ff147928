from halocline.measure import quantities
from support.cavity import cavity
from support.commands import ROOT, history, summary
from support.manufactured import solve


def test_a_new_quantity_reaches_the_summary_the_history_and_the_manual(monkeypatch):
    class Cells(quantities.Quantity):
        """How many cells there are"""

        key = "mesh"

        def measure(self):
            return {"cells": int(self.problem.domain.mesh.num_cells())}

    monkeypatch.setattr(quantities, "QUANTITIES", [*quantities.QUANTITIES, Cells])
    solve(cavity(), output="out")
    assert summary("out")["mesh"] == {"cells": 72} and history("out")[-1]["mesh.cells"] == "72"
    assert "| `mesh` | How many cells there are | yes |" in quantities.manual_table()


def test_the_output_page_is_current():
    assert quantities.manual_table() in (ROOT / "docs" / "output.md").read_text()
