"""A condition, a stepper and a diagnostic are each one new file and one line of registration."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from support.commands import ROOT

HERE = Path(__file__).parent
ADDITIONS = [
    ("convection.py", "physics/conditions", '"outflow:Outflow",', '"convection:Convection",'),
    ("bdf3.py", "methods/steppers", '"imex:Imex"),', '"bdf3": _steppers("bdf3:Bdf3"),'),
    ("exposure.py", "diagnostics", '"window:Window",', '"exposure:Exposure",'),
]


def test_an_addition_is_a_file_and_a_line():
    copy = Path(shutil.copytree(ROOT / "app" / "halocline", "halocline")).absolute()
    registry = copy / "case" / "registry.py"
    for file, package, neighbour, line in ADDITIONS:
        shutil.copy(HERE / "added" / file, copy / package)
        registry.write_text(registry.read_text().replace(neighbour, f"{neighbour}\n    {line}"))
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", str(HERE / "with_additions.py")]
    kept = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    environment = kept | {"PYTHONPATH": str(copy.parent)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "12 passed" in done.stdout, done.stdout + done.stderr
