"""Progress and summaries for the terminal."""

from tieline.terminal.printing import console, note, table
from tieline.terminal.progress import live_progress
from tieline.terminal.summary import EXIT_CODES, show_summary
from tieline.terminal.tables import show_tables

__all__ = ["EXIT_CODES", "console", "live_progress", "note", "show_summary", "show_tables", "table"]
