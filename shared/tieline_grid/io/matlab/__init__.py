"""The small, safe part of MATLAB that case files use.

A file is read once from top to bottom, and each statement is worked out as it is read. There are no loops
and no calls beyond the fixed table in `functions`, so nothing in a file can run as code.
"""
