"""`tieline bench`: the methods side by side, on the paper's cases and larger ones."""
