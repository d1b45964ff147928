"""What a site file adds to a job script, and what the script does without SLURM's help."""

import json
import os
import shlex
import subprocess
from pathlib import Path

import pytest

from halocline import InputError
from halocline.cluster.script import Job, render, templates_folder
from halocline.cluster.site import load_site
from support.commands import environment


def script_for(text):
    Path("site.toml").write_text(text)
    return render(Job("run", "a", 1, 1, 60, Path("out"), ["a.toml"]), load_site("site.toml"))


def test_any_option_of_sbatch_can_be_given():
    given = 'constraint = "a&b", exclusive = true, contiguous = false, comment = "two # words"'
    lines = script_for(f"sbatch = {{ {given}, cpus-per-task = 2 }}").splitlines()
    wanted = ["constraint=a&b", "exclusive", 'comment="two # words"', "cpus-per-task=2"]
    assert all(f"#SBATCH --{option}" in lines for option in wanted)
    assert "#SBATCH --cpus-per-task=1" not in lines and "contiguous" not in "".join(lines)


@pytest.mark.parametrize(
    "entry", [r'comment = "a\nrm x"', "comment = 'a\"b'", '"a b" = 1', "nodes = 4"]
)
def test_an_option_that_would_not_stay_text_or_is_the_jobs_own_is_refused(entry):
    with pytest.raises(InputError, match="sbatch"):
        script_for(f"sbatch = {{ {entry} }}")


def test_setup_lines_run_and_paths_get_their_variables_and_nothing_else():
    script = script_for(
        'setup = ["export FAST=/scratch"]\nwrapper = "box exec \'my image\'"\n'
        'local_cache = "$FAST/a b/$(touch made)`touch made`"\nseed_cache = "${FAST}x"'
    )
    settings = script[: script.index("# Shell functions")]
    show = 'printf "%s|" "$local_cache" "$seed_cache" "${halocline[@]}"'
    said = subprocess.run(["bash", "-c", settings + show], capture_output=True, text=True).stdout
    assert said == "/scratch/a b/$(touch made)`touch made`|/scratchx|box|exec|my image|halocline|"
    assert not Path("made").exists()


def test_a_job_that_slurm_will_not_requeue_says_so_and_goes_on_when_submitted_again():
    """The programs that the template calls are stand-ins, which stop the first job.

    The second job's launcher exits with 0 before the run's end, as Open MPI 5's can.
    """
    programs = {
        "halocline": f"echo {shlex.quote(str(templates_folder()))}",
        "mpiexec": '[ "$4" = warm ] && exit\n'
        'echo "$7" >>folders; cp summary.json "$7"; exit "$STATUS"',
        "scontrol": "exit 1",
    }
    Path("bin").mkdir()
    for name, line in programs.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{line}\n")
        Path("bin", name).chmod(0o755)
    said = ""
    jobs = [(75, "stopped", 75), (0, "stopped", 1), (0, "converged", 0), (0, "converged", 0)]
    for job, (launcher_status, run_status, job_status) in enumerate(jobs, 1):
        Path("summary.json").write_text(json.dumps({"status": run_status}, indent=2))
        path = f"{Path('bin').absolute()}:{os.environ['PATH']}"
        variables = environment(PATH=path, SLURM_JOB_ID=job, STATUS=launcher_status)
        command = ["bash", templates_folder() / "run.sbatch", "a.toml"]
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert done.returncode == job_status
        said += done.stderr
    assert Path("folders").read_text().split() == [f"results/job-{n}" for n in (1, 1, 1, 4)]
    assert said.count("SLURM refused to requeue it") == 1
    assert said.count("has not finished") == 1
