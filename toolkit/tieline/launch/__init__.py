"""Running sites: one in this process, or a whole deployment as local processes."""
