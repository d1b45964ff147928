"""Leaving some of a test's parameters to `make verify`."""

import pytest


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def long_except(values, *kept):
    return [value if value in kept else long(value) for value in values]
