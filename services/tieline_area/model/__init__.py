"""An area's mathematics: numpy in, numpy out. `docs/method.md` has the symbols, units and signs."""
