"""What `make install` decides before it builds. A stand-in for the build says its task."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from halocline.host import requirements
from support.commands import ROOT, halocline


def program(path, line):
    Path(path).write_text(f"#!/bin/sh\n{line}\n")
    Path(path).chmod(0o755)


def install(programs, **variables):
    shutil.copytree(ROOT / "scripts", "scripts")
    program("scripts/build-stack.sh", 'echo "built ${1##*/} with ${CONDA:-$PYTHON}"; ${BUILD:-:}')
    Path("bin").mkdir()
    for name in ("bash", "sed", "dirname", "cat", "uname"):
        if name not in programs:
            Path("bin", name).symlink_to(shutil.which(name))
    for name, line in programs.items():
        program(f"bin/{name}", line)
    variables |= {"PATH": str(Path("bin").absolute()), "HOME": ".", "HALOCLINE_NO_APT": "1"}
    words = ["scripts/install.sh", "--stack-only"]
    done = subprocess.run(words, env=variables, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


PYTHON = {"python3": '[ "$1" = -c ] && case $2 in *print*) echo 3.12;; esac'}


@pytest.mark.parametrize(
    ("programs", "variables", "status", "words"),
    [
        (PYTHON | {"mamba": ":"}, {}, 0, ["-conda with", "bin/mamba"]),
        (PYTHON, {}, 0, ["A quicker way exists", "-py3.12 with python3"]),
        (PYTHON | {"conda": ":"}, {"INDICES": "64"}, 0, ["-py3.12-int64 with python3"]),
        (PYTHON | {"conda": ":"}, {"STACK": "source"}, 0, ["-py3.12 with python3"]),
        (PYTHON | {"conda": ":"}, {"BUILD": "false"}, 1, ["is built from source"]),
        (PYTHON, {"STACK": "conda"}, 2, ["none of micromamba, mamba and conda"]),
        ({"old": "exit 1"}, {"PYTHON": "old"}, 2, ["apt-get install python3.11"]),
        (PYTHON | {"uname": "echo Darwin"}, {}, 2, ["On macOS", "Install Firedrake with SLEPc"]),
    ],
)
def test_the_choice_of_stack(programs, variables, status, words):
    code, said = install(programs, **variables)
    assert code == status and all(word in said for word in words), said


def test_a_firedrake_that_will_not_do_gets_its_reasons(monkeypatch):
    assert not requirements.shortcomings()
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    indices, slepc = requirements.shortcomings("16")
    assert "16 bits" in indices and "lacks slepc4py" in slepc


def test_a_build_does_not_wait_for_a_lock_that_its_file_system_lacks():
    Path("bin").mkdir()
    program("bin/flock", "exit 71")
    program("bin/sleep", ":")
    program("bin/conda", "echo building; exit 9")
    variables = {"PATH": f"{Path('bin').absolute()}:/usr/bin:/bin", "CONDA": "conda", "HOME": "."}
    words = [ROOT / "scripts" / "build-stack.sh", Path("stack").absolute()]
    done = subprocess.run(words, env=variables, capture_output=True, text=True)
    assert "Waiting" not in done.stdout and "building" in done.stdout + done.stderr


def test_pip_is_not_asked_for_gmsh_on_arm():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (gmsh,) = (Requirement(entry) for entry in listed if entry.startswith("gmsh"))
    asked = {
        machine: gmsh.marker.evaluate({"sys_platform": "linux", "platform_machine": machine})
        for machine in ("x86_64", "aarch64")
    }
    assert asked == {"x86_64": True, "aarch64": False}


@pytest.mark.long
def test_doctor_names_a_compiler_that_cannot_build_the_sweep_and_ignores_another_petsc():
    too_old = "-O1 -D__builtin_convertvector=missing"
    variables = {"PYOP2_CFLAGS": too_old, "PETSC_DIR": "/usr", "PETSC_ARCH": "other"}
    said = halocline("doctor", status=1, **variables).stdout
    assert "GCC 9 or later" in said and said.count("ok  ") == 10
