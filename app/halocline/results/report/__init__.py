"""`report.html`: one file to hand over, which needs no network."""
