"""The thread that works through the schedule and the queue, and keeps the areas informed."""
