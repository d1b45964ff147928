from pathlib import Path

import pytest

from halocline import InputError
from support.cavity import STEEP, cavity, nusselt
from support.inputs import heated
from support.manufactured import solve


@pytest.mark.long
def test_a_change_in_an_included_file_is_another_mesh():
    Path("m.geo").write_text(
        'Include "dims.geo"; SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, W, 1};\n'
        'MeshSize{:} = 0.3; Physical Surface("f") = {1};\n'
        'Physical Curve("xmin") = {4}; Physical Curve("xmax") = {2};\n'
        'Physical Curve("ymin") = {1}; Physical Curve("ymax") = {3};\n'
    )
    scheme = {"name": "augmented-mixed", "degree": 0}
    case = heated({"mesh.file": "m.geo", "parameters.Pr": 0.71, "scheme": scheme})
    Path("dims.geo").write_text("W = 1;")
    assert nusselt(solve(case, output="old").summary) == pytest.approx(1.07526, rel=1e-5)
    Path("dims.geo").write_text("W = 3;")
    assert nusselt(solve(case, start_from="old").summary) == pytest.approx(0.38995, rel=1e-4)
    with pytest.raises(InputError, match="that of a file that it reads"):
        solve(case, output="old", resume=True)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.long
def test_to_and_from_divergence_free(order):
    old, new = (
        cavity(STEEP, scheme__name=n) for n in ["augmented-mixed", "divergence-free"][::order]
    )
    solve(old, output="old")
    seeded = solve(new, start_from="old")
    assert nusselt(seeded.summary) == pytest.approx(nusselt(solve(new).summary), rel=1e-8)
    assert len(seeded.history) == 1 and seeded.summary["nonlinear_iterations"] <= 5
