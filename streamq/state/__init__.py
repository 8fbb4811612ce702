"""What a shard keeps: series, with their windows and panes. Start at `Shard.add_batches`."""
