"""What the area keeps on disk."""
