"""What the coordinator keeps on disk: runs, the schedule, the dispatch in force and the ledger."""
