"""What the tests share, in modules of one job each. Fixtures built on them are in `tests/conftest.py`."""
