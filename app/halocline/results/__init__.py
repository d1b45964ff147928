"""The files of an output folder."""

from halocline.released import old_names_of

__path__.append(old_names_of(__name__))
