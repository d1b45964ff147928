"""The flow and transport formulations, and the problem that couples one of each."""

from halocline.released import old_names_of

__path__.append(old_names_of(__name__))
