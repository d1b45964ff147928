"""The options files that come with Halocline."""

from importlib import resources
from pathlib import Path

from halocline.case.scheme_schema import Scheme
from halocline.options.parsing import Options, read_options


def named_options(name: str) -> Options:
    """Return the options of a file in `halocline.solvers`, if there is one."""
    path = Path(str(resources.files("halocline.solvers"))) / f"{name}.opts"
    return read_options(path) if path.exists() else {}


def preset_options(preset: str, scheme: Scheme) -> Options:
    """Return a preset's options for a scheme.

    They are `PRESET.opts`, and then two files in the folder `PRESET` for each formulation: one for
    any degree, and one for this degree.
    """
    options = named_options(preset)
    for part in (f"flow-{scheme.flow_formulation}", f"transport-{scheme.transport_formulation}"):
        options |= named_options(f"{preset}/{part}")
        options |= named_options(f"{preset}/{part}-{scheme.degree}")
    return options
