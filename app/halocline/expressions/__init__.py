"""The expression language of case files. No text ever reaches Python."""
