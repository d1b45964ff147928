import json
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from halocline import InputError
from halocline.cli.main import main
from halocline.cluster.script import Job, parse_duration, render
from halocline.cluster.site import Site
from halocline.files.storage import csv_lines
from support.commands import table


@given(st.text("a '\"$`\\;&|()\n#*!{}-é", min_size=1, max_size=12))
def test_user_text_stays_text(text):
    script = render(Job("run", text, 1, 1, 60, Path("/a"), [text, "b"]), Site(launcher=[text]))
    head = script[: script.index("# Shell functions")]
    shown = subprocess.run(
        ["bash", "-c", head + 'printf "%s|" "$@" "${launcher[@]}"'], capture_output=True
    )
    assert shown.stdout.decode() == f"{text}|b|{text}|"


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("01:02:03", 3723), ("2-00:00:00", 172800), ("1-6", 108000), ("30", 1800), ("5:10", 310)],
)
def test_durations(text, seconds):
    assert parse_duration(text, "--time") == seconds


@pytest.mark.parametrize("text", ["", "1h", "00:00:00", "01:75:00", "1\n#SBATCH --x"])
def test_bad_durations(text):
    with pytest.raises(InputError, match="--time"):
        parse_duration(text, "--time")


def test_the_site_file_reaches_the_script(capsys):
    Path("site.toml").write_text(
        'account = "p-1"\nmodules = ["gcc/13"]\nlauncher = "srun --mpi=pmix"'
    )
    words = [
        "job",
        "heated-cube",
        "--nodes=4",
        "--tasks-per-node=64",
        "--time=1-00:00:00",
        "--site=site.toml",
    ]
    assert main(words) == 0
    script = capsys.readouterr().out
    for line in (
        "--account=p-1",
        "--nodes=4",
        "--ntasks-per-node=64",
        "--time=24:00:00",
        "--requeue",
    ):
        assert f"#SBATCH {line}\n" in script
    assert "module load gcc/13" in script and "launcher=(srun --mpi=pmix)" in script
    Path("site.toml").write_text('account = "a\\n#SBATCH --uid=0"')
    assert main(words) == 2
    assert "site.toml: account" in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--sweep", "--over"])
@pytest.mark.parametrize("values", ["1:2", ",".join(["1"] * 1001)], ids=["range", "too many"])
def test_a_wrong_sweep_is_refused_under_the_flag_that_was_typed(flag, values, capsys):
    assert main(["job", "heated-cavity", f"{flag}=parameters.Pr={values}"]) == 2
    assert flag in capsys.readouterr().err


def test_every_point_of_a_sweep_is_checked_before_it_is_queued(capsys):
    assert main(["job", "heated-cavity", "--sweep=parameters.Pr=1,-1"]) == 2
    assert "must be positive" in capsys.readouterr().err
    assert (
        main(
            [
                "job",
                "heated-cavity",
                "--sweep=scheme.name=banach,semi-augmented",
                "--sweep=mesh.cells=4,8,16",
            ]
        )
        == 0
    )
    assert "#SBATCH --array=0-5" in capsys.readouterr().out


def test_a_calibration_is_checked_before_it_is_queued(capsys):
    words = ["job", "heated-cavity", "--data=log.csv", "--over=parameters.Pr=0.5:2"]
    Path("log.csv").write_text("time,flux.T.xmax\n0,1\n1,2\n")
    assert main(words) == 2 and "the case is steady" in capsys.readouterr().err
    Path("log.csv").write_text("parameters.Ra,flux.T.xmax\n1000,1.1\n2000,1.3\n")
    assert main(words) == 0 and "study=(calibrate --data=" in capsys.readouterr().out


def test_a_table_holds_no_formula():
    assert csv_lines([["=1+1", -1.5, "a,b"]]) == '\'=1+1,-1.5,"a,b"\n'


def test_a_weak_scaling_study_keeps_the_cells_of_a_rank(capsys):
    words = ["job", "heated-cube", "--tasks-per-node=8", "--time=10", "--scaling=weak", "--ranks"]
    assert main([*words, "1", "8"]) == 0
    script = capsys.readouterr().out
    assert "ranks=(1 8)" in script and "cells=(8 16)" in script
    assert main([*words, "16"]) == 2
    assert "the job has only 8 tasks" in capsys.readouterr().err


def test_a_scaling_table_has_speed_ups_and_efficiencies():
    for ranks, unknowns, seconds in ((1, 100, 10), (4, 400, 20)):
        run = Path(f"study/ranks-{ranks}")
        run.mkdir(parents=True)
        (run / "case.toml").touch()
        found = {"ranks": ranks, "unknowns": unknowns, "seconds": {"total": seconds}}
        (run / "summary.json").write_text(json.dumps(found | {"status": "converged"}))
    assert main(["gather", "study", "--scaling"]) == 0
    rows = table("study/table.csv")
    assert [(float(r["speedup"]), float(r["efficiency"])) for r in rows] == [(1, 1), (2, 0.5)]
