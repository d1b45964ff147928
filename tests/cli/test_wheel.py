"""The wheel, installed away from the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from support.cavity import SMALL
from support.commands import ROOT, environment, settings, summary

pytestmark = pytest.mark.xdist_group("wheel")


def _environment_with(package, folder):
    """On top of the packages that these tests use."""
    venv.create(folder / "env", symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": folder / "env"}))
    (site / "base.pth").write_text(
        "\n".join(path for path in sys.path if path.endswith("-packages"))
    )
    install = [folder / "env/bin/python", "-m", "pip", "install", "--no-deps", "--ignore-installed"]
    subprocess.run([*install, package], check=True, env=environment())
    (folder / "env/.cache").symlink_to(Path(sys.prefix, ".cache"))
    return folder / "env", site


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    for name in ("app", "jobs", "meshes", "solvers"):
        shutil.copytree(ROOT / name, folder / "source" / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder / "source")
    subprocess.run(
        [sys.executable, "-m", "build", "--outdir", folder, folder / "source"],
        check=True,
        env=environment(),
    )
    shutil.rmtree(folder / "source")
    return _environment_with(next(folder.glob("*.whl")), folder)


def run(installed, *words, status=0):
    done = subprocess.run(
        [installed[0] / "bin/halocline", *words], capture_output=True, text=True, env=environment()
    )
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


@pytest.mark.long
def test_a_shipped_case_a_geometry_and_a_job(installed):
    assert run(installed, "templates").startswith(str(installed[1]))
    run(installed, "run", "heated-cavity", *settings(SMALL), "--solver=iterative", "--output=a")
    run(installed, "run", "channel-network", "--set=mesh.cells=6", "--output=b")
    assert summary("a")["status"] == summary("b")["status"] == "converged"
    assert "#SBATCH --requeue" in run(installed, "job", "heated-cavity")


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_lock_exchange_away_from_the_checkout(source, installed, tmp_path):
    target = installed if source == "wheel" else _environment_with(f"git+file://{ROOT}", tmp_path)
    assert run(target, "templates").startswith(str(target[1]))
    run(target, "run", "lock-exchange", "--output=out")
    assert summary("out")["time"] == 11.5 and summary("out")["warnings"] == []
    assert summary("out")["scalars"]["C"]["mean"] == pytest.approx(0.5, abs=1e-6)
    assert Path("out/animation.html").exists()


def test_without_firedrake_it_says_how_to_get_it(installed):
    """The environment keeps every package but Firedrake."""
    site, paths = installed[1], (installed[1] / "base.pth").read_text()
    others = Path("others").absolute()
    others.mkdir()
    for entry in (entry for path in paths.splitlines() for entry in Path(path).glob("*")):
        if "firedrake" not in entry.name and not (others / entry.name).is_symlink():
            (others / entry.name).symlink_to(entry)
    (site / "base.pth").write_text(str(others))
    try:
        assert "make install" in run(installed, "run", "heated-cavity", status=1)
        assert "heated-cavity" in run(installed, "list")
    finally:
        (site / "base.pth").write_text(paths)
