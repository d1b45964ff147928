"""Asking Gmsh's own process for a mesh, or for points on a geometry."""

import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from halocline.errors import MeshError
from halocline.host.machine import signals_held

MESHING_SECONDS = 3600


def run_gmsh(name: str, content: bytes, task: str, *arguments: Any) -> Any:
    """Return what a task of `gmsh_worker` makes of a file with this name and content.

    Gmsh gets a copy, because it runs the script `NAME.opt` if one lies beside a file.
    """
    with tempfile.TemporaryDirectory(prefix="halocline-") as folder:
        source, target = Path(folder, name), Path(folder, "result.pickle")
        source.write_bytes(content)
        command = [sys.executable, "-P", "-m", "halocline.mesh.readers.gmsh_worker", str(target)]
        asked = pickle.dumps((task, source, *arguments))
        try:
            with signals_held(signal.SIGUSR1, signal.SIGTERM):
                done = subprocess.run(
                    command, input=asked, capture_output=True, timeout=MESHING_SECONDS
                )
        except subprocess.TimeoutExpired:
            raise MeshError(f"Gmsh did not finish within {MESHING_SECONDS} s") from None
        if not target.exists():
            said = done.stderr.decode(errors="replace").strip().splitlines() or ["it stopped early"]
            cause = said[-1].replace(f"'{source}', ", "").replace(str(source), "the file")
            raise MeshError(f"Gmsh failed: {cause}")
        if isinstance(found := pickle.loads(target.read_bytes()), MeshError):
            raise found
    return found
