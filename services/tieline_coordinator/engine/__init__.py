"""A run, from opening it with every area to its outcome. `docs/method.md` has the symbols and signs."""
