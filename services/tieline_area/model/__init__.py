"""An area's mathematics: numpy in, numpy out. See docs/explanation/method.md for the symbols."""
