"""Cases, reference values and helpers that the tests and the long runs share."""
