"""Progress and summaries for the terminal."""

from tieline.terminal.printing import console, live_progress, note, table
from tieline.terminal.summary import EXIT_CODES, show_summary, show_tables

__all__ = ["EXIT_CODES", "console", "live_progress", "note", "show_summary", "show_tables", "table"]
