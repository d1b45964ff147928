"""Where release 0.1 had `halocline.expressions.sampling`."""

from halocline.expressions.sampling import sample as sample
