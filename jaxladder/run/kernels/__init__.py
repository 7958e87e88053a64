"""The compiled programs of `simulate`: the engine's schedules, with snapshots on the way."""
